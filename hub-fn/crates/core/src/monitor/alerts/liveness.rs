//! The dead-man's switch. It goes by the hub's clock alone.

use cairn_model::{
    alerts::{Kind, Severity, rule::Applicable},
    calendar, figures,
    host::status::Status,
};
use cairn_protocol::Timestamp;

use super::watch::{Round, Trouble, Watch, Watches};

/// Whose fault a silence is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    Host,
    /// A guest, on a host that is well and does not say that the guest is stopped.
    Guest,
    /// It has not had the chance to report: the hub was away, or its own host is.
    Nobody,
}

pub fn judge(
    watches: &mut Watches,
    (status, last_seen_at): (Status, Timestamp),
    blame: Blame,
    rules: &Applicable,
    round: &mut Round,
) {
    let is_silent = matches!(status, Status::Stale | Status::Down);
    for (family, blamed) in [(Kind::HostDown, Blame::Host), (Kind::GuestSilent, Blame::Guest)] {
        let (key, terms) = (Watch::key(family, None), rules.terms(family, None));
        if is_silent && blame == blamed && terms.enabled {
            let (kind, severity) = match (blame, status) {
                (Blame::Guest, _) => (family, terms.severity.unwrap_or(Severity::Warning)),
                (_, Status::Stale) => (Kind::HostStale, Severity::Warning),
                _ => (Kind::HostDown, Severity::Critical),
            };
            let summary = format!("No report since {}", calendar::in_words(last_seen_at));
            let watch = watches.entry(key).or_insert_with(|| Watch::new(family, None));
            watch.read_at = last_seen_at;
            watch.find_wrong(Trouble { kind, severity, since: last_seen_at, value: None, summary }, round);
        } else if let Some(watch) = watches.get_mut(&key).filter(|watch| watch.trouble().is_some()) {
            if !is_silent && last_seen_at != watch.read_at {
                let silence = figures::duration(last_seen_at.seconds_since(watch.read_at).unsigned_abs());
                watch.find_well(None, format!("Reporting again after {silence}"), round);
            } else if !is_silent || blame != Blame::Nobody {
                // No report has come: only the rule has changed.
                watch.withdraw(round.host, round.now, round.out);
            }
        }
    }
}
