//! The two calls of an execution.

use cairn_protocol::{
    action::{Ending, Started},
    token::Token,
};
use serde_json::value::RawValue;

use super::{Client, Fault};
use crate::clock;

/// Room for the largest keys that a rule can name.
const MAX_START_BYTES: u64 = 1 << 20;

impl Client {
    /// `None` if the hub will never start it. `id` and `attempt` must need no escaping.
    pub fn start_execution(
        &self,
        token: &Token,
        id: &str,
        attempt: &str,
        timeout_seconds: u32,
    ) -> Result<Option<Started>, String> {
        let body = format!(r#"{{"attempt":"{attempt}","timeout_seconds":{timeout_seconds}}}"#);
        let sent = self.post(&format!("/executions/{id}/start"), Some(token), body.as_bytes());
        let reply = self.receive(sent, MAX_START_BYTES);
        match reply.and_then(|reply| reply.interpret::<Box<RawValue>>(token, clock::now())) {
            // The parser's complaint could quote a secret.
            Ok(started) => {
                serde_json::from_slice(started.get().as_bytes()).map(Some).map_err(|_| Fault::not_the_hub().message)
            }
            Err(fault) => unless_final(fault).map(|()| None),
        }
    }

    /// An error means that it should be sent again.
    pub fn finish_execution(&self, token: &Token, id: &str, ending: &Ending) -> Result<(), String> {
        self.hand_in(&format!("/executions/{id}/finish"), token, ending).or_else(unless_final)
    }
}

fn unless_final(fault: Fault) -> Result<(), String> {
    if fault.has_code("wrong_status") || fault.has_code("not_found") { Ok(()) } else { Err(fault.message) }
}
