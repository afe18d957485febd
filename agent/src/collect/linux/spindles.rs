//! Which hard disks may be asleep. Asking a drive for its temperature may wake it, or start its time to
//! spin down again, so only one that has just read or written is asked.

use std::{collections::HashMap, thread, time::Duration};

use super::Root;
use crate::clock::steady_ms;

/// A drive that moved data longer ago than this may have spun down since.
const RECENT_MS: i64 = 150_000;
/// How long drives are watched when there is no recent look to compare with.
const WATCH: Duration = Duration::from_millis(500);

/// The sectors that each drive had read and written at the last look.
#[derive(Clone, Default)]
pub struct Spindles {
    sectors: HashMap<String, [u64; 2]>,
    looked_ms: i64,
}

impl Spindles {
    /// Those of these block devices that have moved no data lately, or that are too new to tell.
    pub fn idle(&mut self, root: &Root, drives: &[&str]) -> Vec<String> {
        let look = || drives.iter().filter_map(|&drive| Some((drive.to_owned(), sectors(root, drive)?))).collect();
        if !drives.is_empty() && (self.sectors.is_empty() || steady_ms() - self.looked_ms > RECENT_MS) {
            self.sectors = look();
            thread::sleep(WATCH);
        }
        let before = std::mem::replace(self, Self { sectors: look(), looked_ms: steady_ms() }).sectors;
        let is_idle = |drive: &&String| before.get(*drive).is_none_or(|it| Some(it) == self.sectors.get(*drive));
        self.sectors.keys().filter(is_idle).cloned().collect()
    }
}

/// Sectors, since a command that moves no data counts as a request on some kernels.
fn sectors(root: &Root, drive: &str) -> Option<[u64; 2]> {
    let from_table = || {
        let table = root.text("proc/diskstats").ok()?;
        Some(table.split_once(&format!(" {drive} "))?.1.to_owned())
    };
    let counters = root.text(&format!("sys/block/{drive}/stat")).ok().or_else(from_table)?;
    let column = |index| counters.split_whitespace().nth(index)?.parse().ok();
    Some([column(2)?, column(6)?])
}
