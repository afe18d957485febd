//! Notices, as alerts would make them.

use cairn_model::alerts::{Event, Kind, Notice, Severity};
use cairn_tests::{Mock, text};

/// What a host might call a container, to break out of each kind of markup.
pub const NASTY: &str = "\"}<b>x</b> & <!channel> @everyone ```*b*\r\nBcc: x@a.test\r\n.\r\n[a](https://a.test) ő";

pub fn raised(host: &str, kind: Kind, severity: Severity) -> Notice {
    let is_liveness = matches!(kind, Kind::HostStale | Kind::HostDown);
    Notice {
        id: format!("{:x}", fastrand::u64(..)),
        alert_id: format!("{host} {}", if is_liveness { "liveness" } else { kind.name() }),
        at: "2026-03-02T12:00:00Z".parse().unwrap(),
        event: Event::Raised,
        kind,
        severity,
        host: Some(host.parse().unwrap()),
        subject: None,
        value: None,
        since: "2026-03-02T11:00:00Z".parse().unwrap(),
        summary: "past its threshold".into(),
        details: Vec::new(),
        log: None,
        announced: Vec::new(),
        hold_until: None,
    }
}

pub fn stale(host: &str) -> Notice {
    raised(host, Kind::HostStale, Severity::Warning)
}

pub fn down(host: &str) -> Notice {
    raised(host, Kind::HostDown, Severity::Critical)
}

/// The end of a silence, of which these notices had told.
pub fn recovered(earlier: &[Notice]) -> Notice {
    Notice {
        id: format!("{}-end", earlier[0].id),
        event: Event::Resolved,
        kind: Kind::HostRecovered,
        hold_until: None,
        announced: earlier.iter().map(|notice| (notice.kind, notice.severity)).collect(),
        ..earlier[0].clone()
    }
}

pub fn nasty(host: &str) -> Notice {
    let notice = raised(host, Kind::ContainerStopped, Severity::Critical);
    Notice { subject: Some(NASTY.into()), summary: format!("{NASTY} has stopped"), ..notice }
}

/// Each call to a webhook, as its top-level `kind` and `host`.
pub fn heard(mock: &Mock) -> Vec<String> {
    mock.bodies()
        .iter()
        .map(|body| format!("{} {}", text(&body["kind"]), body["host"].as_str().unwrap_or("-")))
        .collect()
}
