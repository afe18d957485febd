//! `cairn updates`.

use cairn_core::control::updates::{
    agents::{AgentVersion, Choice},
    targets::NewVersionTarget,
};
use cairn_model::settings::version_target::Target;

use crate::prelude::*;

const AGENTS: Columns<AgentVersion> = &[
    ("Host", |agent| text(field!(agent.host))),
    ("Runs", |agent| text(field!(agent.version))),
    ("Should run", |agent| text(field!(agent.wanted))),
    ("By", |agent| text(field!(agent.wanted_by))),
    ("Allows updates", |agent| text(field!(agent.allows_updates))),
    ("State", |agent| text(field!(agent.state))),
    ("Message", |agent| text(field!(agent.message))),
];

const COLUMNS: Columns<Target> = &[
    ("Host", |target| text(field!(target.host))),
    ("Tag", |target| text(field!(target.tag))),
    ("Customer", |target| text(field!(target.customer))),
    ("Version", |target| text(field!(target.version))),
    ("Set", |target| time(field!(target.created_at))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the agents that are outdated, and how their updates are going
    #[default]
    Outdated,
    /// List every agent's version
    Agents,
    /// Set the version of a host, a tag or a customer; given again, retry one that was rolled back
    #[command(visible_alias = "set")]
    Trigger {
        #[arg(id = "release", value_name = "VERSION")]
        version: String,
        #[command(flatten)]
        whom: Whom,
        #[command(flatten)]
        unmatched: Unmatched,
    },
    /// List the versions that are set
    Targets,
    /// Stop asking for a version
    Clear(Whom),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Whom {
    #[arg(long)]
    host: Option<HostId>,
    #[arg(long)]
    tag: Option<Tag>,
    #[arg(long)]
    customer: Option<CustomerId>,
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::Outdated => {
            let filter = Choice { outdated: Some(true), ..Choice::default() };
            output.list(&api.list(routes::LIST_AGENTS, filter, NO_LIMIT)?, AGENTS)
        }
        Command::Agents => output.list(&api.all(routes::LIST_AGENTS)?, AGENTS),
        Command::Trigger { version, whom: Whom { host, tag, customer }, unmatched } => {
            // Whoever triggers an update expects one to begin, so any tag that no host has is refused.
            let allow_unmatched = tag.is_some().then_some(unmatched.allow_unmatched);
            let target =
                NewVersionTarget { version: checked("version", version)?, host, tag, customer, allow_unmatched };
            print_saved(output, api.call(routes::SET_VERSION_TARGET, target), COLUMNS)
        }
        Command::Targets => output.list(&api.all(routes::LIST_VERSION_TARGETS)?, COLUMNS),
        Command::Clear(whom) => {
            let target = api.all(routes::LIST_VERSION_TARGETS)?.items().into_iter().find(|target| whom.is_of(target));
            let target = target.ok_or_else(|| Exit::NotFound.because("no version is set for that"))?;
            api.call_on(routes::DELETE_VERSION_TARGET, &text(field!(target.id)), ())?;
            done("Cleared. Its hosts follow any other target that they have, or stay as they are.")
        }
    }
}

impl Whom {
    fn is_of(&self, target: &Reply<Target>) -> bool {
        field!(target.host?).get() == self.host
            && field!(target.tag?).get() == self.tag
            && field!(target.customer?).get() == self.customer
    }
}
