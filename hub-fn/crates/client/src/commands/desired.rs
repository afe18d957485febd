//! `cairn desired`.

use cairn_core::control::{
    desired::{
        self,
        api::{Applied, Preview, RevisionView, Which},
    },
    desired_yaml::{self, Document},
};
use cairn_protocol::diff::Difference;

use super::{
    convergence::{self, Wait},
    ops,
};
use crate::prelude::*;

const CHANGES: Columns<Difference> = &[
    ("Change", |change| if is_destructive(change) { "DESTRUCTIVE" } else { "benign" }.into()),
    ("Item", |change| text(field!(change.item))),
    ("Detail", |change| text(field!(change.detail))),
];

const REVISIONS: Columns<RevisionView> = &[
    ("Generation", |revision| text(field!(revision.generation))),
    ("Published", |revision| time(field!(revision.published_at))),
    ("By", |revision| text(field!(revision.actor.name))),
    ("Destructive", |revision| field!(revision.changes).each().into_iter().filter(is_destructive).count().to_string()),
    ("Changes", |revision| {
        let words = |change: Reply<Difference>| format!("{}: {}", field!(change.item), field!(change.detail));
        field!(revision.changes).each().into_iter().map(words).collect::<Vec<_>>().join("; ")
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
            let diff = compare(api, &host, &document)?;
            output.either(&diff, || changes(field!(diff.changes)))?;
            warn(field!(diff.warnings));
            if let Some(stale) = staleness(&document, field!(diff.desired_generation).read()?) {
                remark(&format!("Warning: {stale}."));
            }
            Ok(())
        }
        Command::Apply { proposal, consent, wait } => {
            let generation = apply(api, output, &proposal, &consent)?;
            wait.for_generation(api, &proposal.host, generation)
        }
        Command::History { host } => output.list(&api.call_on(routes::LIST_REVISIONS, &host, ())?, REVISIONS),
        Command::Status { host, wait } => convergence::status(api, output, &host, &wait),
    }
}

fn load(file: &Path) -> Result<Document> {
    desired_yaml::read(&input::text(file)?).map_err(|fault| input::fault_in(file, fault))
}

fn compare(api: &Api, host: &str, document: &Document) -> Result<Reply<Preview>> {
    api.call_on(
        routes::DIFF_DESIRED,
        host,
        desired::Document { state: document.state.clone(), desired_generation: None },
    )
}

fn get(api: &Api, output: Output, host: &str, earlier: Option<u64>) -> Result<()> {
    let whole = api.call_on(routes::SHOW_DESIRED, host, Which { generation: earlier })?;
    let bare = whole.clone().without(&field!(whole.desired_generation));
    // An earlier state is fetched to be applied again, and its old generation would make that a conflict.
    let reply = if earlier.is_some() { &bare } else { &whole };
    if output.json {
        return output.either(reply, String::new);
    }
    let yaml = desired_yaml::write(&bare.flattened(|it| it.state).read()?, field!(reply.desired_generation).get());
    let yaml = yaml.map_err(anyhow::Error::msg)?;
    // If the YAML could drive a terminal, JSON is printed instead: it is the same document even when escaped.
    let is_printable = yaml.split('\n').all(|line| escaped(line) == line);
    output.either(reply, || if is_printable { yaml.trim_end_matches('\n').into() } else { pretty_json(reply) })
}

/// Answers with the generation that is in force afterwards.
fn apply(api: &Api, output: Output, Proposal { host, file }: &Proposal, consent: &Consent) -> Result<u64> {
    let document = load(file)?;
    let diff = compare(api, host, &document)?;
    let (current, is_empty) = (field!(diff.desired_generation).read()?, field!(diff.changes).each().is_empty());
    // A first state counts even when it is empty: until then the agent changes nothing.
    if is_empty && current > 0 {
        warn(field!(diff.warnings));
        output.either(&diff, || format!("No changes: {host} stays at generation {current}."))?;
        return Ok(current);
    }
    if let Some(stale) = staleness(&document, current) {
        return Err(Exit::Conflict.because(format!(
            "{stale}, so nothing was published. `cairn desired diff` shows what the file would change now; to publish \
             that, set desired_generation to {current}"
        )));
    }
    let shown = if is_empty {
        format!("This state is empty, but it is the first of {host}: until it has one, its agent changes nothing.")
    } else {
        changes(field!(diff.changes))
    };
    if output.json {
        shown.lines().for_each(remark);
    } else {
        output.either(&diff, || shown)?;
    }
    warn(field!(diff.warnings));
    consent.ask(&format!("Publish this as generation {} of {host}?", current + 1))?;

    let request = desired::Document { state: document.state, desired_generation: Some(current) };
    let published = api.call_on(routes::PUBLISH_DESIRED, host, request)?;
    let generation = field!(published.view.desired_generation).read()?;
    remark(&format!("Published generation {generation} of {host}."));
    say_what_waits(api, host, &published);
    if document.desired_generation.is_some() {
        remark(&format!("To go on editing this file, set its desired_generation to {generation}."));
    }
    output.either(&published, String::new)?;
    Ok(generation)
}

/// For a command that changes one part of the state, and so has shown no diff first. Answers with the generation.
pub fn tell_of_publication(api: &Api, output: Output, host: &str, published: &Reply<Applied>) -> Result<u64> {
    output.either(published, || changes(field!(published.changes)))?;
    warn(field!(published.warnings));
    let generation = field!(published.view.desired_generation).read()?;
    remark(&format!("{host} is at generation {generation}."));
    say_what_waits(api, host, published);
    Ok(generation)
}

fn is_destructive(change: &Reply<Difference>) -> bool {
    !field!(change.destructive).is(false)
}

fn staleness(document: &Document, current: u64) -> Option<String> {
    let stale = document.desired_generation.filter(|edited| current != *edited)?;
    Some(format!("the file was edited from generation {stale}, and the host is now at {current}"))
}

fn changes(changes: Reply<Vec<Difference>>) -> String {
    table_if_any(&changes.each(), CHANGES).unwrap_or("No changes.".into())
}

fn warn(warnings: Reply<Vec<String>>) {
    warnings.each().iter().for_each(|warning| remark(&format!("Warning: {warning}")));
}

/// The state is published by now, so failing to list the ops must not fail the command.
fn say_what_waits(api: &Api, host: &str, published: &Reply<Applied>) {
    let needs_signature = field!(published.changes).each().iter().any(is_destructive);
    match ops::waiting(api, host).unwrap_or_default().as_slice() {
        [] if needs_signature => remark("The destructive changes wait for a signature: see `cairn ops list`."),
        [] => {}
        waiting => {
            remark("Waiting for a signature:");
            waiting.iter().for_each(|op| remark(&format!("  {}  {}", field!(op.id), field!(op.summary))));
            remark(ops::HOW_TO_SIGN);
        }
    }
}
