//! Randomness as a function of a seed and the time, so that a machine's past can be asked for in any order.

use std::f64::consts::TAU;

use cairn_model::DAY;
use cairn_protocol::Timestamp;

#[derive(Clone, Copy)]
pub struct Noise(u64);

impl Noise {
    pub const SEED: Self = Self(0);

    /// Another stream, unrelated to this one.
    pub fn of(self, name: &str) -> Self {
        name.bytes().fold(self, |noise, byte| noise.nth(byte.into()))
    }

    pub fn nth(self, index: i64) -> Self {
        Self(fastrand::Rng::with_seed(self.0 ^ index.cast_unsigned()).u64(..))
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    /// From 0 to 1.
    pub fn unit(self) -> f64 {
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    /// From -1 to 1, and new at every instant.
    pub fn jitter(self, at: Timestamp) -> f64 {
        self.nth(at.millis()).unit() * 2.0 - 1.0
    }

    /// From -1 to 1, changing course once in each period.
    pub fn drift(self, at: Timestamp, period_seconds: i64) -> f64 {
        let (slot, passed) = (at.seconds().div_euclid(period_seconds), at.seconds().rem_euclid(period_seconds));
        let (from, to) = (self.nth(slot).unit(), self.nth(slot + 1).unit());
        (from + (to - from) * passed as f64 / period_seconds as f64) * 2.0 - 1.0
    }

    /// Mostly 0, and up to 1 for two minutes about once an hour.
    pub fn spike(self, at: Timestamp) -> f64 {
        ((self.nth(at.seconds().div_euclid(120)).unit() - 0.96) * 25.0).max(0.0)
    }
}

/// 0 at two in the morning and 1 at two in the afternoon, UTC.
pub fn daytime(at: Timestamp) -> f64 {
    (1.0 - (TAU * (at.seconds() - 7200).rem_euclid(DAY) as f64 / DAY as f64).cos()) / 2.0
}

/// To two decimals, as the agent sends shares.
pub fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}
