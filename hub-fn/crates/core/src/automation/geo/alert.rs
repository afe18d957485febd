//! What the alert `geo_failed` is judged on.

use cairn_model::alerts::Kind;
use cairn_store::{StoreError, StoreResult};

use super::{
    book::{self, Book},
    domain::RuleDomain,
};
use crate::{
    automation::geo,
    monitor::alerts::readings::{Reading, ReadingSet},
    platform::hub::Hub,
};

/// Why a domain's rule may not be what its guests ask for.
pub(super) fn trouble(book: &Book, domain: &RuleDomain) -> Option<String> {
    let fault = book.placements.get(domain)?.fault.as_ref().filter(|_| book.connection.is_some());
    let refusal = || book.site_at(domain).filter(|_| !book.is_held(domain))?.wishes.iter().find_map(|it| it.refusal());
    fault.map(|fault| fault.cause.clone()).or_else(refusal)
}

pub(super) fn has_trouble(book: &Book) -> bool {
    book.placements.keys().any(|domain| trouble(book, domain).is_some())
}

/// With whether the next sweep must look again.
pub async fn readings(hub: &Hub) -> StoreResult<(ReadingSet, bool)> {
    let book = match book::read(hub).await {
        Err(StoreError::Corrupt { .. }) => {
            let damage = Reading::fact(geo::KEY, Some(true), |_| format!("The object {} is damaged", geo::KEY));
            return Ok((ReadingSet { kind: Kind::GeoFailed, readings: vec![damage], is_complete: false }, true));
        }
        other => other?,
    };
    let read = |domain: &RuleDomain| {
        let trouble = trouble(&book, domain);
        Reading::fact(domain.as_str(), Some(trouble.is_some()), |_| match &trouble {
            Some(cause) => format!("The geo rule for {domain} is not up to date: {cause}"),
            None => format!("The geo rule for {domain} no longer fails"),
        })
    };
    let readings = book.placements.keys().map(read).collect();
    Ok((ReadingSet { kind: Kind::GeoFailed, readings, is_complete: true }, has_trouble(&book)))
}
