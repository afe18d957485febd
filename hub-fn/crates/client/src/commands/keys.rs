//! `cairn keys`. A value is never an argument, which other users could read.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use serde_json::json;

use crate::{
    api::{Api, given, member},
    cells::{text, time},
    input::{self, Consent},
    output::{Column, Output, remark},
};

const KEYS: &str = "/keys";

const COLUMNS: &[Column] = &[
    ("Name", |key| text(&key["name"])),
    ("Changed", |key| time(&key["updated_at"])),
    ("By", |key| text(&key["updated_by"]["name"])),
    ("Description", |key| text(&key["description"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List keys, without their values
    #[default]
    List,
    /// Print a key's value, exactly
    Get { name: String },
    /// Create a key
    Create(Entry),
    /// Change a key's value, or with --description alone only that
    Update(Entry),
    /// Delete a key
    Delete {
        name: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args)]
pub struct Entry {
    name: String,
    /// The value, less the line break at its end; - is standard input [default: ask]
    #[arg(long, value_name = "FILE")]
    value_file: Option<PathBuf>,
    #[arg(long)]
    description: Option<String>,
}

impl Entry {
    fn value(&self) -> Result<String> {
        let Some(file) = &self.value_file else {
            return Ok(input::typed("Value", "--value-file")?.expose().to_owned());
        };
        let saved = input::text(file)?;
        Ok(saved.strip_suffix('\n').unwrap_or(&saved).to_owned())
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(KEYS)?, COLUMNS),
        Command::Get { name } => {
            let key = api.get(&member(KEYS, &name)?)?;
            let value = key["value"].as_str().context("the hub's reply has no value")?;
            if output.json { output.one(&key, COLUMNS) } else { output.exactly(value) }
        }
        Command::Create(entry) => {
            let key = json!({"name": entry.name, "value": entry.value()?, "description": entry.description});
            output.one(&api.post(KEYS, given(key))?, COLUMNS)
        }
        Command::Update(entry) => {
            let value = (entry.value_file.is_some() || entry.description.is_none()).then(|| entry.value());
            let patch = json!({"value": value.transpose()?, "description": entry.description});
            output.one(&api.patch(&member(KEYS, &entry.name)?, given(patch))?, COLUMNS)
        }
        Command::Delete { name, consent } => {
            consent.ask(&format!("Delete the key {name}?"))?;
            api.delete(&member(KEYS, &name)?)?;
            remark(&format!("Deleted the key {name}."));
            Ok(())
        }
    }
}
