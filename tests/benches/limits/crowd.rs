//! Many hosts with tokens of their own and nearly full heads, reporting to a real `cairn serve` on SeaweedFS.

use std::{
    io::Write,
    sync::atomic::{AtomicUsize, Ordering},
    thread,
};

use cairn_hub::{
    ambient::{Clock, System},
    demo::{Machine, ordinary},
    hub::Front,
};
use cairn_protocol::Timestamp;
use cairn_tests::{Client, HubProcess, Place, World};
use flate2::{Compression, write::GzEncoder};
use serde_json::json;

use crate::fleet::{leave_unsearched, name};

/// Of the 240 in an hour. Ten more reports fill the head.
const FIRST_SAMPLES: u64 = 200;
pub const AT_ONCE: usize = 16;

pub struct Crowd {
    pub hub: HubProcess,
    /// Another instance on the same bucket, which counts its requests.
    pub world: World,
    pub agents: Vec<Client>,
    machine: Machine,
    /// The last whole hour, so that a head's size does not depend on the minute at which this runs.
    hour: Timestamp,
    samples: u64,
}

/// Does each of `jobs` once, on so many threads, and answers in order.
pub fn in_parallel<T: Send>(threads: usize, jobs: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let work = || {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|nth| *nth < jobs);
        Vec::from_iter(turns.map(|nth| (nth, job(nth))))
    };
    let mut done: Vec<_> = thread::scope(|scope| {
        let workers = Vec::from_iter((0..threads).map(|_| scope.spawn(work)));
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    done.sort_by_key(|(nth, _)| *nth);
    done.into_iter().map(|(_, answer)| answer).collect()
}

/// False unless the hub took it.
pub fn send(agent: &Client, body: &[u8]) -> bool {
    agent.try_send("POST", "/api/v1/host-report", body).is_ok_and(|reply| reply.status == 200)
}

impl Crowd {
    pub fn gather(hosts: usize, sweep_every_seconds: u32) -> Self {
        let (world, now) = (World::on(Place::s3(), Front::default()), System.now());
        world.set_time(now);
        let admin = world.admin();
        let tokens = in_parallel(4, hosts, |number| admin.add_host(&name(number)));
        let mut serve = HubProcess::command(&world.place, 0);
        serve.args(["--sweep-every", &sweep_every_seconds.to_string()]).env("CAIRN_LOG", "info");
        let hub = HubProcess::spawn(&mut serve);
        let anyone = Client::new(&hub.url);
        let agents =
            tokens.iter().map(|token| anyone.with_token(token).with_header("content-encoding", "gzip")).collect();
        let (machine, hour) = (ordinary("node", now), now.plus_seconds(-3600).floor(3600));
        let mut crowd = Self { hub, world, agents, machine, hour, samples: 0 };
        let body = crowd.next_body(FIRST_SAMPLES, now);
        assert!(in_parallel(AT_ONCE, hosts, |nth| send(&crowd.agents[nth], &body)).iter().all(|taken| *taken));
        crowd
    }

    /// Every host sends the same bytes, so that making them takes no time from the hub.
    pub fn next_body(&mut self, samples: u64, now: Timestamp) -> Vec<u8> {
        let sample = |seq: u64| self.machine.sample(seq, self.hour.plus_seconds(15 * seq as i64), 15);
        let batch = Vec::from_iter((self.samples..self.samples + samples).map(sample));
        self.samples += samples;
        let mut report = json!(self.machine.report(now));
        report["delivery"] = json!({"run_id": "bench", "batches": [{"run_id": "bench", "samples": batch}]});
        let mut packer = GzEncoder::new(Vec::new(), Compression::default());
        packer.write_all(report.to_string().as_bytes()).unwrap();
        packer.finish().unwrap()
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        leave_unsearched(&self.world);
    }
}
