//! The parts of a report that describe what runs on the machine and what protects it.
//!
//! States are text, not enums, so that a state added by a newer agent passes through an older hub.

use crate::Timestamp;

part! {
    Guest {
        name: String,
        /// `docker`, `lxc` or `qemu`.
        kind: String,
        /// Random, given when the guest is made. A namesake has another.
        durable_id: String,
        vmid: u64,
        /// `running`, `stopped`, or `absent` where only its volumes are left.
        state: String,
        spec: GuestSpec,
        /// Of the key that the agent made for it. The hub takes that key for as long as this is reported.
        key_sha256: String,
        /// Of its token for the agent's local API. It never leaves the agent.
        #[cfg(feature = "manage")]
        #[serde(skip)]
        local_token_sha256: String,
        controller_version: String,
        cpu_pct: f64,
        memory_bytes: u64,
    }
}

part! {
    /// A guest as it is observed, not as it is desired.
    GuestSpec {
        image: String,
        cpus: f64,
        memory_bytes: u64,
        volumes: Vec<GuestVolume>,
        /// Whether it keeps data outside those: a root disk, or a volume that its image asked for.
        has_other_data: bool,
        /// A keyed digest of its variables.
        environment: String,
        /// `127.0.0.1:8080:80/tcp`
        ports: Vec<String>,
    }
}

part! {
    GuestVolume {
        name: String,
        durable_id: String,
        size_bytes: u64,
        mount: String,
    }
}

part! {
    StorageTarget {
        /// The same whatever the device is called today.
        durable_id: String,
        name: String,
        /// `drive`, `restic` for a repository in the agent's settings, `pbs`, or `pve` for Proxmox's other storage.
        kind: String,
        /// The role that is in force on the host. Without one, it waits for a policy, unless it is `in_use`.
        role: String,
        class: String,
        /// The backup policy that is in force.
        every_hours: u32,
        keep_days: u32,
        restore_test_days: u32,
        reachable: bool,
        /// Why it is not reachable.
        message: String,
        /// What else on the host uses it, so that the agent leaves it alone.
        in_use: String,
        /// A drive's name today, such as `/dev/sdb`.
        device: String,
        /// What is on a drive: `nothing`, or each signature with its UUID.
        contents: String,
        /// Where a drive is mounted, or where a repository is.
        location: String,
        total_bytes: u64,
        used_bytes: u64,
        /// What can still be written, which leaves out a filesystem's reserved blocks.
        available_bytes: u64,
    }
}

part! {
    /// The backups kept on one storage target.
    Backup {
        /// The storage target's `durable_id`.
        target: String,
        last_backup: Outcome,
        last_success_at: Timestamp,
        last_restore_test: Outcome,
        /// The newest snapshot of each guest.
        snapshots: Vec<Snapshot>,
        /// Whether the newest wrapped key lies beside them.
        holds_wrapped_key: bool,
    }
}

part! {
    /// Reported by an agent that may take backups.
    Recovery {
        /// Of the key that encrypts its backups.
        key_fingerprint: String,
        /// It was enrolled to restore, and takes no backup until it has.
        restoring: bool,
    }
}

part! {
    Outcome {
        at: Timestamp,
        ok: bool,
        message: String,
    }
}

part! {
    Snapshot {
        guest: String,
        id: String,
        at: Timestamp,
        size_bytes: u64,
    }
}

part! {
    Tunnel {
        healthy: bool,
        connections: u32,
        version: String,
    }
}

impl StorageTarget {
    /// As for a disk, so that reserved blocks count neither as used nor as free.
    pub fn fullness_pct(&self) -> Option<f64> {
        let Self { total_bytes, used_bytes, available_bytes, .. } = *self;
        super::Disk { total_bytes, used_bytes, available_bytes, ..Default::default() }.fullness_pct()
    }
}
