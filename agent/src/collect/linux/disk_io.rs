//! Reads and writes of each whole disk, from `/proc/diskstats`.

use std::{collections::HashMap, fs};

use cairn_protocol::report::DiskIo;

use super::Root;
use crate::collect::figures::{per_second, percent};

/// The file counts in these, whatever the disk's own sector size.
const SECTOR_BYTES: u64 = 512;
const DISKSTATS: &str = "proc/diskstats";
/// The kernel's fixed major numbers of RAM disks, floppies and optical drives.
const NOT_DISK_MAJORS: [&str; 3] = ["1", "2", "11"];
/// Devices in memory, and those layered on other disks. These names are only for a device that sysfs lacks.
const NOT_DISKS: &[&str] = &["bcache", "dm-", "drbd", "loop", "md", "zd", "zram"];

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
    /// Each device that has been used, with its counters if it is a disk. So sysfs is asked once for each.
    previous: HashMap<String, Option<Counters>>,
    previous_ms: i64,
}

impl Meter {
    pub fn measure(&mut self, root: &Root, now_ms: i64, faults: &mut Vec<String>) -> Result<Vec<DiskIo>, String> {
        let table = root.text(DISKSTATS)?;
        let (mut disks, mut known) = (Vec::new(), HashMap::new());
        for line in table.lines() {
            let Some((major, name, now)) = parse(line) else {
                faults.extend(root.unreadable_line(DISKSTATS, line));
                continue;
            };
            if (now.reads == 0 && now.writes == 0) || NOT_DISK_MAJORS.contains(&major) {
                continue;
            }
            let before = self.previous.get(name);
            let is_disk = before.map_or_else(|| is_disk(root, name, &table), Option::is_some);
            if is_disk {
                disks.push(rates(name, before.and_then(Option::as_ref), &now, now_ms - self.previous_ms));
            }
            known.insert(name.to_owned(), is_disk.then_some(now));
        }
        (self.previous, self.previous_ms) = (known, now_ms);
        Ok(disks)
    }
}

/// Whether this is a whole disk, whose I/O no other device in the table counts.
fn is_disk(root: &Root, name: &str, table: &str) -> bool {
    // sysfs writes `cciss/c0d0` as `cciss!c0d0`.
    let entry = name.replace('/', "!");
    let directory = format!("sys/block/{entry}");
    let has = |file: &str| root.path(format!("{directory}/{file}")).exists();
    if has("") {
        // Of the devices with no hardware under them, only one that a network server backs has a `pid`.
        let is_virtual =
            fs::read_link(root.path(&directory)).is_ok_and(|to| to.to_string_lossy().contains("virtual/block/"));
        // The device of an eMMC's boot area is the disk itself.
        let is_layered = ["dm", "md", "loop", "device/queue"].into_iter().any(has);
        return (!is_virtual || has("pid")) && !is_layered && root.names(&format!("{directory}/slaves")).is_empty();
    }
    !root.path(format!("sys/class/block/{entry}/partition")).exists()
        && !NOT_DISKS.iter().any(|prefix| name.starts_with(prefix))
        && !parent_of(name).is_some_and(|parent| table.contains(&format!(" {parent} ")))
}

/// The major number, the name and the counters.
fn parse(line: &str) -> Option<(&str, &str, Counters)> {
    let fields: Vec<_> = line.split_whitespace().collect();
    let number = |index: usize| fields.get(index)?.parse().ok();
    let counters = Counters {
        reads: number(3)?,
        sectors_read: number(5)?,
        writes: number(7)?,
        sectors_written: number(9)?,
        busy_ms: number(12)?,
    };
    Some((fields.first()?, fields.get(2)?, counters))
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
