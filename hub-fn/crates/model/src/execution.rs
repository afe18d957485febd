//! An execution's record and its transitions. An execution is one run of a named action on one host.

use crate::{
    access::{refusal, secrets::Digest},
    calendar::HOUR,
    error::{ApiError, ApiResult},
    host::Host,
    ids::{ActionName, ExecutionId, HostId, KeyNames},
    keyring::Sealed,
    layout::Prefix,
};
use cairn_protocol::{
    Timestamp,
    action::{MAX_PARAMETER_BYTES, Order},
    orders::Policy,
};
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use strum::{IntoStaticStr, VariantArray};

pub const PREFIX: &str = Prefix::Executions.as_str();
/// How long a host has to start an execution, on top of any time for signing.
const PICKUP_SECONDS: i64 = HOUR;
/// How long after its time-out an execution waits for the agent's report.
const REPORT_GRACE_SECONDS: i64 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[schemars(rename = "ExecutionStatus")]
pub enum Status {
    Waiting,
    Running,
    Succeeded,
    Failed,
    TimedOut,
    Refused,
    Cancelled,
    Expired,
}

impl Status {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Waiting | Self::Running)
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Execution {
    pub id: ExecutionId,
    pub event: String,
    #[serde(rename = "rule")]
    pub automation: String,
    #[serde(rename = "rule_name")]
    pub automation_name: String,
    pub host: HostId,
    /// These two are copied from the host. Neither a later host of the same name nor a machine that restores it can run
    /// the execution.
    incarnation: Option<String>,
    restored_at: Option<Timestamp>,
    pub action: ActionName,
    /// JSON, as the exact text that is signed and that the program reads.
    pub parameters: String,
    /// The parameters that were secrets in the event's payload.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub secret_parameters: Vec<String>,
    pub keys: KeyNames,
    pub needs_signature: bool,
    status: Status,
    message: Option<String>,
    pub created_at: Timestamp,
    /// It cannot start after this.
    pub expires_at: Timestamp,
    run: Option<Run>,
    finished_at: Option<Timestamp>,
    pub result: Value,
    report: Option<Report>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    pub attempt: String,
    pub token: Digest,
    pub started_at: Timestamp,
    pub deadline: Timestamp,
}

/// What the agent saw.
#[derive(Clone, Serialize, Deserialize)]
pub struct Report {
    pub exit_code: Option<i32>,
    /// Sealed, as it may hold secrets that nobody knew to mask.
    pub output: Sealed,
    pub output_is_cut: bool,
}

/// How far an execution has got, at one moment.
pub struct Progress<'a> {
    pub status: Status,
    pub message: Option<&'a str>,
    pub started_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    pub report: Option<&'a Report>,
}

pub struct NewExecution {
    /// The event's id.
    pub event: String,
    /// When the event was stored. It is a part of the execution's id, so it must be the same on every try.
    pub event_at: Timestamp,
    /// The automation's id.
    pub automation: String,
    pub automation_name: String,
    pub host: HostId,
    /// If this is given, a later host of the same name does not count as the host.
    pub incarnation: Option<String>,
    pub action: ActionName,
    /// What the program reads on its standard input.
    pub parameters: Value,
    /// The parameters that are hidden from readers, whatever they look like.
    pub secret_parameters: Vec<String>,
    /// The action keys that its token may read.
    pub keys: KeyNames,
}

impl NewExecution {
    pub fn id(&self) -> ExecutionId {
        ExecutionId::of(self.event_at, &self.event, &self.automation, &self.host)
    }

    pub fn needs_signature(&self, policy: &Policy) -> bool {
        !policy.unsigned_actions.iter().any(|name| name == self.action.as_str())
    }
}

impl Execution {
    /// `policy` is what the host's agent allows, or the reason that the host can run nothing. An execution that cannot
    /// run is made all the same, as `refused`. `signing_hours` is added to its life if it needs a signature.
    pub fn new(
        new: &NewExecution,
        host: Option<&Host>,
        policy: Result<&Policy, &str>,
        signing_hours: i64,
        now: Timestamp,
    ) -> Self {
        let (action, parameters) = (new.action.to_string(), new.parameters.to_string());
        let needs_signature = policy.is_ok_and(|policy| new.needs_signature(policy));
        let life_seconds = PICKUP_SECONDS + if needs_signature { signing_hours * HOUR } else { 0 };
        let fits = parameters.len() <= MAX_PARAMETER_BYTES;
        let refusal = match policy {
            Err(why) => Some(why.into()),
            Ok(policy) if !policy.actions.contains(&action) => Some(format!(
                "the host's agent does not declare the action {action}: add it to its manage.actions_file"
            )),
            Ok(_) if !fits => Some(format!("the parameters are over the limit of {} KiB", MAX_PARAMETER_BYTES >> 10)),
            Ok(_) => None,
        };
        Self {
            id: new.id(),
            event: new.event.clone(),
            automation: new.automation.clone(),
            automation_name: new.automation_name.clone(),
            host: host.map_or(&new.host, |host| &host.id).clone(),
            incarnation: host.map(|host| host.incarnation.clone()),
            restored_at: host.and_then(|host| host.restored_at),
            action: new.action.clone(),
            parameters: if fits { parameters } else { Value::Null.to_string() },
            secret_parameters: new.secret_parameters.clone(),
            keys: new.keys.clone(),
            needs_signature,
            status: if refusal.is_some() { Status::Refused } else { Status::Waiting },
            finished_at: refusal.is_some().then_some(now),
            message: refusal,
            created_at: now,
            // Counted from the event, so that an execution which is made again after its record was deleted cannot run.
            expires_at: new.event_at.plus_seconds(life_seconds),
            run: None,
            result: Value::Null,
            report: None,
        }
    }

    /// An execution expires or times out by the clock alone, with no write.
    pub fn status_at(&self, now: Timestamp) -> Status {
        match self.lapses_at().filter(|at| *at <= now) {
            Some(_) if self.status == Status::Waiting => Status::Expired,
            Some(_) => Status::TimedOut,
            None => self.status,
        }
    }

    pub fn progress(&self, now: Timestamp) -> Progress<'_> {
        let status = self.status_at(now);
        let lapse = (status != self.status).then_some(match status {
            Status::Expired if self.needs_signature => "it was not signed, or the host did not take it, in time",
            Status::Expired => "the host did not take it in time",
            _ => "the host started it, and gave no result in time",
        });
        Progress {
            status,
            message: lapse.or(self.message.as_deref()),
            started_at: self.run.as_ref().map(|run| run.started_at),
            finished_at: if lapse.is_some() { self.lapses_at() } else { self.finished_at },
            report: self.report.as_ref(),
        }
    }

    pub fn order(&self) -> Order {
        Order { id: self.id.to_string(), action: self.action.to_string(), parameters: self.parameters.clone() }
    }

    pub fn is_for(&self, host: &Host) -> bool {
        host.is_live()
            && host.id == self.host
            && self.incarnation.as_ref() == Some(&host.incarnation)
            && self.restored_at == host.restored_at
    }

    /// False if it has left `waiting` already.
    pub fn refuse(&mut self, why: &str, now: Timestamp) -> bool {
        (self.status == Status::Waiting).then(|| self.end(Status::Refused, why, now)).is_some()
    }

    /// False if it was cancelled already.
    pub fn cancel(&mut self, by: &str, now: Timestamp) -> ApiResult<bool> {
        match self.status_at(now) {
            Status::Waiting => self.end(Status::Cancelled, &format!("cancelled by {by}"), now),
            Status::Cancelled => return Ok(false),
            status => return Err(wrong_status("only an execution that waits can be cancelled", status)),
        }
        Ok(true)
    }

    /// An execution starts once. The same attempt may repeat its start, which replaces its token.
    pub fn start(&mut self, run: Run) -> ApiResult<()> {
        let is_repeat = self.run.as_ref().is_some_and(|earlier| earlier.attempt == run.attempt);
        match self.status_at(run.started_at) {
            Status::Waiting => {}
            Status::Running if is_repeat => {}
            status => return Err(wrong_status("only an execution that waits can start", status)),
        }
        (self.status, self.run) = (Status::Running, Some(run));
        Ok(())
    }

    /// The run that a token belongs to, for as long as the token is valid.
    pub fn authenticate(&self, token: Digest, now: Timestamp) -> ApiResult<&Run> {
        let run = self.run.as_ref().filter(|run| run.token == token).ok_or_else(refusal::unknown)?;
        if self.status != Status::Running {
            return Err(refusal::revoked());
        }
        if run.deadline <= now { Err(refusal::expired()) } else { Ok(run) }
    }

    /// For the execution's program, or an operator. They can end it, but not start it.
    pub fn set_status(&mut self, status: Status, by: &str, now: Timestamp) -> ApiResult<()> {
        let current = self.status_at(now);
        if !status.is_open() {
            self.end(status, &format!("{by} set the status"), now);
        } else if status != current {
            return Err(wrong_status("only its host can start an execution", current));
        }
        Ok(())
    }

    /// Takes in the agent's report, and returns false if that changes nothing.
    ///
    /// Only the first report counts, even if it comes after the time-out. If the program or an operator has set a
    /// status, that stays, and the report is kept beside it.
    pub fn finish(&mut self, status: Status, message: &str, report: Report, now: Timestamp) -> ApiResult<bool> {
        let has_run = self.run.is_some();
        if self.report.is_some() || !has_run && !self.status.is_open() {
            return Ok(false);
        }
        if !has_run && status != Status::Refused {
            return Err(wrong_status("an execution must be started before it ends", self.status_at(now)));
        }
        match &self.message {
            Some(set_by) if !self.status.is_open() => self.message = Some(format!("{set_by}; {message}")),
            _ => self.end(status, message, now),
        }
        self.report = Some(report);
        Ok(true)
    }

    /// Whether it should leave its host's queue now. One that was started stays there until its agent has reported.
    pub fn has_ended_unstarted(&self) -> bool {
        !self.status.is_open() && self.run.is_none()
    }

    fn lapses_at(&self) -> Option<Timestamp> {
        let reported_by = self.run.as_ref().map(|run| run.deadline.plus_seconds(REPORT_GRACE_SECONDS));
        self.status.is_open().then(|| reported_by.unwrap_or(self.expires_at))
    }

    fn end(&mut self, status: Status, message: &str, now: Timestamp) {
        (self.status, self.message, self.finished_at) = (status, Some(message.into()), Some(now));
    }
}

fn wrong_status(rule: &str, status: Status) -> ApiError {
    ApiError::conflict("wrong_status", format!("{rule}, and the status of this one is {}", status.name()))
}

pub fn key(id: &ExecutionId) -> ObjectKey<Execution> {
    ObjectKey::new(format!("{PREFIX}{id}.json"))
}

#[cfg(test)]
mod tests;
