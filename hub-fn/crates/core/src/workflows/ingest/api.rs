//! The agent's routes: `POST /host-report`, `POST /docker-report` and `GET /poll`.

use cairn_model::{ApiError, ApiResult, Scope, storage};
use cairn_protocol::{
    Timestamp,
    delivery::{Poll, Receipt},
    limits,
    report::{Container, Problem, Report},
    series::CONTAINER_PREFIX,
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    management, news, orders,
    reporter::{self, NewName},
};
use crate::{
    platform::{Call, Json, Query, settings, waiting},
    telemetry::reports::{
        ingest::{self, Accepted},
        parts::{CONTAINERS, Extent},
    },
};

#[derive(Deserialize, JsonSchema)]
pub struct PollQuery {
    /// Needed with a shared token. A host's own token overrides it.
    host: Option<String>,
}

/// A host's containers, without the rest of its report.
#[derive(Deserialize, JsonSchema)]
pub struct ContainerReport {
    /// Needed with a shared token. A host's own token overrides it.
    host: Option<String>,
    collected_at: Option<Timestamp>,
    containers: Option<Vec<Container>>,
    /// Why the list is missing or incomplete. Problems of other parts are ignored.
    problems: Option<Vec<Problem>>,
}

pub async fn report(call: Call, Json(report): Json<Report>) -> ApiResult<Json<Receipt>> {
    accept(&call, report, Extent::Host).await.map(Json)
}

pub async fn containers(call: Call, Json(body): Json<ContainerReport>) -> ApiResult<Json<Receipt>> {
    let ContainerReport { host, collected_at, containers, problems } = body;
    let mut report = Report { host, collected_at, containers, ..Report::default() };
    for problem in problems.into_iter().flatten().filter(|it| it.part.as_deref().is_none_or(|part| part == CONTAINERS))
    {
        report.note_problem(CONTAINERS, problem.message.unwrap_or_default());
    }
    accept(&call, report, Extent::ContainersAlone).await.map(Json)
}

async fn accept(call: &Call, report: Report, extent: Extent) -> ApiResult<Receipt> {
    let mut report = report.within_limits().map_err(|excess| ApiError::too_large(excess.to_string()))?;
    check_values(&report)?;
    management::cut_to_limits(&mut report);
    storage::cut_to_limits(&mut report);
    if !call.caller.holds(Scope::DockerReport) {
        leave_out_containers(&mut report);
    }
    let settings = settings::cached(&call.hub).await?;
    let host = reporter::resolve(call, report.host.as_deref(), NewName::Register).await?;
    let trouble_of = news::trouble_of(call, &host, &settings);
    let Accepted { mut receipt, arrival } =
        ingest::store(call, &host, &mut report, extent, &settings, trouble_of).await?;
    news::note(call, &host, &settings, arrival);
    // A containers-only report does not come from the agent, so it must not receive the agent's orders.
    if matches!(extent, Extent::Host) {
        receipt.orders = orders::orders_after(call, &host, &report, arrival.is_the_latest, &settings).await?;
        receipt.ticket = waiting::ticket_for_agent(call, &receipt.directives);
    }
    Ok(receipt)
}

/// Removes containers from a report. The rest is kept, so that a missing scope does not make the host look dead.
fn leave_out_containers(report: &mut Report) {
    if report.containers.take().is_some() {
        // The agent's problems with containers can name them, so those go too.
        report.problems.iter_mut().for_each(|list| list.retain(|problem| problem.part.as_deref() != Some(CONTAINERS)));
        report.note_problem(CONTAINERS, "left out, because the token lacks the scope docker:report");
    }
    let batches = report.delivery.iter_mut().flat_map(|delivery| &mut delivery.batches);
    for sample in batches.flat_map(|batch| &mut batch.samples) {
        sample.values.retain(|name, _| !name.starts_with(CONTAINER_PREFIX));
    }
}

pub async fn poll(call: Call, Query(query): Query<PollQuery>) -> ApiResult<Json<Poll>> {
    let host = reporter::resolve(&call, query.host.as_deref(), NewName::Refuse).await?;
    let directives = settings::cached(&call.hub).await?.directives(&host);
    let orders = orders::for_host(&call, &host).await?;
    let ticket = waiting::ticket_for_agent(&call, &directives);
    Ok(Json(Poll { host: host.id.to_string(), now: call.now, directives, ticket, orders }))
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
