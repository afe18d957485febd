//! Runs one action's program, and keeps the end of what it prints.

use std::{
    fs,
    io::{self, PipeReader, Read, Write},
    os::unix::{fs::fchown, process::CommandExt},
    process::Child,
    sync::Mutex,
    thread,
    time::Duration,
};

use cairn_protocol::action::{Ending, MAX_OUTPUT_BYTES, Mask, Outcome};
use rustix::fs::{OFlags, fcntl_setfl};

use super::tree;
use crate::{clock::steady_ms, manage::system, settings::actions::Action, threads::lock};

const PAUSE: Duration = Duration::from_millis(20);
/// This many reads empty the largest pipe that Linux allows.
const READS_AT_ONCE: usize = 128;
/// How long to wait for a killed process. One that is stuck in the kernel may never die.
const DYING_MS: i64 = 5000;

/// The id and the mark of each program that runs. `None` once the agent is stopping.
static RUNNING: Mutex<Option<Vec<(u32, String)>>> = Mutex::new(Some(Vec::new()));

/// Runs the program to its end. An error means that nothing ran. Each of its processes has `mark` in its environment.
pub fn run(
    action: &Action,
    parameters: &str,
    variables: &[(&str, &str)],
    mark: &str,
    mask: &Mask,
) -> Result<Ending, String> {
    let started = start(action, parameters, variables, mark);
    let (mut child, pipe) = started.map_err(|error| format!("cannot start {}: {error}", action.program))?;
    let mut tail = Tail { pipe, bytes: Vec::new(), room: MAX_OUTPUT_BYTES + mask.reach() + 1 };
    let deadline = steady_ms() + i64::from(action.timeout_seconds) * 1000;
    let mut was_killed = false;
    let status = loop {
        let exited = child.try_wait().ok().flatten();
        // Read after checking for the exit, so that the program's last output is not missed.
        let is_printing = tail.read_on();
        if exited.is_some() || steady_ms() > deadline + DYING_MS && was_killed {
            break exited;
        }
        if !was_killed && steady_ms() >= deadline {
            tree::end(Some(child.id()), mark);
            was_killed = true;
        } else if !is_printing {
            thread::sleep(PAUSE);
        }
    };
    lock(&RUNNING).iter_mut().for_each(|all| all.retain(|(id, _)| *id != child.id()));

    let exit_code = status.and_then(|status| status.code());
    let (outcome, message) = match status.filter(|_| !was_killed) {
        None => (Outcome::TimedOut, format!("killed at its time-out of {} s", action.timeout_seconds)),
        Some(status) => (if status.success() { Outcome::Succeeded } else { Outcome::Failed }, status.to_string()),
    };
    let from = tail.bytes.len().saturating_sub(MAX_OUTPUT_BYTES);
    let output = mask.over(&tail.bytes, from, exit_code.is_none());
    Ok(Ending { outcome, message, exit_code, output, output_is_cut: from > 0 })
}

pub fn end_strays(mark: &str) {
    tree::end(None, mark);
}

/// Kills every running program, since no agent will be left to enforce its time-out.
pub fn wind_down() {
    let all = lock(&RUNNING).take();
    all.into_iter().flatten().for_each(|(id, mark)| tree::end(Some(id), &mark));
}

fn start(action: &Action, parameters: &str, variables: &[(&str, &str)], mark: &str) -> io::Result<(Child, PipeReader)> {
    let ((input, mut feed), (pipe, output)) = (io::pipe()?, io::pipe()?);
    fcntl_setfl(&feed, OFlags::NONBLOCK)?;
    fcntl_setfl(&pipe, OFlags::NONBLOCK)?;
    // The parameters fit in the pipe, so this does not block even if the program never reads them.
    feed.write_all(parameters.as_bytes())?;
    drop(feed);
    let mut command = system::command(action.program.as_ref());
    command.args(&action.args).env(tree::MARK, mark);
    for (name, value) in variables.iter().filter(|(_, value)| !value.is_empty()) {
        command.env(name, value);
    }
    if let Some(name) = &action.user {
        let users = fs::read_to_string("/etc/passwd")?;
        let unknown = || io::Error::other(format!("/etc/passwd has no user {name}"));
        let (user, group, home) = account(&users, name).ok_or_else(unknown)?;
        let not_root = |_| io::Error::other(format!("only an agent that is root can run it as {name}"));
        // The user must own the pipes, or the program cannot open /dev/stdin and /dev/stderr.
        fchown(&input, Some(user), None).and_then(|()| fchown(&output, Some(user), None)).map_err(not_root)?;
        command.uid(user).gid(group).env("HOME", home);
    }
    command.stdin(input).stdout(output.try_clone()?).stderr(output);
    let mut running = lock(&RUNNING);
    let all = running.as_mut().ok_or_else(|| io::Error::other("the agent is stopping"))?;
    let child = command.spawn()?;
    all.push((child.id(), mark.into()));
    Ok((child, pipe))
}

/// The user's id, group and home.
fn account<'a>(passwd: &'a str, name: &str) -> Option<(u32, u32, &'a str)> {
    let mut fields = passwd.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?.split(':');
    Some((fields.nth(1)?.parse().ok()?, fields.next()?.parse().ok()?, fields.nth(1)?))
}

struct Tail {
    pipe: PipeReader,
    bytes: Vec<u8>,
    room: usize,
}

impl Tail {
    /// Reads the output that has arrived, and returns whether there was any. It never waits, since a daemon that the
    /// program started may keep the pipe open for ever.
    fn read_on(&mut self) -> bool {
        let mut buffer = [0; 8192];
        for reads in 0..READS_AT_ONCE {
            let Ok(count @ 1..) = self.pipe.read(&mut buffer) else { return reads > 0 };
            self.bytes.extend_from_slice(&buffer[..count]);
            self.bytes.drain(..self.bytes.len().saturating_sub(self.room));
        }
        true
    }
}
