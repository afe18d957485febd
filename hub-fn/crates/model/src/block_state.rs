//! Whether a customer is blocked. Its hosts' records each hold a copy.

use serde::{Deserialize, Serialize};

use crate::error::{ApiError, ApiResult};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BlockState {
    pub blocked: bool,
    /// Orders a block and an unblock whose marking overlaps.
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
