//! A report and a sweep, in fleets that grow tenfold.

use cairn_core::sweep::sweep;
use cairn_tests::{Place, block_on};

use crate::{effort::Effort, fleet::Fleet, verdict::Verdict};

const ROUNDS: usize = 3;
const PARTS: usize = 4;
/// Fewer hosts have too few shards to divide evenly.
const LEAST_DIVIDED: usize = 10_000;
/// In per cent of flat, of linear, and of an even share.
const LEEWAY: f64 = 150.0;

struct Figures {
    hosts: f64,
    report: Effort,
    sweep: Effort,
}

pub fn measure(verdict: &mut Verdict) {
    series("on SeaweedFS", Place::s3, &[100, 1000, 10_000], verdict);
    series("in memory", Place::memory, &[100, 1000, 10_000, 100_000], verdict);
}

fn series(store: &str, place: fn() -> Place, sizes: &[usize], verdict: &mut Verdict) {
    let mut smaller: Vec<Figures> = Vec::new();
    for &hosts in sizes {
        verdict.begin(&format!("{hosts} hosts {store}"));
        let mut fleet = Fleet::fill(place(), hosts);
        let now = steady(&mut fleet, hosts);
        verdict.hold("requests for a report", now.report.requests, 3.0, "");
        verdict.note("time for a report", now.report.millis, "ms");
        verdict.note("requests for a sweep", now.sweep.requests, "");
        verdict.note("time for a sweep", now.sweep.millis, "ms");
        if let (Some(first), Some(last)) = (smaller.first(), smaller.last()) {
            let of_linear = |then: f64, figure: f64| 100.0 * figure / (then * now.hosts / last.hosts);
            verdict.hold("report's time, of the first", 100.0 * now.report.millis / first.report.millis, LEEWAY, "%");
            verdict.hold("sweep's requests, of linear", of_linear(last.sweep.requests, now.sweep.requests), 105.0, "%");
            verdict.hold("sweep's time, of linear", of_linear(last.sweep.millis, now.sweep.millis), LEEWAY, "%");
        }
        if hosts >= LEAST_DIVIDED {
            divided(&mut fleet, &now, verdict);
        }
        smaller.push(now);
    }
}

/// Answers with how many hosts it judged.
fn swept(fleet: &Fleet, part: &str) -> (usize, Effort) {
    let (world, mut hosts) = (fleet.world(), 0);
    let effort = Effort::of(world, || hosts = block_on(sweep(&world.hub, part.parse().unwrap())).unwrap().hosts);
    (hosts, effort)
}

fn steady(fleet: &mut Fleet, hosts: usize) -> Figures {
    fleet.world().sweep();
    let (mut reports, mut sweeps) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        reports.extend(fleet.report());
        let (judged, effort) = swept(fleet, "1/1");
        assert!(judged == hosts && effort.requests >= hosts as f64, "{judged} hosts, {} requests", effort.requests);
        sweeps.push(effort);
    }
    Figures { hosts: hosts as f64, report: Effort::median(&reports), sweep: Effort::median(&sweeps) }
}

/// One part after another, so that each has the machine to itself, as an invocation would.
fn divided(fleet: &mut Fleet, whole: &Figures, verdict: &mut Verdict) {
    fleet.report();
    let (judged, parts): (Vec<_>, Vec<_>) = (1..=PARTS).map(|nth| swept(fleet, &format!("{nth}/{PARTS}"))).unzip();
    assert_eq!(judged.iter().sum::<usize>() as f64, whole.hosts);
    let of_even = |figure: fn(&Effort) -> f64| {
        100.0 * parts.iter().map(figure).fold(0.0, f64::max) / (figure(&whole.sweep) / PARTS as f64)
    };
    verdict.hold("largest part's requests, of 1/4", of_even(|effort| effort.requests), LEEWAY, "%");
    verdict.hold("longest part's time, of 1/4", of_even(|effort| effort.millis), LEEWAY, "%");
}
