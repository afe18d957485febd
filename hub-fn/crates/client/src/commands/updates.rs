//! `cairn updates`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{text, time},
    failure::Exit,
    output::{Column, Output, items, remark},
};

const TARGETS: &str = "/version-targets";

const AGENTS: &[Column] = &[
    ("Host", |agent| text(&agent["host"])),
    ("Runs", |agent| text(&agent["version"])),
    ("Should run", |agent| text(&agent["wanted"])),
    ("By", |agent| text(&agent["wanted_by"])),
    ("Allows updates", |agent| text(&agent["allows_updates"])),
    ("State", |agent| text(&agent["state"])),
    ("Message", |agent| text(&agent["message"])),
];

const COLUMNS: &[Column] = &[
    ("Host", |target| text(&target["host"])),
    ("Tag", |target| text(&target["tag"])),
    ("Customer", |target| text(&target["customer"])),
    ("Version", |target| text(&target["version"])),
    ("Set", |target| time(&target["created_at"])),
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
    host: Option<String>,
    #[arg(long)]
    tag: Option<String>,
    #[arg(long)]
    customer: Option<String>,
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::Outdated => output.list(&api.search("/agents", json!({"outdated": true}), None)?, AGENTS),
        Command::Agents => output.list(&api.list("/agents")?, AGENTS),
        Command::Trigger { version, whom: Whom { host, tag, customer } } => {
            let target = json!({"version": version, "host": host, "tag": tag, "customer": customer});
            output.one(&api.post(TARGETS, given(target))?, COLUMNS)
        }
        Command::Targets => output.list(&api.list(TARGETS)?, COLUMNS),
        Command::Clear(whom) => {
            let targets = api.list(TARGETS)?;
            let target = items(&targets["items"]).iter().find(|target| whom.is_of(target));
            let target = target.ok_or_else(|| Exit::NotFound.because("no version is set for that"))?;
            api.delete(&member(TARGETS, &text(&target["id"]))?)?;
            remark("Cleared. Its hosts follow any other target that they have, or stay as they are.");
            Ok(())
        }
    }
}

impl Whom {
    fn is_of(&self, target: &Value) -> bool {
        let plain = |id: &str| id.to_ascii_lowercase().trim_start_matches("default~").to_owned();
        target["host"].as_str().map(plain) == self.host.as_deref().map(plain)
            && target["tag"].as_str() == self.tag.as_deref()
            && target["customer"].as_str() == self.customer.as_deref()
    }
}
