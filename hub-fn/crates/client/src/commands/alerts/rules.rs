//! `cairn alerts rules`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{assignments, text},
    input::{Consent, assignment},
    output::{Column, Output, remark},
};

const RULES: &str = "/alert-rules";
const TARGET: [&str; 3] = ["host", "tag", "subject"];

const COLUMNS: &[Column] = &[
    ("Id", |rule| text(&rule["id"])),
    ("Kind", |rule| text(&rule["kind"])),
    ("For", |rule| assignments(rule, |field| TARGET.contains(&field)).unwrap_or("fleet".into())),
    ("Enabled", |rule| text(&rule["enabled"])),
    ("Terms", |rule| {
        let is_term = |field: &str| !TARGET.contains(&field) && !matches!(field, "id" | "kind" | "enabled");
        text(&assignments(rule, is_term).into())
    }),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the rules, with the built-in ones
    #[default]
    List,
    /// Set a rule, in place of any for the same kind and target. Terms that are left out are the built-in ones
    Set {
        /// Such as cpu or disk_space
        kind: String,
        /// Such as warning=80, critical=null, for_seconds=300 or enabled=false
        #[arg(required = true, value_name = "TERM=VALUE", value_parser = assignment)]
        terms: Vec<(String, Value)>,
        /// For one host, and not the fleet
        #[arg(long, conflicts_with = "tag")]
        host: Option<String>,
        /// For the hosts with this tag
        #[arg(long)]
        tag: Option<String>,
        /// For a disk, unit, container or the like; * stands for anything
        #[arg(long, value_name = "PATTERN")]
        subject: Option<String>,
    },
    /// Delete a rule of your own
    Delete {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(RULES)?, COLUMNS),
        Command::Set { kind, terms, host, tag, subject } => {
            let mut rule = given(json!({"kind": kind, "host": host, "tag": tag, "subject": subject}));
            for (term, value) in terms {
                rule[term] = value;
            }
            output.one(&api.post(RULES, rule)?, COLUMNS)
        }
        Command::Delete { id, consent } => {
            consent.ask(&format!("Delete the rule {id}?"))?;
            api.delete(&member(RULES, &id)?)?;
            remark(&format!("Deleted the rule {id}."));
            Ok(())
        }
    }
}
