//! `cairn containers`, and the wait for a command's result.

use std::{thread, time::Duration};

use cairn_core::control::commands::api::{CommandView, NewCommand, Status};
use cairn_protocol::command::Action;

use crate::prelude::*;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How many polls in a row may fail before the wait ends. The host still carries the command out.
const MAX_MISSES: u32 = 5;

const COLUMNS: Columns<CommandView> = &[
    ("Id", |command| text(field!(command.id))),
    ("Requested", |command| time(field!(command.requested_at))),
    ("By", |command| text(field!(command.requested_by.name))),
    ("Action", |command| text(field!(command.action))),
    ("Container", |command| text(field!(command.container))),
    ("Status", |command| text(field!(command.status))),
    ("Message", |command| text(field!(command.message))),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    options: Options,
}

#[derive(Subcommand)]
enum Command {
    /// Start a container
    Start(Target),
    /// Stop a container
    Stop(Target),
    /// Restart a container
    Restart(Target),
    /// Print the end of a container's log
    Logs {
        #[command(flatten)]
        target: Target,
        /// How many lines, up to 1,000 [default: 100]
        #[arg(long, short = 'n', visible_alias = "tail", value_name = "N")]
        lines: Option<u32>,
    },
    /// List the commands that a host was sent in the last day
    History {
        /// A name, or customer~name
        host: String,
    },
}

#[derive(clap::Args)]
struct Target {
    #[command(flatten)]
    recipient: Recipient,
    /// The container's whole name
    name: String,
}

#[derive(clap::Args)]
pub struct Recipient {
    /// A name, or customer~name
    host: String,
    /// Print the command's id, and do not wait for its result
    #[arg(long)]
    no_wait: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (api, output) = (args.options.connect()?, args.options.output());
    let (action, target, lines) = match args.command {
        Command::Start(target) => (Action::Start, target, None),
        Command::Stop(target) => (Action::Stop, target, None),
        Command::Restart(target) => (Action::Restart, target, None),
        Command::Logs { target, lines } => (Action::Logs, target, lines),
        Command::History { host } => return output.list(&api.call_on(routes::LIST_COMMANDS, &host, ())?, COLUMNS),
    };
    let (container, lines) = (checked("the container", target.name)?, checked("--lines", lines)?);
    target.recipient.send(&api, output, NewCommand { action, container, lines })
}

impl Recipient {
    pub fn send(&self, api: &Api, output: Output, request: NewCommand) -> Result<()> {
        let sent = api.call_on(routes::SEND_COMMAND, &self.host, request)?;
        if self.no_wait {
            return output.either(&sent, || escaped(&text(field!(sent.id))));
        }
        if field!(sent.status).is(Status::Pending) {
            remark(&format!("Waiting for {} to pick it up, until {}.", self.host, time(field!(sent.expires_at))));
        }
        let command = ended(api, sent)?;
        output.either(&command, || printable_log(&field!(command.log?).get().unwrap_or_default()))?;
        let outcome = format!("{}: {}", field!(command.status), field!(command.message));
        let exit = match field!(command.status).get() {
            Some(Status::Succeeded) => {
                remark(&outcome);
                return Ok(());
            }
            Some(Status::Refused) => Exit::Conflict,
            Some(Status::Expired) => Exit::Unavailable,
            _ => Exit::Failed,
        };
        Err(exit.because(outcome))
    }
}

fn ended(api: &Api, mut command: Reply<CommandView>) -> Result<Reply<CommandView>> {
    let (id, mut pause, mut misses) = (text(field!(command.id)), FIRST_PAUSE, 0);
    while field!(command.status).is(Status::Pending) {
        thread::sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 9 / 8);
        match api.call_on(routes::SHOW_COMMAND, &id, ()) {
            Ok(latest) => (command, misses) = (latest, 0),
            Err(error) if Exit::of(&error) == Exit::Unavailable && misses < MAX_MISSES => misses += 1,
            Err(error) => return Err(error.context("the command was sent, and its result is not known")),
        }
    }
    Ok(command)
}

/// Lines and tabs stay. Whatever else a terminal would act on is spelled out.
fn printable_log(log: &str) -> String {
    let line = |line: &str| line.split('\t').map(escaped).collect::<Vec<_>>().join("\t");
    log.lines().map(line).collect::<Vec<_>>().join("\n")
}
