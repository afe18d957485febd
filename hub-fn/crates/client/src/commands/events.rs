//! `cairn events`.

use cairn_core::automation::events::{
    Outcome,
    api::{self as request, NewEvent},
    view::{EventView, MatchView},
};
use cairn_model::TriggerRef;
use serde_json::Value;

use super::rules;
use crate::prelude::*;

const USUAL_LIMIT: usize = 50;

const COLUMNS: Columns<EventView> = &[
    ("Id", |event| text(field!(event.facts.id))),
    ("Time", |event| time(field!(event.facts.created_at))),
    ("Trigger", |event| text(field!(event.facts.trigger_type))),
    ("Depth", |event| text(field!(event.facts.depth))),
    ("Rules", |event| text(field!(event.rules).map(|rule| field!(rule.outcome)))),
    ("Payload", |event| text(field!(event.facts.payload))),
];

const RULE_COLUMNS: Columns<MatchView> = &[
    ("Rule", |rule| text(field!(rule.name))),
    ("Outcome", |rule| text(field!(rule.outcome))),
    ("Reason", |rule| text(field!(rule.reason))),
    ("Hosts", |rule| text(field!(rule.executions).map(|it| field!(it.host)))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List events, newest first
    List(Filter),
    /// Show an event, and what each rule made of it
    Show { id: String },
    /// Raise an event. The rules that match will act on it
    Raise {
        trigger: TriggerRef,
        /// Fields of the payload. A value is JSON if it parses as that, and otherwise text
        #[arg(value_name = "NAME=VALUE", value_parser = input::field)]
        fields: Vec<(String, Value)>,
        /// A payload in JSON, which the fields add to; - is standard input
        #[arg(long, value_name = "FILE")]
        payload: Option<PathBuf>,
        /// With the same key again, no second event is made
        #[arg(long, value_name = "KEY")]
        idempotency_key: Option<String>,
        /// Try this rule alone
        #[arg(long, value_name = "ID")]
        rule: Option<RecordId>,
        /// The event that led to this one
        #[arg(long, value_name = "ID")]
        caused_by: Option<RecordId>,
    },
}

#[derive(Default, clap::Args)]
pub struct Filter {
    #[arg(long, value_name = "REF")]
    trigger: Option<TriggerRef>,
    /// Those that this rule matched, by its id or name
    #[arg(long)]
    rule: Option<String>,
    /// dispatched, pending, skipped, rate_limited or too_deep
    #[arg(long, value_parser = words::<Outcome>(), hide_possible_values = true)]
    outcome: Option<Outcome>,
    /// Alerts about this host
    #[arg(long)]
    host: Option<HostId>,
    #[command(flatten)]
    period: Period,
    /// The most events to show; 0 for all [default: 50]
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
        Command::List(Filter { trigger, rule, outcome, host, period, limit }) => {
            let rule_id = rule.map(|rule| rules::id_of(api, &rule)).transpose()?;
            let (from, to) = period.resolve(api)?;
            let filter =
                request::Filter { trigger_type: trigger, rule_id, outcome, host, from, to, ..Default::default() };
            output.list(&api.list(routes::LIST_EVENTS, filter, limit.unwrap_or(USUAL_LIMIT))?, COLUMNS)
        }
        Command::Show { id } => {
            let event = api.call_on(routes::SHOW_EVENT, &id, ())?;
            let rules = field!(event.rules).each();
            output.either(&event, || format!("{}\n\n{}", fields(&event, COLUMNS), table(&rules, RULE_COLUMNS)))
        }
        Command::Raise { trigger, fields, payload, idempotency_key, rule, caused_by } => {
            let mut payload = payload.as_deref().map(input::json_object).transpose()?.unwrap_or_default();
            payload.extend(fields);
            let (payload, idempotency_key) = (Some(payload), checked("--idempotency-key", idempotency_key)?);
            let event = NewEvent { trigger_type: trigger, payload, idempotency_key, rule_id: rule, caused_by };
            let raised = api.call(routes::RAISE_EVENT, event)?;
            output.one(&raised.within(|event: EventView| event.facts), &COLUMNS[..4])
        }
    }
}
