//! An execution as callers see it.

use cairn_model::{
    ActionName, ExecutionId, HostId, Identity, KeyNames,
    execution::{Execution, Progress, Status, key},
    hidden::{hide_all, hide_in_text, hide_secrets},
};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::platform::Call;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Execution")]
pub struct ExecutionView {
    pub id: ExecutionId,
    pub event: String,
    pub rule: String,
    /// As it was then.
    pub rule_name: String,
    pub host: HostId,
    pub action: ActionName,
    /// What the program reads on its standard input.
    pub parameters: Value,
    #[serde(skip)]
    secret_parameters: Vec<String>,
    /// Those that its token may read.
    pub keys: KeyNames,
    /// Whether the host had said that it runs this action only with a signed op.
    pub needs_signature: bool,
    pub status: Status,
    /// Why it ended as it did.
    pub message: Option<String>,
    pub created_at: Timestamp,
    /// It cannot start after this.
    pub expires_at: Timestamp,
    pub started_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    /// Whatever its program, or an operator, has set.
    pub result: Value,
    pub exit_code: Option<i32>,
    /// The end of what the program printed, once the agent has reported. Not in a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<String>,
    pub output_is_cut: bool,
}

impl ExecutionView {
    pub(super) fn brief(call: &Call, execution: Execution) -> Self {
        Self::of(execution, call.now).shown_to(call)
    }

    fn shown_to(mut self, call: &Call) -> Self {
        if !call.caller.sees_rules_secrets() && !matches!(call.caller.identity, Identity::Execution(_)) {
            for name in &self.secret_parameters {
                self.parameters.get_mut(name).into_iter().for_each(hide_all);
            }
            [&mut self.parameters, &mut self.result].into_iter().for_each(hide_secrets);
            self.output.iter_mut().chain(&mut self.message).for_each(hide_in_text);
        }
        self
    }

    fn of(execution: Execution, now: Timestamp) -> Self {
        let Progress { status, message, started_at, finished_at, report } = execution.progress(now);
        Self {
            status,
            message: message.map(Into::into),
            started_at,
            finished_at,
            exit_code: report.and_then(|report| report.exit_code),
            output: None,
            output_is_cut: report.is_some_and(|report| report.output_is_cut),
            parameters: serde_json::from_str(&execution.parameters).unwrap_or_default(),
            secret_parameters: execution.secret_parameters,
            id: execution.id,
            event: execution.event,
            rule: execution.automation,
            rule_name: execution.automation_name,
            host: execution.host,
            action: execution.action,
            keys: execution.keys,
            needs_signature: execution.needs_signature,
            created_at: execution.created_at,
            expires_at: execution.expires_at,
            result: execution.result,
        }
    }

    pub(super) fn whole(call: &Call, execution: Execution) -> Self {
        let context = key(&execution.id);
        let output = execution.progress(call.now).report.and_then(|it| call.hub.unseal(context.as_str(), &it.output));
        Self { output, ..Self::of(execution, call.now) }.shown_to(call)
    }
}
