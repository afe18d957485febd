//! `cairn events`.

use std::{num::NonZeroUsize, path::PathBuf};

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{text, time},
    input,
    output::{Column, Output, fields, items, table},
    times::Period,
};

const EVENTS: &str = "/events";
const USUAL_LIMIT: usize = 50;

const COLUMNS: &[Column] = &[
    ("Id", |event| text(&event["id"])),
    ("Time", |event| time(&event["created_at"])),
    ("Trigger", |event| text(&event["trigger_type"])),
    ("Depth", |event| text(&event["depth"])),
    ("Rules", |event| text(&items(&event["rules"]).iter().map(|rule| rule["outcome"].clone()).collect())),
    ("Payload", |event| text(&event["payload"])),
];

const RULE_COLUMNS: &[Column] = &[
    ("Rule", |rule| text(&rule["name"])),
    ("Outcome", |rule| text(&rule["outcome"])),
    ("Reason", |rule| text(&rule["reason"])),
    ("Hosts", |rule| text(&items(&rule["executions"]).iter().map(|it| it["host"].clone()).collect())),
];

#[derive(Subcommand)]
pub enum Command {
    /// List events, newest first
    List(Filter),
    /// Show an event, and what each rule made of it
    Show { id: String },
    /// Raise an event. The rules that match will act on it
    Raise {
        trigger: String,
        /// Fields of the payload. A value is JSON if it parses as that, and otherwise text
        #[arg(value_name = "NAME=VALUE", value_parser = input::field)]
        fields: Vec<(String, Value)>,
        /// A payload in JSON, which the fields add to; - is standard input
        #[arg(long, value_name = "FILE")]
        payload: Option<PathBuf>,
        /// With the same key again, no second event is made
        #[arg(long, value_name = "KEY")]
        idempotency_key: Option<String>,
        /// Try this rule alone
        #[arg(long, value_name = "ID")]
        rule: Option<String>,
        /// The event that led to this one
        #[arg(long, value_name = "ID")]
        caused_by: Option<String>,
    },
}

#[derive(Default, clap::Args)]
pub struct Filter {
    #[arg(long, value_name = "REF")]
    trigger: Option<String>,
    /// Those that this rule matched, by its id or name
    #[arg(long)]
    rule: Option<String>,
    /// dispatched, pending, skipped, rate_limited or too_deep
    #[arg(long)]
    outcome: Option<String>,
    /// Alerts about this host
    #[arg(long)]
    host: Option<String>,
    #[command(flatten)]
    period: Period,
    /// The most events to show; 0 for all [default: 50]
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
        Command::List(Filter { trigger, rule, outcome, host, period, limit }) => {
            let rule =
                rule.map(|rule| api.find("/rules", "rule", &rule)).transpose()?.map(|mut it| it.item["id"].take());
            let mut filter = json!({"trigger_type": trigger, "rule_id": rule, "outcome": outcome, "host": host});
            period.add_to(&mut filter, api)?;
            output.list(&api.search(EVENTS, filter, NonZeroUsize::new(limit.unwrap_or(USUAL_LIMIT)))?, COLUMNS)
        }
        Command::Show { id } => {
            let event = api.get(&member(EVENTS, &id)?)?;
            output.either(&event, || {
                format!("{}\n\n{}", fields(&event, COLUMNS), table(items(&event["rules"]), RULE_COLUMNS))
            })
        }
        Command::Raise { trigger, fields, payload, idempotency_key, rule, caused_by } => {
            let mut payload = payload.as_deref().map(input::json_object).transpose()?.unwrap_or_default();
            payload.extend(fields);
            let event = given(json!({
                "trigger_type": trigger, "payload": payload, "idempotency_key": idempotency_key, "rule_id": rule,
                "caused_by": caused_by,
            }));
            output.one(&api.post(EVENTS, event)?, &COLUMNS[..4])
        }
    }
}
