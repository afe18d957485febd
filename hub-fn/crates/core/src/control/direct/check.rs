//! `/hosts/{id}/check`: finds what would make a command fail, without sending one or changing anything.

use cairn_model::{ApiResult, HostId, host::status::Status};
use cairn_protocol::{
    command::{Action, CLOCK_TOLERANCE_SECONDS},
    local_api::{CLOCK_DRIFT, HOST_SCOPE, KEY_DRIFT, OTHER_AGENT, SELF_SCOPE},
    report::Report,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::call::{AgentClient, MISSING, STALE, Trouble};
use crate::{
    control::operator_keys,
    platform::{Call, Json, hosts, settings},
    telemetry::reports::head::{self, Latest},
};

/// Half of the drift that agents tolerate, so that it is reported while commands still work.
const MAX_DRIFT_SECONDS: u64 = CLOCK_TOLERANCE_SECONDS as u64 / 2;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "HostCheck")]
pub struct Checked {
    pub host: HostId,
    /// Whether it has an address for the hub to call. Otherwise this goes by its last report alone.
    pub direct: bool,
    /// Empty if all is well.
    pub troubles: Vec<Trouble>,
}

/// What an agent says of itself and of the hub's credential.
#[derive(Deserialize)]
struct Introduction {
    agent: String,
    scopes: Option<Vec<String>>,
    guest: Option<String>,
    retiring: bool,
}

pub async fn check(call: Call, (): ()) -> ApiResult<Json<Checked>> {
    let (hub, host) = (&call.hub, hosts::read_named(&call).await?);
    let head = head::read(hub, &host.id).await?;
    let latest = head.latest_of(&host);
    let report = latest.and_then(Latest::report).unwrap_or_default();
    let tolerance = settings::cached(hub).await?.tolerance_of(&host, latest.and_then(Latest::pace));
    let mut troubles = Vec::from_iter(match tolerance.status(latest.map(|it| it.last_seen_at), call.now) {
        Status::Up => None,
        Status::New => Some(Trouble::new(MISSING, "it has never reported, so its agent may not have its token")),
        _ => Some(Trouble::new("not_reporting", "it has stopped reporting: run `cairn-agent check` there")),
    });
    if host.secrets.is_rotating(call.now) {
        troubles.push(Trouble::new(STALE, "its token has been replaced, and the old one is still in force"));
    }
    troubles.extend(key_drift(&report, &operator_keys::command_key(hub)?.1));
    let mut drift = latest.and_then(|latest| latest.clock_skew_seconds);
    if let Some(client) = AgentClient::to(hub, &host) {
        let ask = async {
            let client = client?;
            drift = Some(client.drift_seconds().await?);
            let agent = report.agent.as_ref().and_then(|agent| agent.identity.as_deref()).unwrap_or_default();
            judge(&client.read("/self", SELF_SCOPE, agent).await?, agent, &report)
        };
        // Do not report a drift twice if both the hub and the agent found it.
        let is_news = |found: &Trouble| found.name != KEY_DRIFT || troubles.iter().all(|known| known.name != KEY_DRIFT);
        let found = ask.await.err().filter(is_news);
        troubles.extend(found.filter(|found| found.name != CLOCK_DRIFT || drift.and_then(clock_drift).is_none()));
    }
    troubles.extend(drift.and_then(clock_drift));
    Ok(Json(Checked { direct: host.direct.is_some(), host: host.id, troubles }))
}

fn key_drift(report: &Report, own: &str) -> Option<Trouble> {
    let pinned = report.management.as_ref()?.command_key.as_ref()?.fingerprint();
    (pinned != own)
        .then(|| Trouble::new(KEY_DRIFT, format!("it has pinned the command key {pinned}, and the hub's is {own}")))
}

fn clock_drift(ahead_seconds: i64) -> Option<Trouble> {
    let (seconds, way) = (ahead_seconds.unsigned_abs(), if ahead_seconds < 0 { "behind" } else { "ahead of" });
    let message =
        format!("its clock is {seconds} s {way} the hub's, and commands fail past {CLOCK_TOLERANCE_SECONDS} s");
    (seconds > MAX_DRIFT_SECONDS).then(|| Trouble::new(CLOCK_DRIFT, message))
}

fn judge(said: &Introduction, agent: &str, report: &Report) -> Result<(), Trouble> {
    if said.agent != agent {
        return Err(Trouble::new(OTHER_AGENT, "the agent at its address is not the one that reports as this host"));
    }
    if said.guest.is_some() {
        return Err(Trouble::new(MISSING, "the hub's credential is good for one guest alone"));
    }
    let is_consented = |it: &Action| report.management.as_ref().is_some_and(|own| own.policy.check_action(*it).is_ok());
    let mut needed = Action::ALL.iter().copied().filter(is_consented).map(Action::scope).chain([HOST_SCOPE]);
    if let Some(scope) =
        needed.find(|scope| said.scopes.as_ref().is_some_and(|held| !held.iter().any(|it| it == scope)))
    {
        return Err(Trouble::new(MISSING, format!("the hub's credential lacks the scope {scope}")));
    }
    if said.retiring {
        return Err(Trouble::new(STALE, "the hub's credential works, but is marked as retiring: give it the new one"));
    }
    Ok(())
}
