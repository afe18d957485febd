//! `cairn customers`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Map, Value, json};

use crate::{
    api::{Api, given, member},
    cells::text,
    input::{self, Consent},
    output::{Column, Output, remark},
};

const CUSTOMERS: &str = "/customers";

const COLUMNS: &[Column] = &[
    ("Id", |customer| text(&customer["id"])),
    ("Name", |customer| text(&customer["name"])),
    ("Status", |customer| text(&customer["status"])),
    ("Email", |customer| text(&customer["email"])),
    ("Language", |customer| text(&customer["language"])),
    ("Time zone", |customer| text(&customer["time_zone"])),
];

const MORE: &[Column] = &[
    ("Domain", |customer| text(&customer["domain"])),
    ("Passphrase", |customer| text(&customer["has_passphrase"])),
    ("Config", |customer| text(&customer["config"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List customers
    #[default]
    List,
    /// Show a customer
    Show { id: String },
    /// Create a customer
    Create {
        name: String,
        /// It never changes and is never reused [default: made from the name]
        #[arg(long)]
        id: Option<String>,
        #[command(flatten)]
        details: Details,
    },
    /// Change a customer; what is not named stays as it is
    Edit {
        id: String,
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        details: Details,
    },
    /// Refuse the reports of a customer's hosts
    Block {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Accept them again
    Unblock { id: String },
    /// Make and print the passphrase with which a customer's hosts enrol
    Passphrase {
        id: String,
        /// Leave the customer without one
        #[arg(long)]
        remove: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Show or choose the kinds of alert that a customer is mailed about
    Notifications {
        id: String,
        #[arg(long, value_name = "A,B", value_delimiter = ',')]
        kinds: Vec<String>,
        /// Mail them about nothing
        #[arg(long, conflicts_with = "kinds")]
        none: bool,
    },
    /// Delete a customer that has no hosts
    Delete {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args)]
pub struct Details {
    /// An empty value clears it
    #[arg(long)]
    domain: Option<String>,
    /// An empty value clears it
    #[arg(long)]
    email: Option<String>,
    /// Such as en or hu
    #[arg(long)]
    language: Option<String>,
    /// Such as Europe/Budapest
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// A JSON object that replaces the customer's config document; - is standard input
    #[arg(long, value_name = "FILE")]
    config_file: Option<PathBuf>,
}

impl Details {
    fn added_to(self, mut body: Value) -> Result<Value> {
        body["language"] = self.language.into();
        body["time_zone"] = self.time_zone.into();
        if let Some(path) = &self.config_file {
            let config = serde_json::from_str::<Map<String, Value>>(&input::text(path)?);
            body["config"] = config.map_err(|error| input::fault_in(path, error))?.into();
        }
        let mut body = given(body);
        for (field, value) in [("domain", self.domain), ("email", self.email)] {
            if let Some(value) = value {
                body[field] = Some(value).filter(|value| !value.is_empty()).into();
            }
        }
        Ok(body)
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let show = |customer: Value| output.one(&customer, &[COLUMNS, MORE].concat());
    let below = |id: &str, route: &str| member(CUSTOMERS, id).map(|path| format!("{path}/{route}"));
    match command {
        Command::List => output.list(&api.list(CUSTOMERS)?, COLUMNS),
        Command::Show { id } => show(api.get(&member(CUSTOMERS, &id)?)?),
        Command::Create { name, id, details } => {
            show(api.post(CUSTOMERS, details.added_to(json!({"name": name, "id": id}))?)?)
        }
        Command::Edit { id, name, details } => {
            show(api.patch(&member(CUSTOMERS, &id)?, details.added_to(json!({"name": name}))?)?)
        }
        Command::Block { id, consent } => {
            consent.ask(&format!("Block {id}? The reports of all its hosts will be refused."))?;
            show(api.post(&below(&id, "block")?, json!({}))?)
        }
        Command::Unblock { id } => show(api.post(&below(&id, "unblock")?, json!({}))?),
        Command::Passphrase { id, remove: true, consent } => {
            consent.ask(&format!("Remove the passphrase of {id}?"))?;
            api.delete(&below(&id, "passphrase")?)?;
            remark(&format!("{id} has no passphrase now."));
            Ok(())
        }
        Command::Passphrase { id, remove: false, consent } => {
            // A caller who cannot look is asked all the same.
            if !api.get(&member(CUSTOMERS, &id)?).is_ok_and(|customer| customer["has_passphrase"] == false) {
                consent.ask(&format!("Replace the passphrase of {id}? Any earlier one stops working."))?;
            }
            output.secret(&api.post(&below(&id, "passphrase")?, json!({}))?, "passphrase", &format!("Set for {id}."))
        }
        Command::Notifications { id, kinds, none } => {
            let path = below(&id, "notifications")?;
            let choice =
                if none || !kinds.is_empty() { api.put(&path, json!({"kinds": kinds})) } else { api.get(&path) };
            output.one(&choice?, &[("Kinds", |choice| text(&choice["kinds"]))])
        }
        Command::Delete { id, consent } => {
            consent.ask(&format!("Delete the customer {id}? Its id can never be used again."))?;
            api.delete(&member(CUSTOMERS, &id)?)?;
            remark(&format!("Deleted the customer {id}."));
            Ok(())
        }
    }
}
