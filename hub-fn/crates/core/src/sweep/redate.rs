//! Gives another date to a report that came before the hub's clock went back.
//!
//! It is written to the head. Otherwise a dead host would come back to life when the clock reached the old date.

use cairn_model::{host::status::Status, ids::GuestId, settings::Tolerance};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, StoreResult};

use super::Sweep;
use crate::{
    monitor::fleet::Row,
    telemetry::{
        guests,
        reports::head::{self, Head},
    },
};

/// By the clock and not by the sweep's own time, since reports go on arriving while it runs.
pub fn is_due(sweep: &Sweep, at: Option<Timestamp>) -> bool {
    at.is_some_and(|at| Status::is_misdated(at, sweep.hub.clock.now()))
}

/// Keeps the silence that had been seen by `judged_at`, so that what was down stays down.
pub fn last_seen(sweep: &Sweep, at: Timestamp, evaluated_at: Timestamp) -> Timestamp {
    if is_due(sweep, Some(at)) { sweep.now.plus_millis(at.millis_since(evaluated_at).min(0)) } else { at }
}

/// Reads a host's head, and mends its dates.
pub async fn host_head(sweep: &Sweep, row: &mut Row, tolerance: Tolerance) -> StoreResult<Head> {
    let head = head::read(&sweep.hub, &row.id).await?;
    let latest = head.latest_in(&row.incarnation);
    if !latest.is_some_and(|latest| is_due(sweep, latest.report_at.max(Some(latest.last_seen_at)))) {
        return Ok(head);
    }
    let edit = |head: Option<Head>| {
        let mut head = head.unwrap_or_default();
        let Some(latest) = head.latest_in_mut(&row.incarnation) else { return StoreResult::Ok(Edit::keep(None)) };
        latest.last_seen_at = last_seen(sweep, latest.last_seen_at, row.evaluated_at);
        // Nothing is converged or ready on a report of unknown age.
        let stale_at = latest.last_seen_at.min(sweep.now.plus_seconds(-tolerance.stale_seconds));
        let redated = is_due(sweep, latest.report_at).then_some(stale_at);
        latest.report_at = redated.or(latest.report_at);
        Ok(Edit::write(head, redated))
    };
    // Its new date does not make it a new report, to be weighed again.
    row.report_at = sweep.hub.records.update(&head::key(&row.id), edit).await?.or(row.report_at);
    head::read(&sweep.hub, &row.id).await
}

pub async fn guest_head(sweep: &Sweep, id: &GuestId, evaluated_at: Timestamp) -> StoreResult<()> {
    let edit = |head: Option<guests::head::Head>| {
        let Some(mut head) = head else { return Ok(Edit::keep(())) };
        head.last_seen_at = last_seen(sweep, head.last_seen_at, evaluated_at);
        Ok(Edit::write(head, ()))
    };
    sweep.hub.records.update(&guests::head::key(id), edit).await
}
