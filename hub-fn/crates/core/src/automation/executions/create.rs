//! Makes the one execution of an event, a rule and a host.

use cairn_model::{
    calendar::HOUR,
    execution::{Execution, Status, key},
    host::{self, Host},
    ids::{ActionName, ExecutionId, HostId, KeyNames},
};
use cairn_protocol::{Timestamp, action::MAX_PARAMETER_BYTES, orders::Policy};
use cairn_store::{Edit, StoreError, StoreResult};
use serde_json::Value;

use super::queue;
use crate::{
    platform::{hub::Hub, settings},
    telemetry::reports::head,
};

/// How long a host has to take one, beside any time for a signature.
const PATIENCE_SECONDS: i64 = HOUR;

pub struct NewExecution {
    /// The event's id.
    pub event: String,
    /// When the event was stored. It is a part of the execution's id, so it must be the same on every try.
    pub event_at: Timestamp,
    /// The rule's id.
    pub automation: String,
    pub automation_name: String,
    pub host: HostId,
    /// If it is given, a namesake of that host is no host.
    pub incarnation: Option<String>,
    pub action: ActionName,
    /// What the program reads on its standard input.
    pub parameters: Value,
    /// Those that are hidden from readers, whatever they look like.
    pub secret_parameters: Vec<String>,
    /// Those that its token may read.
    pub keys: KeyNames,
}

impl NewExecution {
    pub fn id(&self) -> ExecutionId {
        ExecutionId::of(self.event_at, &self.event, &self.automation, &self.host)
    }
}

/// Safe to repeat, at any time and from several instances at once; after an error it must be repeated. Whatever keeps
/// the action from running, such as a host that is gone, is no error: it makes an execution that is `refused`.
pub async fn create(hub: &Hub, new: &NewExecution) -> StoreResult<ExecutionId> {
    let (id, now) = (new.id(), hub.clock.now());
    let draft = draft(hub, new, now).await?;
    let keep_first = |found: Option<Execution>| {
        StoreResult::Ok(found.map_or_else(|| Edit::write(draft.clone(), draft.clone()), Edit::keep))
    };
    let execution = hub.records.update_from(&key(&id), None, keep_first).await?;
    // A slow repeat may queue one that has run since. It is the record that lets a host start, and only once.
    if execution.status_at(now) == Status::Waiting
        && let Err(why) = queue::add(hub, &execution, now).await?
    {
        let refuse = |found: Option<Execution>| {
            let Some(mut found) = found.filter(|it| it.status == Status::Waiting) else { return Ok(Edit::keep(())) };
            found.end(Status::Refused, &why, now);
            StoreResult::Ok(Edit::write(found, ()))
        };
        hub.records.update(&key(&id), refuse).await?;
    }
    Ok(id)
}

async fn draft(hub: &Hub, new: &NewExecution, now: Timestamp) -> StoreResult<Execution> {
    let (host, policy) = match addressee(hub, new).await {
        // One damaged host must not hold up the event for the others.
        Err(StoreError::Corrupt { .. }) => (None, Err("the hub's record of the host is damaged")),
        found => found?,
    };
    let (action, parameters) = (new.action.to_string(), new.parameters.to_string());
    let needs_signature = policy.as_ref().is_ok_and(|policy| !policy.unsigned_actions.contains(&action));
    let signing_hours = if needs_signature { settings::cached(hub).await?.op_life_hours.wide() } else { 0 };
    let fits = parameters.len() <= MAX_PARAMETER_BYTES;
    let refusal = match policy {
        Err(why) => Some(why.into()),
        Ok(policy) if !policy.actions.contains(&action) => {
            Some(format!("the host's agent does not declare the action {action}: add it to its manage.actions_file"))
        }
        Ok(_) if !fits => Some(format!("the parameters are over the limit of {} KiB", MAX_PARAMETER_BYTES >> 10)),
        Ok(_) => None,
    };
    let mut execution = Execution {
        id: new.id(),
        event: new.event.clone(),
        automation: new.automation.clone(),
        automation_name: new.automation_name.clone(),
        host: host.as_ref().map_or(&new.host, |host| &host.id).clone(),
        incarnation: host.as_ref().map(|host| host.incarnation.clone()),
        restored_at: host.and_then(|host| host.restored_at),
        action: new.action.clone(),
        parameters: if fits { parameters } else { Value::Null.to_string() },
        secret_parameters: new.secret_parameters.clone(),
        keys: new.keys.clone(),
        needs_signature,
        status: Status::Waiting,
        message: None,
        created_at: now,
        // From the event, so that one which is made again after its record was deleted cannot run.
        expires_at: new.event_at.plus_seconds(PATIENCE_SECONDS + signing_hours * HOUR),
        run: None,
        finished_at: None,
        result: Value::Null,
        report: None,
    };
    if let Some(why) = refusal {
        execution.end(Status::Refused, &why, now);
    }
    Ok(execution)
}

/// The host, and what it has said that it allows. This is for the operator's sake: the agent's own check counts.
async fn addressee(hub: &Hub, new: &NewExecution) -> StoreResult<(Option<Host>, Result<Policy, &'static str>)> {
    let Some(host) = hub.records.read(&host::key(&new.host)).await?.filter(Host::is_live) else {
        return Ok((None, Err("there is no such host")));
    };
    if new.incarnation.as_ref().is_some_and(|meant| *meant != host.incarnation) {
        return Ok((None, Err("the rule's host was deleted, and the host of that name is another")));
    }
    let policy = match head::report_of(hub, &host).await? {
        _ if host.block_state.blocked => Err("the host's customer is blocked, so nothing reaches it"),
        Some(report) => Ok(report.management.unwrap_or_default().policy),
        None => Err("the host has not reported yet, so its actions are not known"),
    };
    Ok((Some(host), policy))
}
