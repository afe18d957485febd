//! The outside services, on loopback. Each checks the path, credential and limits that its service documents, and
//! refuses in its service's format.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex},
};

use cairn_tests::{Mock, MockReply, MockRequest, leaks};
use serde_json::{Value, json};

pub const KINDS: [&str; 6] = ["webhook", "resend", "ntfy", "slack", "discord", "telegram"];
pub const KEY: &str = "the-services-own-key";
pub const TOPIC: &str = "an-unguessable-topic";
/// What every mock's 429 asks for.
pub const WAIT_SECONDS: i64 = 90;

pub struct Service {
    pub mock: Mock,
    kind: &'static str,
    faults: Arc<Mutex<VecDeque<u16>>>,
}

impl Service {
    pub fn start(kind: &'static str) -> Self {
        [KEY, TOPIC].into_iter().for_each(leaks::note_secret);
        let faults = Arc::new(Mutex::new(VecDeque::new()));
        let (planned, bodies_by_key) = (faults.clone(), Mutex::new(BTreeMap::new()));
        let mock = Mock::start(move |request| {
            let key = request.header("idempotency-key").to_owned();
            let first_body = bodies_by_key.lock().unwrap().entry(key).or_insert(request.body.clone()).clone();
            if kind == "resend" && first_body != request.body {
                return Some(MockReply::new(409, json!({"statusCode": 409, "name": "invalid_idempotent_request"})));
            }
            let status = planned.lock().unwrap().pop_front().unwrap_or_else(|| verdict(kind, request));
            Some(reply(kind, status, request))
        });
        Self { mock, kind, faults }
    }

    /// The next requests get these statuses, whatever they hold.
    pub fn fail_with(&self, statuses: &[u16]) {
        self.faults.lock().unwrap().extend(statuses);
    }

    /// A channel that leads here.
    pub fn fields(&self) -> Value {
        let (kind, url) = (self.kind, &self.mock.url);
        match kind {
            "webhook" => json!({"kind": kind, "url": format!("{url}/hook?key={KEY}")}),
            "slack" => json!({"kind": kind, "url": format!("{url}/services/T0/B0/{KEY}")}),
            "discord" => json!({"kind": kind, "url": format!("{url}/api/webhooks/1/{KEY}")}),
            "ntfy" => json!({"kind": kind, "base_url": url, "topic": TOPIC, "token": KEY}),
            "telegram" => json!({"kind": kind, "base_url": url, "token": format!("12:{KEY}"), "chat_id": "-100"}),
            _ => json!({"kind": kind, "base_url": url, "api_key": KEY, "from": "hub@a.test", "to": ["ops@a.test"]}),
        }
    }

    /// The text of each request, as its reader would see it.
    pub fn texts(&self) -> Vec<String> {
        self.mock.requests().iter().map(|request| shown(self.kind, &request.json()).to_owned()).collect()
    }
}

fn shown<'a>(kind: &str, body: &'a Value) -> &'a str {
    let text = match kind {
        "webhook" => &body["summary"],
        "ntfy" => &body["message"],
        "slack" => &body["blocks"][0]["text"]["text"],
        "discord" => &body["content"],
        _ => &body["text"],
    };
    text.as_str().unwrap_or_default()
}

fn verdict(kind: &str, request: &MockRequest) -> u16 {
    let body: Value = serde_json::from_slice(&request.body).unwrap_or_default();
    let (text, has_key) = (shown(kind, &body), request.header("authorization") == format!("Bearer {KEY}"));
    let length = text.encode_utf16().count();
    let (path, is_admitted, is_valid) = match kind {
        "webhook" => (format!("/hook?key={KEY}"), true, true),
        "slack" => (format!("/services/T0/B0/{KEY}"), true, length <= 3000 && body["blocks"][0]["type"] == "section"),
        "discord" => (format!("/api/webhooks/1/{KEY}?wait=true"), true, length <= 2000),
        "ntfy" => ("/".into(), has_key, text.len() <= 4096 && body["topic"] == TOPIC),
        "telegram" => (format!("/bot12:{KEY}/sendMessage"), true, length <= 4096 && body["chat_id"] == "-100"),
        _ => ("/emails".into(), has_key, body["from"].is_string() && body["to"].is_array() && body["subject"] != ""),
    };
    if request.method != "POST" || request.path != path {
        404
    } else if !is_admitted {
        401
    } else if !is_valid || text.is_empty() || request.header("content-type") != "application/json" {
        400
    } else {
        200
    }
}

fn reply(kind: &str, status: u16, request: &MockRequest) -> MockReply {
    // As careless as a service could be with the credential.
    let said = format!("refused {} {}", request.path, request.header("authorization"));
    let body = match (kind, status) {
        (_, 500..) => return MockReply::new(status, format!("<html>Bad Gateway: {said}</html>")),
        ("slack", 200) => return MockReply::new(status, "ok"),
        ("slack", 404) => return MockReply::new(status, "no_service"),
        ("slack", 400) => return MockReply::new(status, "invalid_payload"),
        ("telegram", 200) => json!({"ok": true, "result": {"message_id": 1}}),
        (_, 200) => json!({"id": "1"}),
        ("telegram", 429) => json!({"ok": false, "error_code": 429, "parameters": {"retry_after": WAIT_SECONDS}}),
        ("telegram", _) => json!({"ok": false, "error_code": status, "description": said}),
        ("discord", 429) => json!({"message": said, "retry_after": WAIT_SECONDS as f64 - 0.5, "global": false}),
        ("discord", _) => json!({"message": said, "code": 0}),
        ("ntfy", _) => json!({"code": u32::from(status) * 100 + 1, "http": status, "error": said}),
        _ => json!({"statusCode": status, "name": "an_error", "message": said}),
    };
    let reply = MockReply::new(status, body);
    let is_in_header = status == 429 && !matches!(kind, "telegram" | "discord");
    if is_in_header { reply.with_header("retry-after", &WAIT_SECONDS.to_string()) } else { reply }
}
