//! Processes, from `/proc/<pid>/stat`. Command lines can hold secrets and are never read.

use std::{collections::HashMap, fs};

use cairn_protocol::report::{Process, Processes};

use super::{Root, cpu::Ticks};
use crate::collect::{figures::percent, top::Top};

#[derive(Default)]
pub struct Meter {
    machine: Option<Ticks>,
    /// Ticks used, by pid and start time: a pid alone can be reused.
    used: HashMap<(u32, u64), u64>,
}

struct Stat<'a> {
    name: &'a str,
    ticks: u64,
    started: u64,
    resident_pages: u64,
}

impl Meter {
    pub fn measure(&mut self, root: &Root, faults: &mut Vec<String>) -> Result<Processes, String> {
        let proc = root.path("proc");
        let entries = fs::read_dir(&proc).map_err(|error| format!("cannot list {}: {error}", proc.display()))?;
        let machine = Ticks::read(root).ok().map(|(ticks, _)| ticks);
        let elapsed = machine.zip(self.machine).and_then(|(now, before)| now.since(before)).map(Ticks::total);
        let page_bytes = rustix::param::page_size() as u64;

        let (mut top, mut used, mut unread) = (Top::default(), HashMap::new(), 0);
        for pid in entries.flatten().filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok()) {
            let file = format!("proc/{pid}/stat");
            let line = root.text(&file).unwrap_or_default();
            let Some(stat) = parse(&line) else {
                // A process may end between the listing and the read.
                unread += u32::from(root.has(&file));
                continue;
            };
            let before = self.used.remove(&(pid, stat.started)).unwrap_or(0);
            used.insert((pid, stat.started), stat.ticks);
            top.add(&Process {
                pid: Some(pid),
                name: Some(stat.name.to_owned()),
                cpu_pct: elapsed.and_then(|elapsed| percent(stat.ticks.saturating_sub(before), elapsed)),
                memory_bytes: stat.resident_pages.checked_mul(page_bytes),
            });
        }
        if unread > 0 {
            faults.push(format!("cannot read {unread} of the processes in {}", proc.display()));
        }
        if !used.is_empty() && !root.has("proc/1") {
            faults.push(format!("{} hides other users' processes", proc.display()));
        }
        *self = Self { machine, used };
        Ok(top.finish(elapsed.is_some()))
    }
}

/// The name is in brackets and may hold anything, brackets included.
fn parse(line: &str) -> Option<Stat<'_>> {
    let (name, rest) = line.split_once('(')?.1.rsplit_once(')')?;
    // Fields are numbered as in proc(5), where the one after the name is 3.
    let field = |number: usize| rest.split_ascii_whitespace().nth(number - 3)?.parse::<u64>().ok();
    Some(Stat { name, ticks: field(14)?.saturating_add(field(15)?), started: field(22)?, resident_pages: field(24)? })
}
