//! A hub with the trigger `ci.built`, and a webhook.

use cairn_tests::{Client, Mock, MockReply, Reply, World};
use serde_json::{Value, json};

pub const BUILT: &str = "ci.built";

pub struct Rig {
    pub world: World,
    pub admin: Client,
    pub channel: Value,
    hook: Mock,
}

impl Default for Rig {
    fn default() -> Self {
        let (world, hook) = (World::default(), Mock::start(|_| Some(MockReply::new(204, ""))));
        let admin = world.admin();
        let channel = admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
        admin.post("/triggers", json!({"ref": BUILT})).expect(201);
        Self { world, admin, channel: channel["id"].clone(), hook }
    }
}

impl Rig {
    /// One whose agent has said that it runs the action `fix`.
    pub fn host(&self, customer: &str, name: &str, tags: &[&str]) -> Client {
        let host = self.admin.post("/hosts", json!({"name": name, "customer": customer, "tags": tags})).expect(201);
        let host = self.admin.as_holder_of(&host);
        report(&host, &[]);
        host
    }

    /// By default it is of `ci.built`, and tells the webhook.
    pub fn try_rule(&self, mut rule: Value) -> Reply {
        let fields = rule.as_object_mut().unwrap();
        fields.entry("name").or_insert("rule".into());
        fields.entry("trigger_type").or_insert(BUILT.into());
        if !fields.contains_key("action") {
            fields.entry("notify").or_insert(json!({"channel": self.channel}));
        }
        self.admin.post("/rules", rule)
    }

    #[track_caller]
    pub fn rule(&self, rule: Value) -> String {
        id(&self.try_rule(rule).expect(201))
    }

    /// The event as a reader sees it afterwards.
    #[track_caller]
    pub fn raise(&self, payload: Value) -> Value {
        self.shown(&self.admin.post("/events", json!({"trigger_type": BUILT, "payload": payload})).expect(201))
    }

    pub fn shown(&self, receipt: &Value) -> Value {
        self.admin.get(&format!("/events/{}", id(receipt))).expect(200)
    }

    /// Sweeps, and answers with all the webhook's messages about events.
    pub fn messages(&self) -> Vec<Value> {
        self.world.sweep();
        self.hook.requests().iter().map(|request| request.json()).filter(|body| body["kind"] == "event").collect()
    }

    pub fn told(&self) -> Vec<String> {
        let events = self.messages().into_iter().flat_map(|message| message["events"].as_array().unwrap().clone());
        events.map(|event| event["summary"].as_str().unwrap().to_owned()).collect()
    }

    /// As `host status`, sorted.
    pub fn executions(&self) -> Vec<String> {
        let line = |it: &Value| format!("{} {}", it["host"].as_str().unwrap(), it["status"].as_str().unwrap());
        let mut lines: Vec<String> = self.admin.items("/executions").iter().map(line).collect();
        lines.sort();
        lines
    }
}

pub fn report(host: &Client, failed_units: &[&str]) {
    let policy = json!({"actions": ["fix"], "unsigned_actions": ["fix"]});
    host.post("/host-report", json!({"management": {"policy": policy}, "failed_units": failed_units})).expect(200);
}

pub fn id(record: &Value) -> String {
    record["id"].as_str().unwrap().to_owned()
}

pub fn outcomes(event: &Value) -> Vec<&str> {
    event["rules"].as_array().unwrap().iter().map(|rule| rule["outcome"].as_str().unwrap()).collect()
}
