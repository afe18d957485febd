//! `cairn channels`.

mod fields;

use std::num::NonZeroUsize;

use anyhow::{Result, bail};
use clap::Subcommand;
use serde_json::{Value, json};

use self::fields::Fields;
use crate::{
    api::Api,
    cells::{duration, text, text_or, time},
    input::Consent,
    output::{Column, Output, remark},
};

const CHANNELS: &str = "/channels";

const COLUMNS: &[Column] = &[
    ("Id", |channel| text(&channel["id"])),
    ("Name", |channel| text(&channel["name"])),
    ("Kind", |channel| text(&channel["kind"])),
    ("Destination", destination),
    ("Severity", |channel| text(&channel["min_severity"])),
    ("Alerts", |channel| text_or(&channel["kinds"], "all")),
    ("Customers", |channel| text_or(&channel["customers"], "all")),
];

const MORE: &[Column] = &[
    ("Cooldown", |channel| duration(&channel["cooldown_seconds"])),
    ("Mails customers", |channel| text(&channel["for_customers"])),
    ("Secrets", |channel| text(&channel["secrets"])),
];

const ATTEMPTS: &[Column] = &[
    ("Time", |attempt| time(&attempt["at"])),
    ("Channel", |attempt| text(&attempt["channel_name"])),
    ("Outcome", |attempt| text(&attempt["outcome"])),
    ("Attempt", |attempt| text(&attempt["attempt"])),
    ("Message", |attempt| text(&attempt["title"])),
    ("Error", |attempt| text(&attempt["error"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List channels
    #[default]
    List,
    /// Show a channel, by id or name, without its secrets
    Show { channel: String },
    /// Create a channel
    Create {
        name: String,
        #[arg(long, value_parser = ["webhook", "slack", "discord", "telegram", "ntfy", "resend", "smtp"])]
        kind: String,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Change a channel; what is not named stays as it is
    Edit {
        /// An id or a name
        channel: String,
        #[arg(long)]
        name: Option<String>,
        /// Fields to empty, such as kinds or secret
        #[arg(long, value_name = "A,B", value_delimiter = ',')]
        clear: Vec<String>,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Send a test message, and fail unless it is delivered
    Test {
        /// An id or a name
        channel: String,
    },
    /// Each attempt to deliver, newest first
    Log {
        /// An id or a name [default: all]
        channel: Option<String>,
        #[arg(long, value_name = "ID")]
        customer: Option<String>,
        #[arg(long, value_parser = ["delivered", "failed", "given_up", "interrupted"])]
        outcome: Option<String>,
        /// The most attempts to show; 0 for all
        #[arg(long, short = 'n', default_value_t = 100, value_name = "N")]
        limit: usize,
    },
    /// Delete a channel, its queue and its log
    Delete {
        /// An id or a name
        channel: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let find = |channel: &str| api.find(CHANNELS, "channel", channel);
    let show = |channel: Value| output.one(&channel, &[COLUMNS, MORE].concat());
    match command {
        Command::List => output.list(&api.list(CHANNELS)?, COLUMNS),
        Command::Show { channel } => show(find(&channel)?.item),
        Command::Create { name, kind, fields } => show(api.post(CHANNELS, fields.for_new(name, &kind)?)?),
        Command::Edit { channel, name, clear, fields } => {
            let channel = find(&channel)?;
            let mut changes = fields.body(name, &text(&channel.item["kind"]))?;
            for field in clear {
                changes[field.replace('-', "_")] = if field == "to" { json!([]) } else { Value::Null };
            }
            show(api.patch(&channel.path, changes)?)
        }
        Command::Test { channel } => {
            let attempt = api.post(&format!("{}/test", find(&channel)?.path), json!({}))?;
            output.one(&attempt, ATTEMPTS)?;
            if attempt["outcome"] != "delivered" {
                bail!("the test message was not delivered");
            }
            Ok(())
        }
        Command::Log { channel, customer, outcome, limit } => {
            let channel = channel.as_deref().map(find).transpose()?.map(|found| text(&found.item["id"]));
            let filter = json!({"channel": channel, "customer": customer, "outcome": outcome});
            output.list(&api.search("/deliveries", filter, NonZeroUsize::new(limit))?, ATTEMPTS)
        }
        Command::Delete { channel, consent } => {
            let channel = find(&channel)?;
            consent.ask(&format!("Delete the channel {}, and whatever it has yet to send?", channel.label()))?;
            api.delete(&channel.path)?;
            remark(&format!("Deleted {}.", channel.label()));
            Ok(())
        }
    }
}

fn destination(channel: &Value) -> String {
    let mut known = ["url_host", "to", "chat_id", "host", "base_url"].into_iter().map(|field| &channel[field]);
    text(known.find(|value| !value.is_null() && **value != json!([])).unwrap_or(&Value::Null))
}
