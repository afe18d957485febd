//! `cairn hosts`.

mod view;

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

use crate::cli::remote::{
    api::{Api, given, member},
    cells::{text, time_or_never},
    input::Consent,
    output::{Column, Output, items, remark},
    rotation::Rotation,
};

const HOSTS: &str = "/hosts";

const COLUMNS: &[Column] = &[
    ("Host", |host| text(&host["id"])),
    ("Status", |host| text(&host["status"])),
    ("Last seen", |host| time_or_never(&host["last_seen_at"])),
    ("Tags", |host| text(&host["tags"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List hosts
    #[default]
    List,
    /// Show a host and its latest report
    Show {
        /// A name, or customer~name
        host: String,
    },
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

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(HOSTS)?, COLUMNS),
        Command::Show { host } => {
            let host = api.get(&member(HOSTS, &host)?)?;
            output.either(&host, || view::describe(&host))
        }
        Command::Create { name, customer, tags } => {
            let host = api.post(HOSTS, given(json!({"name": name, "customer": customer, "tags": tags})))?;
            output.secret(&host, "token", &format!("Created the host {}.", text(&host["id"])))
        }
        Command::Tag { host, tags } => retag(api, output, &host, |known| known.extend(tags)),
        Command::Untag { host, tags } => retag(api, output, &host, |known| known.retain(|tag| !tags.contains(tag))),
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
    output.one(&api.patch(&path, json!({"tags": tags}))?, COLUMNS)
}
