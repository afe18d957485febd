//! Looks at the API tokens and service accounts that are near their expiry, at geo rules that fail, and at damaged
//! objects.

use cairn_model::{
    alerts::{Kind, rule::Applicable},
    layout::DAMAGE_NOTES,
};
use cairn_store::{StoreResult, damaged::unless_damaged};

use super::{Sweep, damage, watch};
use crate::{
    automation::geo,
    monitor::{
        alerts::{
            evaluate, expiry,
            readings::ReadingSet,
            state::{AlertState, Evaluation, Outbox},
        },
        fleet::HostlessAlerts,
        notify::failing,
    },
};

pub async fn review(
    sweep: &Sweep,
    earlier: &HostlessAlerts,
    is_first_shard: bool,
) -> StoreResult<(HostlessAlerts, Outbox)> {
    let (mut hostless, mut out, now) = (earlier.clone(), Outbox::default(), sweep.now);
    if earlier.states.values().any(|state| sweep.is_overtaken_by(state.read_at)) {
        return Ok((hostless, out));
    }
    let mut readings = Vec::new();
    let is_token =
        |record: &&String| ![geo::KEY, DAMAGE_NOTES].contains(&record.as_str()) && !failing::is_queue(record);
    for record in earlier.records.iter().filter(is_token) {
        let found = unless_damaged(expiry::read(&sweep.hub, record).await)?;
        let is_near = found.as_ref().is_some_and(|token| token.is_near(&sweep.settings.alert_rules, now));
        if !is_near {
            hostless.records.remove(record);
        }
        let Some(token) = found else { continue };
        let reading = token.reading(now);
        if is_near || !token.has_lapsed(now) {
            readings.push(reading);
        } else if let Some(state) =
            hostless.states.get_mut(&AlertState::key(Kind::TokenExpiring, reading.subject.as_deref()))
        {
            state.withdraw(None, now, &mut out);
        }
    }
    let rules = Applicable::to(None, &[], &sweep.settings.alert_rules);
    let mut eval = Evaluation { host: None, settings: &sweep.settings, now, out: &mut out };
    let mut sets = vec![ReadingSet { kind: Kind::TokenExpiring, readings, is_complete: true }];
    if earlier.records.contains(geo::KEY) {
        let (failures, is_failing) = geo::alert::readings(&sweep.hub).await?;
        sets.push(failures);
        hostless.records.retain(|record| is_failing || record != geo::KEY);
    }
    sets.push(failing::readings(&sweep.hub, &mut hostless).await?);
    if is_first_shard {
        watch::note_stored(&sweep.hub, earlier);
        sets.extend(damage::readings(&sweep.hub, &mut hostless).await?);
    }
    evaluate::apply_rules(&mut hostless.states, sets, (now, &|_| Vec::new()), &rules, &mut eval);
    evaluate::tick(&mut hostless.states, false, &[], &rules, &sweep.silences, &mut eval);
    Ok((hostless, out))
}
