//! `cairn settings`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::Value;

use crate::{
    api::Api,
    input::assignment,
    output::{Output, grid},
};

#[derive(Default, Subcommand)]
pub enum Command {
    /// Show the fleet's settings
    #[default]
    #[command(visible_alias = "list")]
    Show,
    /// Change some of them, all or none
    Set {
        /// Such as report_seconds=300
        #[arg(required = true, value_name = "NAME=VALUE", value_parser = assignment)]
        changes: Vec<(String, Value)>,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let settings = match command {
        Command::Show => api.get("/settings")?,
        Command::Set { changes } => api.patch("/settings", changes.into_iter().collect())?,
    };
    // Values as `set` takes them.
    let row =
        |(name, value): (&String, &Value)| vec![name.clone(), value.as_str().map_or(value.to_string(), Into::into)];
    output.either(&settings, || grid(settings.as_object().into_iter().flatten().map(row)))
}
