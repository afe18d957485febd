//! `cairn alerts`.

mod rules;
mod silences;

use std::num::NonZeroUsize;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use self::silences::NewSilence;
use crate::{
    api::{Api, given, member},
    cells::{text, time},
    output::{Column, Output, remark},
    times::Period,
};

const ALERTS: &str = "/alerts";

const OPEN: &[Column] = &[
    ("Id", |alert| text(&alert["id"])),
    ("Severity", |alert| text(&alert["severity"])),
    ("Kind", |alert| text(&alert["kind"])),
    ("Host", |alert| text(&alert["host"])),
    ("Since", |alert| time(&alert["since"])),
    ("Notes", notes),
    ("Summary", |alert| text(&alert["summary"])),
];

const ENDED: &[Column] = &[
    ("Since", |alert| time(&alert["since"])),
    ("Ended", |alert| time(&alert["resolved_at"])),
    ("Severity", |alert| text(&alert["severity"])),
    ("Kind", |alert| text(&alert["kind"])),
    ("Host", |alert| text(&alert["host"])),
    ("Notes", notes),
    ("Summary", |alert| text(&alert["summary"])),
];

#[derive(Subcommand)]
pub enum Command {
    /// List open alerts, the worst first
    List(Filter),
    /// List alerts that have ended, the last first
    History {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        period: Period,
        /// The most alerts to show; 0 for all
        #[arg(long, short = 'n', default_value_t = 100, value_name = "N")]
        limit: usize,
    },
    /// Acknowledge an alert, which stops its reminders until it gets worse
    #[command(visible_alias = "acknowledge")]
    Ack {
        id: String,
        #[arg(long)]
        note: Option<String>,
    },
    /// Take an acknowledgement back
    Unack { id: String },
    /// Hold back the notices of one alert, or of those that the options choose
    Silence {
        /// An open alert's id; it is silenced for an hour unless --for says otherwise
        #[arg(conflicts_with_all = ["Cover", "from", "until", "daily", "critical"])]
        alert: Option<String>,
        #[command(flatten)]
        silence: NewSilence,
    },
    /// Plan a maintenance window, in which notices are held back
    Maintenance(NewSilence),
    /// Set quiet hours, in which only critical notices are sent
    QuietHours(NewSilence),
    /// List silences, maintenance windows and quiet hours
    Silences,
    /// End a silence, a maintenance window or quiet hours
    Unsilence { id: String },
    /// The rules that raise alerts
    Rules {
        #[command(subcommand)]
        command: Option<rules::Command>,
    },
}

impl Default for Command {
    fn default() -> Self {
        Self::List(Filter::default())
    }
}

#[derive(Default, clap::Args)]
pub struct Filter {
    #[arg(long)]
    host: Option<String>,
    #[arg(long, value_name = "ID")]
    customer: Option<String>,
    /// Such as host_down or disk_space
    #[arg(long)]
    kind: Option<String>,
    #[arg(long, value_parser = ["warning", "critical"])]
    severity: Option<String>,
}

impl Filter {
    fn query(self) -> Value {
        json!({"host": self.host, "customer": self.customer, "kind": self.kind, "severity": self.severity})
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let acknowledgement = |id: &str| member(ALERTS, id).map(|alert| format!("{alert}/acknowledge"));
    match command {
        Command::List(filter) => output.list(&api.search(ALERTS, filter.query(), None)?, OPEN),
        Command::History { filter, period, limit } => {
            let mut query = filter.query();
            period.add_to(&mut query, api)?;
            output.list(&api.search("/alert-history", query, NonZeroUsize::new(limit))?, ENDED)
        }
        Command::Ack { id, note } => output.one(&api.post(&acknowledgement(&id)?, given(json!({"note": note})))?, OPEN),
        Command::Unack { id } => {
            api.delete(&acknowledgement(&id)?)?;
            remark(&format!("{id} is no longer acknowledged."));
            Ok(())
        }
        Command::Silence { alert: Some(id), silence } => silence.of_alert(&member(ALERTS, &id)?, api, output),
        Command::Silence { alert: None, silence } => silence.create("silence", api, output),
        Command::Maintenance(silence) => silence.create("maintenance", api, output),
        Command::QuietHours(silence) => silence.create("quiet_hours", api, output),
        Command::Silences => silences::list(api, output),
        Command::Unsilence { id } => silences::end(&id, api),
        Command::Rules { command } => rules::run(command.unwrap_or_default(), api, output),
    }
}

fn notes(alert: &Value) -> String {
    let flags = ["silenced", "flapping", "withdrawn"].into_iter().filter(|flag| alert[flag] == true).map(Into::into);
    let acknowledged = alert["acknowledged"]["by"].as_str().map(|by| format!("acked:{by}"));
    text(&acknowledged.into_iter().chain(flags).collect())
}
