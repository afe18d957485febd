//! Silences, maintenance windows and quiet hours, which the hub keeps as one kind of record.

use anyhow::Result;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{assignments, text, time, time_or_never},
    failure::invalid,
    input::Consent,
    output::{Column, Output, remark},
    times::{Length, When},
};

const SILENCES: &str = "/silences";
const NARROWING: [&str; 5] = ["customer", "host", "tag", "kind", "subject"];

const COLUMNS: &[Column] = &[
    ("Id", |silence| text(&silence["id"])),
    ("Purpose", |silence| text(&silence["purpose"])),
    ("Covers", |silence| assignments(silence, |field| NARROWING.contains(&field)).unwrap_or("everything".into())),
    ("Holds", |silence| if silence["holds_critical"] == true { "all" } else { "warnings" }.into()),
    ("Starts", |silence| time(&silence["starts_at"])),
    ("Ends", |silence| time_or_never(&silence["ends_at"])),
    ("Repeats", |silence| hours(&silence["repeat"])),
    ("In force", |silence| text(&silence["in_force"])),
    ("Note", |silence| text(&silence["note"])),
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
    #[arg(long, value_delimiter = ',', requires = "daily", value_parser = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"])]
    days: Vec<String>,
    /// The time zone of those hours [default: the customer's]
    #[arg(long, value_name = "ZONE", requires = "daily")]
    time_zone: Option<String>,
    /// What becomes of critical notices [default: held, but sent in quiet hours]
    #[arg(long, value_parser = ["hold", "send"])]
    critical: Option<String>,
    #[arg(long)]
    note: Option<String>,
    #[command(flatten)]
    consent: Consent,
}

#[derive(clap::Args)]
struct Cover {
    #[arg(long)]
    host: Option<String>,
    #[arg(long)]
    tag: Option<String>,
    #[arg(long, value_name = "ID")]
    customer: Option<String>,
    /// Such as host_down or disk_space
    #[arg(long)]
    kind: Option<String>,
    /// A disk, unit, container or the like; * stands for anything
    #[arg(long, value_name = "PATTERN")]
    subject: Option<String>,
}

impl NewSilence {
    pub fn of_alert(self, alert: &str, api: &Api, output: Output) -> Result<()> {
        let new = given(json!({"minutes": self.length.map(minutes), "note": self.note}));
        output.one(&api.post(&format!("{alert}/silence"), new)?, COLUMNS)
    }

    pub fn create(self, purpose: &str, api: &Api, output: Output) -> Result<()> {
        if self.length.is_none() && self.until.is_none() && self.daily.is_none() {
            return Err(invalid("it must end or repeat: give --for, --until or --daily"));
        }
        let hours =
            self.daily.as_deref().map(|hours| hours.split_once('-').ok_or("--daily takes hours like 22:00-07:00"));
        let repeat = hours
            .transpose()
            .map_err(invalid)?
            .map(|(from, to)| given(json!({"from": from, "to": to, "days": self.days, "time_zone": self.time_zone})));
        let time = |when: Option<When>| when.map(|when| when.future(api)).transpose();
        let Cover { host, tag, customer, kind, subject } = self.cover;
        let holds_critical = self.critical.map(|choice| choice == "hold");
        let new = given(json!({
            "purpose": purpose, "host": host, "tag": tag, "customer": customer, "kind": kind, "subject": subject,
            "starts_at": time(self.from)?, "ends_at": time(self.until)?, "minutes": self.length.map(minutes),
            "repeat": repeat, "holds_critical": holds_critical, "note": self.note,
        }));
        if holds_critical.unwrap_or(purpose != "quiet_hours") && NARROWING.iter().all(|field| new[field].is_null()) {
            self.consent.ask("Hold back every notice about every host, critical ones too?")?;
        }
        output.one(&api.post(SILENCES, new)?, COLUMNS)
    }
}

pub fn list(api: &Api, output: Output) -> Result<()> {
    output.list(&api.list(SILENCES)?, COLUMNS)
}

pub fn end(id: &str, api: &Api) -> Result<()> {
    api.delete(&member(SILENCES, id)?)?;
    remark(&format!("Ended {id}."));
    Ok(())
}

fn minutes(length: Length) -> u64 {
    length.seconds.unsigned_abs().div_ceil(60)
}

fn hours(repeat: &Value) -> String {
    if repeat.is_null() {
        return text(repeat);
    }
    let days = if repeat["days"] == json!([]) { "daily".into() } else { text(&repeat["days"]) };
    format!("{days} {}-{} {}", text(&repeat["from"]), text(&repeat["to"]), text(&repeat["time_zone"]))
}
