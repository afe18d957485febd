//! `cairn executions`.

use cairn_core::automation::executions::{
    ExecutionView,
    api::{ExecutionPatch, NewStatus},
    listing,
};
use cairn_model::execution::Status;

use crate::prelude::*;

const COLUMNS: Columns<ExecutionView> = &[
    ("Id", |it| text(field!(it.id))),
    ("Created", |it| time(field!(it.created_at))),
    ("Host", |it| text(field!(it.host))),
    ("Action", |it| text(field!(it.action))),
    ("Rule", |it| text(field!(it.rule_name))),
    ("Status", |it| text(field!(it.status))),
    ("Message", |it| text(field!(it.message))),
];

const MORE: Columns<ExecutionView> = &[
    ("Event", |it| text(field!(it.event))),
    ("Needs a signature", |it| text(field!(it.needs_signature))),
    ("Started", |it| time(field!(it.started_at))),
    ("Finished", |it| time(field!(it.finished_at))),
    ("Keys", |it| text(field!(it.keys))),
    ("Parameters", |it| field!(it.parameters).json().to_string()),
    ("Result", |it| field!(it.result).json().to_string()),
];

#[derive(Subcommand)]
pub enum Command {
    /// List executions, newest first
    List(Filter),
    /// Show an execution, with what its program printed
    Show { id: String },
    /// Set an execution's status or result
    Update {
        /// In an action's program, its own
        #[arg(env = "CAIRN_EXECUTION_ID")]
        id: String,
        /// It ends the execution
        #[arg(long, value_parser = among::<NewStatus>(&["succeeded", "failed"]))]
        status: Option<NewStatus>,
        #[arg(long, value_name = "JSON")]
        result: Option<String>,
    },
    /// Cancel an execution that has not started
    Cancel { id: String },
}

#[derive(Default, clap::Args)]
pub struct Filter {
    /// Such as waiting or failed
    #[arg(long, value_parser = words::<Status>(), hide_possible_values = true)]
    status: Option<Status>,
    #[arg(long)]
    host: Option<HostId>,
    #[arg(long, value_name = "ID")]
    rule: Option<String>,
    #[arg(long, value_name = "ID")]
    event: Option<String>,
    /// The most executions to show; 0 is all [default: 50]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<usize>,
}

impl Default for Command {
    fn default() -> Self {
        Self::List(Filter::default())
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List(Filter { status, host, rule, event, limit }) => {
            let filter = listing::Filter { status, host, rule, event, ..Default::default() };
            output.list(&api.list(routes::LIST_EXECUTIONS, filter, limit.unwrap_or(50))?, COLUMNS)
        }
        Command::Show { id } => {
            let execution = api.call_on(routes::SHOW_EXECUTION, &id, ())?;
            output.either(&execution, || describe(&execution))
        }
        Command::Update { id, status, result } => {
            let not_json = |error| invalid(format!("--result is not JSON ({error}): put text in double quotes"));
            let result = Given(result.as_deref().map(serde_json::from_str).transpose().map_err(not_json)?);
            output.one(&api.call_on(routes::EDIT_EXECUTION, &id, ExecutionPatch { status, result })?, COLUMNS)
        }
        Command::Cancel { id } => output.one(&api.call_on(routes::CANCEL_EXECUTION, &id, ())?, COLUMNS),
    }
}

fn describe(execution: &Reply<ExecutionView>) -> String {
    let mut lines = vec![fields(execution, &[COLUMNS, MORE].concat())];
    if let Some(printed) = field!(execution.output?).get().filter(|printed| !printed.is_empty()) {
        let is_cut = field!(execution.output_is_cut).is(true);
        lines.push(if is_cut { "\nThe end of its output:" } else { "\nOutput:" }.into());
        lines.extend(printed.lines().map(escaped));
    }
    lines.join("\n")
}
