//! `cairn keys`. A value is never an argument, which other users could read.

use cairn_core::automation::action_keys::api::{KeyPatch, KeyValue, KeyView, NewKey};

use crate::prelude::*;

const COLUMNS: Columns<KeyView> = &[
    ("Name", |key| text(field!(key.name))),
    ("Changed", |key| time(field!(key.updated_at))),
    ("By", |key| text(field!(key.updated_by.name))),
    ("Description", |key| text(field!(key.description))),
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
    description: Option<Note>,
}

impl Entry {
    fn value(&self) -> Result<KeyValue> {
        let Some(file) = &self.value_file else { return checked("value", input::typed("Value", "--value-file")?) };
        let saved = input::text(file)?;
        checked("value", saved.strip_suffix('\n').unwrap_or(&saved))
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_ACTION_KEYS)?, COLUMNS),
        Command::Get { name } => {
            let key = api.call_on(routes::SHOW_ACTION_KEY, &name, ())?;
            let value = field!(key.value?).read()?;
            if output.json { output.one(&key, COLUMNS) } else { output.exactly(&value) }
        }
        Command::Create(entry) => {
            let (name, value) = (checked("name", &entry.name)?, entry.value()?);
            let key = NewKey { name, value, description: entry.description };
            output.one(&api.call(routes::CREATE_ACTION_KEY, key)?, COLUMNS)
        }
        Command::Update(entry) => {
            let value = (entry.value_file.is_some() || entry.description.is_none()).then(|| entry.value());
            let patch = KeyPatch { value: Given(value.transpose()?), description: Given(entry.description.map(Some)) };
            output.one(&api.call_on(routes::EDIT_ACTION_KEY, &entry.name, patch)?, COLUMNS)
        }
        Command::Delete { name, consent } => {
            consent.ask(&format!("Delete the key {name}?"))?;
            api.call_on(routes::DELETE_ACTION_KEY, &name, ())?;
            done(&format!("Deleted the key {name}."))
        }
    }
}
