//! The calls that a guest makes with its own key.

use cairn_protocol::{limits::MAX_DECOMPRESSED_BYTES, token::Token};
use serde_json::{Value, value::RawValue};

use super::{Client, Fault};
use crate::clock;

/// Two documents, each as large as a request can be.
const MAX_CONFIG_BYTES: u64 = 2 * MAX_DECOMPRESSED_BYTES as u64 + 4096;

impl Client {
    /// Returns the receipt.
    pub fn guest_report(&self, key: &Token, report: &Value) -> Result<Value, Fault> {
        let receipt: Value = self.answer(key, self.post("/report", Some(key), report.to_string().as_bytes()))?;
        if receipt["guest"].is_string() { Ok(receipt) } else { Err(Fault::not_the_hub()) }
    }

    /// Returns the body as it came, for the caller to verify.
    pub fn guest_config(&self, key: &Token, sha256: &str) -> Result<Vec<u8>, Fault> {
        let reply = self.receive(self.get(&format!("/guest-config?sha256={sha256}"), key).call(), MAX_CONFIG_BYTES)?;
        reply.interpret::<Box<RawValue>>(key, clock::now())?;
        Ok(reply.body)
    }
}
