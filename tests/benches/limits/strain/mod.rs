//! A real hub in a container with little memory, at each of its limits and past them.

mod bodies;

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Command,
    time::{Duration, Instant},
};

use cairn_protocol::limits::{MAX_BODY_BYTES, MAX_DECOMPRESSED_BYTES, MAX_JSON_DEPTH, MAX_JSON_OBJECTS};
use cairn_store::ambient::{Clock, System};
use cairn_tests::{Client, PASSWORD, SECRET, eventually, free_port, gzip};
use serde_json::json;

use crate::{crowd::in_parallel, fleet::name, shipped::peak_mib_of, verdict::Verdict, yard::Yard};

const CAP_MIB: f64 = 512.0;
const AT_ONCE: usize = 64;
/// Of the hub's 4,096. The rest are for the agent that must still be heard.
const SLOW_CLIENTS: usize = 4000;
const REPORT: &str = "/api/v1/host-report";
const LOGIN: &str = "/api/v1/login";

struct Capped {
    address: String,
    anyone: Client,
    tokens: Vec<String>,
}

type Strain<'a> = &'a mut dyn FnMut(&str, &dyn Fn(&Capped));

/// Each trial has a new hub.
pub fn measure(verdict: &mut Verdict) {
    let (yard, mut hubs) = (Yard::new(&["cairn"]), 0..);
    verdict.begin(&format!("Peak resident memory of a hub that is capped at {CAP_MIB} MiB"));
    let strain: Strain = &mut |what, trial| {
        let short = format!("hub-{}", hubs.next().unwrap());
        let hub = Capped::start(&yard, &short);
        // A hub that is killed fails the trial, and the table should say that.
        let passed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| trial(&hub)));
        if yard.state(&short, "OOMKilled") == "true" {
            return verdict.hold(what, f64::INFINITY, CAP_MIB, "MiB");
        }
        passed.unwrap();
        hub.hears_an_agent();
        verdict.hold(what, peak_mib_of(yard.state(&short, "Pid").parse().unwrap()), CAP_MIB, "MiB");
        yard.tell("kill", &short);
    };
    costly_requests(strain);
    slow_clients(strain);
}

fn costly_requests(strain: Strain) {
    strain("200 logins", &|hub| drop(in_parallel(2, 200, |_| hub.anyone.log_in("admin", PASSWORD))));
    let now = System.now();
    for (what, report) in [
        ("the longest lists", bodies::longest_lists()),
        ("the most samples", bodies::most_samples(now)),
        ("the widest samples", bodies::widest_samples(now)),
    ] {
        strain(what, &|hub| hub.flood(REPORT, &gzip(report.to_string().as_bytes()), 200));
    }
    let nested = format!(r#"{{"a": {}"#, "[".repeat(MAX_JSON_DEPTH << 16));
    strain("endless nesting", &|hub| hub.flood(REPORT, &gzip(nested.as_bytes()), 400));
    let bomb = gzip(&vec![b' '; 16 * MAX_DECOMPRESSED_BYTES]).repeat(10);
    strain("compression bombs", &|hub| [REPORT, LOGIN].iter().for_each(|path| hub.flood(path, &bomb, 413)));
    for (field, entry) in [("containers", "{}"), ("guests", "{}"), ("failed_units", r#""a""#)] {
        strain(&format!("4 MiB of {field}"), &|hub| hub.flood(REPORT, &gzip(&bodies::swarm(field, entry)), 413));
    }
    let just_within = format!(r#"{{"guests": [{}{{}}]}}"#, "{},".repeat(MAX_JSON_OBJECTS - 2));
    strain("the most objects", &|hub| hub.flood(REPORT, &gzip(just_within.as_bytes()), 413));
    let login = json!({"username": "admin", "password": "p".repeat(MAX_DECOMPRESSED_BYTES - 100)}).to_string();
    strain("4 MiB of password", &|hub| {
        let (client, body) = (hub.anyone.with_header("content-encoding", "gzip"), gzip(login.as_bytes()));
        in_parallel(4 * AT_ONCE, 4 * AT_ONCE, |_| {
            assert!((400..500).contains(&client.send("POST", LOGIN, &body).status))
        });
    });
}

fn slow_clients(strain: Strain) {
    let head = |path: &str, more: &str| format!("POST {path} HTTP/1.1\r\nhost: hub\r\n{more}");
    let most_of = |bytes: usize| format!("content-length: {bytes}\r\n\r\n{}", " ".repeat(bytes - 1));
    let (most_of_a_body, long_header) = (most_of(MAX_BODY_BYTES), format!("x: {}\r\n", "x".repeat(63 << 10)));
    strain("slow headers", &|hub| hub.stall(&head(LOGIN, &long_header), 10));
    strain("those, and then a slow body", &|hub| {
        hub.stall(&head(LOGIN, &(long_header.clone() + &most_of(16 << 10))), 30)
    });
    let chunk = format!("transfer-encoding: chunked\r\n\r\n{MAX_BODY_BYTES:x}\r\n{}", " ".repeat(MAX_BODY_BYTES - 1));
    strain("slow bodies of unsaid length", &|hub| hub.stall(&head(LOGIN, &chunk), 30));
    let short_header = format!("x: {}\r\n", "x".repeat(15 << 10));
    strain("short headers, and a slow body", &|hub| {
        hub.stall(&head(LOGIN, &(short_header.clone() + &most_of(16 << 10))), 30)
    });
    strain("slow bodies, from anyone", &|hub| hub.stall(&head(LOGIN, &most_of_a_body), 30));
    strain("slow bodies, with a token", &|hub| {
        hub.stall(&head(REPORT, &format!("authorization: Bearer {}\r\n{most_of_a_body}", hub.tokens[1])), 30);
    });
}

impl Capped {
    fn start(yard: &Yard, short: &str) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut serve = Command::new("cairn");
        serve.args(["serve", "--store", "/data", "--listen", &address]);
        serve.envs([("CAIRN_SECRET", SECRET), ("CAIRN_ADMIN_PASSWORD", PASSWORD)]);
        let cap = format!("--memory {CAP_MIB}m --memory-swap {CAP_MIB}m");
        yard.add(short, &format!("--network host --volume /data --ulimit nofile=8192 {cap}"), &serve);
        yard.tell("start", short);
        let anyone = Client::new(&format!("http://{address}"));
        eventually("the hub", || anyone.try_send("GET", "/health", &[]).ok());
        let admin = anyone.log_in("admin", PASSWORD);
        Self { address, tokens: (0..AT_ONCE).map(|number| admin.add_host(&name(number))).collect(), anyone }
    }

    fn hears_an_agent(&self) {
        self.anyone.with_token(&self.tokens[0]).post("/host-report", json!({"uptime_seconds": 1})).expect(200);
    }

    /// Every host sends it at once. One that is told to come back does.
    fn flood(&self, path: &str, packed: &[u8], status: u16) {
        in_parallel(AT_ONCE, AT_ONCE, |nth| {
            let client = self.anyone.with_token(&self.tokens[nth]).with_header("content-encoding", "gzip");
            let mut replies = std::iter::repeat_with(|| client.send("POST", path, packed)).take(20);
            replies.find(|reply| reply.status != 503).unwrap().expect(status);
        });
    }

    /// Each client sends as much of this as the hub will take, and then nothing. The hub must hang up on all.
    fn stall(&self, request: &str, patience_seconds: u64) {
        let connect = |_| {
            let stream = TcpStream::connect(&self.address).unwrap();
            stream.set_nonblocking(true).unwrap();
            (stream, request.as_bytes())
        };
        let mut clients = Vec::from_iter((0..SLOW_CLIENTS).map(connect));
        let began = Instant::now();
        while !clients.is_empty() {
            assert!(began.elapsed().as_secs() < patience_seconds + 15, "{} clients are still there", clients.len());
            clients.retain_mut(|(stream, unsent)| {
                *unsent = &unsent[stream.write(unsent).unwrap_or(0)..];
                stream.read(&mut [0; 1]).is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
            });
            self.hears_an_agent();
            std::thread::sleep(Duration::from_secs(2));
        }
    }
}
