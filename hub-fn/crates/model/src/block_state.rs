//! Whether a customer is blocked. The record of each of its hosts holds a copy.

use serde::{Deserialize, Serialize};

use crate::error::{ApiError, ApiResult};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BlockState {
    pub blocked: bool,
    /// Counts changes, so that the later one wins when a block and an unblock are copied to hosts at the same time.
    pub revision: u64,
}

impl BlockState {
    pub fn set(&mut self, blocked: bool) {
        if self.blocked != blocked {
            *self = Self { blocked, revision: self.revision + 1 };
        }
    }

    pub fn check_not_blocked(self) -> ApiResult<()> {
        if self.blocked {
            Err(ApiError::forbidden("customer_blocked", "this host's customer is blocked"))
        } else {
            Ok(())
        }
    }
}
