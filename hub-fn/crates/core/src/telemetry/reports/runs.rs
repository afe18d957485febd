//! Tracks which runs of the agent report as one host, to order their reports and to detect a cloned machine.

use cairn_protocol::{Timestamp, delivery::Delivery};
use serde::{Deserialize, Serialize};

const RUNS_REMEMBERED: usize = 4;
/// How many comebacks mark a second machine. A single one can be a request in flight across a restart, or `run --once`
/// beside the service.
const COMEBACKS_OF_A_RIVAL: u32 = 2;

/// The recent runs, with the one that reported last at the end.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct AgentRuns(Vec<Run>);

#[derive(Clone, Serialize, Deserialize)]
struct Run {
    id: String,
    report_seq: u64,
    first_at: Timestamp,
    last_at: Timestamp,
    /// How often it has reported straight after another run.
    comebacks: u32,
}

impl AgentRuns {
    /// Notes a report, and says whether its state is the one to show. A run that has been silent for
    /// `forget_seconds` is taken to have ended.
    pub fn note(&mut self, delivery: &Delivery, now: Timestamp, forget_seconds: i64) -> bool {
        self.0.retain(|run| now.seconds_since(run.last_at).abs() <= forget_seconds);
        let id = delivery.run_id.as_str();
        let run = match self.0.iter().position(|run| run.id == id) {
            Some(index) if delivery.report_seq < self.0[index].report_seq => return false,
            Some(index) => {
                let is_comeback = index + 1 < self.0.len();
                let run = self.0.remove(index);
                Run { comebacks: run.comebacks.saturating_add(is_comeback.into()), ..run }
            }
            None => Run { id: id.into(), report_seq: 0, first_at: now, last_at: now, comebacks: 0 },
        };
        self.0.push(Run { report_seq: delivery.report_seq, last_at: now, ..run });
        self.0.drain(..self.0.len().saturating_sub(RUNS_REMEMBERED));
        // In a conflict, always show the older run, so that the host does not flicker between two machines.
        !self.conflict() || self.rivals().min_by_key(|run| (run.first_at, &run.id)).is_some_and(|run| run.id == id)
    }

    /// Whether two machines are using the token.
    pub fn conflict(&self) -> bool {
        self.rivals().count() > 1
    }

    fn rivals(&self) -> impl Iterator<Item = &Run> {
        self.0.iter().filter(|run| run.comebacks >= COMEBACKS_OF_A_RIVAL)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One report a minute from the run that each letter names. Gives the letters shown, and the final verdict.
    fn play(letters: &str) -> (String, bool) {
        let mut runs = AgentRuns::default();
        let shown = letters.chars().zip(1..).filter(|&(run, minute)| {
            let run_id = run.to_string().try_into().unwrap();
            let delivery = Delivery {
                run_id,
                report_seq: minute as u64,
                sent_at: None,
                batches: vec![],
                interval: None,
                rebooting: false,
            };
            runs.note(&delivery, Timestamp::from_seconds(minute * 60), 180)
        });
        (shown.map(|(run, _)| run).collect(), runs.conflict())
    }

    #[test]
    fn restarts_and_one_off_runs_are_no_conflict() {
        for runs in ["aaabbbccc", "aababbb", "abacadaea", "abcdefg"] {
            assert_eq!(play(runs), (runs.to_owned(), false));
        }
    }

    #[test]
    fn a_clone_is_a_conflict_with_one_face_until_it_stops() {
        assert_eq!(play("ababababab"), ("ababaaa".to_owned(), true));
        assert_eq!(play("ababababbbb"), ("ababaab".to_owned(), false));
    }
}
