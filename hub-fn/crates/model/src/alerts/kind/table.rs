//! Every kind of alert, declared once. Rules, pages, mail, the CLI, OpenAPI, Prometheus and the manual follow from it.
//!
//! A row has:
//!
//! - A doc comment for the manual and OpenAPI: what the figure measures, or when the alert is raised.
//! - The variant, its name in the API, and its title on the pages.
//! - Its built-in rule. Begin with [`above`], [`below`] or [`condition`], and go on with the methods of [`Spec`].
//! - What a customer is told of the problem, and of its end. `{item}` is the subject.
//!
//! Lists of kinds are in the order of the rows.

use cairn_protocol::series::Metric;

use super::{Spec, above, below, condition, kinds, part_of};
use crate::{
    alerts::{
        Direction,
        Severity::{Critical, Warning},
    },
    fields::Bounded,
};

kinds! {
    /// The host has been silent for `stale_after_seconds`
    HostStale "host_stale" "Host stale", part_of(Kind::HostDown),
        "We have not heard from {host} for a while.",
        "We are hearing from {host} again.";
    /// The host has been silent for `down_after_seconds`
    HostDown "host_down" "Host down",
        Spec::default().with(|terms| terms.enabled = true).optional(&["stale_after_seconds", "down_after_seconds"]),
        "{host} cannot be reached. It may be switched off or without internet.",
        "{host} can be reached again.";
    /// Only ever a notice: the end of `host_stale` or `host_down`
    HostRecovered "host_recovered" "Host recovered", part_of(Kind::HostDown),
        "{host} is working again.",
        "{host} is working again.";

    /// The host says that a guest which once ran is not running
    GuestDown "guest_down" "Guest down", condition(Critical).each("guest").after(2),
        "“{item}” has stopped on {host}.",
        "“{item}” is running again on {host}.";
    /// The guest's own reports have stopped, though the host says that it runs
    GuestSilent "guest_silent" "Guest silent", condition(Warning).each("guest, if it has a key").without_delay(),
        "“{item}” is running on {host}, but we are not hearing from it.",
        "We are hearing from “{item}” on {host} again.";
    /// Data that the guest once had is missing, and the agent will not start it empty
    GuestHeld "guest_held" "Guest held", condition(Critical).each("guest"),
        "The data of “{item}” on {host} is missing. It will not be started until someone has looked into it.",
        "“{item}” on {host} is no longer waiting for its data.";
    /// The guest has data and no backup
    GuestUnprotected "guest_unprotected" "Guest unprotected", condition(Warning).each("guest"),
        "“{item}” on {host} has data that is not backed up.",
        "The backup of “{item}” on {host} no longer needs attention.";

    /// % of all processors in use
    Cpu "cpu" "CPU", above(90.0, "%").clear(80.0).after(15).series(Metric::CpuUsed),
        "{host} is very busy and may be slow.",
        "{host} is no longer so busy.";
    /// % of memory in use
    Memory "memory" "Memory", above(90.0, "%").critical(97.0).clear(85.0).after(5).series(Metric::MemoryUsed),
        "{host} is running out of memory.",
        "{host} has enough memory again.";
    /// % of swap in use, while memory is short
    Swap "swap" "Swap", above(90.0, "%").clear(80.0).after(30).series(Metric::SwapUsed),
        "{host} is running out of reserve memory and may be slow.",
        "{host} has enough reserve memory again.";
    /// % of a disk's space in use
    DiskSpace "disk_space" "Disk space",
        above(90.0, "%").critical(95.0).clear(88.0).each("mount point").series(Metric::DiskUsed),
        "The storage “{item}” on {host} is nearly full.",
        "The storage “{item}” on {host} has room again.";
    /// % of a disk's inodes in use
    DiskInodes "disk_inodes" "Disk inodes", above(90.0, "%").critical(95.0).clear(88.0).each("mount point"),
        "The storage “{item}” on {host} holds nearly as many files as it can.",
        "The storage “{item}” on {host} can take new files again.";
    /// Days until a disk is full, at the present trend
    DiskFilling "disk_filling" "Disk filling", below(7.0, " days left").critical(2.0).clear(10.0).each("mount point"),
        "The storage “{item}” on {host} will soon be full at this rate.",
        "The storage “{item}” on {host} is no longer about to fill up.";
    /// A filesystem has failed, or was writable and has turned read-only
    DiskReadOnly "disk_read_only" "Disk read-only", condition(Critical).each("mount point"),
        "Nothing can be saved to the storage “{item}” on {host}. It may be damaged.",
        "The storage “{item}” on {host} can be saved to again.";
    /// One-minute load for each core
    Load "load" "Load", above(2.0, " for each core").clear(1.5).after(15),
        "{host} has more work than it can keep up with.",
        "{host} is keeping up with its work again.";
    /// Temperature in °C, for a sensor with no limits of its own
    Temperature "temperature" "Temperature",
        above(85.0, " °C").critical(95.0).clear(80.0).after(5).each("sensor").series(Metric::Temperature),
        "{host} is too hot. Please check that air can flow around it.",
        "{host} has cooled down.";

    /// The unit has failed
    UnitFailed "unit_failed" "Unit failed", condition(Warning).each("systemd unit"),
        "The service “{item}” on {host} has failed.",
        "The service “{item}” on {host} is no longer failing.";
    /// The container has failed, was killed, has vanished or cannot start
    ContainerStopped "container_stopped" "Container stopped",
        condition(Warning).each("container").after_seconds(15),
        "The app “{item}” on {host} has stopped.",
        "The app “{item}” on {host} is running again.";
    /// The container runs and fails its health check
    ContainerUnhealthy "container_unhealthy" "Container unhealthy",
        condition(Warning).each("container").after_seconds(15),
        "The app “{item}” on {host} is not working properly.",
        "The app “{item}” on {host} is working properly again.";
    /// The container has crashed and was restarted, once or again and again
    ContainerRestarting "container_restarting" "Container restarting",
        condition(Warning).each("container").after_seconds(15),
        "The app “{item}” on {host} keeps restarting.",
        "The app “{item}” on {host} has stopped restarting.";
    /// Docker or Podman had running containers, and has stopped answering
    ContainerEngineDown "container_engine_down" "Container engine down", condition(Warning).after(1),
        "The apps on {host} may have stopped: what runs them does not answer.",
        "What runs the apps on {host} is answering again.";

    /// % of the month's traffic quota used
    TrafficQuota "traffic_quota" "Traffic quota",
        above(80.0, "%").critical(100.0).optional(&["quota_bytes"])
            .with(|terms| (terms.reset_day, terms.direction) = (Some(Bounded::clamped(1)), Some(Direction::Both))),
        "{host} has used most or all of its monthly data allowance.",
        "{host} is within its monthly data allowance again.";
    /// Seconds between the host's clock and the hub's, either way
    ClockSkew "clock_skew" "Clock skew", above(120.0, " s").clear(60.0).after(5),
        "The clock on {host} is wrong.",
        "The clock on {host} is right again.";
    /// Two running agents keep reporting with the host's token, as after cloning
    TokenConflict "token_conflict" "Token conflict", condition(Warning),
        "Two machines are reporting as {host}. One may be a copy.",
        "Only one machine is reporting as {host} again.";
    /// The hub discarded samples in this hour or the last, because their hour of history had reached its 8 MiB
    SamplesDropped "samples_dropped" "Samples dropped", condition(Warning),
        "{host} sends more measurements than can be kept, so its charts have gaps.",
        "All the measurements of {host} are being kept again.";

    /// The last successful backup is overdue
    BackupMissed "backup_missed" "Backup missed",
        condition(Critical).each("backup target")
            .with(|terms| (terms.deadline, terms.every_days) = ("09:00".parse().ok(), Some(Bounded::clamped(1)))),
        "The backup “{item}” of {host} was not made on time.",
        "The backup “{item}” of {host} has now been made.";
    /// The last backup has failed
    BackupFailed "backup_failed" "Backup failed", condition(Critical).each("backup target"),
        "The backup “{item}” of {host} has failed.",
        "The backup “{item}” of {host} has now succeeded.";
    /// Backups no longer go to a target, leave a guest out, or wait for a long restore
    BackupsStopped "backups_stopped" "Backups stopped", condition(Critical).each("backup target or guest"),
        "Some or all of the backups of {host} have stopped.",
        "The backups of {host} that had stopped no longer need attention.";
    /// The backup key has backups, and the hub has no escrow of it
    EscrowMissing "escrow_missing" "Escrow missing", condition(Warning),
        "The key to the backups of {host} has no spare copy. If the machine is lost, they cannot be opened.",
        "The key to the backups of {host} now has a spare copy.";
    /// The last restore test has failed
    RestoreTestFailed "restore_test_failed" "Restore test failed", condition(Critical).each("backup target"),
        "A trial restore from the backup “{item}” of {host} has failed.",
        "A trial restore from the backup “{item}” of {host} has now succeeded.";
    /// The host cannot reach a target that has a role other than `wiped`
    StorageUnreachable "storage_unreachable" "Storage unreachable", condition(Critical).each("`durable_id`").after(2),
        "{host} cannot reach its storage “{item}”. It may be unplugged.",
        "The storage “{item}” of {host} no longer needs attention.";
    /// The host says that its tunnel is not healthy
    TunnelUnhealthy "tunnel_unhealthy" "Tunnel unhealthy", condition(Critical).after(5),
        "The connection that makes {host} reachable from the internet is not working.",
        "The connection that makes {host} reachable from the internet no longer needs attention.";

    /// Sweeps end in an error, hang or have stopped
    SweepFailing "sweep_failing" "Sweep failing",
        condition(Critical).each("part, if sweeps are divided").without_host()
            .with(|terms| terms.for_seconds = Some(Bounded::clamped(10))),
        "The monitoring service is not checking machines, so trouble may go unnoticed.",
        "The monitoring service is checking machines again.";
    /// The hub's store is full, read-only or out of reach
    StoreFailing "store_failing" "Store failing",
        condition(Critical).without_host().with(|terms| terms.for_seconds = Some(Bounded::clamped(10))),
        "The monitoring service cannot store reports, so trouble may go unnoticed.",
        "The monitoring service is storing reports again.";
    /// An object in the hub's store cannot be read, or was lately set aside for that
    ObjectDamaged "object_damaged" "Object damaged", condition(Warning).each("object").without_host(),
        "The monitoring service's record “{item}” is damaged.",
        "The monitoring service's record “{item}” no longer needs attention.";

    /// Hours until an API token or a service account expires
    TokenExpiring "token_expiring" "Token expiring",
        below(6.0, " hours left").each("token or account").without_host().without_delay(),
        "The access key “{item}” is about to expire.",
        "The access key “{item}” no longer needs attention.";
    /// The channel is refused for good, or has failed for some minutes
    ChannelFailing "channel_failing" "Channel failing", condition(Critical).each("channel").without_host(),
        "Messages cannot be sent through “{item}”.",
        "Messages are being sent through “{item}” again.";
    /// The domain's geo rule is failing
    GeoFailed "geo_failed" "Geo rule failed", condition(Warning).each("domain").without_host().after(5),
        "The country restriction of “{item}” could not be brought up to date.",
        "The country restriction of “{item}” no longer needs attention.";
}
