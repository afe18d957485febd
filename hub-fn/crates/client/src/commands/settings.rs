//! `cairn settings`.

use serde_json::Value;

use crate::{input::assignment, prelude::*};

#[derive(Default, Subcommand)]
pub enum Command {
    /// Show the fleet's settings
    #[default]
    #[command(visible_alias = "list")]
    Show,
    /// Change some of them, all or none
    Set {
        /// Such as report_seconds=300, or report_seconds=5m
        #[arg(required = true, value_name = "NAME=VALUE", value_parser = assignment)]
        changes: Vec<(String, Value)>,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let settings = match command {
        Command::Show => api.call(routes::SHOW_SETTINGS, ())?,
        Command::Set { changes } => api.pass_on(routes::EDIT_SETTINGS, None, changes.into_iter().collect())?,
    };
    // Every setting that the hub has, with its value as `set` takes it.
    let derived = field!(settings.derived).map(Reply::string);
    let row = |(name, value): (&String, &Value)| {
        let note =
            if derived.contains(&Some(name.clone())) { " (not set: it follows each host's interval)" } else { "" };
        vec![name.clone(), value.as_str().map_or(value.to_string(), Into::into) + note]
    };
    let all = settings.json().as_object().into_iter().flatten().filter(|(name, _)| *name != "derived");
    output.either(&settings, || grid(all.map(row)))
}
