//! The clock and the source of randomness, behind traits so that tests can supply their own.

use std::time::SystemTime;

use cairn_protocol::Timestamp;

pub trait Clock: Send + Sync {
    fn now(&self) -> Timestamp;
}

pub trait Entropy: Send + Sync {
    fn fill(&self, bytes: &mut [u8]);
}

impl dyn Entropy {
    pub fn bytes<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        self.fill(&mut bytes);
        bytes
    }

    /// A random id of 16 hex digits. It is long enough to be unique, and too short to be a secret.
    pub fn id(&self) -> String {
        hex::encode(self.bytes::<8>())
    }

    pub fn below(&self, bound: u64) -> u64 {
        u64::from_le_bytes(self.bytes()) % bound.max(1)
    }
}

/// The operating system's clock and random numbers.
pub struct System;

impl Clock for System {
    fn now(&self) -> Timestamp {
        SystemTime::now().into()
    }
}

impl Entropy for System {
    #[expect(clippy::expect_used, reason = "going on without randomness would mint guessable secrets")]
    fn fill(&self, bytes: &mut [u8]) {
        getrandom::fill(bytes).expect("the operating system gave no random numbers");
    }
}
