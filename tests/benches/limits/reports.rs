//! Reports a second, beside a bare loop of the same bucket requests and beside Prometheus Pushgateway.

use std::{process::Command, time::Instant};

use cairn_hub::{
    ambient::{Clock, System},
    store::Store,
};
use cairn_tests::{Client, Counts, Process, block_on, eventually, free_port};
use futures_util::{StreamExt, stream};

use crate::{
    crowd::{AT_ONCE, Crowd, in_parallel, send},
    fleet::name,
    verdict::Verdict,
};

const HOSTS: usize = 1000;
const ROUNDS: usize = 7;
const SERIES: usize = 25;

fn per_second(round: impl FnOnce()) -> f64 {
    let began = Instant::now();
    round();
    HOSTS as f64 / began.elapsed().as_secs_f64()
}

fn median(mut rates: Vec<f64>) -> f64 {
    rates.sort_by(f64::total_cmp);
    rates[rates.len() / 2]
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
    let (store, counted) = (crowd.world.place.open(), crowd.agents[0].at(&crowd.world.url));
    crowd.world.set_time(System.now());
    assert!(send(&counted, &crowd.next_body(0, System.now())));
    let body = crowd.next_body(4, System.now());
    let counts = crowd.world.store.count(|| assert!(send(&counted, &body)));
    assert_eq!(counts, Counts::of(2, 1), "the bare loop no longer makes the requests that a report does");

    let (mut hub, mut bare) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let body = crowd.next_body(4, System.now());
        let report = |nth| send(&crowd.agents[nth], &body);
        hub.push(per_second(|| assert!(in_parallel(AT_ONCE, HOSTS, report).iter().all(|taken| *taken))));
        let round = stream::iter(0..HOSTS).for_each_concurrent(AT_ONCE, |number| bare_report(&*store, number));
        bare.push(per_second(|| block_on(round)));
    }
    let (hub, bare) = (median(hub), median(bare));
    verdict.begin(&format!("Reports a second from {HOSTS} hosts, {AT_ONCE} at a time"));
    verdict.note("the hub", hub, "/s");
    verdict.note("a bare loop", bare, "/s");
    verdict.note("Pushgateway, in memory", pushgateway(), "/s");
    verdict.hold("short of the bare loop by", 100.0 * (1.0 - hub / bare), 20.0, "%");
}
