//! `cairn triggers`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::text,
    input::{self, Consent},
    output::{Column, Output, remark},
};

const TRIGGERS: &str = "/triggers";

const COLUMNS: &[Column] = &[
    ("Ref", |trigger| text(&trigger["ref"])),
    ("Built in", |trigger| text(&trigger["built_in"])),
    ("Description", |trigger| text(&trigger["description"])),
    ("Schema", |trigger| text(&trigger["payload_schema"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List triggers, with the built-in ones
    #[default]
    List,
    /// Show a trigger
    Show {
        #[arg(value_name = "REF")]
        name: String,
    },
    /// Create a trigger
    Create(Fields),
    /// Change a trigger's description or schema
    Edit {
        #[command(flatten)]
        fields: Fields,
        /// Allow any payload
        #[arg(long, conflicts_with = "schema")]
        no_schema: bool,
    },
    /// Delete a trigger that no rule uses
    Delete {
        #[arg(value_name = "REF")]
        name: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args)]
pub struct Fields {
    /// Such as ci.deployed
    #[arg(value_name = "REF")]
    name: String,
    #[arg(long)]
    description: Option<String>,
    /// A JSON Schema for its payloads; - is standard input
    #[arg(long, value_name = "FILE")]
    schema: Option<PathBuf>,
}

impl Fields {
    fn body(&self) -> Result<Value> {
        let schema = self.schema.as_deref().map(input::json_object).transpose()?;
        Ok(given(json!({"description": self.description, "payload_schema": schema})))
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(TRIGGERS)?, COLUMNS),
        Command::Show { name } => output.one(&api.get(&member(TRIGGERS, &name)?)?, COLUMNS),
        Command::Create(fields) => {
            let mut trigger = fields.body()?;
            trigger["ref"] = fields.name.into();
            output.one(&api.post(TRIGGERS, trigger)?, COLUMNS)
        }
        Command::Edit { fields, no_schema } => {
            let mut changes = fields.body()?;
            if no_schema {
                changes["payload_schema"] = Value::Null;
            }
            output.one(&api.patch(&member(TRIGGERS, &fields.name)?, changes)?, COLUMNS)
        }
        Command::Delete { name, consent } => {
            consent.ask(&format!("Delete the trigger {name}?"))?;
            api.delete(&member(TRIGGERS, &name)?)?;
            remark(&format!("Deleted the trigger {name}."));
            Ok(())
        }
    }
}
