//! The service's own process, which runs the agent as a child and does nothing else.
//!
//! Windows has no `exec` and gives a service no standard error. So the child can be replaced by an update while the
//! service stays up, and its last words reach the log even if it crashes.
//!
//! A supervisor outlives updates. What it and the child agree on must never change: [`SUPERVISED`], [`START_AGAIN`],
//! and that the child stops when its standard input closes, as it also does if the supervisor is killed. Any bytes
//! before the end of that input mean that Windows is shutting down.

use std::{
    io::{self, BufRead, BufReader, Write},
    process::{Command, ExitStatus, Stdio},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use super::log_file::LogFile;
use crate::log;

/// A variable that is set for the child.
pub const SUPERVISED: &str = "CAIRN_SUPERVISED";
/// The exit status by which it asks to be started again, from whatever file is now in its place.
pub const START_AGAIN: i32 = 75;

/// The pause after each failure in a row. An update on probation needs four more starts to be rolled back and report
/// that.
const PAUSES_SECONDS: [u64; 5] = [1, 1, 2, 4, 8];
/// A failure after a run of this length starts the count of failures again.
const STEADY: Duration = Duration::from_secs(60);
pub const TIME_TO_STOP: Duration = Duration::from_secs(15);

pub enum Event {
    Stop,
    /// A stop because Windows is shutting down. It does not say whether it will start again.
    Shutdown,
    /// The child has closed its standard error.
    Silence,
}

pub struct Supervisor {
    pub log: Arc<LogFile>,
    pub events: (mpsc::Sender<Event>, mpsc::Receiver<Event>),
}

impl Supervisor {
    /// Until [`Event::Stop`]. It gives up on an agent that keeps failing, so that the service is seen to have failed.
    pub fn keep_running(&self, agent: &mut Command) -> Result<(), String> {
        agent.env(SUPERVISED, "1").stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut failures = Failures::default();
        loop {
            let began = Instant::now();
            let fault = match self.run(agent) {
                Ok(None) => return Ok(()),
                Ok(Some(status)) if status.code() == Some(START_AGAIN) => continue,
                Ok(Some(status)) => format!("the agent ended ({status})"),
                Err(error) => format!("the agent cannot be started: {error}"),
            };
            let pause = failures.pause_after(began.elapsed()).ok_or_else(|| format!("{fault}, and keeps failing"))?;
            self.note("warning", &format!("{fault}; starting it again in {} s", pause.as_secs()));
            if self.events.1.recv_timeout(pause).is_ok() {
                return Ok(());
            }
        }
    }

    pub fn note(&self, level: &str, message: &str) {
        self.log.append(log::line(level, message).as_bytes());
    }

    /// Runs the agent once, and returns how it exited. `None` if the service was told to stop.
    fn run(&self, agent: &mut Command) -> io::Result<Option<ExitStatus>> {
        let mut child = agent.spawn()?;
        let (output, log, events) = (child.stderr.take(), Arc::clone(&self.log), self.events.0.clone());
        thread::Builder::new().spawn(move || {
            for line in output.into_iter().flat_map(|output| BufReader::new(output).split(b'\n')).map_while(Result::ok)
            {
                log.append(&[&line[..], b"\n"].concat());
            }
            let _ = events.send(Event::Silence);
        })?;
        match (self.events.1.recv(), &mut child.stdin) {
            (Ok(Event::Silence), _) => return child.wait().map(Some),
            (Ok(Event::Shutdown), Some(input)) => drop(input.write_all(b"shutdown\n")),
            _ => {}
        }
        drop(child.stdin.take());
        let deadline = Instant::now() + TIME_TO_STOP;
        while let Ok(Event::Stop | Event::Shutdown) =
            self.events.1.recv_timeout(deadline.saturating_duration_since(Instant::now()))
        {}
        if Instant::now() >= deadline {
            self.note("warning", "the agent did not stop in time, and is killed");
            let _ = child.kill();
        }
        let _ = child.wait();
        Ok(None)
    }
}

#[derive(Default)]
struct Failures(usize);

impl Failures {
    fn pause_after(&mut self, run: Duration) -> Option<Duration> {
        self.0 = if run >= STEADY { 1 } else { self.0 + 1 };
        PAUSES_SECONDS.get(self.0 - 1).copied().map(Duration::from_secs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_failures_in_a_row_end_the_service() {
        let mut failures = Failures::default();
        let pauses = [0, 0, 0, 3600, 0, 0, 0, 0, 0].map(|run| failures.pause_after(Duration::from_secs(run)));
        assert_eq!(pauses.map(|pause| pause.map_or(0, |pause| pause.as_secs())), [1, 1, 2, 1, 1, 2, 4, 8, 0]);
    }

    #[cfg(unix)]
    #[test]
    fn a_child_is_started_again_on_request_and_after_a_failure_and_stops_with_its_input() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let supervisor = Supervisor { log: Arc::new(LogFile::new(path.clone())), events: mpsc::channel() };
        let stop = supervisor.events.0.clone();
        let script =
            "mkdir 1 2>&- && exit 75; mkdir 2 2>&- && printf crash >&2 && exit 3; echo up >&2; cat >&2; echo bye >&2";
        let mut child = Command::new("sh");
        child.args(["-c", script]).current_dir(folder.path());
        let running = thread::spawn(move || supervisor.keep_running(&mut child));
        let read = || std::fs::read_to_string(&path).unwrap_or_default();
        while !read().ends_with("up\n") && !running.is_finished() {
            thread::sleep(Duration::from_millis(20));
        }
        stop.send(Event::Shutdown).unwrap();
        assert_eq!(running.join().unwrap(), Ok(()));
        let log = read();
        assert!(
            log.starts_with("crash\n") && log.ends_with("3); starting it again in 1 s\nup\nshutdown\nbye\n"),
            "{log}"
        );
        assert_eq!(log.lines().count(), 5, "{log}");
    }
}
