//! Looks at the API tokens and service accounts that are near their expiry.

use super::Sweep;
use crate::{
    alerts::{
        Kind, expiry, judge,
        readings::Survey,
        rules::Applicable,
        watch::{Consequences, Round, Watch},
    },
    fleet::Tokens,
    store::{StoreError, StoreResult},
};

pub async fn review(sweep: &Sweep, earlier: &Tokens) -> StoreResult<(Tokens, Consequences)> {
    let (mut tokens, mut out, now) = (earlier.clone(), Consequences::default(), sweep.now);
    if earlier.watches.values().any(|watch| sweep.is_overtaken_by(watch.read_at)) {
        return Ok((tokens, out));
    }
    let mut readings = Vec::new();
    for record in &earlier.records {
        let found = match expiry::read(&sweep.hub, record).await {
            Err(StoreError::Corrupt { .. }) => None,
            other => other?,
        };
        let is_near = found.as_ref().is_some_and(|token| token.is_near(&sweep.settings.alert_rules, now));
        if !is_near {
            tokens.records.remove(record);
        }
        let Some(token) = found else { continue };
        let reading = token.reading(now);
        if is_near || !token.has_lapsed(now) {
            readings.push(reading);
        } else if let Some(watch) = tokens.watches.get_mut(&Watch::key(Kind::TokenExpiring, reading.subject.as_deref()))
        {
            watch.withdraw(None, now, &mut out);
        }
    }
    let rules = Applicable::to(None, &[], &sweep.settings.alert_rules);
    let mut round = Round { host: None, settings: &sweep.settings, now, out: &mut out };
    let survey = Survey { kind: Kind::TokenExpiring, readings, is_complete: true };
    judge::weigh(&mut tokens.watches, vec![survey], (now, &|_| Vec::new()), &rules, &mut round);
    judge::tick(&mut tokens.watches, false, &[], &rules, &sweep.silences, &mut round);
    Ok((tokens, out))
}
