//! `cairn alerts`.

mod rules;
mod silences;

use cairn_core::monitor::{
    alerts::{silences::Purpose, view::AlertView},
    open_alerts::{self, NewAcknowledgement},
};
use cairn_model::alerts::{Kind, Severity};

use self::silences::NewSilence;
use crate::prelude::*;

const OPEN: Columns<AlertView> = &[
    ("Id", |alert| text(field!(alert.id))),
    ("Severity", |alert| text(field!(alert.severity))),
    ("Kind", |alert| text(field!(alert.kind))),
    ("Host", |alert| text(field!(alert.host))),
    ("Since", |alert| time(field!(alert.since))),
    ("Notes", notes),
    ("Summary", |alert| text(field!(alert.summary))),
];

const ENDED: Columns<AlertView> = &[
    ("Since", |alert| time(field!(alert.since))),
    ("Ended", |alert| time(field!(alert.resolved_at))),
    ("Severity", |alert| text(field!(alert.severity))),
    ("Kind", |alert| text(field!(alert.kind))),
    ("Host", |alert| text(field!(alert.host))),
    ("Notes", notes),
    ("Summary", |alert| text(field!(alert.summary))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List open alerts, the worst first
    List(Filter),
    /// List alerts that have ended, the last first
    History {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        period: Period,
        /// The most alerts to show; 0 for all
        #[arg(long, short = 'n', default_value_t = 100, value_name = "N")]
        limit: usize,
    },
    /// Acknowledge an alert, which stops its reminders until it gets worse
    #[command(visible_alias = "acknowledge")]
    Ack {
        id: String,
        #[arg(long)]
        note: Option<Note>,
    },
    /// Take an acknowledgement back
    Unack { id: String },
    /// Hold back the notices of one alert, or of those that the options choose
    Silence {
        /// An open alert's id; it is silenced for an hour unless --for says otherwise
        #[arg(conflicts_with_all = ["Cover", "from", "until", "daily", "critical"])]
        alert: Option<String>,
        #[command(flatten)]
        silence: NewSilence,
    },
    /// Plan a maintenance window, in which notices are held back
    Maintenance(NewSilence),
    /// Set quiet hours, in which only critical notices are sent
    QuietHours(NewSilence),
    /// List silences, maintenance windows and quiet hours
    Silences,
    /// End a silence, a maintenance window or quiet hours
    Unsilence { id: String },
    /// The rules that raise alerts
    Rules {
        #[command(subcommand)]
        command: Option<rules::Command>,
    },
}

impl Default for Command {
    fn default() -> Self {
        Self::List(Filter::default())
    }
}

#[derive(Default, clap::Args)]
pub struct Filter {
    #[arg(long)]
    host: Option<HostId>,
    #[arg(long, value_name = "ID")]
    customer: Option<CustomerId>,
    /// Such as host_down or disk_space
    #[arg(long, value_parser = words::<Kind>(), hide_possible_values = true)]
    kind: Option<Kind>,
    #[arg(long, value_parser = words::<Severity>())]
    severity: Option<Severity>,
}

impl Filter {
    fn query(self) -> open_alerts::Filter {
        let Self { host, customer, kind, severity } = self;
        open_alerts::Filter { host, customer, kind, severity, ..Default::default() }
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List(filter) => output.list(&api.list(routes::LIST_ALERTS, filter.query(), NO_LIMIT)?, OPEN),
        Command::History { filter, period, limit } => {
            let (from, to) = period.resolve(api)?;
            let filter = open_alerts::Filter { from, to, ..filter.query() };
            output.list(&api.list(routes::ALERT_HISTORY, filter, limit)?, ENDED)
        }
        Command::Ack { id, note } => {
            output.one(&api.call_on(routes::ACKNOWLEDGE_ALERT, &id, NewAcknowledgement { note })?, OPEN)
        }
        Command::Unack { id } => {
            api.call_on(routes::UNACKNOWLEDGE_ALERT, &id, ())?;
            done(&format!("{id} is no longer acknowledged."))
        }
        Command::Silence { alert: Some(id), silence } => silence.of_alert(&id, api, output),
        Command::Silence { alert: None, silence } => silence.create(Purpose::Silence, api, output),
        Command::Maintenance(silence) => silence.create(Purpose::Maintenance, api, output),
        Command::QuietHours(silence) => silence.create(Purpose::QuietHours, api, output),
        Command::Silences => silences::list(api, output),
        Command::Unsilence { id } => silences::end(&id, api),
        Command::Rules { command } => rules::run(command.unwrap_or_default(), api, output),
    }
}

fn notes(alert: &Reply<AlertView>) -> String {
    let acknowledged = field!(alert.acknowledged?.by).get().map(|by| format!("acked:{by}"));
    let flags = [field!(alert.silenced), field!(alert.flapping), field!(alert.withdrawn)];
    let flags = flags.iter().filter(|flag| flag.is(true)).map(|flag| flag.name().into());
    text(Vec::from_iter(acknowledged.into_iter().chain(flags)))
}
