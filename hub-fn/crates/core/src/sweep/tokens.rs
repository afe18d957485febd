//! Looks at the API tokens and service accounts that are near their expiry, and at geo rules that fail.

use cairn_model::alerts::{Kind, rule::Applicable};
use cairn_store::{StoreError, StoreResult};

use super::Sweep;
use crate::{
    automation::geo,
    monitor::{
        alerts::{
            expiry, judge,
            readings::Survey,
            watch::{Consequences, Round, Watch},
        },
        fleet::Tokens,
    },
};

pub async fn review(sweep: &Sweep, earlier: &Tokens) -> StoreResult<(Tokens, Consequences)> {
    let (mut tokens, mut out, now) = (earlier.clone(), Consequences::default(), sweep.now);
    if earlier.watches.values().any(|watch| sweep.is_overtaken_by(watch.read_at)) {
        return Ok((tokens, out));
    }
    let mut readings = Vec::new();
    for record in earlier.records.iter().filter(|record| *record != geo::KEY) {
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
    let mut surveys = vec![Survey { kind: Kind::TokenExpiring, readings, is_complete: true }];
    if earlier.records.contains(geo::KEY) {
        let (survey, is_failing) = geo::alert::survey(&sweep.hub).await?;
        surveys.push(survey);
        tokens.records.retain(|record| is_failing || record != geo::KEY);
    }
    judge::weigh(&mut tokens.watches, surveys, (now, &|_| Vec::new()), &rules, &mut round);
    judge::tick(&mut tokens.watches, false, &[], &rules, &sweep.silences, &mut round);
    Ok((tokens, out))
}
