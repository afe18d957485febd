//! The spool on a real directory, with time passed in.
#![allow(clippy::unwrap_used)]

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use cairn_agent::{
    clock::Moment,
    spool::{Bounds, Payload, Spool},
};
use cairn_protocol::{
    Timestamp,
    delivery::{RunId, RunRanges, Values},
};
use serde_json::json;

const ROOMY: Bounds = Bounds { age_ms: 86_400_000, disk_bytes: 32 << 20, memory_bytes: 1 << 20 };
const ALL: usize = usize::MAX;

fn at(seconds: i64) -> Moment {
    Moment { steady_ms: seconds * 1000, wall: Timestamp::from_seconds(1_800_000_000 + seconds) }
}

fn run(number: u8) -> RunId {
    RunId::from_random([number; 8])
}

fn open(dir: &Path, run_number: u8, bounds: Bounds, now: Moment) -> Spool {
    Spool::open(Some(dir.to_owned()), run(run_number), bounds, now)
}

fn values() -> Values {
    [("load.one".to_owned(), Some(0.5))].into()
}

/// Samples at 1, 2, ... seconds, so that in a new run each one's number is also its time.
fn fill(spool: &mut Spool, count: i64, hub_is_away: bool) {
    (1..=count).for_each(|second| spool.push(&values(), at(second), hub_is_away));
}

fn seqs(payload: &Payload) -> Vec<u64> {
    payload.batches.iter().flat_map(|batch| &batch.samples).map(|sample| sample.seq).collect()
}

fn files(dir: &Path) -> BTreeSet<PathBuf> {
    fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn nothing_is_written_while_the_hub_is_there() {
    let dir = tempfile::tempdir().unwrap();
    let mut spool = open(dir.path(), 1, ROOMY, at(0));
    fill(&mut spool, 3000, false);
    assert_eq!((spool.len(), files(dir.path()).len()), (3000, 0));
}

#[test]
fn an_outage_is_written_in_blocks_and_only_named_samples_are_dropped() {
    let dir = tempfile::tempdir().unwrap();
    let mut spool = open(dir.path(), 1, ROOMY, at(0));
    fill(&mut spool, 45, true);
    assert_eq!(files(dir.path()).len(), 2);
    assert_eq!(seqs(&spool.payload(7, at(45))), [39, 40, 41, 42, 43, 44, 45]);

    let named = |run_id| [RunRanges { run_id, ranges: vec![[1, 21], [23, 44]].into() }];
    assert_eq!((spool.settle(&named(run(2))), spool.settle(&named(run(1)))), (0, 43));
    assert_eq!((seqs(&spool.payload(ALL, at(45))), files(dir.path()).len()), (vec![22, 45], 1));
}

#[test]
fn a_torn_block_costs_only_itself() {
    let damages: [fn(&mut Vec<u8>); 4] =
        [Vec::clear, |bytes| bytes.truncate(bytes.len() - 3), |bytes| bytes[40] ^= 1, |bytes| bytes.fill(0)];
    for damage in damages {
        let dir = tempfile::tempdir().unwrap();
        fill(&mut open(dir.path(), 1, ROOMY, at(0)), 40, true);
        let oldest = files(dir.path()).pop_first().unwrap();
        let mut bytes = fs::read(&oldest).unwrap();
        damage(&mut bytes);
        fs::write(&oldest, bytes).unwrap();
        fs::write(dir.path().join("0000000003.json.gz.tmp"), "half a draft").unwrap();
        fs::write(dir.path().join("notes.txt"), "not the spool's").unwrap();

        assert_eq!(seqs(&open(dir.path(), 2, ROOMY, at(50)).payload(ALL, at(50))), Vec::from_iter(21..=40));
        assert_eq!(files(dir.path()).len(), 2);
    }
}

#[test]
fn samples_wait_in_memory_until_the_disk_takes_them() {
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("spool");
    // A file in the directory's place fails every write, even for root.
    fs::write(&dir, "").unwrap();
    let mut spool = open(&dir, 1, ROOMY, at(0));
    fill(&mut spool, 50, true);
    assert_eq!(seqs(&spool.payload(ALL, at(50))), Vec::from_iter(1..=50));
    assert_eq!(spool.flush(at(50)), 50);

    fs::remove_file(&dir).unwrap();
    assert_eq!(spool.flush(at(51)), 0);
    assert_eq!(open(&dir, 2, ROOMY, at(52)).len(), 50);
}

#[test]
fn each_bound_drops_the_oldest() {
    let kept = |bounds| {
        let dir = tempfile::tempdir().unwrap();
        let mut spool = open(dir.path(), 1, bounds, at(0));
        fill(&mut spool, 200, true);
        (seqs(&spool.payload(ALL, at(200))), files(dir.path()).len())
    };
    assert_eq!(kept(Bounds { age_ms: 50_000, ..ROOMY }), (Vec::from_iter(141..=200), 3));
    assert_eq!(kept(Bounds { disk_bytes: 2 * 4096, ..ROOMY }), (Vec::from_iter(161..=200), 2));
    let (in_memory, on_disk) = kept(Bounds { disk_bytes: 0, memory_bytes: 1500, ..ROOMY });
    assert!(on_disk == 0 && (20..100).contains(&in_memory.len()), "{in_memory:?}");
    assert_eq!(in_memory.last(), Some(&200));
}

#[test]
fn a_clock_that_is_set_late_redates_the_whole_run() {
    let dir = tempfile::tempdir().unwrap();
    let in_1970 = |seconds| Moment { wall: Timestamp::from_seconds(seconds), ..at(seconds) };
    let mut spool = open(dir.path(), 1, ROOMY, in_1970(0));
    (1..=30).for_each(|second| spool.push(&values(), in_1970(second), true));
    spool.push(&values(), at(31), true);
    let dates =
        |spool: &mut Spool| Vec::from_iter(spool.payload(ALL, at(32)).batches[0].samples.iter().map(|it| it.at));
    let right = Vec::from_iter((1..=31).map(|second| at(second).wall));
    assert_eq!(dates(&mut spool), right);

    spool.flush(at(32));
    let mut after_reboot = open(dir.path(), 2, ROOMY, in_1970(0));
    assert_eq!(after_reboot.payload(ALL, in_1970(1)).count(), 0, "the hub would shift these into the future");
    assert_eq!(dates(&mut after_reboot), right);
}

#[test]
fn every_parcel_is_within_the_hubs_limits() {
    let mut spool = Spool::open(None, run(1), Bounds { age_ms: i64::MAX, ..ROOMY }, at(0));
    let times = (1..=100).map(|hour| hour * 3600).chain(400_000..405_000);
    times.for_each(|second| spool.push(&values(), at(second), true));
    let mut delivered = 0;
    while !spool.is_empty() {
        let payload = spool.payload(ALL, at(405_000));
        let request = json!({"delivery": {"run_id": "r", "batches": payload.batches}});
        cairn_protocol::report::Report::within_limits(serde_json::from_value(request).unwrap()).unwrap();
        delivered += spool.settle(&payload.ranges());
        assert_eq!(payload.is_partial, !spool.is_empty());
    }
    assert_eq!(delivered, 5100);
}

#[test]
fn whatever_happens_between_clean_stops_every_sample_arrives_with_its_date() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let dir = tempfile::tempdir().unwrap();
        let (mut taken, mut arrived) = (BTreeMap::new(), BTreeMap::new());
        let mut deliver = |spool: &mut Spool, count, now| {
            let payload = spool.payload(count, now);
            for batch in &payload.batches {
                arrived.extend(batch.samples.iter().map(|sample| ((batch.run_id.clone(), sample.seq), sample.at)));
            }
            spool.settle(&payload.ranges());
        };
        let mut second = 0;
        for run_number in 1..=4 {
            let mut spool = open(dir.path(), run_number, ROOMY, at(second));
            for seq in 1..random.u64(1..80) {
                second += random.i64(1..60);
                spool.push(&values(), at(second), random.bool());
                taken.insert((run(run_number), seq), at(second).wall);
                match random.u8(..20) {
                    0 => deliver(&mut spool, random.usize(1..30), at(second)),
                    1 => drop(spool.payload(ALL, at(second))),
                    _ => {}
                }
            }
            assert_eq!(spool.flush(at(second)), 0);
        }
        deliver(&mut open(dir.path(), 9, ROOMY, at(second)), ALL, at(second));
        assert_eq!((arrived, files(dir.path()).len()), (taken, 0), "seed {seed}");
    }
}
