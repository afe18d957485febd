//! Corrects the date of a report that is in the future because the hub's clock was set back.
//!
//! The new date is written to the head. Otherwise a dead host would look alive again when the clock reached the old
//! one.

use cairn_model::{GuestId, host::status::Status, settings::Tolerance};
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

/// Whether `at` is in the future. This reads the clock, not the sweep's start, since reports arrive while it runs.
pub fn is_due(sweep: &Sweep, at: Option<Timestamp>) -> bool {
    at.is_some_and(|at| Status::is_misdated(at, sweep.hub.clock.now()))
}

/// The corrected time. It keeps the length of silence seen at the last evaluation, so a host that was down stays down.
pub fn last_seen(sweep: &Sweep, at: Timestamp, evaluated_at: Timestamp) -> Timestamp {
    if is_due(sweep, Some(at)) { sweep.now.plus_millis(at.millis_since(evaluated_at).min(0)) } else { at }
}

/// Reads a host's head, and corrects its dates.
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
        // The report's age is unknown, so date it as stale: the host must not count as converged or ready.
        let stale_at = latest.last_seen_at.min(sweep.now.plus_seconds(-tolerance.stale_seconds));
        let redated = is_due(sweep, latest.report_at).then_some(stale_at);
        latest.report_at = redated.or(latest.report_at);
        Ok(Edit::write(head, redated))
    };
    // Copy the new date to the row, so that the report is not evaluated again as a new one.
    row.report_at = sweep.hub.records.update(&head::key(&row.id), edit).await?.or(row.report_at);
    head::read(&sweep.hub, &row.id).await
}

pub async fn guest_head(sweep: &Sweep, id: &GuestId, evaluated_at: Timestamp) -> StoreResult<()> {
    let redate = |head: &mut guests::head::Head| {
        head.last_seen_at = last_seen(sweep, head.last_seen_at, evaluated_at);
        true
    };
    sweep.hub.records.amend(&guests::head::key(id), redate).await
}
