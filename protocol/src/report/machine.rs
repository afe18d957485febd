//! The parts of a report that describe the machine itself.

part! {
    Os {
        /// `linux`, `windows`, `macos`, `freebsd`, ...
        family: String,
        /// For people: `Debian GNU/Linux 12 (bookworm)`.
        name: String,
        kernel: String,
        arch: String,
    }
}

part! {
    /// Shares are 0-100 of the whole machine, since the previous reading.
    Cpu {
        #[cfg_attr(feature = "schema", schemars(range(min = 0, max = 100)))]
        used_pct: f64,
        iowait_pct: f64,
        steal_pct: f64,
        /// Logical processors.
        cores: u32,
        model: String,
    }
}

part! {
    Load {
        one: f64,
        five: f64,
        fifteen: f64,
        /// True in a container that sees its host's load, which says nothing of the container.
        of_host: bool,
    }
}

part! {
    Memory {
        total_bytes: u64,
        /// Leaves out what the system can reclaim.
        used_bytes: u64,
        available_bytes: u64,
    }
}

part! {
    Swap {
        total_bytes: u64,
        used_bytes: u64,
    }
}

part! {
    /// One volume, pool or dataset with a quota, however often it is mounted.
    Disk {
        mount: String,
        device: String,
        filesystem: String,
        total_bytes: u64,
        used_bytes: u64,
        /// What an unprivileged user can still write.
        available_bytes: u64,
        /// As `df` has it: used over used plus available, so reserved blocks cannot hide a full disk.
        used_pct: f64,
        inodes_total: u64,
        inodes_used: u64,
        /// Whether the filesystem itself takes no writes, whatever the agent's own view of it is.
        read_only: bool,
        /// Where that is known: `error` or `shutdown` if it has failed, `setting` or `image` if it is meant to be so.
        read_only_cause: String,
    }
}

part! {
    DiskIo {
        device: String,
        read_bytes_per_second: f64,
        write_bytes_per_second: f64,
        reads_per_second: f64,
        writes_per_second: f64,
        busy_pct: f64,
    }
}

part! {
    Interface {
        name: String,
        up: bool,
        /// Whether it is part of `traffic`. Bridges, taps and the like would count the same bytes again.
        counted: bool,
        rx_bytes_per_second: f64,
        tx_bytes_per_second: f64,
        /// The system's own counter, which can reset.
        rx_total_bytes: u64,
        tx_total_bytes: u64,
    }
}

part! {
    /// The sum over the counted interfaces.
    Traffic {
        rx_bytes_per_second: f64,
        tx_bytes_per_second: f64,
        /// Bytes since the previous sample. These add up to a month's total whatever the counters do.
        rx_bytes: u64,
        tx_bytes: u64,
    }
}

part! {
    Temperature {
        /// Unique within the report.
        sensor: String,
        /// `hard_disk`, `ssd` or `thermal_zone`. Absent for any other chip.
        kind: String,
        /// A drive's name in `disk_io`.
        device: String,
        celsius: f64,
        /// The most that it is meant to reach, as the system has it.
        max_celsius: f64,
        critical_celsius: f64,
        /// True for a drive that was not asked, so that it can sleep.
        idle: bool,
    }
}

part! {
    Processes {
        count: u32,
        by_cpu: Vec<Process>,
        by_memory: Vec<Process>,
    }
}

part! {
    Process {
        pid: u32,
        /// The program's name. Arguments can hold secrets and are never sent.
        name: String,
        /// 0-100 of the whole machine.
        cpu_pct: f64,
        memory_bytes: u64,
    }
}

impl Memory {
    pub fn used_pct(&self) -> Option<f64> {
        share(self.used_bytes?, self.total_bytes?)
    }
}

impl Load {
    /// The load over one minute, if it is this machine's own.
    pub fn own(&self) -> Option<f64> {
        self.one.filter(|_| self.of_host != Some(true))
    }
}

impl Swap {
    pub fn used_pct(&self) -> Option<f64> {
        share(self.used_bytes?, self.total_bytes?)
    }
}

impl Disk {
    /// The kernel has made it read-only.
    pub const ERROR: &str = "error";
    /// The kernel has stopped it.
    pub const SHUTDOWN: &str = "shutdown";
    /// The host's own settings make it read-only.
    pub const SETTING: &str = "setting";
    /// It is a file that is attached read-only.
    pub const IMAGE: &str = "image";

    pub fn has_failed(&self) -> bool {
        matches!(self.read_only_cause.as_deref(), Some(Self::ERROR | Self::SHUTDOWN))
    }

    pub fn is_image(&self) -> bool {
        self.read_only_cause.as_deref() == Some(Self::IMAGE)
    }

    /// How it is for writing, in words. `None` if it is writable, or has not said.
    pub fn access(&self) -> Option<&'static str> {
        match self.read_only_cause.as_deref() {
            Some(Self::ERROR) => Some("read-only after an error"),
            Some(Self::SHUTDOWN) => Some("shut down"),
            _ => (self.read_only == Some(true)).then_some("read-only"),
        }
    }

    /// `used_pct`, worked out from the sizes where a sender left it out.
    pub fn fullness_pct(&self) -> Option<f64> {
        self.used_pct.or_else(|| {
            let used = self.used_bytes?;
            share(used, self.available_bytes.map(|free| used.saturating_add(free)).or(self.total_bytes)?)
        })
    }

    pub fn inodes_used_pct(&self) -> Option<f64> {
        share(self.inodes_used?, self.inodes_total?)
    }
}

/// A percentage to two decimals. Nothing is a share of zero.
fn share(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| (part.min(whole) as f64 / whole as f64 * 10_000.0).round() / 100.0)
}
