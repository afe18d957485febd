//! The two clocks. Everything is timed by one that never steps; the wall clock only puts dates on things.

use std::time::SystemTime;

use cairn_protocol::Timestamp;

#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// Milliseconds from an arbitrary start. Comparable only within one run.
    pub steady_ms: i64,
    pub wall: Timestamp,
}

impl Moment {
    pub fn now() -> Self {
        Self { steady_ms: steady_ms(), wall: now() }
    }

    /// The date that the wall clock, as it is set now, gives to the steady clock's zero.
    pub fn origin(self) -> Timestamp {
        self.wall.plus_millis(-self.steady_ms)
    }
}

/// By the wall clock.
pub fn now() -> Timestamp {
    SystemTime::now().into()
}

pub fn sleep_ms(millis: i64) {
    std::thread::sleep(std::time::Duration::from_millis(millis.try_into().unwrap_or(0)));
}

/// `Instant` stands still during a suspend on Unix, which would look like a step of the wall clock.
#[cfg(unix)]
pub fn steady_ms() -> i64 {
    use rustix::time::{ClockId, clock_gettime};
    #[cfg(target_os = "linux")]
    let now = clock_gettime(ClockId::Boottime);
    #[cfg(not(target_os = "linux"))]
    let now = clock_gettime(ClockId::Monotonic);
    let now = std::time::Duration::try_from(now).unwrap_or_default();
    now.as_millis() as i64
}

#[cfg(not(unix))]
pub fn steady_ms() -> i64 {
    static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed().as_millis() as i64
}
