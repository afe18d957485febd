//! Runs the hub's commands, one at a time and in the order given. Each result goes straight back to the hub.

#[cfg(unix)]
mod container;
mod once;
mod record;

use std::time::Duration;

use cairn_protocol::{
    command::{self, Addressee, CommandResult, MAX_OPEN_COMMANDS, Outcome, Refusal, SignedCommand},
    orders::Orders,
};

use self::record::Record;
pub use self::{once::Dispatcher, record::Origin};
use crate::{
    clock::{self, steady_ms},
    log,
    manage::{keys::pinned::Pins, mailbox::Link},
    settings::Settings,
};

/// If earlier commands took longer than this, they explain an expired token, and the clock is not blamed.
const HELD_UP_MS: i64 = 5000;

/// What came of a command.
#[derive(Clone)]
pub struct Ending {
    pub outcome: Outcome,
    pub message: String,
    pub log: Option<String>,
}

pub struct Runner {
    settings: Settings,
    identity: String,
    link: Link,
    pins: Pins,
    /// The delivered commands that have been dealt with.
    handled: Vec<SignedCommand>,
    /// A result is kept while the hub still sends its command, which means that the hub has not received it.
    results: Vec<CommandResult>,
}

impl Runner {
    pub fn new(settings: &Settings, identity: &str, link: Link) -> Self {
        let (pins, identity) = (Pins::new(settings), identity.to_owned());
        Self { settings: settings.clone(), identity, link, pins, handled: Vec::new(), results: Vec::new() }
    }

    pub fn keep_working(mut self) -> ! {
        let mut seen = 0;
        loop {
            self.link.mailbox.wait(&mut seen, Duration::from_secs(3600));
            self.pass();
        }
    }

    /// Runs the commands in the mailbox. It reads the mailbox again before each, for the newest token and in case the
    /// command has expired.
    pub fn pass(&mut self) {
        let began_at = steady_ms();
        while let Some(reply) = self.link.mailbox.reply() {
            let Orders { mut commands, command_key, .. } = reply.orders.unwrap_or_default();
            commands.truncate(MAX_OPEN_COMMANDS);
            self.handled.retain(|order| commands.contains(order));
            self.results.retain(|result| commands.iter().any(|order| order.id == result.id));
            let Some(order) = commands.into_iter().find(|order| !self.handled.contains(order)) else { return };
            if !self.results.iter().any(|result| result.id == order.id) {
                let is_held_up = steady_ms() - began_at > HELD_UP_MS;
                if let Some(ending) = self.take(&order, &reply.host, command_key.as_deref(), is_held_up) {
                    let Ending { outcome, message, log } = ending;
                    let say = if outcome == Outcome::Succeeded { log::info } else { log::warn };
                    say(&format!("command {:.200} {}: {message:.400}", order.id, outcome.name()));
                    self.results.push(CommandResult { id: order.id.clone(), outcome, message, log });
                }
            }
            if let Some(result) = self.results.iter().find(|result| result.id == order.id)
                && let Err(fault) = self.link.token().and_then(|token| self.link.client.finish_command(&token, result))
            {
                log::warn(&format!("cannot give the result of command {:.200}: {fault}", order.id));
            }
            self.handled.push(order);
        }
    }

    /// Verifies the command and runs it. `None` if it must wait for a fresh token in the next delivery.
    fn take(&self, order: &SignedCommand, host: &str, offered_key: Option<&str>, is_held_up: bool) -> Option<Ending> {
        let pinned = self.pins.host(host).and_then(|_| self.pins.command_key(offered_key));
        let key = match pinned.and_then(|key| key.ok_or_else(|| "this agent has pinned no command key".into())) {
            Ok(key) => key,
            Err(fault) => return Some(Ending::refused(fault)),
        };
        match command::verify(order, &Addressee { host, agent: &self.identity, key: &key }, clock::now()) {
            Ok(verified) => {
                let dispatcher =
                    Dispatcher { settings: &self.settings, identity: &self.identity, mailbox: &self.link.mailbox };
                Some(dispatcher.run_once(verified.command(), Origin::Hub))
            }
            Err(Refusal::Expired { .. }) if is_held_up => None,
            // The command may have run at an earlier delivery, when the clock was right. "Refused" must mean that
            // nothing was done.
            Err(drift @ (Refusal::Early { .. } | Refusal::Expired { .. })) => {
                let earlier =
                    Record::open(&self.settings.state_dir, Origin::Hub).ok().and_then(|it| it.recall(&order.id));
                Some(earlier.unwrap_or_else(|| Ending::refused(drift.to_string())))
            }
            Err(refusal) => Some(Ending::refused(refusal.to_string())),
        }
    }
}

impl Ending {
    pub fn succeeded(message: String) -> Self {
        Self { outcome: Outcome::Succeeded, message, log: None }
    }

    #[cfg(unix)]
    pub fn failed(message: String) -> Self {
        Self { outcome: Outcome::Failed, message, log: None }
    }

    fn refused(message: String) -> Self {
        Self { outcome: Outcome::Refused, message, log: None }
    }
}
