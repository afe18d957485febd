//! How full ZFS pools are, and the datasets that a quota holds to less than their pool has free.
//!
//! `statvfs` gives a dataset's own files and the room that is left to it. Zvols and snapshots are in neither, and the
//! kernel has a pool's size in no file, so `zfs list` is asked for that now and then.

use std::{collections::HashMap, time::Duration};

use cairn_protocol::report::Disk;

use super::{
    Root,
    tool::{self, Tool},
};
use crate::collect::figures::disk_of_size;

const POOLS: &str = "proc/spl/kstat/zfs";
const LIST_EVERY_MS: i64 = 60_000;
const PATIENCE: Duration = Duration::from_secs(2);
/// Room that is this close to another's is the same room, measured a moment later.
const SAME_ROOM: f64 = 0.9;
/// A dataset that is this full keeps its entry when its pool runs out too, or it would seem to have recovered.
const STAYS_APART_PCT: f64 = 80.0;
const MAX_NAMES: usize = 256;

/// A mounted dataset, as `statvfs` has it.
pub struct Dataset<'a> {
    pub name: &'a str,
    pub mount: String,
    pub used: u64,
    pub available: u64,
    pub read_only: bool,
}

/// `used`, `available` and `quota` by name, as `zfs list` has them.
type Listing = HashMap<String, [u64; 3]>;

#[derive(Default)]
pub struct Pools {
    zfs: Tool,
    /// The pools that the kernel has, mounted or not, and when they were looked for.
    imported: (Vec<String>, Option<i64>),
    listing: Listing,
    asked_for: Vec<String>,
    /// Why the last `zfs list` failed.
    fault: Option<String>,
    /// The datasets that had entries of their own.
    apart: Vec<String>,
}

impl Pools {
    /// An entry for each pool and for each dataset with less room, and what their figures lack.
    pub fn measure(
        &mut self,
        root: &Root,
        mounted: &[Dataset],
        is_guest: bool,
        now_ms: i64,
    ) -> (Vec<Disk>, Option<String>) {
        let is_due = self.imported.1.is_none_or(|at| now_ms - at >= LIST_EVERY_MS);
        if is_due {
            // A guest sees its host's pools here.
            let is_pool = |name: &String| !is_guest && root.path(format!("{POOLS}/{name}")).is_dir();
            self.imported = (root.names(POOLS).into_iter().filter(is_pool).collect(), Some(now_ms));
        }
        let mut pools = self.imported.0.clone();
        for pool in mounted.iter().map(|dataset| pool_of(dataset.name)) {
            if !pools.iter().any(|it| it == pool) {
                pools.push(pool.to_owned());
            }
        }
        if pools.is_empty() {
            *self = Self { imported: std::mem::take(&mut self.imported), ..Self::default() };
            return (Vec::new(), None);
        }
        let state = |pool: &str| root.value::<String>(&format!("{POOLS}/{pool}/state"));
        let suspended = Vec::from_iter(pools.iter().filter(|pool| state(pool).as_deref() == Some("SUSPENDED")));
        let mut disks = self.entries(&pools, mounted);
        let named = disks.iter().filter_map(|disk| disk.device.clone()).filter(|name| name.contains('/'));
        // A suspended pool would fail the listing of all, or hang it.
        let can_be_asked = |name: &String| !name.starts_with('-') && !suspended.iter().any(|it| *it == pool_of(name));
        let wanted = Vec::from_iter(pools.iter().cloned().chain(named).filter(can_be_asked).take(MAX_NAMES));
        if !is_guest && !wanted.is_empty() && (is_due || (self.fault.is_none() && wanted != self.asked_for)) {
            self.list(wanted);
            disks = self.entries(&pools, mounted);
        }
        self.apart = disks.iter().filter_map(|disk| disk.device.clone()).collect();
        for pool in suspended {
            let device = Some(pool.clone());
            if !disks.iter().any(|disk| disk.device == device) {
                let filesystem = Some("zfs".into());
                disks.push(Disk { mount: device.clone(), device: device.clone(), filesystem, ..Disk::default() });
            }
            for disk in disks.iter_mut().filter(|disk| disk.device == device) {
                (disk.read_only, disk.read_only_cause) = (Some(true), Some(Disk::SHUTDOWN.into()));
            }
        }
        let lack = |fault| format!("the use of {} may leave out zvols and snapshots: {fault}", pools.join(", "));
        (disks, self.fault.as_ref().map(lack))
    }

    fn entries(&self, pools: &[String], mounted: &[Dataset]) -> Vec<Disk> {
        let of_pool = |pool: &String| {
            let datasets = Vec::from_iter(mounted.iter().filter(|dataset| pool_of(dataset.name) == pool));
            entries(pool, &datasets, &self.listing, &self.apart)
        };
        pools.iter().flat_map(of_pool).collect()
    }

    /// Names only what it needs: a listing of thousands of datasets would be slow, and outgrow the agent's memory limit.
    fn list(&mut self, names: Vec<String>) {
        let mut command = tool::command("zfs");
        command.args(["list", "-H", "-p", "-o", "name,used,available,quota"]).env("ZFS_MODULE_TIMEOUT", "0");
        command.args(&names);
        let listed = self.zfs.output(&mut command, PATIENCE).map_err(|error| format!("zfs list: {error}"));
        let listed = listed.and_then(|text| parse(&text).ok_or_else(|| "cannot make sense of zfs list".to_owned()));
        // After a failure, and for a pool that was not asked, the earlier sizes are still the best that there are.
        self.fault = listed.as_ref().err().cloned();
        if let Ok(listing) = listed {
            self.listing.retain(|name, _| !listing.contains_key(pool_of(name)));
            self.listing.extend(listing);
        }
        self.asked_for = names;
    }
}

pub fn pool_of(dataset: &str) -> &str {
    dataset.split('/').next().unwrap_or(dataset)
}

fn parse(listing: &str) -> Option<Listing> {
    let row = |line: &str| {
        let mut cells = line.split('\t');
        let name = cells.next()?.to_owned();
        let mut number = || cells.next()?.parse().ok();
        Some((name, [number()?, number()?, number().unwrap_or(0)]))
    };
    listing.lines().map(row).collect::<Option<Listing>>().filter(|listing| !listing.is_empty())
}

fn ancestors(name: &str) -> impl Iterator<Item = &str> {
    name.rmatch_indices('/').map(|(at, _)| &name[..at])
}

fn is_less(room: u64, other: u64) -> bool {
    (room as f64) < other as f64 * SAME_ROOM
}

/// The pool's entry, if anything is known of it, and those of the datasets that have less room than their parent.
fn entries(pool: &str, datasets: &[&Dataset], listing: &Listing, were_apart: &[String]) -> Vec<Disk> {
    let rooms: HashMap<_, _> = datasets.iter().map(|dataset| (dataset.name, dataset.available)).collect();
    let (top, listed) = (rooms.get(pool).copied(), listing.get(pool));
    let most = |datasets: &[&Dataset]| datasets.iter().map(|dataset| dataset.available).max();
    let Some(free) = top.or(listed.map(|[_, free, _]| *free)).or(most(datasets)) else { return Vec::new() };
    let entry = |name: &str, mount: &str, used: u64, available: u64, read_only: bool| Disk {
        mount: Some(mount.to_owned()),
        device: Some(name.to_owned()),
        filesystem: Some("zfs".to_owned()),
        read_only: Some(read_only),
        // ZFS suspends a pool that fails. A dataset is read-only because its property says so.
        read_only_cause: read_only.then(|| Disk::SETTING.into()),
        ..disk_of_size(used.saturating_add(available), used, available)
    };
    let sum =
        |datasets: &mut dyn Iterator<Item = &&Dataset>| datasets.fold(0u64, |sum, it| sum.saturating_add(it.used));

    let (mut disks, mut sharing) = (Vec::new(), Vec::new());
    for &dataset in datasets {
        let Dataset { name, available, .. } = *dataset;
        let parent = ancestors(name).find_map(|it| rooms.get(it)).copied().unwrap_or(free);
        let is_limited = is_less(available, parent);
        if is_limited || (name != pool && were_apart.iter().any(|it| it == name)) {
            // A `quota` takes in snapshots and children, and a `refquota` neither.
            let is_under_it =
                |it: &&&Dataset| ancestors(it.name).any(|it| it == name) && !is_less(available, it.available);
            let used = match listing.get(name) {
                Some(&[used, room, quota]) if quota > 0 && !is_less(room, quota.saturating_sub(used)) => {
                    quota.saturating_sub(available)
                }
                _ => dataset.used.saturating_add(sum(&mut datasets.iter().filter(is_under_it))),
            };
            let disk = entry(name, &dataset.mount, used, available, dataset.read_only);
            if is_limited || disk.used_pct >= Some(STAYS_APART_PCT) {
                disks.push(disk);
                continue;
            }
        }
        if !is_less(available, free) {
            sharing.push(dataset);
        }
    }
    // What is mounted tells of new data sooner than the listing does.
    let free = most(&sharing).map_or(free, |most| most.min(free));
    let used = match listed {
        Some([used, then_free, _]) => used.saturating_add(*then_free).saturating_sub(free),
        None if top.is_some() => sum(&mut datasets.iter()),
        // The free space may be that of a quota, as in a guest, and then the other datasets are not under it.
        None => sum(&mut sharing.iter()),
    };
    if listed.is_some() || !sharing.is_empty() {
        let read_only = !sharing.is_empty() && sharing.iter().all(|dataset| dataset.read_only);
        disks.insert(0, entry(pool, sharing.first().map_or(pool, |first| &first.mount), used, free, read_only));
    }
    disks
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each dataset is a name, what it uses and what is available to it. It is mounted under its name.
    fn shown(datasets: &[(&str, u64, u64)], listing: &str, were_apart: &[&str]) -> Vec<String> {
        let datasets = Vec::from_iter(datasets.iter().map(|&(name, used, available)| Dataset {
            name,
            mount: format!("/{name}"),
            used,
            available,
            read_only: false,
        }));
        let were_apart = Vec::from_iter(were_apart.iter().map(|name| name.to_string()));
        let disks = entries("tank", &Vec::from_iter(&datasets), &parse(listing).unwrap_or_default(), &were_apart);
        disks.into_iter().map(|disk| format!("{} {}", disk.mount.unwrap(), disk.used_pct.unwrap())).collect()
    }

    #[test]
    fn zvols_fill_their_pool_whatever_is_mounted() {
        let listing = "tank\t950\t50\t0\n";
        assert_eq!(shown(&[("tank", 1, 50)], listing, &[]), ["/tank 95"]);
        assert_eq!(shown(&[("tank", 1, 20)], listing, &[]), ["/tank 98"], "written since the listing");
        assert_eq!(shown(&[("tank/root", 1, 50)], listing, &[]), ["/tank/root 95"]);
        assert_eq!(shown(&[], listing, &[]), ["tank 95"]);
        assert_eq!(shown(&[("tank/small", 9, 1)], listing, &[]), ["tank 95", "/tank/small 90"]);
    }

    #[test]
    fn a_quota_is_measured_with_all_that_it_takes_in() {
        let with = |more: &[(&str, u64, u64)], listing| shown(&[&[("tank", 2, 900)], more].concat(), listing, &[]);
        assert_eq!(with(&[("tank/a", 98, 2)], ""), ["/tank 10", "/tank/a 98"]);
        assert_eq!(with(&[("tank/a", 0, 2), ("tank/a/x", 49, 2), ("tank/a/y", 49, 2)], "")[1..], ["/tank/a 98"]);
        assert_eq!(with(&[("tank/a", 8, 2)], "tank/a\t98\t2\t100\n")[1..], ["/tank/a 98"], "snapshots");
        assert_eq!(
            with(&[("tank/a", 8, 2), ("tank/a/x", 50, 900)], "tank/a\t98\t2\t0\n")[1..],
            ["/tank/a 80"],
            "refquota"
        );
    }

    #[test]
    fn a_guests_volumes_are_each_as_full_as_its_own_quota() {
        assert_eq!(shown(&[("tank/a", 98, 2), ("tank/b", 50, 50)], "", &[]), ["/tank/b 50", "/tank/a 98"]);
    }

    #[test]
    fn a_reservation_is_not_free_to_the_others() {
        assert_eq!(shown(&[("tank", 90, 10), ("tank/kept", 0, 500)], "", &[]), ["/tank 90"]);
    }

    #[test]
    fn a_full_dataset_keeps_its_entry_when_the_pool_fills_too() {
        assert_eq!(shown(&[("tank", 900, 0), ("tank/a", 98, 0)], "", &["tank/a"]), ["/tank 100", "/tank/a 100"]);
        assert_eq!(
            shown(&[("tank", 2, 900), ("tank/a", 98, 900)], "", &["tank/a"]),
            ["/tank 10"],
            "the quota is lifted"
        );
    }
}
