//! Which subjects get an alert of their own when a host has more in trouble than the limit.

use std::collections::HashMap;

use cairn_model::alerts::Kind;
use cairn_protocol::Timestamp;

use super::state::{AlertState, AlertStates, Evaluation};

/// The most subjects of one kind on one host. It keeps a host with 2,000 broken containers from swelling its shard.
pub const MAX_SUBJECTS: usize = 50;
/// The subject of the one alert that stands for those beyond the limit.
pub const OTHERS: &str = "(others)";
/// A figure must be worse by this much to displace another, or two that wobble would keep changing places.
const MARGIN: f64 = 1.0;

/// How bad a subject is. The fields count in their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Weight {
    pub is_critical: bool,
    pub rank: (u8, Timestamp),
    /// More is worse.
    pub figure: f64,
}

/// By subject.
pub type Weights = HashMap<Option<String>, Weight>;

pub fn is_others(state: &AlertState) -> bool {
    state.subject.as_deref() == Some(OTHERS)
}

/// Whether a subject of this weight fits. At the limit, one that has recovered gives up its place, which costs only its
/// count towards flapping. Failing that, the least does, if it is less. Its alert is withdrawn, and it is returned.
pub fn make(
    states: &mut AlertStates,
    (kind, weight): (Kind, Weight),
    weights: &Weights,
    eval: &mut Evaluation,
) -> Result<Option<AlertState>, Full> {
    let of_kind = || states.iter().filter(|(_, state)| state.kind == kind && !is_others(state));
    if of_kind().count() < MAX_SUBJECTS {
        return Ok(None);
    }
    // One that a cut list lacks has no weight, and goes first.
    let weight_of = |state: &AlertState| weights.get(&state.subject).copied().filter(|_| !state.is_clear());
    let weighed = of_kind().map(|(key, state)| (key, weight_of(state)));
    let (key, least) = weighed.reduce(|least, next| if next.1 < least.1 { next } else { least }).ok_or(Full)?;
    if least.is_some_and(|least| least >= Weight { figure: weight.figure - MARGIN, ..weight }) {
        return Err(Full);
    }
    let key = key.clone();
    let mut displaced = states.remove(&key).ok_or(Full)?;
    displaced.withdraw(eval.host, eval.now, eval.out);
    Ok(Some(displaced))
}

pub struct Full;
