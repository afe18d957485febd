//! Failed systemd units. systemd keeps that state in no file, so this asks `systemctl`.

use std::{
    io::{self, Read},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use super::Root;

const PATIENCE: Duration = Duration::from_secs(3);
const CHECK_EVERY: Duration = Duration::from_millis(10);
const MAX_OUTPUT_BYTES: u64 = 256 << 10;

#[derive(Default)]
pub struct Systemd {
    /// A `systemctl` that was killed and has not ended yet.
    abandoned: Option<Child>,
}

impl Systemd {
    /// `None` where systemd is not running, or belongs to a host that the agent only looks into.
    pub fn failed_units(&mut self, root: &Root) -> Result<Option<Vec<String>>, String> {
        if !root.is_own() || !root.has("run/systemd/system") {
            return Ok(None);
        }
        let mut command = Command::new("systemctl");
        command.args(["list-units", "--state=failed", "--plain", "--full", "--no-legend", "--no-pager"]);
        // The agent's environment may hold the token.
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        let listing = self.output(&mut command, PATIENCE).map_err(|error| format!("systemctl: {error}"))?;
        Ok(Some(unit_names(&listing)))
    }

    fn output(&mut self, command: &mut Command, patience: Duration) -> io::Result<String> {
        let no_answer = || io::Error::other("no answer in time");
        if self.abandoned.as_mut().is_some_and(|child| matches!(child.try_wait(), Ok(None))) {
            return Err(no_answer());
        }
        self.abandoned = None;
        let (pipe, writer) = io::pipe()?;
        let reader = thread::Builder::new().spawn(move || {
            let mut bytes = Vec::new();
            pipe.take(MAX_OUTPUT_BYTES).read_to_end(&mut bytes).map(|_| String::from_utf8_lossy(&bytes).into_owned())
        })?;
        let spawned = command.stdin(Stdio::null()).stdout(writer).stderr(Stdio::null()).spawn();
        // The reader sees the end only once this process has closed its own copy of the pipe.
        command.stdout(Stdio::null());
        let mut child = spawned?;
        let deadline = Instant::now() + patience;
        while Instant::now() < deadline {
            match child.try_wait()? {
                Some(status) if !status.success() => return Err(io::Error::other(status.to_string())),
                Some(_) if reader.is_finished() => return reader.join().unwrap_or_else(|_| Err(no_answer())),
                _ => thread::sleep(CHECK_EVERY),
            }
        }
        let _ = child.kill();
        self.abandoned = Some(child);
        Err(no_answer())
    }
}

/// Some versions put a bullet before the name even with `--plain`.
fn unit_names(listing: &str) -> Vec<String> {
    let name = |line: &str| line.split_whitespace().take(2).find(|word| word.contains('.')).map(str::to_owned);
    listing.lines().filter_map(name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, patience: Duration) -> io::Result<String> {
        Systemd::default().output(Command::new("sh").args(["-c", script]), patience)
    }

    #[test]
    fn names_are_read_with_or_without_a_bullet() {
        let script = "echo 'a.service loaded failed failed A v1.2'; echo '● b@x.mount loaded failed failed B'; echo";
        assert_eq!(unit_names(&shell(script, Duration::from_secs(60)).unwrap()), ["a.service", "b@x.mount"]);
    }

    #[test]
    fn a_failure_or_a_hang_is_never_an_empty_list() {
        assert_eq!(shell("exit 1", Duration::from_secs(60)).unwrap_err().to_string(), "exit status: 1");
        assert_eq!(shell("exec sleep 600", Duration::from_millis(50)).unwrap_err().to_string(), "no answer in time");
    }
}
