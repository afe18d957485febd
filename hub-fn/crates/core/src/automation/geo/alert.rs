//! The readings for the alert `geo_failed`.

use cairn_model::alerts::Kind;
use cairn_store::{StoreError, StoreResult};

use super::{
    domain::RuleDomain,
    state::{self, GeoState},
};
use crate::{
    automation::geo,
    monitor::alerts::readings::{Reading, ReadingSet},
    platform::Hub,
};

/// Why a domain's rule may not be what its guests ask for.
pub(super) fn trouble(state: &GeoState, domain: &RuleDomain) -> Option<String> {
    let fault = state.placements.get(domain)?.fault.as_ref().filter(|_| state.connection.is_some());
    let refusal =
        || state.site_at(domain).filter(|_| !state.is_held(domain))?.allow_lists.iter().find_map(|it| it.refusal());
    fault.map(|fault| fault.cause.clone()).or_else(refusal)
}

pub(super) fn has_trouble(state: &GeoState) -> bool {
    state.placements.keys().any(|domain| trouble(state, domain).is_some())
}

/// A reading for each domain, and whether the next sweep must look again.
pub async fn readings(hub: &Hub) -> StoreResult<(ReadingSet, bool)> {
    let state = match state::read(hub).await {
        Err(StoreError::Corrupt { .. }) => {
            let damage = Reading::fact(geo::KEY, Some(true), |_| format!("The object {} is damaged", geo::KEY));
            return Ok((ReadingSet { kind: Kind::GeoFailed, readings: vec![damage], is_complete: false }, true));
        }
        other => other?,
    };
    let read = |domain: &RuleDomain| {
        let trouble = trouble(&state, domain);
        Reading::fact(domain.as_str(), Some(trouble.is_some()), |_| match &trouble {
            Some(cause) => format!("The geo rule for {domain} is not up to date: {cause}"),
            None => format!("The geo rule for {domain} no longer fails"),
        })
    };
    let readings = state.placements.keys().map(read).collect();
    Ok((ReadingSet { kind: Kind::GeoFailed, readings, is_complete: true }, has_trouble(&state)))
}
