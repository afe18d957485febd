//! Stores a report. When this returns `Ok`, everything that the receipt names as stored is durable.

use std::collections::HashSet;

use cairn_model::{ApiError, ApiResult, Host, Settings, host::reporting::Pace, rate_limit::LeakyBucket};
use cairn_protocol::{
    Timestamp,
    delivery::{Delivery, Receipt},
    report::Report,
};
use cairn_store::Edit;
use serde_json::value::to_raw_value;

use super::{
    cadence::{Cadence, Contact},
    container_logs, dropped,
    head::{self, Head, Latest},
    parts::Extent,
    sample_times,
    traffic::Traffic,
    trouble::{self, Trouble},
};
use crate::{platform::Call, telemetry::history};

/// The shortest time that a host report keeps the containers from a containers-only report, and the reverse.
const PART_KEPT_SECONDS: i64 = 900;

pub struct Accepted {
    /// The receipt, with no orders in it yet.
    pub receipt: Receipt,
    pub arrival: Arrival,
}

/// What a report has changed about its host.
#[derive(Clone, Copy, Default)]
pub struct Arrival {
    /// False for a report that a later one of the same agent has overtaken.
    pub is_the_latest: bool,
    /// It may raise or end an alert.
    pub is_news: bool,
    pub previously_seen_at: Option<Timestamp>,
    pub pace: Option<Pace>,
}

pub async fn store(
    call: &Call,
    host: &Host,
    report: &mut Report,
    extent: Extent,
    settings: &Settings,
    trouble_of: impl Fn(&Report, &Latest, &Traffic) -> Trouble,
) -> ApiResult<Accepted> {
    let (hub, now, retention) = (&call.hub, call.now, settings.retention());
    let delivery = report.delivery.take();
    report.host = Some(host.id.name().to_string());
    let logs = container_logs::take(hub, &host.id, report);
    let report = &*report;

    let key = head::key(&host.id);
    let stored = hub.records.load(&key).await?;
    let blank = Head::default();
    let before = stored.as_ref().map_or(&blank, |stored| stored.data());
    let rate = settings.report_rate();
    let spend =
        |rate_limit: LeakyBucket| rate_limit.spend(rate, now).map_err(|wait| ApiError::rate_limited("reports", wait));
    before.latest_of(host).map(|latest| spend(latest.rate_limit)).transpose()?;

    let sent_at = delivery.as_ref().and_then(|delivery| delivery.sent_at);
    let correction = sample_times::clock_correction(before.clock_correction_millis, sent_at, now);
    let rows = match &delivery {
        Some(delivery) => sample_times::place(delivery, correction, &retention, now),
        None => sample_times::sample_of(report, hub.entropy.below(1 << 48), now).into_iter().collect(),
    };
    let sealed = history::make_room(hub, &host.id, &before.recent, &rows, retention, now).await?;
    let refused = rows.iter().filter(|row| sealed.refused(row)).count();

    let state = report.has_state().then(|| to_raw_value(report)).transpose().map_err(ApiError::internal)?;
    let skew = sent_at.or(report.collected_at).map(|stamped| stamped.seconds_since(now));
    let directives = settings.directives(host);
    let run_forgotten_after = 3 * i64::from(directives.report_seconds).max(60);
    let part_kept_for = PART_KEPT_SECONDS.max(run_forgotten_after);
    let edit = |head: Option<Head>| {
        let (mut head, mut arrival) = (head.unwrap_or_default(), Arrival::default());
        let fresh = head.recent.absorb(&rows, &sealed, now);
        head.traffic.count(&fresh, now);
        head.spark.note(&fresh, now);
        head.clock_correction_millis = correction;
        let traffic = std::mem::take(&mut head.traffic);
        if let Some(latest) = head.latest_for_writing(host) {
            let previous_at = Some(latest.last_seen_at).filter(|at| *at != Timestamp::default());
            latest.rate_limit = spend(latest.rate_limit)?;
            latest.hour_full_at = (refused > 0).then_some(now).or(latest.hour_full_at);
            // Keep a time that is slightly later, from a request that overtook this one. Far later means a clock set
            // back.
            if !(0..60).contains(&latest.last_seen_at.seconds_since(now)) || latest.last_seen_at < now {
                latest.last_seen_at = now;
            }
            if delivery.as_ref().is_none_or(|delivery| latest.runs.note(delivery, now, run_forgotten_after)) {
                arrival.is_the_latest = true;
                // A script that sends the containers beside an agent says nothing of that agent's pace.
                if extent == Extent::Host || latest.pace().is_none_or(|pace| !pace.is_declared) {
                    let (delivery, asked_seconds) = (delivery.as_ref(), directives.report_seconds);
                    let contact = Contact { delivery, asked_seconds, previous_at, now };
                    latest.cadence = Some(Cadence::after(latest.cadence.take(), &contact));
                }
                latest.clock_skew_seconds = skew.or(latest.clock_skew_seconds);
                latest.targets.note(report, now);
                if state.is_some() {
                    let joined = latest.join(report, extent, part_kept_for, now);
                    let json = joined.as_ref().map(to_raw_value).transpose().map_err(ApiError::internal)?;
                    latest.report = json.or_else(|| state.clone());
                    let reported_at = latest.report_at.replace(now);
                    latest.first_seen.note(report, now);
                    latest.trend.note(report, now);
                    latest.crashes.note(report, latest.clock_skew_seconds, now);
                    latest.container_logs.clone_from(&logs);
                    let found = trouble_of(joined.as_ref().unwrap_or(report), latest, &traffic);
                    arrival.is_news = trouble::note(&mut latest.trouble, found, reported_at, now);
                }
            }
            (arrival.previously_seen_at, arrival.pace) = (previous_at, latest.pace());
        }
        head.traffic = traffic;
        ApiResult::Ok(Edit::write(head, arrival))
    };
    let arrival = hub.records.update_from(&key, stored, edit).await?;

    let kept: HashSet<(&str, u64)> =
        rows.iter().filter(|row| !sealed.refused(row)).map(|row| (&*row.run, row.seq)).collect();
    let account = |delivery: &Delivery| sample_times::account_for(delivery, |run, seq| kept.contains(&(run, seq)));
    let [stored, discarded] = delivery.as_ref().map(account).unwrap_or_default();
    let sent: usize = delivery.iter().flat_map(|delivery| &delivery.batches).map(|batch| batch.samples.len()).sum();
    let discarded_because = dropped::cause(refused, sent.saturating_sub(rows.len()));
    let receipt = Receipt {
        host: host.id.to_string(),
        received_at: now,
        stored,
        discarded,
        discarded_because,
        directives,
        ticket: None,
        orders: None,
    };
    Ok(Accepted { receipt, arrival })
}
