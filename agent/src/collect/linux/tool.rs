//! Asks a program for what the kernel keeps in no file, and waits only so long.

use std::{
    io::{self, Read},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

const CHECK_EVERY: Duration = Duration::from_millis(10);
const MAX_OUTPUT_BYTES: u64 = 256 << 10;

#[derive(Default)]
pub struct Tool {
    /// A run that was killed and has not ended yet.
    abandoned: Option<Child>,
}

/// A command without the agent's environment, which may hold the token.
pub fn command(program: &str) -> Command {
    let mut path = std::env::var_os("PATH").filter(|path| !path.is_empty()).unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    let mut command = Command::new(program);
    command.env_clear().env("PATH", path);
    command
}

impl Tool {
    pub fn output(&mut self, command: &mut Command, patience: Duration) -> io::Result<String> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_or_a_hang_is_never_an_empty_answer() {
        let shell = |script, patience| Tool::default().output(command("sh").args(["-c", script]), patience);
        assert_eq!(shell("echo a", Duration::from_secs(60)).unwrap(), "a\n");
        assert_eq!(shell("exit 1", Duration::from_secs(60)).unwrap_err().to_string(), "exit status: 1");
        assert_eq!(shell("exec sleep 600", Duration::from_millis(50)).unwrap_err().to_string(), "no answer in time");
    }
}
