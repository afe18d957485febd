//! Figures, times and states as the pages show them. No state is told by colour alone.

use cairn_core::monitor::alerts::view::AlertView;
use cairn_model::{
    HostId, Reach, Tag,
    alerts::{Kind, Severity},
    calendar, figures,
    host::status::{Liveness, Status},
};
use cairn_protocol::Timestamp;
use maud::{Markup, Render, html};
use serde::Serialize;

use super::Page;

#[derive(Clone, Copy)]
pub enum Tone {
    Good,
    Neutral,
    Warning,
    Bad,
}

/// The summary of a silence gives its start in UTC, which a page shows in its own way.
pub fn summary(alert: &AlertView) -> &str {
    let is_of_host = alert.subject.is_none();
    if is_of_host && matches!(alert.kind.family(), Kind::HostDown | Kind::GuestSilent) {
        "stopped reporting"
    } else {
        &alert.summary
    }
}

pub fn kind_choices() -> impl Iterator<Item = (&'static str, &'static str)> {
    Kind::choices().map(|kind| (kind.name(), kind.title()))
}

/// An enum's name on the wire, with spaces.
pub fn word(value: &impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().replace('_', " ")
}

pub fn sentence(message: &str) -> String {
    let mut letters = message.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Each tone has a shape of its own.
pub fn state(tone: Tone, text: impl Render) -> Markup {
    let class = match tone {
        Tone::Good => "good",
        Tone::Neutral => "neutral",
        Tone::Warning => "warning",
        Tone::Bad => "bad",
    };
    html! { span class={ "state " (class) } { (text) } }
}

pub fn status_tone(status: Status) -> Tone {
    match status {
        Status::Up => Tone::Good,
        Status::New | Status::Asleep => Tone::Neutral,
        Status::Stale => Tone::Warning,
        Status::Down => Tone::Bad,
    }
}

pub fn status(status: Status) -> Markup {
    state(status_tone(status), status.name())
}

pub fn liveness(liveness: Liveness) -> Markup {
    let tone = match liveness {
        Liveness { late: true, .. } => Tone::Warning,
        Liveness { rebooting: true, .. } => Tone::Neutral,
        Liveness { status, .. } => status_tone(status),
    };
    state(tone, liveness.word())
}

pub fn severity_tone(severity: Severity) -> Tone {
    if severity == Severity::Critical { Tone::Bad } else { Tone::Warning }
}

pub fn severity(severity: Severity) -> Markup {
    state(severity_tone(severity), word(&severity))
}

/// A container's or a guest's.
pub fn run_state(text: Option<&str>) -> Markup {
    known(text.map(|text| state(if text == "running" { Tone::Good } else { Tone::Warning }, text)))
}

pub fn known(value: Option<impl Render>) -> Markup {
    html! { @match value { Some(value) => (value), None => span.quiet { "–" } } }
}

pub fn bytes(count: Option<u64>) -> Markup {
    known(count.map(figures::bytes))
}

pub fn rate(bytes_per_second: Option<f64>) -> Markup {
    known(bytes_per_second.map(|rate| format!("{}/s", figures::bytes(rate as u64))))
}

pub fn percent(share: Option<f64>) -> Markup {
    known(share.map(|share| format!("{share:.1}%")))
}

pub fn span(seconds: i64) -> String {
    let text = figures::duration(seconds.unsigned_abs());
    text.strip_suffix(" 0 min").or(text.strip_suffix(" 0 h")).unwrap_or(&text).into()
}

pub fn meter(share: Option<f64>) -> Markup {
    known(share.map(|share| {
        let share = share.clamp(0.0, 100.0);
        html! {
            span.meter.high[share >= 80.0].full[share >= 90.0] {
                span { (format!("{share:.0}%")) }
                svg aria-hidden="true" {
                    rect width="100%" height="6" {} rect.used height="6" width=(format!("{share:.0}%")) {}
                }
            }
        }
    }))
}

/// `df` rounds up, so that a disk with no room is never shown as 99%.
pub fn disk_meter(share: Option<f64>) -> Markup {
    meter(share.map(f64::ceil))
}

pub fn sparkline(steps: &[Option<u8>]) -> Markup {
    trend(steps, "CPU over the last hour")
}

/// One value from 0 to 100 for each step, oldest first. A gap stays a gap.
pub fn trend(steps: &[Option<u8>], name: &str) -> Markup {
    let point = |(x, value): (usize, &Option<u8>)| {
        let joins = x > 0 && steps[x - 1].is_some();
        value.map(|value| if joins { format!("L{x} {}", 100 - value) } else { format!("M{x} {}h0", 100 - value) })
    };
    let line: String = steps.iter().enumerate().filter_map(point).collect();
    html! {
        @if let Some(peak) = steps.iter().flatten().max() {
            svg.spark viewBox={ "0 -5 " (steps.len() - 1) " 110" } preserveAspectRatio="none" role="img"
                aria-label={ (name) ", at most " (peak) "%" } { path d=(line) {} }
        }
    }
}

/// The script shows it in the viewer's time zone.
pub fn at(time: Timestamp) -> Markup {
    html! { time datetime=(time) { (calendar::in_words(time)) } }
}

/// The script keeps it current.
pub fn ago(time: Timestamp, now: Timestamp) -> Markup {
    let (seconds, span) = (now.seconds_since(time), span(now.seconds_since(time)));
    html! { time datetime=(time) data-ago { @if seconds < 0 { "in " (span) } @else { (span) " ago" } } }
}

pub fn badges(words: impl IntoIterator<Item = impl Render>) -> Markup {
    html! { span.badges { @for word in words { span.badge { (word) } } } }
}

pub fn reach(reach: &Reach) -> Markup {
    reach.only().map_or(html! { span.quiet { "All" } }, |ids| badges(ids.iter().map(ToString::to_string)))
}

/// Links to the views of one subject. Each has its name, its address, and whether it is the present one.
pub fn tabs<'a>(label: &str, tabs: impl IntoIterator<Item = (&'a str, String, bool)>) -> Markup {
    html! {
        nav.tabs.inner aria-label=(label) {
            @for (name, href, is_here) in tabs { a href=(href) aria-current=[is_here.then_some("page")] { (name) } }
        }
    }
}

pub fn table(name: &str, headings: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll tabindex="0" role="group" aria-label=(name) {
            table {
                thead { tr { @for heading in headings {
                    th scope="col" { @if heading.is_empty() { span.hidden { "Actions" } } @else { (heading) } }
                } } }
                tbody { (rows) }
            }
        }
    }
}

/// A table, or what to say in its place.
pub fn table_or(empty: &str, name: &str, headings: &[&str], rows: Markup) -> Markup {
    if rows.0.is_empty() {
        html! { p.empty { (empty) } }
    } else {
        table(name, headings, rows)
    }
}

pub fn facts(pairs: &[(&str, Markup)]) -> Markup {
    html! { dl.facts { @for (name, value) in pairs { div { dt { (name) } dd { (value) } } } } }
}

impl Page {
    pub fn host_link(&self, id: &HostId) -> Markup {
        html! { a.host href=(self.href(&format!("/hosts/{id}"))) { (id) } }
    }

    pub fn tag_links(&self, tags: &[Tag]) -> Markup {
        let href = |tag: &Tag| self.href(&format!("/?tag={}", tag.as_str().replace('=', "%3D")));
        html! { span.badges { @for tag in tags { a.badge href=(href(tag)) { (tag) } } } }
    }
}
