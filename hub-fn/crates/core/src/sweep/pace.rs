//! How fast a sweep goes through its hosts. At full speed it takes every core, and reports queue behind it.

use std::time::Duration;

/// The slowest pace is 400 hosts a second, so that a small fleet's alerts are not delayed.
const LONGEST_GAP: Duration = Duration::from_micros(2500);

#[derive(Clone, Copy)]
pub enum Pace {
    /// As fast as possible, for a process that only sweeps.
    Full,
    /// Spread out, but through the whole fleet within this time.
    Within(Duration),
}

impl Pace {
    /// The delay between one host and the next.
    pub fn gap(self, hosts: usize) -> Duration {
        match self {
            Self::Full => Duration::ZERO,
            Self::Within(time) => (time / u32::try_from(hosts.max(1)).unwrap_or(u32::MAX)).min(LONGEST_GAP),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fleet_of_any_size_is_swept_in_time() {
        let pace = Pace::Within(Duration::from_secs(30));
        let millis = |hosts: u32| (pace.gap(hosts as usize) * hosts).as_millis();
        assert_eq!([0, 100, 10_000, 100_000].map(millis), [0, 250, 25_000, 30_000]);
        assert_eq!(Pace::Full.gap(100), Duration::ZERO);
    }
}
