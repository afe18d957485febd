//! Rate limits that fit in a record, and so hold across instances.

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy)]
pub struct Rate {
    pub burst: i64,
    /// After the burst, one more is allowed this often.
    pub every_millis: i64,
}

/// A leaky bucket, kept as the time at which it will be empty again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LeakyBucket(Timestamp);

impl LeakyBucket {
    /// Counts one request, or returns how many seconds to wait.
    pub fn spend(self, rate: Rate, now: Timestamp) -> Result<Self, u64> {
        let capacity = rate.burst * rate.every_millis;
        // A debt too large for requests to have caused means that the clock was set back, so it is dropped.
        let debt = Some(self.0.millis_since(now)).filter(|&debt| debt <= 2 * capacity).unwrap_or(0).max(0);
        match debt + rate.every_millis - capacity {
            ..=0 => Ok(Self(now.plus_millis(debt + rate.every_millis))),
            wait => Err(wait.unsigned_abs().div_ceil(1000)),
        }
    }

    #[must_use]
    pub fn refund(self, rate: Rate) -> Self {
        Self(self.0.plus_millis(-rate.every_millis))
    }

    pub fn is_untouched(self, now: Timestamp) -> bool {
        self.0 <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Rate = Rate { burst: 3, every_millis: 10_000 };

    #[test]
    fn a_burst_then_a_steady_trickle() {
        let now = Timestamp::from_seconds(1000);
        let spent = (0..3).fold(LeakyBucket::default(), |rate_limit, _| rate_limit.spend(RATE, now).unwrap());
        assert_eq!(spent.spend(RATE, now.plus_seconds(4)), Err(6));
        assert_eq!(spent.spend(RATE, now.plus_seconds(10)).unwrap().spend(RATE, now.plus_seconds(10)), Err(10));
        assert!(spent.refund(RATE).spend(RATE, now).is_ok());
    }

    #[test]
    fn a_clock_set_back_locks_nobody_out() {
        let spent = LeakyBucket::default().spend(RATE, Timestamp::from_seconds(1_000_000)).unwrap();
        assert!(spent.spend(RATE, Timestamp::from_seconds(1000)).is_ok());
    }
}
