//! A container in a report, and how its runs ended.
//!
//! States and causes are text, not enums, so that one added by a newer agent passes through an older hub.

use crate::Timestamp;

/// The values of [`ContainerEnd::cause`].
pub mod cause {
    /// A job came to its end.
    pub const FINISHED: &str = "finished";
    /// Someone asked the engine for an orderly stop.
    pub const STOPPED: &str = "stopped";
    /// It ended by itself: with a failure, or although it is meant to keep running.
    pub const EXITED: &str = "exited";
    /// Someone had the engine kill it.
    pub const KILLED: &str = "killed";
    pub const OUT_OF_MEMORY: &str = "out_of_memory";
    /// It was removed while it ran.
    pub const REMOVED: &str = "removed";
    pub const CANNOT_START: &str = "cannot_start";
    /// It ended with the engine or the machine.
    pub const INTERRUPTED: &str = "interrupted";
    /// It ended before the agent watched it, in a way that both a stop and a kill leave behind.
    pub const UNKNOWN: &str = "unknown";
}

part! {
    Container {
        id: String,
        name: String,
        image: String,
        /// The engine's word: `running`, `exited`, `restarting`, `paused`, `created`, `dead`. Or `removed`, for one
        /// that failed and that the engine lists no more.
        state: String,
        /// `healthy`, `unhealthy` or `starting`; absent without a health check.
        health: String,
        exit_code: i64,
        restarts: u64,
        /// `no`, `always`, `unless-stopped` or `on-failure`.
        restart_policy: String,
        started_at: Timestamp,
        /// Its last few crashes within a day, oldest first. If it is not running, the last entry says why.
        ends: Vec<ContainerEnd>,
        /// 0-100 of the whole machine.
        cpu_pct: f64,
        memory_bytes: u64,
        memory_limit_bytes: u64,
        rx_bytes_per_second: f64,
        tx_bytes_per_second: f64,
        read_bytes_per_second: f64,
        write_bytes_per_second: f64,
    }
}

part! {
    /// How one run of a container ended.
    ContainerEnd {
        /// `finished` and `stopped` are meant. `exited`, `killed`, `out_of_memory`, `removed`, `cannot_start` and
        /// `interrupted` are not. It can be `unknown`.
        cause: String,
        at: Timestamp,
        exit_code: i64,
        ran_seconds: u64,
        /// For `out_of_memory`, if the container has a limit.
        memory_limit_bytes: u64,
        /// For `cannot_start`: the engine's words.
        message: String,
    }
}

part! {
    /// The end of an ailing container's log. It goes into the container's alert, and the hub shows it nowhere else.
    ContainerLog {
        name: String,
        lines: Vec<String>,
    }
}

impl Container {
    pub fn last_end(&self) -> Option<&ContainerEnd> {
        self.ends.as_ref()?.last()
    }

    /// Whether it is unhealthy, has crashed lately, or is down without that being meant.
    pub fn is_ailing(&self) -> bool {
        let has_failed = || matches!(self.state.as_deref(), Some("exited" | "dead")) && self.exit_code != Some(0);
        self.health.as_deref() == Some("unhealthy")
            || self.state.as_deref() == Some("restarting")
            || self.last_end().map_or_else(has_failed, |end| !end.is_meant())
    }
}

impl ContainerEnd {
    pub fn is_meant(&self) -> bool {
        matches!(self.cause.as_deref(), Some(cause::FINISHED | cause::STOPPED))
    }

    /// Whether the container ended of its own accord, and should not have.
    pub fn is_crash(&self) -> bool {
        matches!(self.cause.as_deref(), Some(cause::EXITED | cause::OUT_OF_MEMORY))
    }
}
