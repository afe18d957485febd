//! A host's open executions, in its record. Every poll reads that, so they are bounded in number and in size.

use cairn_protocol::{
    Timestamp,
    action::{MAX_OPEN_EXECUTIONS, Order},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::ids::ExecutionId;

/// Of all of a host's orders for executions, as JSON.
const MAX_BYTES: usize = 56 << 10;
/// Each of these needs an op, so the limit leaves room for other ops and for actions that need no signature.
const MAX_NEEDING_SIGNATURE: usize = 8;

/// Oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Queue(Vec<Entry>);

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    order: Order,
    needs_signature: bool,
    expires_at: Timestamp,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn orders(&self, now: Timestamp) -> Vec<Order> {
        self.0.iter().filter(|entry| now < entry.expires_at).map(|entry| entry.order.clone()).collect()
    }

    pub fn holds(&self, id: &ExecutionId) -> bool {
        self.0.iter().any(|entry| entry.order.id == id.as_str())
    }

    /// False if the queue did not hold it.
    pub fn remove(&mut self, id: &ExecutionId) -> bool {
        self.0.extract_if(.., |entry| entry.order.id == id.as_str()).count() > 0
    }

    /// The error names the limit that was reached. The caller must then discard the queue, which holds the new entry.
    pub fn push(
        &mut self,
        order: Order,
        needs_signature: bool,
        expires_at: Timestamp,
        now: Timestamp,
    ) -> Result<(), String> {
        self.0.push(Entry { order, needs_signature, expires_at });
        // Expired entries are dropped only when room is needed, since the clock may be ahead.
        if self.check_limits().is_err() {
            self.0.retain(|entry| now < entry.expires_at);
        }
        self.check_limits()
    }

    fn check_limits(&self) -> Result<(), String> {
        if self.0.len() > MAX_OPEN_EXECUTIONS {
            Err(format!("{MAX_OPEN_EXECUTIONS} executions are open on this host, which is the limit"))
        } else if self.0.iter().filter(|entry| entry.needs_signature).count() > MAX_NEEDING_SIGNATURE {
            Err(format!("{MAX_NEEDING_SIGNATURE} executions need a signature on this host, which is the limit"))
        } else if json!(self.orders(Timestamp::MIN)).to_string().len() > MAX_BYTES {
            Err(format!("the open executions of this host would be over the limit of {} KiB", MAX_BYTES >> 10))
        } else {
            Ok(())
        }
    }
}
