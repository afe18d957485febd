//! The agent's routes: `POST /host-report` and `GET /poll`.

use cairn_protocol::{
    delivery::{Poll, Receipt},
    limits,
    report::Report,
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    ingest::ingest,
    reporter::{self, NewName},
};
use crate::{
    access::Scope,
    api::{ApiError, ApiResult, Call, Json, Query},
    settings,
};

#[derive(Deserialize, JsonSchema)]
pub struct PollQuery {
    /// Needed with a shared token. A host's own token overrides it.
    host: Option<String>,
}

pub async fn report(call: Call, Json(report): Json<Report>) -> ApiResult<Json<Receipt>> {
    let mut report = limits::check(report).map_err(|excess| ApiError::too_large(excess.to_string()))?;
    check_values(&report)?;
    if !call.caller.holds(Scope::DockerReport) && report.containers.take().is_some() {
        // The rest is kept: a missing scope must not make the host look dead.
        report.note_problem("containers", "left out, because the token lacks the scope docker:report");
    }
    let settings = settings::cached(&call.hub).await?;
    let host = reporter::resolve(&call, report.host.as_deref(), NewName::Register).await?;
    ingest(&call, &host, report, &settings).await.map(Json)
}

pub async fn poll(call: Call, Query(query): Query<PollQuery>) -> ApiResult<Json<Poll>> {
    let host = reporter::resolve(&call, query.host.as_deref(), NewName::Refuse).await?;
    let directives = settings::cached(&call.hub).await?.directives(&host);
    Ok(Json(Poll { host: host.id.to_string(), now: call.now, directives }))
}

fn check_values(report: &Report) -> ApiResult<()> {
    if report.cpu.as_ref().and_then(|cpu| cpu.used_pct).is_some_and(|used| !(0.0..=100.0).contains(&used)) {
        return Err(ApiError::invalid("cpu.used_pct is a share of the whole machine, from 0 to 100"));
    }
    let samples = report.delivery.iter().flat_map(|delivery| &delivery.batches).flat_map(|batch| &batch.samples);
    let mut values = samples.flat_map(|sample| &sample.values);
    match values.find(|(_, value)| value.is_some_and(|value| !limits::is_storable(value))) {
        Some((series, _)) => Err(ApiError::invalid(format!("a value of {series:?} is beyond the limit of 1e30"))),
        None => Ok(()),
    }
}
