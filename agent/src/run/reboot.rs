//! Tells the hub that the agent stops because its machine is rebooting, so that the silence is given longer.

use std::{
    path::Path,
    process::{Command, Stdio},
    sync::{
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    time::Duration,
};

use cairn_protocol::{delivery::RunId, report::Report};

use super::sampling::LastSent;
use crate::{
    clock,
    hub::{Client, Delivery},
    log,
    threads::spawn,
};

/// For finding out and for telling the hub, together.
const PATIENCE: Duration = Duration::from_secs(2);
/// OpenRC tells a reboot from a poweroff only to a service's script, which makes this file.
const MARKER: &str = "run/cairn-agent.rebooting";
const REBOOT_TARGETS: [&str; 3] = ["reboot.target", "kexec.target", "soft-reboot.target"];

/// Set when the service's supervisor passes on that Windows is shutting down.
pub static IS_SHUTTING_DOWN: AtomicBool = AtomicBool::new(false);

/// Sends one heartbeat if the machine under `root` is rebooting. Whatever hangs is left behind.
pub fn announce(root: &Path, client: Client, run_id: RunId, last: LastSent) {
    let (root, (done, ended)) = (root.to_owned(), mpsc::sync_channel::<()>(1));
    let work = move || {
        if is_rebooting(&root) {
            let (report_seq, sent_at) = (last.report_seq + 1, clock::now());
            let delivery = Delivery {
                run_id: &run_id,
                report_seq,
                sent_at,
                batches: &[],
                interval: last.interval,
                rebooting: true,
            };
            match client.report(&last.token, &Report { host: last.host, ..Report::default() }, &delivery) {
                Ok(_) => log::info("told the hub that this machine is rebooting"),
                Err(fault) => log::warn(&format!("cannot tell the hub of the reboot: {}", fault.message)),
            }
        }
        drop(done);
    };
    if spawn("reboot", Box::new(work)).is_ok() {
        let _ = ended.recv_timeout(PATIENCE);
    }
}

fn is_rebooting(root: &Path) -> bool {
    IS_SHUTTING_DOWN.load(Ordering::SeqCst)
        || root.join(MARKER).exists()
        // The signal that stops the service may also catch a first `systemctl` as it starts.
        || (root.join("run/systemd/system").exists()
            && (0..2).find_map(|_| systemd_jobs()).is_some_and(|jobs| has_reboot(&jobs)))
}

fn systemd_jobs() -> Option<String> {
    let mut command = Command::new("systemctl");
    command.args(["list-jobs", "--full", "--no-legend", "--no-pager"]);
    // The agent's environment may hold the token.
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    let output = command.stdin(Stdio::null()).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Each line has a job's number, unit, type and state.
fn has_reboot(jobs: &str) -> bool {
    jobs.lines().any(|line| {
        let mut words = line.split_whitespace().skip(1);
        words.next().is_some_and(|unit| REBOOT_TARGETS.contains(&unit)) && words.next() == Some("start")
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_job_that_starts_a_reboot_counts() {
        let with = |job: &str| super::has_reboot(&format!("91  cairn-agent.service stop  running\n{job}\n"));
        for unit in super::REBOOT_TARGETS {
            assert!(with(&format!(" 64 {unit}   start waiting")), "{unit}");
        }
        for job in [
            "",
            "64 poweroff.target start waiting",
            "64 no-reboot.target start waiting",
            "64 reboot.target stop waiting",
        ] {
            assert!(!with(job), "{job}");
        }
    }
}
