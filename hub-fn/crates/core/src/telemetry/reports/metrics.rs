//! `GET /hosts/{id}/metrics`, as JSON and as CSV.

use cairn_model::{ApiError, ApiResult, Bounded, HOUR};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::head;
use crate::{
    platform::{Call, Json, Query, api::text::CsvFile, hosts, settings},
    telemetry::history::{
        FUTURE_SECONDS, export,
        query::{self, Chart, Request},
    },
};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Range {
    /// An hour before `to` by default.
    pub from: Option<Timestamp>,
    /// Now by default.
    pub to: Option<Timestamp>,
    /// Seconds a point. By default, whatever gives about 400 points.
    pub step: Option<Bounded<1, 31_536_000>>,
    /// Series or metrics, with commas between: `cpu.used_pct,disk.used_pct`. All by default.
    pub series: Option<String>,
}

pub async fn chart(call: Call, Query(range): Query<Range>) -> ApiResult<Json<Chart>> {
    let (hub, id) = (&call.hub, hosts::named(&call)?);
    hosts::read(hub, &id).await?;
    let from = range.from.unwrap_or(range.to.unwrap_or(call.now).plus_seconds(-HOUR));
    // The default end leaves room for a host whose clock is a little ahead.
    let to = range.to.unwrap_or(call.now.plus_seconds(FUTURE_SECONDS).max(from));
    if from > to {
        return Err(ApiError::invalid("`from` is after `to`"));
    }
    let series = range.series.iter().flat_map(|list| list.split(',')).filter(|name| !name.is_empty()).map(Into::into);
    let request = Request { from, to, step_seconds: range.step.map(Bounded::wide), series: series.collect() };
    let retention = settings::cached(hub).await?.retention();
    let recent = head::read(hub, &id).await?.recent;
    let chart = query::chart(&hub.records, &id, &recent, &request, &retention, call.now).await?;
    Ok(Json(Chart { to: range.to.unwrap_or(call.now), ..chart }))
}

pub async fn csv(call: Call, range: Query<Range>) -> ApiResult<CsvFile> {
    let name = format!("cairn-{}.csv", hosts::named(&call)?);
    let Json(chart) = chart(call, range).await?;
    if !chart.complete {
        let message = "part of that range is not rolled up yet: ask for a shorter one, or let the sweep catch up";
        return Err(ApiError::conflict("not_rolled_up", message));
    }
    Ok(CsvFile { name, bytes: export::csv(&chart).map_err(ApiError::internal)? })
}
