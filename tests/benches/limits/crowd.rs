//! Many hosts with tokens of their own and nearly full heads, reporting to a real `cairn serve` on SeaweedFS.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicUsize, Ordering},
    thread,
    time::Duration,
};

use cairn_core::platform::hub::HubOptions;
use cairn_protocol::Timestamp;
use cairn_store::ambient::{Clock, System};
use cairn_tests::{HubProcess, Place, World, gzip};

use crate::{
    fleet::{leave_unsearched, name},
    reporter::Reporter,
};

/// Of the 240 in an hour. Ten more reports fill the head.
const FIRST_SAMPLES: u64 = 200;
pub const AT_ONCE: usize = 16;
const PATIENCE: Duration = Duration::from_secs(90);

pub struct Crowd {
    pub hub: HubProcess,
    /// Another instance on the same bucket, which counts its requests.
    pub world: World,
    tokens: Vec<String>,
    reporter: Reporter,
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

impl Crowd {
    pub fn gather(hosts: usize, sweep_every_seconds: u32) -> Self {
        let (world, now) = (World::on(Place::s3(), HubOptions::default()), System.now());
        world.set_time(now);
        let admin = world.admin();
        let tokens = in_parallel(4, hosts, |number| admin.add_host(&name(number)));
        let mut serve = HubProcess::command(&world.place, 0);
        serve.args(["--sweep-every", &sweep_every_seconds.to_string()]).env("CAIRN_LOG", "info");
        let hub = HubProcess::spawn(&mut serve);
        let mut crowd = Self { hub, world, tokens, reporter: Reporter::new("node", now) };
        let body = crowd.next_body(FIRST_SAMPLES, now);
        assert!(in_parallel(AT_ONCE, hosts, |nth| crowd.send(nth, &body)).iter().all(|taken| *taken));
        crowd
    }

    /// Every host sends the same bytes, so that making them takes no time from the hub.
    pub fn next_body(&mut self, samples: u64, now: Timestamp) -> Vec<u8> {
        gzip(self.reporter.next_report(samples, now).to_string().as_bytes())
    }

    /// False unless the hub took it.
    pub fn send(&self, host: usize, body: &[u8]) -> bool {
        self.send_to(&self.hub.url, host, body)
    }

    /// On a new connection, as an agent does. By hand, since a real client would take CPU time from the hub and the
    /// store, as agents on their own machines do not.
    pub fn send_to(&self, url: &str, host: usize, body: &[u8]) -> bool {
        let (address, token, length) = (url.trim_start_matches("http://"), &self.tokens[host], body.len());
        let head = format!(
            "POST /api/v1/host-report HTTP/1.1\r\nhost: {address}\r\nauthorization: Bearer {token}\r\n\
             content-encoding: gzip\r\ncontent-length: {length}\r\nconnection: close\r\n\r\n"
        );
        let mut reply = String::with_capacity(2048);
        let exchanged = TcpStream::connect(address).and_then(|mut stream| {
            stream.set_read_timeout(Some(PATIENCE))?;
            stream.write_all(&[head.as_bytes(), body].concat())?;
            stream.read_to_string(&mut reply)
        });
        exchanged.is_ok() && reply.starts_with("HTTP/1.1 200 ")
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        leave_unsearched(&self.world);
    }
}
