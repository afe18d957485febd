//! `cairn service-accounts`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Map, Value, json};

use crate::{
    api::{Api, given, member},
    cells::{text, time},
    failure::Exit,
    input::Consent,
    output::{Column, Output, remark},
    times::Length,
};

const ACCOUNTS: &str = "/service-accounts";

const COLUMNS: &[Column] = &[
    ("Id", |account| text(&account["id"])),
    ("Name", |account| text(&account["name"])),
    ("Scope", |account| text(&account["scope"])),
    ("Expires", |account| time(&account["expires_at"])),
    ("Description", |account| text(&account["description"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List service accounts
    #[default]
    List,
    /// Create a service account, and print its token
    Create {
        name: String,
        /// sensor, webhook, action_execution, user or admin
        #[arg(long)]
        scope: String,
        /// How long its token works, such as 12h or 30d [default: 72h]
        #[arg(long, value_name = "LENGTH")]
        ttl: Option<Length>,
        #[arg(long)]
        description: Option<String>,
        /// A JSON object to copy into the token
        #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Map<String, Value>>(text))]
        metadata: Option<Map<String, Value>>,
    },
    /// Print a new token with the same rights; the old one works until the new one is first used
    Renew {
        /// An id, or a name if you may list the accounts
        account: String,
    },
    /// Revoke a service account, by id or name
    #[command(visible_alias = "revoke")]
    Delete {
        account: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let find = |account: &str| api.find(ACCOUNTS, "service account", account);
    let issued = |account: Value, verb: &str| {
        let done = format!("{verb} {}, until {}.", text(&account["id"]), time(&account["expires_at"]));
        output.secret(&account, "token", &done)
    };
    match command {
        Command::List => output.list(&api.list(ACCOUNTS)?, COLUMNS),
        Command::Create { name, scope, ttl, description, metadata } => {
            let ttl_hours = ttl.map(Length::whole_hours).transpose()?;
            let new = json!({
                "name": name, "scope": scope, "ttl_hours": ttl_hours, "description": description, "metadata": metadata,
            });
            issued(api.post(ACCOUNTS, given(new))?, "Created")
        }
        Command::Renew { account } => {
            let path = match find(&account) {
                // `accounts:renew` allows renewing, but not listing.
                Err(error) if Exit::of(&error) == Exit::Forbidden => member(ACCOUNTS, &account)?,
                found => found?.path,
            };
            issued(api.post(&format!("{path}/renew"), json!({}))?, "Renewed")
        }
        Command::Delete { account, consent } => {
            let account = find(&account)?;
            consent.ask(&format!("Revoke the service account {}, and any that it made?", account.label()))?;
            api.delete(&account.path)?;
            remark(&format!("Revoked {}.", account.label()));
            Ok(())
        }
    }
}
