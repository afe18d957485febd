//! Silences, maintenance windows and quiet hours, which the hub keeps as one kind of record.

use cairn_core::{
    monitor::{
        alerts::silences::{Purpose, Repeat, Weekday},
        open_alerts::AlertSilence,
        silence_api::{self as request, Minutes, NewRepeat, SilenceView},
    },
    platform::customers::Zone,
};
use cairn_model::alerts::{Kind, rule::SubjectPattern};

use crate::prelude::*;

const COLUMNS: Columns<SilenceView> = &[
    ("Id", |silence| text(field!(silence.silence.id))),
    ("Purpose", |silence| text(field!(silence.silence.purpose))),
    ("Covers", covers),
    ("Holds", |silence| if field!(silence.silence.holds_critical).is(true) { "all" } else { "warnings" }.into()),
    ("Starts", |silence| time(field!(silence.silence.starts_at))),
    ("Ends", |silence| time_or_never(field!(silence.silence.ends_at))),
    ("Repeats", |silence| hours(field!(silence.silence.repeat?))),
    ("In force", |silence| text(field!(silence.in_force))),
    ("Note", |silence| text(field!(silence.silence.note))),
];

#[derive(clap::Args)]
pub struct NewSilence {
    #[command(flatten)]
    cover: Cover,
    /// How long it lasts, such as 2h
    #[arg(long = "for", value_name = "LENGTH", conflicts_with = "until")]
    length: Option<Length>,
    /// When it starts: a time, or a length from now [default: now]
    #[arg(long, value_name = "WHEN")]
    from: Option<When>,
    /// When it ends
    #[arg(long, value_name = "WHEN")]
    until: Option<When>,
    /// Only in these hours of each day, such as 22:00-07:00
    #[arg(long, value_name = "HH:MM-HH:MM")]
    daily: Option<String>,
    /// Only when those hours begin on these days
    #[arg(long, value_delimiter = ',', requires = "daily", value_parser = words::<Weekday>())]
    days: Vec<Weekday>,
    /// The time zone of those hours [default: the customer's]
    #[arg(long, value_name = "ZONE", requires = "daily")]
    time_zone: Option<Zone>,
    /// What becomes of critical notices [default: held, but sent in quiet hours]
    #[arg(long, value_parser = ["hold", "send"])]
    critical: Option<String>,
    #[arg(long)]
    note: Option<Note>,
    #[command(flatten)]
    unmatched: Unmatched,
    #[command(flatten)]
    consent: Consent,
}

#[derive(clap::Args)]
struct Cover {
    #[arg(long)]
    host: Option<HostId>,
    #[arg(long)]
    tag: Option<Tag>,
    #[arg(long, value_name = "ID")]
    customer: Option<CustomerId>,
    /// Such as host_down or disk_space
    #[arg(long, value_parser = words::<Kind>(), hide_possible_values = true)]
    kind: Option<Kind>,
    /// A disk, unit, container or the like; * stands for anything
    #[arg(long, value_name = "PATTERN")]
    subject: Option<SubjectPattern>,
}

impl NewSilence {
    pub fn of_alert(self, alert: &str, api: &Api, output: Output) -> Result<()> {
        let new = AlertSilence { minutes: self.minutes()?, note: self.note };
        output.one(&api.call_on(routes::SILENCE_ALERT, alert, new)?, COLUMNS)
    }

    pub fn create(self, purpose: Purpose, api: &Api, output: Output) -> Result<()> {
        if self.length.is_none() && self.until.is_none() && self.daily.is_none() {
            return Err(invalid("it must end or repeat: give --for, --until or --daily"));
        }
        let (minutes, repeat) = (self.minutes()?, self.daily.as_deref().map(|hours| self.repeat(hours)).transpose()?);
        let time = |when: Option<When>| when.map(|when| when.future(api)).transpose();
        let (starts_at, ends_at) = (time(self.from)?, time(self.until)?);
        let Cover { host, tag, customer, kind, subject } = self.cover;
        let is_narrowed = host.is_some() || tag.is_some() || customer.is_some() || kind.is_some() || subject.is_some();
        let holds_critical = self.critical.map(|choice| choice == "hold");
        if holds_critical.unwrap_or(purpose != Purpose::QuietHours) && !is_narrowed {
            self.consent.ask("Hold back every notice about every host, critical ones too?")?;
        }
        let new = request::NewSilence {
            purpose: Some(purpose),
            customer,
            host,
            tag,
            kind,
            subject,
            holds_critical,
            starts_at,
            ends_at,
            minutes,
            repeat,
            note: self.note,
            allow_unmatched: self.unmatched.given(),
        };
        print_saved(output, api.call(routes::CREATE_SILENCE, new), COLUMNS)
    }

    fn minutes(&self) -> Result<Option<Minutes>> {
        checked("--for, in minutes", self.length.map(|length| length.seconds.unsigned_abs().div_ceil(60)))
    }

    fn repeat(&self, hours: &str) -> Result<NewRepeat> {
        let (from, to) = hours.split_once('-').ok_or_else(|| invalid("--daily takes hours like 22:00-07:00"))?;
        let (from, to) = checked("--daily", (from, to))?;
        Ok(NewRepeat { from, to, time_zone: self.time_zone.clone(), days: checked("--days", &self.days)? })
    }
}

pub fn list(api: &Api, output: Output) -> Result<()> {
    output.list(&api.all(routes::LIST_SILENCES)?, COLUMNS)
}

pub fn end(id: &str, api: &Api) -> Result<()> {
    api.call_on(routes::DELETE_SILENCE, id, ())?;
    done(&format!("Ended {id}."))
}

fn covers(view: &Reply<SilenceView>) -> String {
    let limits = [
        field!(view.silence.customer).assignment(),
        field!(view.silence.host).assignment(),
        field!(view.silence.kind).assignment(),
        field!(view.silence.subject).assignment(),
        field!(view.silence.tag).assignment(),
    ];
    text_or(spaced(limits), "everything")
}

fn hours(repeat: Reply<Repeat>) -> String {
    if repeat.is_null() {
        return text(repeat);
    }
    let days = if field!(repeat.days).each().is_empty() { "daily".into() } else { text(field!(repeat.days)) };
    format!("{days} {}-{} {}", field!(repeat.from), field!(repeat.to), field!(repeat.time_zone))
}
