//! Which notices a channel wants.

use cairn_model::{
    Bounded, Reach, Set,
    alerts::{Event, Kind, Notice, Severity},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub type Kinds = Set<Kind, 100>;
pub type Cooldown = cairn_model::fields::Seconds<0, 86_400>;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Routing {
    pub min_severity: Severity,
    /// Null for all.
    pub kinds: Option<Kinds>,
    pub customers: Reach,
    /// After a message, the next waits this long and gathers what comes meanwhile.
    pub cooldown_seconds: Cooldown,
}

impl Routing {
    pub fn everything() -> Self {
        Self {
            min_severity: Severity::Warning,
            kinds: None,
            customers: Reach::FLEET,
            cooldown_seconds: Bounded::clamped(0),
        }
    }

    /// Whether the notice passes, for a recipient who wants only the kinds that `is_chosen`.
    pub fn admits(&self, notice: &Notice, is_chosen: impl Fn(Kind) -> bool) -> bool {
        self.customers.covers_owner(notice.host.as_ref().map(|host| host.customer())) && self.passes(notice, is_chosen)
    }

    /// The same, whoever it is about.
    pub fn passes(&self, notice: &Notice, is_chosen: impl Fn(Kind) -> bool) -> bool {
        let passes = |&(kind, severity): &(Kind, Severity)| {
            severity >= self.min_severity
                && self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&kind))
                && is_chosen(kind)
        };
        match notice.event {
            Event::Resolved | Event::Withdrawn => notice.announced.iter().any(passes),
            _ => passes(&(notice.kind, notice.severity)),
        }
    }
}
