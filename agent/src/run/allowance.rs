//! A rate limit that lets a few through at once.

pub struct Allowance {
    burst: i64,
    whole_again_at: i64,
}

impl Allowance {
    pub fn of(burst: i64) -> Self {
        Self { burst, whole_again_at: 0 }
    }

    /// When there is next one to spend, if it refills by one in `every_ms`. That time may have passed.
    pub fn ready_at(&self, every_ms: i64) -> i64 {
        self.whole_again_at - (self.burst - 1) * every_ms
    }

    pub fn spend(&mut self, every_ms: i64, now: i64) -> bool {
        let is_allowed = self.ready_at(every_ms) <= now;
        if is_allowed {
            self.whole_again_at = self.whole_again_at.max(now) + every_ms;
        }
        is_allowed
    }
}
