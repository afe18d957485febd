//! Real agents, real hubs on one store, SIGKILL, and an outage.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    thread::sleep,
    time::Duration,
};

use cairn_protocol::delivery::Receipt;
use cairn_tests::{Client, HubProcess, Machine, Mock, MockReply, Place, eventually, free_port, leaks, samples::stored};

/// Ten minutes at the default interval of 15 s, here at one sample a second.
const OUTAGE_SAMPLES: u64 = 40;
const HOSTS: [&str; 3] = ["a", "b", "c"];

type Acknowledged = Arc<Mutex<BTreeSet<(String, u64)>>>;

/// Sends each request to either hub and notes what the receipts name. It drops some replies, as a hub does that dies
/// just after its write.
fn balancer(ports: [u16; 2], acknowledged: Acknowledged) -> Mock {
    let random = Mutex::new(fastrand::Rng::with_seed(1));
    Mock::start(move |request| {
        let roll = random.lock().unwrap().usize(..12);
        let hub = Client::new(&format!("http://127.0.0.1:{}", ports[roll % 2]));
        let hub = ["authorization", "content-encoding", "content-type"]
            .iter()
            .fold(hub, |hub, name| hub.with_header(name, request.header(name)));
        let reply = hub.try_send(&request.method, &request.path, &request.body).ok()?;
        if let Ok(receipt) = serde_json::from_str::<Receipt>(&reply.text) {
            let ranges = receipt.stored.iter().flat_map(|run| run.ranges.as_slice());
            acknowledged
                .lock()
                .unwrap()
                .extend(ranges.flat_map(|&[first, last]| first..=last).map(|seq| (receipt.host.clone(), seq)));
        }
        (roll > 1).then(|| MockReply::new(reply.status, reply.text))
    })
}

fn kill_hubs_in_turn_and_then_both(place: Place) {
    let ports = [free_port(), free_port()];
    let start = |port| HubProcess::spawn(&mut HubProcess::command(&place, port));
    let mut hubs = ports.map(|port| Some(start(port)));
    let acknowledged = Acknowledged::default();
    let front = balancer(ports, acknowledged.clone());
    let admin = hubs[0].as_ref().unwrap().admin();
    let agents = HOSTS.map(|name| Machine::new(&front.url, &admin.add_host(name)));
    let running = agents.each_ref().map(Machine::start);
    let of_host = |host: &str| -> Vec<u64> {
        acknowledged.lock().unwrap().iter().filter(|(name, _)| name == host).map(|(_, seq)| *seq).collect()
    };
    eventually("first reports", || HOSTS.iter().all(|host| !of_host(host).is_empty()).then_some(()));

    for turn in 0..8 {
        sleep(Duration::from_millis(900));
        hubs[turn % 2] = None;
        hubs[turn % 2] = Some(start(ports[turn % 2]));
    }
    drop(hubs);
    let before = HOSTS.iter().flat_map(|host| of_host(host)).max().unwrap();
    sleep(Duration::from_secs(OUTAGE_SAMPLES));
    let hubs = ports.map(start);
    let is_whole = |seqs: Vec<u64>| {
        seqs[0] <= 1
            && seqs.len() as u64 == seqs[seqs.len() - 1] - seqs[0] + 1
            && seqs.len() as u64 > before + OUTAGE_SAMPLES
    };
    eventually("the backlogs", || HOSTS.iter().all(|host| is_whole(of_host(host))).then_some(()));
    running.into_iter().for_each(|agent| drop(agent.terminate()));
    hubs.into_iter().for_each(|hub| drop(hub.process.terminate()));

    let dump = leaks::dump(&*place.open());
    for host in HOSTS {
        let samples = stored(&dump, host);
        let seqs: Vec<u64> = samples.iter().map(|(_, seq, _)| *seq).collect();
        assert!(seqs.windows(2).all(|pair| pair[0] < pair[1]), "{host} has a sample twice: {seqs:?}");
        assert!(of_host(host).iter().all(|seq| seqs.contains(seq)), "{host} lost an acknowledged sample");
        // In its place, and not bunched at the time of its delivery.
        let longest_gap = samples.windows(2).map(|pair| pair[1].2 - pair[0].2).max().unwrap();
        assert!(longest_gap < OUTAGE_SAMPLES as i64 * 1000 / 4, "{host} has a gap of {longest_gap} ms");
    }
}

#[test]
fn no_sample_is_lost_or_doubled_on_s3() {
    kill_hubs_in_turn_and_then_both(Place::s3());
}

#[test]
fn no_sample_is_lost_or_doubled_on_a_directory() {
    kill_hubs_in_turn_and_then_both(Place::directory());
}
