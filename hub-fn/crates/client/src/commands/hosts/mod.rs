//! `cairn hosts`.

mod direct;
mod export;
pub mod listing;
mod view;

use std::num::NonZeroUsize;

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

use self::listing::Choice;
use super::containers::Recipient;
use crate::{
    api::{Api, given, member},
    cells::text,
    input::Consent,
    output::{Column, Output, items, remark},
    rotation::Rotation,
};

const HOSTS: &str = "/hosts";

const EDITED: &[Column] = &[
    ("Host", |host| text(&host["id"])),
    ("Tags", |host| text(&host["tags"])),
    ("Guest of", |host| text(&host["guest_of"])),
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
        name: String,
        #[arg(long, value_name = "ID")]
        customer: Option<String>,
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
        host: Option<String>,
        /// It is nobody's guest
        #[arg(long, conflicts_with = "host")]
        none: bool,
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
            output.list(&api.search(HOSTS, choice.query("name"), limit.and_then(NonZeroUsize::new))?, listing::COLUMNS)
        }
        Command::Show { host } => {
            let host = api.get(&member(HOSTS, &host)?)?;
            output.either(&host, || view::describe(&host))
        }
        Command::Export(args) => export::run(args, api, output),
        Command::Create { name, customer, tags } => {
            let host = api.post(HOSTS, given(json!({"name": name, "customer": customer, "tags": tags})))?;
            output.secret(&host, "token", &format!("Created the host {}.", text(&host["id"])))
        }
        Command::Tag { host, tags } => retag(api, output, &host, |known| known.extend(tags)),
        Command::Untag { host, tags } => retag(api, output, &host, |known| known.retain(|tag| !tags.contains(tag))),
        Command::GuestOf { guest, host, .. } => {
            output.one(&api.patch(&member(HOSTS, &guest)?, json!({"guest_of": host}))?, EDITED)
        }
        Command::ReportNow(host) => host.send(api, output, json!({"action": "report"})),
        Command::Check { hosts } => direct::check(hosts, api, output),
        Command::Direct(args) => direct::run(args, api, output),
        Command::Rotate { host, rotation } => rotation.run(api, output, &member(HOSTS, &host)?, &host),
        Command::Delete { host, consent } => {
            consent.ask(&format!("Delete the host {host}? Its token stops working."))?;
            api.delete(&member(HOSTS, &host)?)?;
            remark(&format!("Deleted the host {host}."));
            Ok(())
        }
    }
}

fn retag(api: &Api, output: Output, host: &str, change: impl FnOnce(&mut Vec<String>)) -> Result<()> {
    let path = member(HOSTS, host)?;
    let mut tags = items(&api.get(&path)?["tags"]).iter().map(text).collect();
    change(&mut tags);
    output.one(&api.patch(&path, json!({"tags": tags}))?, EDITED)
}
