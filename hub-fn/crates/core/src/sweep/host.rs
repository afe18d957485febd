//! Brings one host's fleet row up to date. It reads only what has changed, and writes only through [`redate`].

use cairn_model::{
    alerts::rule::Applicable,
    host::{self, status::Status},
    settings::Tolerance,
};
use cairn_protocol::{Timestamp, series::Figures};
use cairn_store::{ObjectKey, StoreResult, damaged::unless_damaged};
use jiff::tz::TimeZone;

use super::{Sweep, guests::follow_heads, listing::Listing, redate};
use crate::{
    monitor::{
        alerts::{
            evaluate, guest_silence,
            liveness::{self, Outage},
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
pub async fn review(
    sweep: &Sweep,
    key: &str,
    earlier: Option<&Row>,
    listing: &Listing,
) -> StoreResult<(Option<Row>, Outbox)> {
    let mut out = Outbox::default();
    if earlier.is_some_and(|row| sweep.is_overtaken_by(row.evaluated_at)) {
        return Ok((earlier.cloned(), out));
    }
    let mut row = follow_record(sweep, key, earlier.cloned(), listing.records.get(key).copied(), &mut out).await?;
    if let Some(row) = row.as_mut().filter(|row| !row.deleted) {
        follow_heads(sweep, row, listing).await?;
        evaluate_row(sweep, row, listing.heads.get(key).copied(), &mut out).await?;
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

async fn evaluate_row(sweep: &Sweep, row: &mut Row, stamp: Option<u64>, out: &mut Outbox) -> StoreResult<()> {
    let (id, settings, now) = (row.id.clone(), &*sweep.settings, sweep.now);
    let rules = Applicable::to(Some(&id), &row.tags, &settings.alert_rules);
    let tolerance = Tolerance::of(&rules, settings);
    let mut eval = Evaluation { host: Some(&id), settings, now, out };

    if stamp.is_some() && (stamp != row.head_stamp || redate::is_due(sweep, row.last_seen_at.max(row.report_at))) {
        if let Some(head) = unless_damaged(redate::host_head(sweep, row, tolerance).await.map(Some))? {
            take_in(sweep, row, &head, (&rules, tolerance), &mut eval).await?;
        }
        row.head_stamp = stamp;
    }
    // Correct the row's own date too, in case the head is damaged or gone.
    row.last_seen_at = row.last_seen_at.map(|at| redate::last_seen(sweep, at, row.evaluated_at));
    // A report may have come since the sweep began.
    row.status = tolerance.status(row.last_seen_at.map(|at| at.min(now)), now);
    let Some(last_seen_at) = row.last_seen_at.filter(|_| !row.blocked) else { return Ok(()) };
    let is_silent = row.status != Status::Up;
    let outage = if is_silent { outage(sweep, row, last_seen_at, tolerance).await? } else { Outage::Excused };
    liveness::evaluate(&mut row.alert_states, (row.status, last_seen_at), outage, &rules, &mut eval);
    let parent =
        guest_silence::ParentHost { last_seen_at, tolerance, excused_at: row.excused_at.max(sweep.resumed_at) };
    guest_silence::evaluate(&mut row.alert_states, &mut row.guests, &parent, &rules, &mut eval);
    evaluate::tick(&mut row.alert_states, is_silent, &row.tags, &rules, &sweep.silences, &mut eval);
    Ok(())
}

async fn take_in(
    sweep: &Sweep,
    row: &mut Row,
    head: &Head,
    (rules, tolerance): (&Applicable<'_>, Tolerance),
    eval: &mut Evaluation<'_>,
) -> StoreResult<()> {
    let Some(latest) = head.latest_in(&row.incarnation) else { return Ok(()) };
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
        let booted_at = report.uptime_seconds.and_then(|up| Some(at.plus_seconds(-i64::from(u32::try_from(up).ok()?))));
        if previous < booted_at.max(sweep.resumed_at) {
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

async fn outage(sweep: &Sweep, row: &mut Row, last_seen_at: Timestamp, tolerance: Tolerance) -> StoreResult<Outage> {
    let parent = match &row.guest_of {
        Some(id) => unless_damaged(sweep.lookups.parent(&sweep.hub, id).await)?,
        None => None,
    };
    if let Some((id, parent)) = row.guest_of.as_ref().zip(parent.as_ref()) {
        let has_outlasted = liveness::has_outlasted(parent.last_seen_at, last_seen_at, tolerance);
        let status = sweep.settings.tolerance(id, &parent.tags).status(Some(parent.last_seen_at), sweep.now);
        if !has_outlasted || status != Status::Up || parent.stopped.contains(&row.id.name().as_str().to_lowercase()) {
            row.excused_at = Some(sweep.now);
        }
    }
    Ok(Outage::of(parent.is_some(), row.excused_at.max(sweep.resumed_at), tolerance, sweep.now))
}
