//! Reads and writes of each whole disk, from `/proc/diskstats`.

use std::collections::HashMap;

use cairn_protocol::report::DiskIo;

use super::Root;
use crate::collect::figures::{per_second, percent};

/// The file counts in these, whatever the disk's own sector size.
const SECTOR_BYTES: u64 = 512;
/// Devices in memory, and those layered on disks that are listed themselves.
const NOT_DISKS: &[&str] = &["bcache", "dm-", "drbd", "fd", "loop", "md", "ram", "sr", "zd", "zram"];

#[derive(Clone, Copy)]
struct Counters {
    reads: u64,
    sectors_read: u64,
    writes: u64,
    sectors_written: u64,
    busy_ms: u64,
}

#[derive(Default)]
pub struct Meter {
    previous: HashMap<String, Counters>,
    previous_ms: i64,
}

impl Meter {
    pub fn measure(&mut self, root: &Root, now_ms: i64) -> Result<Vec<DiskIo>, String> {
        let table = root.text("proc/diskstats")?;
        let devices: Vec<_> = table.lines().filter_map(parse).collect();
        let is_disk = |name: &str, counters: &Counters| {
            (counters.reads > 0 || counters.writes > 0)
                && !NOT_DISKS.iter().any(|prefix| name.starts_with(prefix))
                && !parent_of(name).is_some_and(|parent| devices.iter().any(|(name, _)| name == parent))
        };
        let disks: Vec<_> = devices.iter().filter(|(name, it)| is_disk(name, it)).cloned().collect();
        let elapsed_ms = now_ms - self.previous_ms;
        let rates = disks.iter().map(|(name, now)| rates(name, self.previous.get(name), now, elapsed_ms)).collect();
        (self.previous, self.previous_ms) = (disks.into_iter().collect(), now_ms);
        Ok(rates)
    }
}

fn parse(line: &str) -> Option<(String, Counters)> {
    let fields: Vec<_> = line.split_whitespace().collect();
    let number = |index: usize| fields.get(index)?.parse().ok();
    let counters = Counters {
        reads: number(3)?,
        sectors_read: number(5)?,
        writes: number(7)?,
        sectors_written: number(9)?,
        busy_ms: number(12)?,
    };
    Some(((*fields.get(2)?).to_owned(), counters))
}

/// The disk that this would be a partition of: `sda` for `sda1`, `nvme0n1` for `nvme0n1p1`.
fn parent_of(name: &str) -> Option<&str> {
    let is_digit = |c: char| c.is_ascii_digit();
    let stem = Some(name.trim_end_matches(is_digit)).filter(|stem| *stem != name)?;
    let numbered_disk =
        ["p", "boot"].into_iter().find_map(|mark| stem.strip_suffix(mark).filter(|it| it.ends_with(is_digit)));
    numbered_disk.or(Some(stem))
}

fn rates(name: &str, before: Option<&Counters>, now: &Counters, elapsed_ms: i64) -> DiskIo {
    let rise = |counter: fn(&Counters) -> u64| counter(now).checked_sub(counter(before?));
    let bytes = |sectors: Option<u64>| per_second(sectors?.checked_mul(SECTOR_BYTES)?, elapsed_ms, 0);
    let operations = |count: Option<u64>| per_second(count?, elapsed_ms, 1);
    DiskIo {
        device: Some(name.to_owned()),
        read_bytes_per_second: bytes(rise(|it| it.sectors_read)),
        write_bytes_per_second: bytes(rise(|it| it.sectors_written)),
        reads_per_second: operations(rise(|it| it.reads)),
        writes_per_second: operations(rise(|it| it.writes)),
        busy_pct: rise(|it| it.busy_ms).and_then(|busy| percent(busy, elapsed_ms.try_into().ok()?)),
    }
}
