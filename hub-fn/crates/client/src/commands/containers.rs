//! `cairn containers`, and the wait for a command's result.

use std::{thread, time::Duration};

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{printable, text, time},
    failure::Exit,
    options::Options,
    output::{Column, Output, remark},
};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Looks in a row that the hub may fail to answer. The command goes on either way.
const MAX_MISSES: u32 = 5;

const COLUMNS: &[Column] = &[
    ("Id", |command| text(&command["id"])),
    ("Requested", |command| time(&command["requested_at"])),
    ("By", |command| text(&command["requested_by"]["name"])),
    ("Action", |command| text(&command["action"])),
    ("Container", |command| text(&command["container"])),
    ("Status", |command| text(&command["status"])),
    ("Message", |command| text(&command["message"])),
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
        Command::Start(target) => ("start", target, None),
        Command::Stop(target) => ("stop", target, None),
        Command::Restart(target) => ("restart", target, None),
        Command::Logs { target, lines } => ("logs", target, lines),
        Command::History { host } => return output.list(&api.get(&commands_of(&host)?)?, COLUMNS),
    };
    target.recipient.send(&api, output, given(json!({"action": action, "container": target.name, "lines": lines})))
}

impl Recipient {
    pub fn send(&self, api: &Api, output: Output, request: Value) -> Result<()> {
        let sent = api.post(&commands_of(&self.host)?, request)?;
        if self.no_wait {
            return output.either(&sent, || printable(&text(&sent["id"])));
        }
        if sent["status"] == "pending" {
            remark(&format!("Waiting for {} to pick it up, until {}.", self.host, time(&sent["expires_at"])));
        }
        let command = ended(api, sent)?;
        output.either(&command, || printable_log(command["log"].as_str().unwrap_or_default()))?;
        let account = format!("{}: {}", text(&command["status"]), text(&command["message"]));
        let exit = match command["status"].as_str() {
            Some("succeeded") => {
                remark(&account);
                return Ok(());
            }
            Some("refused") => Exit::Conflict,
            Some("expired") => Exit::Unavailable,
            _ => Exit::Failed,
        };
        Err(exit.because(account))
    }
}

fn commands_of(host: &str) -> Result<String> {
    Ok(format!("{}/commands", member("/hosts", host)?))
}

fn ended(api: &Api, mut command: Value) -> Result<Value> {
    let (path, mut pause, mut misses) = (member("/commands", &text(&command["id"]))?, FIRST_PAUSE, 0);
    while command["status"] == "pending" {
        thread::sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 3 / 2);
        match api.get(&path) {
            Ok(latest) => (command, misses) = (latest, 0),
            Err(error) if Exit::of(&error) == Exit::Unavailable && misses < MAX_MISSES => misses += 1,
            Err(error) => return Err(error.context("the command was sent, and its result is not known")),
        }
    }
    Ok(command)
}

/// Lines and tabs stay. Whatever else a terminal would act on is spelled out.
fn printable_log(log: &str) -> String {
    let line = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t");
    log.lines().map(line).collect::<Vec<_>>().join("\n")
}
