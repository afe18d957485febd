//! API tokens and service accounts that are about to expire.

use cairn_model::{
    DAY, HOUR,
    access::account::{self, Account, AccountScope},
    alerts::{
        Kind,
        rule::{AlertRule, Applicable},
    },
    calendar,
};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};

use super::readings::Reading;
use crate::platform::{Hub, access::tokens::ApiToken};

/// Tokens are scanned only once an hour, so each is picked up this long before its alert is due.
const LEAD_SECONDS: i64 = 2 * HOUR;

pub struct Expiring {
    what: &'static str,
    /// With its id, as names need not be unique.
    name: String,
    at: Option<Timestamp>,
}

/// `record` is the key of an API token or a service account. `None` if it is gone or revoked.
pub async fn read(hub: &Hub, record: &str) -> StoreResult<Option<Expiring>> {
    Ok(if record.starts_with(account::PREFIX) {
        // An account for one execution is meant to lapse.
        let matters =
            |account: &Account| account.revoked_at.is_none() && account.scope != AccountScope::ActionExecution;
        hub.records.read(&ObjectKey::new(record)).await?.filter(matters).map(|account| Expiring {
            what: "service account",
            name: format!("{} ({})", account.name, account.id),
            at: Some(account.expires_at),
        })
    } else {
        let token =
            hub.records.read(&ObjectKey::<ApiToken>::new(record)).await?.filter(|token| token.revoked_at.is_none());
        token.map(|token| Expiring {
            what: "API token",
            name: format!("{} ({})", token.name, token.id),
            at: token.expires_at,
        })
    })
}

impl Expiring {
    /// Whether each sweep should look at it. That stops a week after it has expired.
    pub fn is_near(&self, rules: &[AlertRule], now: Timestamp) -> bool {
        let terms = Applicable::to(None, &[], rules).terms(Kind::TokenExpiring, Some(&self.name));
        let hours = terms.warning.or(terms.critical).filter(|_| terms.enabled);
        self.at.zip(hours).is_some_and(|(at, hours)| {
            (-7 * DAY..=(hours * 3600.0) as i64 + LEAD_SECONDS).contains(&at.seconds_since(now))
        })
    }

    pub fn has_lapsed(&self, now: Timestamp) -> bool {
        self.at.is_some_and(|at| at <= now)
    }

    pub fn reading(&self, now: Timestamp) -> Reading {
        let Self { what, name, at } = self;
        let hours = at.map_or(1e10, |at| (at.seconds_since(now) as f64 / 3600.0).max(0.0));
        Reading::figure(Some(name), Some(hours), |_| match at {
            Some(at) if self.has_lapsed(now) => format!("The {what} {name} expired at {}", calendar::in_words(*at)),
            Some(at) => format!("The {what} {name} expires at {}", calendar::in_words(*at)),
            None => format!("The {what} {name} no longer expires"),
        })
    }
}
