//! How long each tier of history is kept.

use cairn_protocol::Timestamp;

use crate::{calendar::HOUR, trusted_time::TrustedTime};

#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub raw_seconds: i64,
    pub five_minute_seconds: i64,
    pub hourly_seconds: i64,
}

impl Retention {
    /// Each period, extended by the gaps between sweeps that fall in it. Code that deletes history must use this.
    #[must_use]
    pub fn extended_by_gaps(self, time: &TrustedTime) -> Self {
        let lengthened = |seconds: i64| time.now().seconds_since(time.ago(seconds)).max(seconds);
        Self {
            raw_seconds: lengthened(self.raw_seconds),
            five_minute_seconds: lengthened(self.five_minute_seconds),
            hourly_seconds: lengthened(self.hourly_seconds),
        }
    }

    /// The first hour whose raw samples are still kept.
    pub fn raw_from(&self, now: Timestamp) -> Timestamp {
        now.plus_seconds(-self.raw_seconds).floor(HOUR)
    }

    /// Nothing from before this is kept in any form.
    pub fn oldest(&self, now: Timestamp) -> Timestamp {
        now.plus_seconds(-self.raw_seconds.max(self.five_minute_seconds).max(self.hourly_seconds))
    }
}
