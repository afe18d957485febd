//! `cairn triggers`.

use cairn_core::automation::{
    trigger_api::{NewTrigger, TriggerPatch},
    triggers::Trigger,
};

use crate::prelude::*;

const COLUMNS: Columns<Trigger> = &[
    ("Ref", |trigger| text(trigger.at("ref", |it| Some(it.name)))),
    ("Built in", |trigger| text(field!(trigger.built_in))),
    ("Description", |trigger| text(field!(trigger.description))),
    ("Schema", |trigger| text(field!(trigger.payload_schema))),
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
    description: Option<Note>,
    /// A JSON Schema for its payloads; - is standard input
    #[arg(long, value_name = "FILE")]
    schema: Option<PathBuf>,
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let read = |schema: Option<PathBuf>| schema.as_deref().map(input::json_object).transpose();
    match command {
        Command::List => output.list(&api.all(routes::LIST_TRIGGERS)?, COLUMNS),
        Command::Show { name } => output.one(&api.call_on(routes::SHOW_TRIGGER, &name, ())?, COLUMNS),
        Command::Create(Fields { name, description, schema }) => {
            let trigger = NewTrigger { name: checked("ref", name)?, description, payload_schema: read(schema)? };
            output.one(&api.call(routes::CREATE_TRIGGER, trigger)?, COLUMNS)
        }
        Command::Edit { fields: Fields { name, description, schema }, no_schema } => {
            let payload_schema = Given(if no_schema { Some(None) } else { read(schema)?.map(Some) });
            let patch = TriggerPatch { description: Given(description.map(Some)), payload_schema };
            output.one(&api.call_on(routes::EDIT_TRIGGER, &name, patch)?, COLUMNS)
        }
        Command::Delete { name, consent } => {
            consent.ask(&format!("Delete the trigger {name}?"))?;
            api.call_on(routes::DELETE_TRIGGER, &name, ())?;
            done(&format!("Deleted the trigger {name}."))
        }
    }
}
