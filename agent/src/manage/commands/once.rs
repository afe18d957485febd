//! Runs a command at most once, whether it comes from the hub's orders, the local API or both at the same time.

use std::sync::{Condvar, Mutex, PoisonError};

use cairn_protocol::command::{Action, Command, Outcome};

use super::{
    Ending,
    record::{Origin, Record},
};
use crate::{manage::mailbox::Mailbox, settings::Settings, threads::lock};

/// Containers' logs are never saved. The last few stay in memory, for a second delivery of the same command.
const LOGS_KEPT: usize = 4;

struct InProgress {
    running: Vec<String>,
    logs: Vec<(Command, Ending)>,
}

/// Held while a record is read or written, and never while a command runs.
static IN_PROGRESS: Mutex<InProgress> = Mutex::new(InProgress { running: Vec::new(), logs: Vec::new() });
static ENDED: Condvar = Condvar::new();

pub struct Dispatcher<'a> {
    pub settings: &'a Settings,
    pub identity: &'a str,
    pub mailbox: &'a Mailbox,
}

impl Dispatcher<'_> {
    /// Runs the command, or returns its earlier result. If it is running on another thread, this waits for it.
    pub fn run_once(&self, command: &Command, origin: Origin) -> Ending {
        let (id, open) = (&command.id, || Record::open(&self.settings.state_dir, origin));
        let held = lock(&IN_PROGRESS);
        let mut held = ENDED.wait_while(held, |it| it.running.contains(id)).unwrap_or_else(PoisonError::into_inner);
        if let Some((_, earlier)) = held.logs.iter().find(|(known, _)| known == command) {
            return earlier.clone();
        }
        let begun = open().and_then(|mut record| {
            let earlier = record.recall(id);
            if earlier.is_none() {
                self.settings.manage.policy.check_action(command.action)?;
                record.begin(command)?;
            }
            Ok(earlier)
        });
        if let Some(ending) = begun.unwrap_or_else(|fault| Some(Ending::refused(fault))) {
            return ending;
        }
        held.running.push(id.clone());
        drop(held);

        let ending = self.execute(command);
        let mut held = lock(&IN_PROGRESS);
        open().and_then(|mut record| record.end(id, &ending)).unwrap_or_else(|fault| crate::log::warn(&fault));
        if ending.log.is_some() && origin == Origin::Hub {
            if held.logs.len() == LOGS_KEPT {
                held.logs.remove(0);
            }
            held.logs.push((command.clone(), ending.clone()));
        }
        held.running.retain(|other| other != id);
        ENDED.notify_all();
        drop(held);
        self.tell_hub(command, &ending);
        ending
    }

    /// Runs a command that has no id. Nobody can ask for it again, so it is not recorded.
    #[cfg(feature = "local-api")]
    pub fn run(&self, command: &Command) -> Ending {
        let consent = self.settings.manage.policy.check_action(command.action);
        let ending = consent.map_or_else(Ending::refused, |()| self.execute(command));
        self.tell_hub(command, &ending);
        ending
    }

    fn execute(&self, command: &Command) -> Ending {
        match command.action {
            Action::Report => Ending::succeeded("a report is on its way".into()),
            #[cfg(unix)]
            _ => super::container::execute(command, self.settings, self.identity).unwrap_or_else(Ending::refused),
            #[cfg(not(unix))]
            _ => {
                let _ = self.identity;
                Ending::refused("this agent reaches a container engine only by a Unix socket".into())
            }
        }
    }

    fn tell_hub(&self, command: &Command, ending: &Ending) {
        if command.action != Action::Logs && ending.outcome != Outcome::Refused {
            self.mailbox.report_now();
        }
    }
}
