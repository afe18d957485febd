//! What is known of one domain's rule at Cloudflare, and when to look again.

use cairn_model::{CustomerId, DAY, HOUR, TrustedTime};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use super::{cloudflare::Zone, countries::Countries};

/// How long after a write the zone is read again. It is longer than a call can be in flight.
const CONFIRM_AFTER_SECONDS: i64 = 60;
const LONGEST_WAIT_SECONDS: i64 = 900;
/// When to stop trying to remove a rule. A deleted zone looks like one that the token cannot see, so tries never end.
const GIVE_UP_AFTER_SECONDS: i64 = 7 * DAY;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Placement {
    pub customer: CustomerId,
    /// The rule's zone. It is stored before the rule is created, so a crash cannot leave a rule that nothing knows of.
    pub zone: Option<Zone>,
    /// What the rule lets in. Empty if there is no rule.
    pub countries: Countries,
    pub checked_at: Option<Timestamp>,
    /// When to read the zone again after a write, which may land late, twice, or after this process has died.
    confirm_at: Option<Timestamp>,
    pub fault: Option<Fault>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Fault {
    pub cause: String,
    pub since: Timestamp,
    pub retry_at: Timestamp,
    attempts: u32,
    /// The countries that the failed write wanted. A different set is tried at once, with no back-off.
    aim: Countries,
}

impl Placement {
    pub fn may_have_rule(&self) -> bool {
        !self.countries.is_empty() || self.confirm_at.is_some()
    }

    pub fn is_at(&self, wanted: &Countries) -> bool {
        self.countries == *wanted && self.checked_at.is_some() && self.fault.is_none()
    }

    /// `None` if nothing is due before the next hour's check.
    pub fn due_at(&self, wanted: &Countries, now: Timestamp) -> Option<Timestamp> {
        match &self.fault {
            Some(fault) if fault.aim == *wanted => Some(fault.retry_at.min(now.plus_seconds(LONGEST_WAIT_SECONDS))),
            _ if !self.is_at(wanted) || self.checked_at.is_some_and(|at| at.floor(HOUR) != now.floor(HOUR)) => {
                Some(now)
            }
            _ => self.confirm_at,
        }
    }

    /// Makes the domain due at once, skipping any back-off. It is called after an operator's change.
    pub fn recheck(&mut self) {
        self.checked_at = None;
        if let Some(fault) = &mut self.fault {
            (fault.retry_at, fault.attempts) = (Timestamp::default(), 0);
        }
    }

    pub fn begin_write(&mut self, zone: &Zone, now: Timestamp) {
        (self.zone, self.confirm_at) = (Some(zone.clone()), Some(now.plus_seconds(CONFIRM_AFTER_SECONDS)));
    }

    /// Records what the zone has. `at` must be no later than when the zone was read.
    pub fn found(&mut self, zone: Option<Zone>, countries: &Countries, at: Timestamp) {
        self.zone = zone.or(self.zone.take());
        (self.countries, self.checked_at, self.fault) = (countries.clone(), Some(at), None);
        self.confirm_at.take_if(|due| *due <= at);
    }

    pub fn failed(&mut self, cause: &str, aim: &Countries, now: Timestamp) {
        let fault = self.fault.get_or_insert_with(|| Fault { since: now, ..Fault::default() });
        if fault.aim != *aim {
            (fault.aim, fault.attempts) = (aim.clone(), 0);
        }
        // Visitors may be locked out until a removal succeeds, so removals back off slowly.
        let doublings = if aim.is_empty() { fault.attempts / 10 } else { fault.attempts };
        fault.retry_at = now.plus_seconds((30 << doublings.min(5)).min(LONGEST_WAIT_SECONDS));
        (fault.cause, fault.attempts) = (cause.into(), fault.attempts.saturating_add(1));
        if !self.may_have_rule() {
            self.zone = None;
        }
    }

    /// Whether a domain that no customer has any more can be dropped: its rule is gone, or removal was given up.
    pub fn can_be_forgotten(&self, time: &TrustedTime) -> bool {
        match &self.fault {
            Some(fault) => self.zone.is_none() || fault.since <= time.ago(GIVE_UP_AFTER_SECONDS),
            None => self.zone.is_none() || (self.checked_at.is_some() && !self.may_have_rule()),
        }
    }

    /// The customer no longer has this domain, and the time to remove its rule starts now.
    pub fn retire(&mut self) {
        (self.checked_at, self.fault) = (None, None);
    }
}
