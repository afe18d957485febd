//! `cairn desired`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cairn_core::control::desired_yaml::{self, Document};
use cairn_protocol::desired::Desired;
use clap::Subcommand;
use serde_json::{Value, json};

use super::{
    convergence::{self, Wait},
    ops,
};
use crate::{
    api::{Api, member, with_query},
    cells::{printable, printable_json, text, time},
    failure::Exit,
    input::{self, Consent},
    options::Options,
    output::{Column, Output, items, remark, table},
};

const CHANGES: &[Column] = &[
    ("Change", |change| if is_destructive(change) { "DESTRUCTIVE" } else { "benign" }.into()),
    ("Item", |change| text(&change["item"])),
    ("Detail", |change| text(&change["detail"])),
];

const REVISIONS: &[Column] = &[
    ("Generation", |revision| text(&revision["generation"])),
    ("Published", |revision| time(&revision["published_at"])),
    ("By", |revision| text(&revision["actor"]["name"])),
    ("Destructive", |revision| items(&revision["changes"]).iter().filter(|it| is_destructive(it)).count().to_string()),
    ("Changes", |revision| {
        let words = |change: &Value| format!("{}: {}", text(&change["item"]), text(&change["detail"]));
        items(&revision["changes"]).iter().map(words).collect::<Vec<_>>().join("; ")
    }),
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
    /// Print a host's desired state as YAML, without its secrets
    Get {
        /// A name, or customer~name
        host: String,
        /// An earlier one, from `history`. Apply it to restore it
        #[arg(long, value_name = "N")]
        generation: Option<u64>,
    },
    /// Show what a file would change, and which changes need a signature
    Diff(Proposal),
    /// Show the changes, ask, and publish the file as the host's whole desired state
    Apply {
        #[command(flatten)]
        proposal: Proposal,
        #[command(flatten)]
        consent: Consent,
        #[command(flatten)]
        wait: Wait,
    },
    /// List a host's revisions, newest first
    History {
        /// A name, or customer~name
        host: String,
    },
    /// Show how far the agent has come, item by item; exit 8 unless the host is converged
    Status {
        /// A name, or customer~name
        host: String,
        #[command(flatten)]
        wait: Wait,
    },
}

#[derive(clap::Args)]
struct Proposal {
    /// A name, or customer~name
    host: String,
    /// YAML or JSON; - is standard input
    file: PathBuf,
}

pub fn run(Args { command, options }: Args) -> Result<()> {
    let (api, output) = (&options.connect()?, options.output());
    match command {
        Command::Get { host, generation } => get(api, output, &host, generation),
        Command::Diff(Proposal { host, file }) => {
            let document = load(&file)?;
            let diff = api.post(&format!("{}/diff", path(&host)?), json!(document.state))?;
            output.either(&diff, || changes(&diff))?;
            warn(&diff);
            if let Some(stale) = staleness(&document, &diff) {
                remark(&format!("Warning: {stale}."));
            }
            Ok(())
        }
        Command::Apply { proposal, consent, wait } => {
            let generation = apply(api, output, &proposal, &consent)?;
            wait.for_generation(api, &proposal.host, &generation)
        }
        Command::History { host } => output.list(&api.get(&format!("{}/revisions", path(&host)?))?, REVISIONS),
        Command::Status { host, wait } => convergence::status(api, output, &host, &wait),
    }
}

fn path(host: &str) -> Result<String> {
    Ok(format!("{}/desired", member("/hosts", host)?))
}

fn load(file: &Path) -> Result<Document> {
    desired_yaml::read(&input::text(file)?).map_err(|fault| input::fault_in(file, fault))
}

fn get(api: &Api, output: Output, host: &str, earlier: Option<u64>) -> Result<()> {
    let mut reply = api.get(&with_query(&path(host)?, &json!({"generation": earlier})))?;
    let mut state = reply.clone();
    let generation = state.as_object_mut().and_then(|state| state.remove("desired_generation"));
    if earlier.is_some() {
        // It is fetched to be restored, which its own generation would only make a conflict of.
        reply = state.clone();
    }
    if output.json {
        return output.either(&reply, String::new);
    }
    let state: Desired = serde_json::from_value(state).context("the hub is newer than this program: upgrade it")?;
    let yaml = desired_yaml::write(&state, generation.and_then(|it| it.as_u64()).filter(|_| earlier.is_none()));
    let yaml = yaml.map_err(anyhow::Error::msg)?;
    // JSON can escape what a terminal would act on, and still be the same document.
    let is_printable = yaml.split('\n').all(|line| printable(line) == line);
    output.either(&reply, || if is_printable { yaml.trim_end_matches('\n').into() } else { printable_json(&reply) })
}

/// Answers with the generation that is in force afterwards.
fn apply(api: &Api, output: Output, Proposal { host, file }: &Proposal, consent: &Consent) -> Result<Value> {
    let (path, document) = (path(host)?, load(file)?);
    let mut body = json!(document.state);
    let diff = api.post(&format!("{path}/diff"), body.clone())?;
    let current = diff["desired_generation"].as_u64().context("the hub's reply has no desired_generation")?;
    // A first state counts even when it is empty: until then the agent changes nothing.
    if items(&diff["changes"]).is_empty() && current > 0 {
        warn(&diff);
        output.either(&diff, || format!("No changes: {host} stays at generation {current}."))?;
        return Ok(current.into());
    }
    if let Some(stale) = staleness(&document, &diff) {
        return Err(Exit::Conflict.because(format!(
            "{stale}, so nothing was published. `cairn desired diff` shows what the file would change now; to publish \
             that, set desired_generation to {current}"
        )));
    }
    let shown = match items(&diff["changes"]) {
        [] => {
            format!("This state is empty, but it is the first of {host}: until it has one, its agent changes nothing.")
        }
        _ => changes(&diff),
    };
    if output.json {
        shown.lines().for_each(remark);
    } else {
        output.either(&diff, || shown)?;
    }
    warn(&diff);
    consent.ask(&format!("Publish this as generation {} of {host}?", current + 1))?;

    body["desired_generation"] = current.into();
    let published = api.put(&path, body)?;
    remark(&format!("Published generation {} of {host}.", text(&published["desired_generation"])));
    say_what_waits(api, host, items(&published["changes"]).iter().any(is_destructive));
    if document.desired_generation.is_some() {
        let generation = text(&published["desired_generation"]);
        remark(&format!("To go on editing this file, set its desired_generation to {generation}."));
    }
    output.either(&published, String::new)?;
    Ok(published["desired_generation"].clone())
}

/// For a command that changes one part of the state, and so has shown no diff first.
pub fn tell_of_publication(api: &Api, output: Output, host: &str, published: &Value) -> Result<()> {
    output.either(published, || changes(published))?;
    warn(published);
    remark(&format!("{host} is at generation {}.", text(&published["desired_generation"])));
    say_what_waits(api, host, items(&published["changes"]).iter().any(is_destructive));
    Ok(())
}

fn is_destructive(change: &Value) -> bool {
    change["destructive"] != false
}

fn staleness(document: &Document, diff: &Value) -> Option<String> {
    let current = &diff["desired_generation"];
    let stale = document.desired_generation.filter(|edited| current != edited)?;
    Some(format!("the file was edited from generation {stale}, and the host is now at {current}"))
}

fn changes(diff: &Value) -> String {
    match items(&diff["changes"]) {
        [] => "No changes.".into(),
        changes => table(changes, CHANGES),
    }
}

fn warn(diff: &Value) {
    items(&diff["warnings"]).iter().for_each(|warning| remark(&format!("Warning: {}", text(warning))));
}

/// The state is published by now, so failing to list the ops must not fail the command.
fn say_what_waits(api: &Api, host: &str, needs_signature: bool) {
    match ops::waiting(api, host).unwrap_or_default().as_slice() {
        [] if needs_signature => remark("The destructive changes wait for a signature: see `cairn ops list`."),
        [] => {}
        waiting => {
            remark("Waiting for a signature:");
            waiting.iter().for_each(|op| remark(&format!("  {}  {}", text(&op["id"]), text(&op["summary"]))));
            remark(ops::HOW_TO_SIGN);
        }
    }
}
