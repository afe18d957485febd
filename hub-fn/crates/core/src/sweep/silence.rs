//! Holds one host's silence against its stale and down times, with whatever excuses it.

use cairn_model::{alerts::rule::Applicable, host::status::Status, settings::Tolerance};
use cairn_protocol::Timestamp;
use cairn_store::{StoreResult, damaged::unless_damaged};

use super::Sweep;
use crate::{
    monitor::{
        alerts::{
            liveness::{self, Outage},
            state::Evaluation,
        },
        fleet::Row,
    },
    platform::{due::Deadline, hub::BetweenSweeps},
};

/// Sets the row's status, and raises or ends its alert about silence. Returns its status with no excuse allowed for.
pub async fn evaluate(
    sweep: &Sweep,
    row: &mut Row,
    rules: &Applicable<'_>,
    eval: &mut Evaluation<'_>,
) -> StoreResult<Status> {
    let (hub, now, tolerance) = (&sweep.hub, sweep.now, Tolerance::of(rules, &sweep.settings, row.reporting));
    // A report may have come since the sweep began.
    let seen_at = row.last_seen_at.map(|at| at.min(now));
    let absence = hub.presence.absence(hub.clock.now());
    let (status, shown) = (tolerance.status(seen_at, now), tolerance.liveness(seen_at, absence, now));
    row.status = shown.status;
    let Some(last_seen_at) = row.last_seen_at.filter(|_| !row.blocked) else { return Ok(status) };

    let (mut outage, mut grace_ends_at) = (Outage::Excused, None);
    if matches!(status, Status::Stale | Status::Down) {
        let unexcused = by_parent(sweep, row, last_seen_at, tolerance).await?;
        grace_ends_at = liveness::grace_ends_at(last_seen_at, (sweep.returns, row.excused_at), tolerance, now);
        outage = if grace_ends_at.is_some() { Outage::Excused } else { unexcused };
    }
    liveness::evaluate(&mut row.alert_states, (status, last_seen_at), outage, rules, eval);
    if hub.options.between_sweeps == BetweenSweeps::NewsAndSilence {
        let deadline = Deadline { last_seen_at, crossing: tolerance.next_crossing(last_seen_at, now), grace_ends_at };
        let is_overdue = status != Status::Up || shown.late || shown.rebooting;
        hub.due.revise_deadline(&row.id, deadline, is_overdue, hub.clock.now());
    }
    Ok(status)
}

/// Which alert a silent host gets, going by the host that it runs on. Notes the last time that it could not have run.
async fn by_parent(sweep: &Sweep, row: &mut Row, last_seen_at: Timestamp, tolerance: Tolerance) -> StoreResult<Outage> {
    let Some(id) = &row.guest_of else { return Ok(Outage::Host) };
    let Some(parent) = unless_damaged(sweep.lookups.parent(&sweep.hub, id).await)? else { return Ok(Outage::Host) };
    let parents = sweep.settings.tolerance(id, &parent.tags, parent.reporting);
    let parents = parents.liveness(Some(parent.last_seen_at), None, sweep.now);
    let is_stopped = parent.stopped.contains(&row.id.name().as_str().to_lowercase());
    if parents.status != Status::Up || parents.rebooting || is_stopped {
        row.excused_at = Some(sweep.now);
    } else if parent.booted_at > Some(last_seen_at) && row.excused_at < Some(last_seen_at) {
        row.excused_at = parent.booted_at;
    }
    let has_outlasted = liveness::has_outlasted(parent.last_seen_at, last_seen_at, tolerance);
    Ok(if has_outlasted { Outage::Guest } else { Outage::Excused })
}
