//! Short ways to make notices and channels, and to hand the one to the other.

use cairn_hub::{
    alerts::{Event, Kind, Notice, Severity},
    notify,
};
use cairn_tests::{Client, Mock, MockReply, MockRequest, World, block_on};
use serde_json::{Value, json};

/// What a host might call a container, to break out of each kind of markup.
pub const NASTY: &str = "\"}<b>x</b> & <!channel> @everyone ```*b*\r\nBcc: x@a.test\r\n.\r\n[a](https://a.test) ő";

pub struct Desk {
    pub world: World,
    pub admin: Client,
}

impl Default for Desk {
    fn default() -> Self {
        Self::of(World::default())
    }
}

impl Desk {
    pub fn of(world: World) -> Self {
        Self { admin: world.admin(), world }
    }

    /// Answers with the channel's path.
    #[track_caller]
    pub fn add(&self, fields: Value) -> String {
        let reply = self.admin.post("/channels", merged(json!({"name": "ops"}), fields)).expect(201);
        format!("/channels/{}", reply["id"].as_str().unwrap())
    }

    pub fn add_webhook(&self, mock: &Mock, fields: Value) -> String {
        self.add(merged(json!({"kind": "webhook", "url": mock.url}), fields))
    }

    /// A webhook channel whose receiver takes everything.
    pub fn webhook(&self, fields: Value) -> Mock {
        let mock = Mock::start(|_| Some(MockReply::new(204, "")));
        self.add_webhook(&mock, fields);
        mock
    }

    pub fn add_customer(&self, id: &str, fields: Value, kinds: &[&str]) {
        let customer = merged(json!({"id": id, "name": id, "email": format!("owner@{id}.test")}), fields);
        self.admin.post("/customers", customer).expect(201);
        self.admin.put(&format!("/customers/{id}/notifications"), json!({"kinds": kinds})).expect(200);
    }

    pub fn test(&self, channel: &str) -> Value {
        self.admin.post(&format!("{channel}/test"), json!({})).expect(200)
    }

    pub fn enqueue(&self, notices: &[Notice]) {
        block_on(notify::enqueue(&self.world.hub, notices)).unwrap();
    }

    pub fn deliver(&self) -> usize {
        block_on(notify::deliver(&self.world.hub)).unwrap()
    }

    /// Answers how many messages went out.
    pub fn tell(&self, notices: &[Notice]) -> usize {
        self.enqueue(notices);
        self.deliver()
    }

    pub fn deliver_after(&self, seconds: i64) -> usize {
        self.world.advance(seconds);
        self.deliver()
    }

    /// Newest first.
    pub fn outcomes(&self) -> Vec<String> {
        self.admin.column("/deliveries", "outcome")
    }
}

pub fn merged(mut base: Value, fields: Value) -> Value {
    base.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    base
}

pub fn raised(host: &str, kind: Kind, severity: Severity) -> Notice {
    let is_liveness = matches!(kind, Kind::HostStale | Kind::HostDown);
    Notice {
        id: format!("{:x}", fastrand::u64(..)),
        alert_id: format!("{host} {}", if is_liveness { "liveness".into() } else { kind.name() }),
        at: "2026-03-02T12:00:00Z".parse().unwrap(),
        event: Event::Raised,
        kind,
        severity,
        host: Some(host.parse().unwrap()),
        subject: None,
        value: None,
        since: "2026-03-02T11:00:00Z".parse().unwrap(),
        summary: "past its threshold".into(),
        announced: Vec::new(),
        hold_until: None,
        unknown: Default::default(),
    }
}

pub fn stale(host: &str) -> Notice {
    raised(host, Kind::HostStale, Severity::Warning)
}

pub fn down(host: &str) -> Notice {
    raised(host, Kind::HostDown, Severity::Critical)
}

/// The end of a silence, of which these notices had told.
pub fn recovered(earlier: &[Notice]) -> Notice {
    Notice {
        id: format!("{}-end", earlier[0].id),
        event: Event::Resolved,
        kind: Kind::HostRecovered,
        hold_until: None,
        announced: earlier.iter().map(|notice| (notice.kind, notice.severity)).collect(),
        ..earlier[0].clone()
    }
}

pub fn nasty(host: &str) -> Notice {
    let notice = raised(host, Kind::ContainerStopped, Severity::Critical);
    Notice { subject: Some(NASTY.into()), summary: format!("{NASTY} has stopped"), ..notice }
}

pub fn bodies(mock: &Mock) -> Vec<Value> {
    mock.requests().iter().map(MockRequest::json).collect()
}

/// Each call to a webhook, as its top-level `kind` and `host`.
pub fn heard(mock: &Mock) -> Vec<String> {
    bodies(mock)
        .iter()
        .map(|body| format!("{} {}", text(&body["kind"]), body["host"].as_str().unwrap_or("-")))
        .collect()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}
