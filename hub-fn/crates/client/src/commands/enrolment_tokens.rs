//! `cairn enrolment-tokens`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

use crate::{
    api::{Api, given},
    cells::{text, time},
    input::Consent,
    output::{Column, Output, remark},
    times::Length,
};

const TOKENS: &str = "/enrolment-tokens";

const COLUMNS: &[Column] = &[
    ("Id", |token| text(&token["id"])),
    ("Name", |token| text(&token["name"])),
    ("Customer", |token| text(&token["customer"])),
    ("Uses", |token| format!("{}/{}", text(&token["uses"]), text(&token["max_uses"]))),
    ("Expires", |token| time(&token["expires_at"])),
    ("Tags", |token| text(&token["tags"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List enrolment tokens
    #[default]
    List,
    /// Create an enrolment token, and print it
    Create {
        name: Option<String>,
        #[arg(long, value_name = "ID")]
        customer: Option<String>,
        /// Given to each host that enrols with it
        #[arg(long, visible_alias = "tag", value_name = "A,B", value_delimiter = ',')]
        tags: Vec<String>,
        /// How long it works, such as 2h or 7d [default: 24h]
        #[arg(long, value_name = "LENGTH")]
        ttl: Option<Length>,
        /// How many hosts may enrol with it [default: 1]
        #[arg(long, value_name = "N")]
        max_uses: Option<u32>,
    },
    /// Revoke an enrolment token, by id or name; the hosts that used it stay
    #[command(visible_alias = "revoke")]
    Delete {
        token: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(TOKENS)?, COLUMNS),
        Command::Create { name, customer, tags, ttl, max_uses } => {
            let ttl_hours = ttl.map(Length::whole_hours).transpose()?;
            let new =
                json!({"name": name, "customer": customer, "tags": tags, "ttl_hours": ttl_hours, "max_uses": max_uses});
            let token = api.post(TOKENS, given(new))?;
            let done = format!("Created {}, until {}.", text(&token["id"]), time(&token["expires_at"]));
            output.secret(&token, "token", &done)
        }
        Command::Delete { token, consent } => {
            let token = api.find(TOKENS, "enrolment token", &token)?;
            consent.ask(&format!("Revoke the enrolment token {}?", token.label()))?;
            api.delete(&token.path)?;
            remark(&format!("Revoked {}.", token.label()));
            Ok(())
        }
    }
}
