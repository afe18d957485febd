//! `cairn tokens`.

mod entry;
mod import;
mod layout;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given},
    cells::{text, text_or, time_or_never},
    input::Consent,
    output::{Column, Output, remark},
    reach::Reach,
    rotation::Rotation,
    times::When,
};

const TOKENS: &str = "/tokens";

const COLUMNS: &[Column] = &[
    ("Id", |token| text(&token["id"])),
    ("Name", |token| text(&token["name"])),
    ("Scopes", scopes),
    ("Customers", |token| text_or(&token["customers"], "all")),
    ("Expires", |token| time_or_never(&token["expires_at"])),
    ("Last used", |token| time_or_never(&token["last_used_at"])),
];

/// Shown for one token, after the columns.
const DETAILS: &[Column] =
    &[("Max hosts", |token| text(&token["max_hosts"])), ("Made by", |token| text(&token["made_by"]["name"]))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List API tokens
    #[default]
    List,
    /// Show an API token, by id or name
    Show { token: String },
    /// Create an API token, and print it
    Create {
        name: String,
        #[command(flatten)]
        rights: Rights,
    },
    /// Change an API token; what is not named stays as it is
    Edit {
        /// An id or a name
        token: String,
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        rights: Rights,
    },
    /// Replace an API token's secret, and print the new one
    Rotate {
        /// An id or a name
        token: String,
        #[command(flatten)]
        rotation: Rotation,
    },
    /// Revoke an API token
    #[command(visible_alias = "revoke")]
    Delete {
        /// An id or a name
        token: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Take over an earlier system's tokens by their SHA-256 hashes
    Import(import::Args),
}

#[derive(clap::Args)]
pub struct Rights {
    /// Such as monitoring:read,hosts:write. A token created without any has full access
    #[arg(long, visible_alias = "scope", value_name = "A,B", value_delimiter = ',')]
    scopes: Option<Vec<String>>,
    #[command(flatten)]
    reach: Reach,
    /// How many hosts it may register as a shared report token [default: 1000]
    #[arg(long, value_name = "COUNT")]
    max_hosts: Option<u32>,
    /// A time, or a length such as 90d
    #[arg(long, value_name = "WHEN")]
    expires: Option<When>,
    /// Let it work until it is revoked
    #[arg(long, conflicts_with = "expires")]
    no_expiry: bool,
}

impl Rights {
    fn body(self, api: &Api, name: Option<String>) -> Result<Value> {
        let mut body = given(json!({"name": name, "scopes": self.scopes, "max_hosts": self.max_hosts}));
        self.reach.add_to(&mut body);
        if self.no_expiry || self.expires.is_some() {
            body["expires_at"] = json!(self.expires.map(|when| when.future(api)).transpose()?);
        }
        Ok(body)
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let find = |token: &str| api.find(TOKENS, "API token", token);
    match command {
        Command::List => output.list(&api.list(TOKENS)?, COLUMNS),
        Command::Show { token } => output.one(&find(&token)?.item, &[COLUMNS, DETAILS].concat()),
        Command::Create { name, rights } => {
            let token = api.post(TOKENS, rights.body(api, Some(name))?)?;
            output.secret(&token, "token", &format!("Created {} with {}.", text(&token["id"]), scopes(&token)))
        }
        Command::Edit { token, name, rights } => {
            output.one(&api.patch(&find(&token)?.path, rights.body(api, name)?)?, &[COLUMNS, DETAILS].concat())
        }
        Command::Rotate { token, rotation } => {
            let token = find(&token)?;
            rotation.run(api, output, &token.path, &token.label())
        }
        Command::Delete { token, consent } => {
            let token = find(&token)?;
            consent.ask(&format!("Revoke the API token {}?", token.label()))?;
            api.delete(&token.path)?;
            remark(&format!("Revoked {}.", token.label()));
            Ok(())
        }
        Command::Import(args) => import::run(&args, api, output),
    }
}

fn scopes(token: &Value) -> String {
    match (token["unscoped"] == true, token["full_access"] == true) {
        (true, _) => "full access (unscoped)".into(),
        (_, true) => "full access".into(),
        _ => text(&token["scopes"]),
    }
}
