//! `GET /hosts` and `GET /state`.

use cairn_model::{ApiError, ApiResult, trusted_time::Jump};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    fleet::{
        Fleet, chain,
        health::{self, Trouble},
        listing::{self, Choice, Counts, HostSummary, Listing},
    },
    notify::direct::has_any_channel,
};
use crate::platform::{Call, Json, List, Query, heartbeat};

#[derive(Serialize, JsonSchema)]
pub struct State {
    pub now: Timestamp,
    /// When a sweep last began, to within half a minute. Alerts are no newer than this.
    pub swept_at: Option<Timestamp>,
    /// A recent gap between two sweeps, or a step back: the hub was off, or its clock may be wrong.
    pub clock_doubt: Option<Jump>,
    /// What is wrong with the hub itself, the worst first, and at most 20 things.
    pub troubles: Vec<Trouble>,
    /// Whether there is a channel. Null if that is not known, or the caller is limited to some customers.
    pub has_channel: Option<bool>,
    /// Of all that the caller may see, whatever the filters.
    pub counts: Counts,
    pub hosts: Vec<HostSummary>,
    /// Pass it as `cursor` for the next hosts.
    pub next: Option<String>,
}

pub async fn hosts(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<HostSummary>>> {
    let fleet = Fleet::read(&call, None).await?;
    Ok(Json(listing::list(&call, &fleet, &choice).await?.page))
}

pub async fn state(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<State>> {
    let last_sweep = async { heartbeat::status(&call.hub.records, call.now).await.map_err(ApiError::from) };
    let (fleet, heartbeat::Status { swept_at, clock_doubt }) = tokio::try_join!(Fleet::read(&call, None), last_sweep)?;
    let Listing { page, counts } = listing::list(&call, &fleet, &choice).await?;
    let (has_channel, hostless) = match call.caller.reach.only() {
        None => (has_any_channel(&call.hub).await.ok(), fleet.hostless),
        Some(_) => (None, chain::hostless(&call.hub).await.unwrap_or_default()),
    };
    let troubles = health::troubles(&call, &hostless.states);
    Ok(Json(State {
        now: call.now,
        swept_at,
        clock_doubt,
        troubles,
        has_channel,
        counts,
        hosts: page.items,
        next: page.next,
    }))
}
