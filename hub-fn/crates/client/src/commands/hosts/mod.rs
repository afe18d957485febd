//! `cairn hosts`.

mod direct;
mod export;
pub mod listing;
mod view;

use cairn_core::{
    control::commands::api::NewCommand,
    monitor::fleet::listing::SortBy,
    platform::hosts::HostView,
    workflows::hosts::api::{HostPatch, NewHost},
};
use cairn_model::HostName;
use cairn_protocol::command::Action;

use self::listing::Choice;
use super::containers::Recipient;
use crate::{prelude::*, rotation::Rotation};

const EDITED: Columns<HostView> = &[
    ("Host", |host| text(field!(host.id))),
    ("Tags", |host| text(field!(host.tags))),
    ("Guest of", |host| text(field!(host.guest_of))),
    ("Sleeps", |host| text(field!(host.sleeps))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List hosts
    List {
        #[command(flatten)]
        choice: Choice,
        /// The most hosts to show [default: all]
        #[arg(long, short = 'n', value_name = "N")]
        limit: Option<usize>,
    },
    /// Show a host and its latest report
    Show {
        /// A name, or customer~name
        host: String,
    },
    /// Print a host's history as CSV; the last hour by default
    Export(export::Args),
    /// Create a host, and print its token
    #[command(visible_alias = "add")]
    Create {
        name: HostName,
        #[arg(long, value_name = "ID")]
        customer: Option<CustomerId>,
        #[arg(long, visible_alias = "tag", value_name = "A,B", value_delimiter = ',')]
        tags: Vec<String>,
    },
    /// Give a host more tags
    Tag {
        /// A name, or customer~name
        host: String,
        #[arg(required = true, value_delimiter = ',')]
        tags: Vec<String>,
    },
    /// Take tags from a host
    Untag {
        /// A name, or customer~name
        host: String,
        #[arg(required = true, value_delimiter = ',')]
        tags: Vec<String>,
    },
    /// Say which host another runs on as a guest, so that one failure raises one alert
    GuestOf {
        guest: String,
        #[arg(required_unless_present = "none")]
        host: Option<HostId>,
        /// It is nobody's guest
        #[arg(long, conflicts_with = "host")]
        none: bool,
    },
    /// Mark a host as one that is often off or suspended, so that its silence raises no alert
    Sleeps {
        /// A name, or customer~name
        host: String,
        /// Take the mark away
        #[arg(long)]
        no: bool,
    },
    /// Ask a host to report at its next poll
    ReportNow(Recipient),
    /// Look for stale or missing credentials, key drift and clock drift; exit with 8 if there is any
    Check {
        /// [default: all]
        hosts: Vec<String>,
    },
    /// Show or set where the hub calls a host's agent
    Direct(direct::Args),
    /// Replace a host's token, and print the new one
    Rotate {
        /// A name, or customer~name
        host: String,
        #[command(flatten)]
        rotation: Rotation,
    },
    /// Delete a host; its history stays until retention ends
    Delete {
        /// A name, or customer~name
        host: String,
        #[command(flatten)]
        consent: Consent,
    },
}

impl Default for Command {
    fn default() -> Self {
        Self::List { choice: Choice::default(), limit: None }
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List { choice, limit } => {
            let hosts = api.list(routes::LIST_HOSTS, choice.query(SortBy::Name), limit.unwrap_or(NO_LIMIT))?;
            output.list(&hosts, listing::COLUMNS)
        }
        Command::Show { host } => {
            let host = api.call_on(routes::SHOW_HOST, &host, ())?;
            output.either(&host, || view::describe(&host))
        }
        Command::Export(args) => export::run(args, api, output),
        Command::Create { name, customer, tags } => {
            let host = api.call(routes::CREATE_HOST, NewHost { name, customer, tags: checked("--tags", tags)? })?;
            output.secret(&host, field!(host.token), &format!("Created the host {}.", field!(host.view.id)))
        }
        Command::Tag { host, tags } => retag(api, output, &host, |known| known.extend(tags)),
        Command::Untag { host, tags } => retag(api, output, &host, |known| known.retain(|tag| !tags.contains(tag))),
        Command::GuestOf { guest, host, .. } => {
            let patch = HostPatch { guest_of: Given(Some(host)), ..HostPatch::default() };
            output.one(&api.call_on(routes::EDIT_HOST, &guest, patch)?, EDITED)
        }
        Command::Sleeps { host, no } => {
            let patch = HostPatch { sleeps: Given(Some(!no)), ..HostPatch::default() };
            output.one(&api.call_on(routes::EDIT_HOST, &host, patch)?, EDITED)
        }
        Command::ReportNow(host) => {
            host.send(api, output, NewCommand { action: Action::Report, container: None, lines: None })
        }
        Command::Check { hosts } => direct::check(hosts, api, output),
        Command::Direct(args) => direct::run(args, api, output),
        Command::Rotate { host, rotation } => rotation.run(api, output, routes::ROTATE_HOST, &host, &host),
        Command::Delete { host, consent } => {
            consent.ask(&format!("Delete the host {host}? Its token stops working."))?;
            api.call_on(routes::DELETE_HOST, &host, ())?;
            done(&format!("Deleted the host {host}."))
        }
    }
}

fn retag(api: &Api, output: Output, host: &str, change: impl FnOnce(&mut Vec<String>)) -> Result<()> {
    let known = api.call_on(routes::SHOW_HOST, host, ())?;
    let mut tags = field!(known.view.tags).map(|tag| tag.string().unwrap_or_default());
    change(&mut tags);
    let patch = HostPatch { tags: checked("tags", tags)?, ..HostPatch::default() };
    output.one(&api.call_on(routes::EDIT_HOST, host, patch)?, EDITED)
}
