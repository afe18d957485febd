//! Reports a second, beside a bare loop of the same bucket requests and beside Prometheus Pushgateway.

use std::{fs, process::Command, time::Instant};

use cairn_store::{
    Store,
    ambient::{Clock, System},
};
use cairn_tests::{Client, Counts, Process, block_on, eventually, free_port};
use futures_util::{StreamExt, stream};

use crate::{
    crowd::{AT_ONCE, Crowd, in_parallel},
    effort::median,
    fleet::name,
    verdict::Verdict,
};

const HOSTS: usize = 1000;
const ROUNDS: usize = 7;
const SERIES: usize = 25;
const TICK_MS: f64 = 10.0;

fn per_second(round: impl FnOnce()) -> f64 {
    let began = Instant::now();
    round();
    HOSTS as f64 / began.elapsed().as_secs_f64()
}

/// The CPU times are for one report.
struct Round {
    per_second: f64,
    hub_ms: f64,
    own_ms: f64,
    other_ms: f64,
}

impl Round {
    fn of(crowd: &Crowd, round: impl FnOnce()) -> Self {
        let hub = format!("{}/stat", crowd.hub.process.id());
        // User and system time of two processes, and all but the idle time of the machine.
        let look = || [ticks(&hub, &[13, 14]), ticks("self/stat", &[13, 14]), ticks("stat", &[1, 2, 3, 6, 7])];
        let (before, per_second, after) = (look(), per_second(round), look());
        let [hub_ms, own_ms, all_ms] = [0, 1, 2].map(|nth| (after[nth] - before[nth]) * TICK_MS / HOSTS as f64);
        Self { per_second, hub_ms, own_ms, other_ms: all_ms - hub_ms - own_ms }
    }
}

fn ticks(file: &str, columns: &[usize]) -> f64 {
    let text = fs::read_to_string(format!("/proc/{file}")).unwrap();
    let words = Vec::from_iter(text.split_whitespace());
    columns.iter().map(|&column| words[column].parse::<f64>().unwrap()).sum()
}

async fn bare_report(store: &dyn Store, number: usize) {
    let (record, head) =
        (format!("hosts/default~{}.json", name(number)), format!("heads/default~{}.json.gz", name(number)));
    store.get(&record).await.unwrap().unwrap();
    let old = store.get(&head).await.unwrap().unwrap();
    store.replace(&head, old.bytes, &old.version).await.unwrap();
}

fn pushgateway() -> f64 {
    let address = format!("127.0.0.1:{}", free_port());
    let _gateway = Process::start(
        Command::new("prometheus-pushgateway")
            .arg("--persistence.file=")
            .arg(format!("--web.listen-address={address}")),
    );
    let client = Client::new(&format!("http://{address}"));
    eventually("Pushgateway", || client.try_send("GET", "/-/ready", &[]).ok().filter(|reply| reply.status == 200));
    let body = String::from_iter((0..SERIES).map(|series| format!("series_{series} {series}.5\n")));
    let push = |number| client.send("PUT", &format!("/metrics/job/bench/instance/{}", name(number)), body.as_bytes());
    let round = || assert!(in_parallel(AT_ONCE, HOSTS, push).iter().all(|reply| reply.status == 200));
    // It checks each push against all that it holds, so it is timed once every host is in.
    round();
    per_second(round)
}

pub fn measure(verdict: &mut Verdict) {
    let mut crowd = Crowd::gather(HOSTS, 0);
    let (store, counted) = (crowd.world.place.open(), crowd.world.url.clone());
    crowd.world.set_time(System.now());
    let body = crowd.next_body(0, System.now());
    assert!(crowd.send_to(&counted, 0, &body));
    let body = crowd.next_body(4, System.now());
    let counts = crowd.world.store.count(|| assert!(crowd.send_to(&counted, 0, &body)));
    assert_eq!(counts, Counts::of(2, 1), "the bare loop no longer makes the requests that a report does");

    let (mut hub, mut bare) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let body = crowd.next_body(4, System.now());
        let report = |nth| crowd.send(nth, &body);
        hub.push(Round::of(&crowd, || assert!(in_parallel(AT_ONCE, HOSTS, report).iter().all(|taken| *taken))));
        let round = stream::iter(0..HOSTS).for_each_concurrent(AT_ONCE, |number| bare_report(&*store, number));
        bare.push(Round::of(&crowd, || block_on(round)));
    }
    let middle = |rounds: &[Round], figure: fn(&Round) -> f64| median(rounds.iter().map(figure).collect());
    let (rounds, bare_rounds) = (hub, bare);
    let (hub, bare) = (middle(&rounds, |round| round.per_second), middle(&bare_rounds, |round| round.per_second));
    verdict.begin(&format!("Reports a second from {HOSTS} hosts, {AT_ONCE} at a time"));
    verdict.note("the hub", hub, "/s");
    verdict.note("a bare loop", bare, "/s");
    verdict.note("Pushgateway, in memory", pushgateway(), "/s");
    verdict.hold("short of the bare loop by", 100.0 * (1.0 - hub / bare), 20.0, "%");
    verdict.note("CPU a report: the hub", middle(&rounds, |round| round.hub_ms), "ms");
    verdict.note("  its clients", middle(&rounds, |round| round.own_ms), "ms");
    verdict.note("  the store and the rest", middle(&rounds, |round| round.other_ms), "ms");
    verdict.note("CPU a turn: the bare loop", middle(&bare_rounds, |round| round.own_ms), "ms");
    verdict.note("  the store and the rest", middle(&bare_rounds, |round| round.other_ms), "ms");
}
