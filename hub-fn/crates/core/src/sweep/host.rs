//! Brings one host's fleet row up to date. It reads only what has changed, and writes only through [`redate`].

use cairn_model::{
    alerts::rule::Applicable,
    host::{self, status::Status},
    settings::Tolerance,
};
use cairn_protocol::{Timestamp, series::Figures};
use cairn_store::{ObjectKey, StoreResult, damaged::unless_damaged};
use jiff::tz::TimeZone;

use super::{Sweep, guests::follow_heads, listing::Listing, lookups, redate, silence};
use crate::{
    monitor::{
        alerts::{
            evaluate,
            guest_silence::{self, ParentHost},
            protection,
            readings::{self, Source},
            state::{Evaluation, Outbox},
        },
        fleet::{Row, storage::Summary},
    },
    telemetry::{
        guests,
        reports::{freshness::NotCurrent, head::Head},
    },
};

/// The updated row and its notices. The row is `None` if the host has no record any more.
///
/// Without a listing, the host's record and head are both read, and its guests are left to the sweep.
pub async fn review(
    sweep: &Sweep,
    key: &str,
    earlier: Option<&Row>,
    listing: Option<&Listing>,
) -> StoreResult<(Option<Row>, Outbox)> {
    let mut out = Outbox::default();
    if earlier.is_some_and(|row| sweep.is_overtaken_by(row.evaluated_at)) {
        return Ok((earlier.cloned(), out));
    }
    let stamp = listing.and_then(|listing| listing.records.get(key).copied());
    let mut row = follow_record(sweep, key, earlier.cloned(), stamp, &mut out).await?;
    if let Some(row) = row.as_mut().filter(|row| !row.deleted) {
        if let Some(listing) = listing {
            follow_heads(sweep, row, listing).await?;
        }
        evaluate_row(sweep, row, listing, &mut out).await?;
    }
    if let Some(row) = row.as_mut().filter(|row| Some(&**row) != earlier) {
        row.evaluated_at = sweep.now;
    }
    Ok((row, out))
}

async fn follow_record(
    sweep: &Sweep,
    key: &str,
    row: Option<Row>,
    stamp: Option<u64>,
    out: &mut Outbox,
) -> StoreResult<Option<Row>> {
    // A row that the listing lacks may be newer than the listing, so its record is read too.
    if stamp.is_some() && row.as_ref().is_some_and(|row| row.record_stamp == stamp) {
        return Ok(row);
    }
    let record = ObjectKey::new(format!("{}{key}.json", host::PREFIX));
    // A host with a damaged record or head cannot report, so its silence raises the alert.
    Ok(match unless_damaged(sweep.hub.records.read(&record).await.map(Some))? {
        Some(Some(host)) => {
            let mut row = Row::from_record(row, &host, sweep.now, out);
            row.record_stamp = stamp;
            Some(row)
        }
        Some(None) => {
            row.into_iter().for_each(|mut row| row.withdraw_alerts(sweep.now, out));
            None
        }
        None => row,
    })
}

async fn evaluate_row(sweep: &Sweep, row: &mut Row, listing: Option<&Listing>, out: &mut Outbox) -> StoreResult<()> {
    let (id, settings, now) = (row.id.clone(), &*sweep.settings, sweep.now);
    let rules = Applicable::to(Some(&id), &row.tags, &settings.alert_rules);
    let mut eval = Evaluation { host: Some(&id), settings, now, out };

    let stamp = listing.and_then(|listing| listing.heads.get(&id.key()).copied());
    let has_changed = stamp != row.head_stamp || redate::is_due(sweep, row.last_seen_at.max(row.report_at));
    if listing.is_none() || (stamp.is_some() && has_changed) {
        let tolerance = Tolerance::of(&rules, settings, row.reporting);
        if let Some(head) = unless_damaged(redate::host_head(sweep, row, tolerance).await.map(Some))? {
            // The host has reported, and nothing says when. If it stayed `new`, its death would never be told.
            if stamp.is_some() && head.lacks_a_report() {
                row.last_seen_at.get_or_insert(now);
            }
            take_in(sweep, row, &head, &rules, &mut eval).await?;
        }
        row.head_stamp = stamp;
    }
    // Correct the row's own date too, in case the head is damaged or gone.
    row.last_seen_at = row.last_seen_at.map(|at| redate::last_seen(sweep, at, row.evaluated_at));
    let status = silence::evaluate(sweep, row, &rules, &mut eval).await?;
    let Some(last_seen_at) = row.last_seen_at.filter(|_| !row.blocked) else { return Ok(()) };
    if listing.is_some() {
        let (tolerance, is_up) = (row.tolerance_at(None, settings), status == Status::Up);
        let parent = ParentHost { last_seen_at, is_up, tolerance, returns: sweep.returns, excused_at: row.excused_at };
        guest_silence::evaluate(&mut row.alert_states, &mut row.guests, &parent, &rules, &mut eval);
    }
    evaluate::tick(&mut row.alert_states, status != Status::Up, &row.tags, &rules, &sweep.silences, &mut eval);
    Ok(())
}

async fn take_in(
    sweep: &Sweep,
    row: &mut Row,
    head: &Head,
    rules: &Applicable<'_>,
    eval: &mut Evaluation<'_>,
) -> StoreResult<()> {
    let Some(latest) = head.latest_in(&row.incarnation) else { return Ok(()) };
    row.reporting.pace = latest.pace();
    let tolerance = Tolerance::of(rules, &sweep.settings, row.reporting);
    let is_new_contact = row.last_seen_at.replace(latest.last_seen_at) != Some(latest.last_seen_at);
    let (previous, report) = (std::mem::replace(&mut row.report_at, latest.report_at), latest.report());
    row.figures = report.as_ref().map(Figures::of).unwrap_or_default();
    report.iter().for_each(|report| guests::follow_report(&mut row.guests, report));
    let not_current = NotCurrent::of(Some(latest), row.last_replaced, tolerance, sweep.now);
    row.storage = Summary::of(&sweep.hub, row, (latest, report.as_ref(), not_current), sweep.now).await?;
    if row.blocked {
        return Ok(());
    }
    evaluate::apply_rules(
        &mut row.alert_states,
        readings::of_contact(latest),
        (latest.last_seen_at, &|_| Vec::new()),
        rules,
        eval,
    );
    let report = &report.unwrap_or_default();
    let has_backups = report.backups.as_ref().is_some_and(|backups| !backups.is_empty());
    let zone = if has_backups { sweep.lookups.zone(&sweep.hub, row.id.customer()).await? } else { TimeZone::UTC };
    let source = |at| Source { report, latest, traffic: &head.traffic, rules, zone: &zone, at };
    // A heartbeat or a rollup also changes the head, so check that this report has not been evaluated already.
    if let Some(at) = latest.report_at.filter(|at| Some(*at) != previous) {
        if previous < lookups::booted_at(report, at).max(sweep.returns.resumed_at) {
            evaluate::restart_durations(&mut row.alert_states);
        }
        let sets = readings::of_report(&source(at));
        let after = previous.unwrap_or(Timestamp::MIN).max(at.plus_seconds(-tolerance.stale_seconds));
        let samples = |name: &str| {
            let mut points = head.recent.series(name);
            points.retain(|(time, _)| after < *time && *time < at);
            points
        };
        evaluate::apply_rules(&mut row.alert_states, sets, (at, &samples), rules, eval);
    }
    // Check backups after a heartbeat too: they stop with the agent, even if something else keeps reporting.
    let is_escrowed = row.storage.as_ref().is_some_and(Summary::is_escrowed);
    let sets = protection::readings(&source(latest.last_seen_at), &row.needs, is_escrowed);
    evaluate::apply_rules(&mut row.alert_states, sets, (latest.last_seen_at, &|_| Vec::new()), rules, eval);
    if is_new_contact {
        evaluate::forget_unread(&mut row.alert_states, eval);
    }
    Ok(())
}
