//! `/hosts/{id}/commands` and `/commands/{id}` for operators, and `/command-results` for agents.

use std::time::Instant;

use cairn_model::{
    Actor, ApiError, ApiResult, Bounded, Host, HostId, RecordId,
    host::{
        self,
        commands::{Ending, Entry},
    },
};
use cairn_protocol::{
    Timestamp,
    command::{
        Action, Command, CommandResult, ContainerName, DEFAULT_LOG_LINES, MAX_LOG_LINES, MAX_MESSAGE_CHARS, Outcome,
        log_tail,
    },
    delivery::Directives,
    report::Report,
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{check_consent, logs, split_id};
use crate::{
    control::direct::call::AgentClient,
    platform::{
        Call, Created, Json, List, NoContent,
        audit::{self, Audited},
        heartbeat, hosts, outbound, settings,
    },
    telemetry::reports::head,
};

const MAX_IDENTITY_BYTES: usize = 64;
const NO_RESULT: &str = "the host gave no result in time; it will not be sent again, but may have run";

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewCommand {
    pub action: Action,
    /// Its whole name. Every action but `report` needs one.
    pub container: Option<ContainerName>,
    /// For `logs`; 100 by default.
    pub lines: Option<Bounded<1, MAX_LOG_LINES>>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Command")]
pub struct CommandView {
    pub id: String,
    pub host: HostId,
    pub action: String,
    pub container: Option<ContainerName>,
    pub status: Status,
    /// The agent's account, or the hub's of a command that expired.
    pub message: Option<String>,
    pub requested_by: Actor,
    pub requested_at: Timestamp,
    /// It is not delivered after this.
    pub expires_at: Timestamp,
    pub finished_at: Option<Timestamp>,
    /// Not in a list, and only while the hub keeps it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "CommandStatus")]
pub enum Status {
    Pending,
    Succeeded,
    Failed,
    Refused,
    Expired,
}

impl CommandView {
    fn of(host: &HostId, entry: &Entry, now: Timestamp) -> Self {
        let ending = entry.ending.as_ref();
        let status = match ending.map(|ending| ending.outcome) {
            Some(Outcome::Succeeded) => Status::Succeeded,
            Some(Outcome::Failed) => Status::Failed,
            Some(Outcome::Refused) => Status::Refused,
            None if entry.is_open(now) => Status::Pending,
            None => Status::Expired,
        };
        let lapse = (status == Status::Expired).then(|| NO_RESULT.into());
        Self {
            id: entry.full_id(host),
            host: host.clone(),
            action: entry.action.clone(),
            container: entry.container.clone(),
            status,
            message: ending.map(|ending| ending.message.clone()).or(lapse),
            requested_by: entry.requested_by.clone(),
            requested_at: entry.requested_at,
            expires_at: entry.expires_at,
            finished_at: ending.map(|ending| ending.at),
            log: None,
        }
    }
}

pub async fn create(call: Call, Json(new): Json<NewCommand>) -> ApiResult<Created<CommandView>> {
    let NewCommand { action, container, lines } = new;
    let lines = lines.map(Bounded::get).or((action == Action::Logs).then_some(DEFAULT_LOG_LINES));
    let id = RecordId::random(&*call.hub.entropy);
    let command = Command { id: id.to_string(), requested_at: call.now, action, container, lines };
    command.check_shape().map_err(ApiError::invalid)?;

    let host = hosts::read_named(&call).await?;
    if host.block_state.blocked {
        return Err(ApiError::conflict("customer_blocked", "the host's customer is blocked, so nothing reaches it"));
    }
    let report = head::report_of(&call.hub, &host).await?;
    let entry = Entry {
        id,
        action: action.name().into(),
        agent: consenting_agent(report.unwrap_or_default(), &command)?,
        container: command.container,
        lines,
        requested_by: call.caller.actor(),
        requested_at: call.now,
        expires_at: call.now.plus_seconds(patience(&settings::cached(&call.hub).await?.directives(&host))),
        ending: None,
    };
    let time = heartbeat::trusted_time_if(host.commands.has_old(call.now), &call.hub, call.now).await?;
    let add = |host: &mut Host| {
        host.commands.add(entry.clone(), &time)?;
        Ok(
            json!({"command": entry.full_id(&host.id), "action": action, "container": entry.container, "expires_at": entry.expires_at}),
        )
    };
    let host = hosts::change(&call, &host.id, "command.create", add).await?;
    // The command is stored, so from here on any failure only leaves it to the poll.
    let delivered =
        if deliver_directly(&call, &host).await { view(&call, &host.id, &entry.id).await.ok() } else { None };
    Ok(Created(delivered.unwrap_or_else(|| CommandView::of(&host.id, &entry, call.now))))
}

/// Sends all open commands to the agent's local API, oldest first so that they run in order. True if all have ended.
async fn deliver_directly(call: &Call, host: &Host) -> bool {
    let Some(client) = AgentClient::to(&call.hub, host) else { return false };
    let began = Instant::now();
    let deliver = async {
        let client = client.map_err(|trouble| trouble.message)?;
        for entry in host.commands.open(call.now) {
            let command = entry.command(&host.id).filter(|_| began.elapsed() < outbound::TIMEOUT);
            let command = command.ok_or("earlier commands are in the way")?;
            let result = client.command(&command, &entry.agent).await.map_err(|trouble| trouble.message)?;
            conclude(call, host, entry, result).await.map_err(|error| error.message)?;
        }
        Ok::<(), String>(())
    };
    deliver.await.inspect_err(|cause| tracing::warn!(host = %host.id, cause, "a command waits for the poll")).is_ok()
}

pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<CommandView>>> {
    let host = hosts::read_named(&call).await?;
    Ok(Json(List::whole(host.commands.recent(call.now).rev().map(|entry| CommandView::of(&host.id, entry, call.now)))))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<CommandView>> {
    let (host, id) =
        split_id(&call.id).filter(|(host, _)| call.caller.reach.covers(host.customer())).ok_or_else(absent)?;
    view(&call, &host, &id).await.map(Json)
}

async fn view(call: &Call, host: &HostId, id: &RecordId) -> ApiResult<CommandView> {
    let host = hosts::find(&call.hub, host).await?.ok_or_else(absent)?;
    let entry = host.commands.recent(call.now).find(|entry| entry.id == *id).ok_or_else(absent)?;
    let mut view = CommandView::of(&host.id, entry, call.now);
    if view.status == Status::Succeeded && entry.action == Action::Logs.name() {
        view.log = logs::read(&call.hub, &host, entry, call.now).await?;
    }
    Ok(view)
}

/// Records a command's result; only the first counts. A result after expiry is accepted, since the command did run.
pub async fn finish(call: Call, Json(result): Json<CommandResult>) -> ApiResult<NoContent> {
    let host = call.caller.host()?;
    let entry = host.commands.recent(call.now).find(|entry| entry.full_id(&host.id) == result.id).ok_or_else(absent)?;
    conclude(&call, host, entry, result).await
}

async fn conclude(call: &Call, host: &Host, entry: &Entry, result: CommandResult) -> ApiResult<NoContent> {
    if entry.ending.is_some() {
        return Ok(NoContent);
    }
    // Store the log first, so that a command is never seen to have succeeded without its log.
    if let Some(log) = result.log.as_ref().filter(|_| entry.action == Action::Logs.name()) {
        logs::keep(&call.hub, host, entry, log_tail(log)).await?;
    }
    let message = result.message.chars().take(MAX_MESSAGE_CHARS).collect();
    let ending = Ending { at: call.now, outcome: result.outcome, message };
    let detail =
        json!({"command": result.id, "action": entry.action, "container": entry.container, "outcome": result.outcome});
    audit::commit(&call.hub, &host::key(&host.id), |host| {
        let mut host = hosts::live(host)?;
        if !host.commands.end(&entry.id, ending.clone())? {
            return Ok(Edit::keep(NoContent));
        }
        let event = call.event("command.finish", &host.id).under(host.id.customer()).with(detail.clone());
        Ok(Edit::write(host, NoContent).audited(event))
    })
    .await
}

fn absent() -> ApiError {
    ApiError::not_found("command")
}

/// How long a command can be delivered: two polls, since a stop that came much later would surprise the operator.
fn patience(directives: &Directives) -> i64 {
    (2 * i64::from(directives.poll_seconds.min(directives.report_seconds)) + 60).clamp(300, 3600)
}

/// Checks that the host allows the command, and returns the agent identity that its tokens will be addressed to.
fn consenting_agent(report: Report, command: &Command) -> ApiResult<String> {
    let refused = |cause| ApiError::conflict("no_consent", cause);
    check_consent(&report, command.action, command.container.as_ref().map(ContainerName::as_str)).map_err(refused)?;
    let identity = report.agent.and_then(|agent| agent.identity).filter(|it| it.len() <= MAX_IDENTITY_BYTES);
    identity.ok_or_else(|| refused("the host has not reported its agent's identity".into()))
}
