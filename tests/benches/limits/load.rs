//! Ten thousand hosts that report each minute, with the sweep running.

use std::{
    thread,
    time::{Duration, Instant},
};

use cairn_store::ambient::{Clock, System};

use crate::{
    crowd::{Crowd, in_parallel},
    effort::{median, worst},
    fleet::HOSTS,
    shipped::peak_mib,
    verdict::Verdict,
};

const MINUTES: usize = 10;
const MINUTE: Duration = Duration::from_secs(60);
const CONNECTIONS: usize = 256;

fn p99(times: &[f64]) -> f64 {
    let mut times = times.to_vec();
    times.sort_by(f64::total_cmp);
    times[times.len() * 99 / 100]
}

pub fn measure(verdict: &mut Verdict) {
    let mut crowd = Crowd::gather(HOSTS, 60);
    let now = System.now();
    let bodies =
        Vec::from_iter((0..MINUTES).map(|minute| crowd.next_body(4, now.plus_seconds(60 * minute as i64 + 30))));
    let (log_before, began) = (crowd.hub.process.stderr().len(), Instant::now());
    let outcomes = in_parallel(CONNECTIONS, HOSTS * MINUTES, |nth| {
        // Timed from when it was due, so that a hub which falls behind cannot slow its own test.
        let due = began + MINUTE * nth as u32 / HOSTS as u32;
        thread::sleep(due.saturating_duration_since(Instant::now()));
        (crowd.send(nth % HOSTS, &bodies[nth / HOSTS]), due.elapsed())
    });
    let log = crowd.hub.process.stderr();
    let complaints = log[log_before..].lines().filter(|line| line.contains("WARN") || line.contains("ERROR"));
    let times = Vec::from_iter(outcomes.iter().map(|(_, time)| time.as_secs_f64() * 1000.0));
    let by_minute = Vec::from_iter(times.chunks(HOSTS).map(p99));

    verdict.begin(&format!("{HOSTS} hosts reporting each minute for {MINUTES} minutes, swept each minute"));
    verdict.hold("reports not taken", outcomes.iter().filter(|(taken, _)| !taken).count() as f64, 0.0, "");
    verdict.hold("warnings in the hub's log", complaints.inspect(|line| println!("{line}")).count() as f64, 0.0, "");
    verdict.note("median", median(times.clone()), "ms");
    verdict.hold("p99", p99(&times), 250.0, "ms");
    verdict.note("  in the median minute", median(by_minute.clone()), "ms");
    verdict.note("  in the worst", worst(&by_minute), "ms");
    verdict.hold("peak resident", peak_mib(&crowd.hub.process), 256.0, "MiB");
}
