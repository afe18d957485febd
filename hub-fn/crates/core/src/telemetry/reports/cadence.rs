//! Works out how often a sender reports. An agent says so. For a script, the gaps between its reports tell.

use cairn_model::{
    host::reporting::{Pace, UNKNOWN_INTERVAL_SECONDS},
    settings::longest_gap,
};
use cairn_protocol::{
    Timestamp,
    delivery::{Delivery, Directives},
    limits::MAX_INTERVAL_SECONDS,
};
use serde::{Deserialize, Serialize};

const GAPS_KEPT: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub struct Cadence {
    pub pace: Pace,
    /// The latest gaps of a sender that declares no interval, in seconds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gaps: Vec<u32>,
    /// When the last gap was kept, or when the first report came.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    measured_at: Option<Timestamp>,
}

/// One request of a sender.
pub struct Contact<'a> {
    pub delivery: Option<&'a Delivery>,
    /// The interval that the receipt asks for.
    pub asked_seconds: u32,
    pub previous_at: Option<Timestamp>,
    pub now: Timestamp,
}

impl Cadence {
    pub fn after(earlier: Option<Self>, contact: &Contact) -> Self {
        let &Contact { delivery, asked_seconds, previous_at, now } = contact;
        let is_rebooting = delivery.is_some_and(|delivery| delivery.rebooting);
        if let Some(interval) = delivery.and_then(|delivery| delivery.interval) {
            let seconds = if interval.is_own { interval.seconds.clamp(1, MAX_INTERVAL_SECONDS) } else { asked_seconds };
            let pace = Pace { seconds, is_declared: true, is_rebooting };
            return Self { pace, gaps: Vec::new(), measured_at: None };
        }
        let (mut gaps, measured_at) = earlier.map_or((Vec::new(), previous_at), |it| (it.gaps, it.measured_at));
        let mut measured_at = measured_at.unwrap_or(now);
        // A burst of requests, as for a backlog, must not push the real gaps out.
        let is_due = now.seconds_since(measured_at).abs() * 2 >= i64::from(asked_seconds);
        if let Some(previous_at) = previous_at.filter(|_| is_due) {
            gaps.push(u32::try_from(now.seconds_since(previous_at).abs()).unwrap_or(u32::MAX));
            gaps.drain(..gaps.len().saturating_sub(GAPS_KEPT));
            measured_at = now;
        }
        let pace = Pace { seconds: estimate(&gaps, asked_seconds), is_declared: false, is_rebooting };
        Self { pace, gaps, measured_at: Some(measured_at) }
    }
}

fn estimate(gaps: &[u32], asked_seconds: u32) -> u32 {
    let mut longest_first = gaps.to_vec();
    longest_first.sort_unstable_by(|a, b| b.cmp(a));
    // The longest of several may have been an outage.
    let usual = match longest_first.get(usize::from(gaps.len() > 2)) {
        Some(&gap) if i64::from(gap) <= longest_gap(asked_seconds.into()) + 2 => asked_seconds,
        Some(&gap) => gap,
        // Whoever has shortened the interval expects senders to keep to it.
        None if asked_seconds < Directives::default().report_seconds => asked_seconds,
        None => UNKNOWN_INTERVAL_SECONDS,
    };
    usual.min(UNKNOWN_INTERVAL_SECONDS).max(asked_seconds)
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    /// The interval that is assumed after a first report, and after each gap.
    fn estimates(asked_seconds: u32, gaps: &[i64]) -> Vec<u32> {
        let (mut cadence, mut previous_at) = (None, None);
        let step = |gap: &i64| {
            let now = previous_at.unwrap_or(Timestamp::default()).plus_seconds(*gap);
            let contact = Contact { delivery: None, asked_seconds, previous_at: previous_at.replace(now), now };
            let next = Cadence::after(cadence.take(), &contact);
            cadence.insert(next).pace.seconds
        };
        [0].iter().chain(gaps).map(step).collect()
    }

    #[test]
    fn a_script_is_given_a_quarter_of_an_hour_until_it_has_shown_its_pace() {
        assert_eq!(estimates(60, &[58, 66]), [900, 60, 60]);
        assert_eq!(estimates(60, &[300, 300]), [900, 300, 300]);
        assert_eq!(estimates(60, &[10, 10, 10]), [900, 900, 900, 60]);
        assert_eq!(estimates(10, &[10]), [10, 10]);
        assert_eq!(estimates(7200, &[7200]), [7200, 7200]);
    }

    #[test]
    fn neither_an_outage_nor_a_burst_changes_the_pace() {
        assert_eq!(estimates(60, &[60, 60, 86_400]), [900, 60, 60, 60]);
        let bursts = [&[900, 900][..], &[1; 25], &[45, 45, 45, 45]].concat();
        assert!(estimates(60, &bursts).iter().all(|seconds| *seconds == 900));
    }

    #[test]
    fn an_agent_keeps_its_own_interval_or_takes_the_one_in_the_receipt() {
        let pace = |seconds: u32, is_own: bool| {
            let delivery = json!({"run_id": "r", "interval": {"seconds": seconds, "is_own": is_own}});
            let (delivery, now) = (from_value(delivery).unwrap(), Timestamp::default());
            Cadence::after(None, &Contact { delivery: Some(&delivery), asked_seconds: 10, previous_at: None, now }).pace
        };
        assert_eq!([pace(900, true), pace(60, false), pace(u32::MAX, true)].map(|it| it.seconds), [900, 10, 86_400]);
    }
}
