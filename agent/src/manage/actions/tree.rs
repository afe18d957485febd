//! Kills all that a program has started, whether or not it has stayed in the program's process group.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use crate::manage::system;

/// The environment variable that identifies a process of the run even after its parent has exited.
pub const MARK: &str = "CAIRN_RUN";
/// Each round freezes the processes that it finds, so another is needed only for those that were forked meanwhile.
const ROUNDS: usize = 64;

/// `leader` must be a child that has not been reaped, so that its id is still its own.
pub fn end(leader: Option<u32>, mark: &str) {
    let variable = format!("{MARK}={mark}");
    let mut found = Vec::new();
    for _ in 0..ROUNDS {
        let before = found.len();
        for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
            let Some(id) = entry.file_name().to_str().and_then(|name| name.parse::<u32>().ok()) else { continue };
            if !found.contains(&id) && belongs(id, leader, &found, &variable) == Some(true) {
                // Only freeze it for now. If it were killed, its children could no longer be found by their parent.
                send(id, Signal::STOP);
                found.push(id);
            }
        }
        if found.len() == before {
            break;
        }
    }
    found.into_iter().for_each(|id| send(id, Signal::KILL));
    leader.into_iter().for_each(|id| system::end_group(id, system::Signal::Kill));
}

fn belongs(id: u32, leader: Option<u32>, found: &[u32], variable: &str) -> Option<bool> {
    // An action may have restarted the agent, which then carries its mark.
    if id == std::process::id() {
        return None;
    }
    let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    let (parent, group): (u32, u32) = (fields.nth(1)?.parse().ok()?, fields.next()?.parse().ok()?);
    if leader == Some(id) || leader == Some(group) || found.contains(&parent) || found.contains(&group) {
        return Some(true);
    }
    let environment = fs::read(format!("/proc/{id}/environ")).ok()?;
    Some(environment.split(|byte| *byte == 0).any(|pair| pair == variable.as_bytes()))
}

fn send(id: u32, signal: Signal) {
    i32::try_from(id).ok().filter(|id| *id > 1).and_then(Pid::from_raw).map(|id| kill_process(id, signal));
}
