//! `cairn executions`.

use std::num::NonZeroUsize;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{printable, text, time},
    failure::invalid,
    output::{Column, Output, fields},
};

const EXECUTIONS: &str = "/executions";

const COLUMNS: &[Column] = &[
    ("Id", |it| text(&it["id"])),
    ("Created", |it| time(&it["created_at"])),
    ("Host", |it| text(&it["host"])),
    ("Action", |it| text(&it["action"])),
    ("Rule", |it| text(&it["rule_name"])),
    ("Status", |it| text(&it["status"])),
    ("Message", |it| text(&it["message"])),
];

const MORE: &[Column] = &[
    ("Event", |it| text(&it["event"])),
    ("Needs a signature", |it| text(&it["needs_signature"])),
    ("Started", |it| time(&it["started_at"])),
    ("Finished", |it| time(&it["finished_at"])),
    ("Keys", |it| text(&it["keys"])),
    ("Parameters", |it| it["parameters"].to_string()),
    ("Result", |it| it["result"].to_string()),
];

#[derive(Subcommand)]
pub enum Command {
    /// List executions, newest first
    List(Filter),
    /// Show an execution, with what its program printed
    Show { id: String },
    /// Set an execution's status or result
    Update {
        /// In an action's program, its own
        #[arg(env = "CAIRN_EXECUTION_ID")]
        id: String,
        /// It ends the execution
        #[arg(long, value_parser = ["succeeded", "failed"])]
        status: Option<String>,
        #[arg(long, value_name = "JSON")]
        result: Option<String>,
    },
    /// Cancel an execution that has not started
    Cancel { id: String },
}

#[derive(Default, clap::Args)]
pub struct Filter {
    /// Such as waiting or failed
    #[arg(long)]
    status: Option<String>,
    #[arg(long)]
    host: Option<String>,
    #[arg(long, value_name = "ID")]
    rule: Option<String>,
    #[arg(long, value_name = "ID")]
    event: Option<String>,
    /// The most executions to show; 0 is all [default: 50]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<usize>,
}

impl Default for Command {
    fn default() -> Self {
        Self::List(Filter::default())
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List(Filter { status, host, rule, event, limit }) => {
            let filter = json!({"status": status, "host": host, "rule": rule, "event": event});
            output.list(&api.search(EXECUTIONS, filter, NonZeroUsize::new(limit.unwrap_or(50)))?, COLUMNS)
        }
        Command::Show { id } => show(output, &api.get(&member(EXECUTIONS, &id)?)?),
        Command::Update { id, status, result } => {
            let mut patch = given(json!({"status": status}));
            if let Some(result) = result {
                let not_json = |error| invalid(format!("--result is not JSON ({error}): put text in double quotes"));
                patch["result"] = serde_json::from_str(&result).map_err(not_json)?;
            }
            output.one(&api.patch(&member(EXECUTIONS, &id)?, patch)?, COLUMNS)
        }
        Command::Cancel { id } => {
            output.one(&api.post(&format!("{}/cancel", member(EXECUTIONS, &id)?), json!({}))?, COLUMNS)
        }
    }
}

fn show(output: Output, execution: &Value) -> Result<()> {
    output.either(execution, || {
        let mut lines = vec![fields(execution, &[COLUMNS, MORE].concat())];
        if let Some(printed) = execution["output"].as_str().filter(|printed| !printed.is_empty()) {
            lines
                .push(if execution["output_is_cut"] == true { "\nThe end of its output:" } else { "\nOutput:" }.into());
            lines.extend(printed.lines().map(printable));
        }
        lines.join("\n")
    })
}
