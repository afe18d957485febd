//! A test server in the hub's place, which sends the agent whatever a test likes.

use std::sync::{Arc, Mutex};

use cairn_tests::{Mock, MockReply, now};
use flate2::read::GzDecoder;
use serde_json::{Value, json};

#[derive(Default)]
struct Script {
    host: String,
    published: Value,
    /// All but `desired`.
    orders: Value,
    release: Value,
    binary: String,
    /// What an enrolment is told to pin.
    keys: Value,
}

pub struct HostileHub {
    pub mock: Mock,
    script: Arc<Mutex<Script>>,
}

fn read(body: &[u8]) -> Value {
    serde_json::from_slice(body).or_else(|_| serde_json::from_reader(GzDecoder::new(body))).unwrap()
}

impl HostileHub {
    pub fn start() -> Self {
        let script = Arc::new(Mutex::new(Script { host: "box".into(), orders: json!({}), ..Script::default() }));
        let shared = script.clone();
        let mock = Mock::start(move |request| {
            let script = shared.lock().unwrap();
            let mut orders = script.orders.clone();
            orders["desired"] = script.published["stamp"].clone();
            let reply = json!({"host": script.host, "now": now(), "received_at": now(), "orders": orders});
            Some(match request.path.trim_start_matches("/api/v1") {
                "/enrol" => MockReply::new(201, json!({"host": script.host, "token": "a-token", "keys": script.keys})),
                "/enrol/escrows" => MockReply::new(200, json!({"items": []})),
                "/desired" => MockReply::new(200, &script.published),
                path if path == "/host-report" || path.starts_with("/poll") => MockReply::new(200, reply),
                path if path.starts_with("/releases/") => MockReply::new(200, &script.release),
                path if path.starts_with("/assets/") => MockReply::new(200, &script.binary),
                _ => MockReply::new(204, ""),
            })
        });
        Self { mock, script }
    }

    /// As the next generation.
    pub fn publish(&self, state: Value) {
        let generation = self.script.lock().unwrap().published["stamp"]["generation"].as_u64().unwrap_or(0) + 1;
        self.publish_as("first", generation, state);
    }

    pub fn publish_as(&self, epoch: &str, generation: u64, state: Value) {
        let stamp = json!({"epoch": epoch, "generation": generation, "revision": fastrand::u64(..).to_string()});
        self.script.lock().unwrap().published = json!({"stamp": stamp, "salt": "salt", "state": state});
    }

    pub fn order(&self, orders: Value) {
        self.script.lock().unwrap().orders = orders;
    }

    pub fn offer_keys(&self, keys: Value) {
        self.script.lock().unwrap().keys = keys;
    }

    pub fn call_host(&self, id: &str) {
        self.script.lock().unwrap().host = id.into();
    }

    pub fn serve(&self, release: Value, binary: &str) {
        let mut script = self.script.lock().unwrap();
        (script.release, script.binary) = (release, binary.into());
    }

    pub fn last_command_result(&self) -> Value {
        let posted = self.mock.requests().into_iter().rfind(|request| request.path.ends_with("/command-results"));
        read(&posted.unwrap().body)
    }

    /// From the last report that had one.
    pub fn account(&self) -> Value {
        self.report()["management"].take()
    }

    /// The last that had an account.
    pub fn report(&self) -> Value {
        let reports = self.mock.requests().into_iter().rev().filter(|request| request.path.ends_with("/host-report"));
        reports.map(|request| read(&request.body)).find(|report| !report["management"].is_null()).unwrap_or_default()
    }

    pub fn fetches(&self) -> usize {
        self.mock.requests().iter().filter(|request| request.path.ends_with("/desired")).count()
    }
}
