//! Gathers what the parts of a pass have found into one status.

use cairn_protocol::{
    orders::{Item, ItemState, Management},
    signed::Intent,
};

#[derive(Default)]
pub struct StatusBuilder {
    pub items: Vec<Item>,
    pub problems: Vec<String>,
    blocked: Vec<Intent>,
    /// Some part could not observe the host. The status then omits `blocked`, since a partial list would withdraw ops.
    is_incomplete: bool,
}

impl StatusBuilder {
    /// `blocked` is `None` if that part could not observe the host.
    pub fn add(&mut self, items: Vec<Item>, blocked: Option<Vec<Intent>>) {
        self.items.extend(items);
        self.is_incomplete |= blocked.is_none();
        self.blocked.extend(blocked.unwrap_or_default());
    }

    /// Several parts can meet the same problem, which is listed once.
    pub fn add_problems<'a>(&mut self, problems: impl IntoIterator<Item = &'a String>) {
        for problem in problems {
            if !self.problems.contains(problem) {
                self.problems.push(problem.clone());
            }
        }
    }

    pub fn or_note<T>(&mut self, outcome: Result<T, String>) -> Option<T> {
        outcome.map_err(|fault| self.add_problems([&fault])).ok()
    }

    pub fn is_converged(&self) -> bool {
        !self.is_incomplete && self.items.iter().all(|item| item.state == ItemState::Converged)
    }

    pub fn is_known_not_to_need(&self, intent: &Intent) -> bool {
        !self.is_incomplete && !self.blocked.contains(intent)
    }

    pub fn onto(mut self, bare: Management) -> Management {
        self.add_problems(&bare.problems);
        let blocked = (!self.is_incomplete).then_some(self.blocked);
        Management { items: self.items, blocked, problems: self.problems, ..bare }
    }
}
