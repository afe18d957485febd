//! The outside services, on loopback. Each checks the path, credential and limits that its service documents, and
//! refuses in its service's format.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex},
};

use cairn_tests::{Mock, MockReply, MockRequest, leaks};
use serde_json::{Value, json};

pub const KINDS: [&str; 12] = [
    "webhook",
    "resend",
    "ntfy",
    "slack",
    "discord",
    "telegram",
    "gotify",
    "pushover",
    "matrix",
    "teams",
    "apprise",
    "pagerduty",
];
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
            "gotify" => json!({"kind": kind, "base_url": url, "token": KEY}),
            "pushover" => json!({"kind": kind, "base_url": url, "token": KEY, "user_key": TOPIC}),
            "matrix" => json!({"kind": kind, "base_url": url, "token": KEY, "room_id": "!room:a.test"}),
            "teams" => {
                json!({"kind": kind, "url": format!("{url}/workflows/1/triggers/manual/paths/invoke?sig={KEY}")})
            }
            "apprise" => json!({"kind": kind, "url": format!("{url}/notify/{KEY}"), "tag": "ops"}),
            "pagerduty" => json!({"kind": kind, "base_url": url, "routing_key": KEY}),
            _ => json!({"kind": kind, "base_url": url, "api_key": KEY, "from": "hub@a.test", "to": ["ops@a.test"]}),
        }
    }

    /// The text of each request, as its reader would see it.
    pub fn texts(&self) -> Vec<String> {
        self.mock.requests().iter().map(|request| shown(self.kind, &request.json())).collect()
    }
}

fn shown(kind: &str, body: &Value) -> String {
    let text = match kind {
        "webhook" => &body["summary"],
        "ntfy" | "gotify" | "pushover" => &body["message"],
        "matrix" | "apprise" => &body["body"],
        "pagerduty" => &body["payload"]["custom_details"]["text"],
        "teams" => {
            let blocks = body["attachments"][0]["content"]["body"].as_array().into_iter().flatten();
            return Vec::from_iter(blocks.filter_map(|block| block["inlines"][0]["text"].as_str())).join("\n");
        }
        "slack" => &body["blocks"][0]["text"]["text"],
        "discord" => &body["content"],
        _ => &body["text"],
    };
    text.as_str().unwrap_or_default().into()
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
        "gotify" => ("/message".into(), request.header("x-gotify-key") == KEY, body["priority"].is_u64()),
        "pushover" => {
            let is_short = |name: &str, max| body[name].as_str().unwrap_or_default().chars().count() <= max;
            let fits = is_short("message", 1024) && is_short("title", 250) && is_short("url", 512);
            ("/1/messages.json".into(), true, fits && body["token"] == KEY && body["user"] == TOPIC)
        }
        "matrix" => {
            let transaction = request.path.rsplit('/').next().unwrap();
            let path = format!("/_matrix/client/v3/rooms/%21room%3Aa%2Etest/send/m.room.message/{transaction}");
            (path, has_key, body["msgtype"].is_string() && request.body.len() < 65_000)
        }
        "teams" => {
            let is_card = body["attachments"][0]["contentType"] == "application/vnd.microsoft.card.adaptive";
            let path = format!("/workflows/1/triggers/manual/paths/invoke?sig={KEY}");
            (path, true, is_card && body["type"] == "message" && request.body.len() < 28_000)
        }
        "apprise" => (format!("/notify/{KEY}"), true, is_one_of(&body["type"], "info success warning failure")),
        "pagerduty" => {
            let (payload, action) = (&body["payload"], &body["event_action"]);
            let is_whole = payload["summary"].as_str().is_some_and(|summary| summary.len() <= 1024)
                && payload["source"].is_string()
                && is_one_of(&payload["severity"], "critical error warning info");
            let is_valid = action == "trigger" && is_whole || action == "resolve" && body["dedup_key"].is_string();
            ("/v2/enqueue".into(), true, is_valid && body["routing_key"] == KEY)
        }
        "telegram" => (format!("/bot12:{KEY}/sendMessage"), true, length <= 4096 && body["chat_id"] == "-100"),
        _ => ("/emails".into(), has_key, body["from"].is_string() && body["to"].is_array() && body["subject"] != ""),
    };
    if request.method != ["POST", "PUT"][usize::from(kind == "matrix")] || request.path != path {
        404
    } else if !is_admitted {
        401
    } else if !is_valid
        || text.is_empty() && kind != "pagerduty"
        || request.header("content-type") != "application/json"
    {
        400
    } else {
        200
    }
}

fn is_one_of(value: &Value, words: &str) -> bool {
    words.split(' ').any(|word| value == word)
}

fn reply(kind: &str, status: u16, request: &MockRequest) -> MockReply {
    // As careless as a service could be with the credential.
    let said = format!("refused {} {}", request.path, request.header("authorization"));
    let body = match (kind, status) {
        (_, 500..) => return MockReply::new(status, format!("<html>Bad Gateway: {said}</html>")),
        ("slack", 200) => return MockReply::new(status, "ok"),
        ("slack", 404) => return MockReply::new(status, "no_service"),
        ("slack", 400) => return MockReply::new(status, "invalid_payload"),
        ("teams", 200) => return MockReply::new(202, ""),
        ("pagerduty", 200) => return MockReply::new(202, json!({"status": "success", "message": "Event processed"})),
        ("telegram", 200) => json!({"ok": true, "result": {"message_id": 1}}),
        (_, 200) => json!({"id": "1"}),
        ("telegram", 429) => json!({"ok": false, "error_code": 429, "parameters": {"retry_after": WAIT_SECONDS}}),
        ("telegram", _) => json!({"ok": false, "error_code": status, "description": said}),
        ("discord", 429) => json!({"message": said, "retry_after": WAIT_SECONDS as f64 - 0.5, "global": false}),
        ("discord", _) => json!({"message": said, "code": 0}),
        ("gotify", _) => json!({"error": "An error", "errorCode": status, "errorDescription": said}),
        ("pushover", _) => json!({"errors": [said], "status": 0}),
        ("matrix", 429) => json!({"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": WAIT_SECONDS * 1000}),
        ("matrix", _) => json!({"errcode": "M_UNKNOWN", "error": said}),
        ("teams", _) => json!({"error": {"code": "AnError", "message": said}}),
        ("apprise", _) => json!({"error": said}),
        ("pagerduty", _) => json!({"status": "invalid event", "errors": [said]}),
        ("ntfy", _) => json!({"code": u32::from(status) * 100 + 1, "http": status, "error": said}),
        _ => json!({"statusCode": status, "name": "an_error", "message": said}),
    };
    let reply = MockReply::new(status, body);
    let is_in_header = status == 429 && !matches!(kind, "telegram" | "discord" | "matrix");
    if is_in_header { reply.with_header("retry-after", &WAIT_SECONDS.to_string()) } else { reply }
}
