//! Events, and the rules that they set off.

use serde_json::{Value, json};

use crate::{Client, Reply, TestHub, id, text};

pub const BUILT: &str = "ci.built";

impl TestHub {
    /// As [`Self::with_webhook`], and it has the trigger [`BUILT`].
    pub fn with_trigger() -> Self {
        let hub = Self::with_webhook();
        hub.admin.post("/triggers", json!({"ref": BUILT})).expect(201);
        hub
    }

    /// A new host whose agent has said that it runs the action `fix`.
    pub fn host_with_action(&self, customer: &str, name: &str, tags: &[&str]) -> Client {
        let host = self.admin.make("/hosts", json!({"name": name, "customer": customer, "tags": tags})).client;
        report_units(&host, &[]);
        host
    }

    /// Unless the rule says otherwise, its trigger is [`BUILT`] and it tells the webhook.
    pub fn try_event_rule(&self, mut rule: Value) -> Reply {
        let fields = rule.as_object_mut().unwrap();
        fields.entry("name").or_insert("rule".into());
        fields.entry("trigger_type").or_insert(BUILT.into());
        if !fields.contains_key("action") {
            fields.entry("notify").or_insert(json!({"channel": self.channel}));
        }
        self.admin.post("/rules", rule)
    }

    /// Returns the rule's id.
    #[track_caller]
    pub fn event_rule(&self, rule: Value) -> String {
        id(&self.try_event_rule(rule).expect(201))
    }

    /// Returns the event as a reader sees it afterwards.
    #[track_caller]
    pub fn raise(&self, payload: Value) -> Value {
        self.event(&self.admin.post("/events", json!({"trigger_type": BUILT, "payload": payload})).expect(201))
    }

    pub fn event(&self, receipt: &Value) -> Value {
        self.show(&format!("/events/{}", id(receipt)))
    }

    /// Sweeps, and returns all the webhook's messages about events.
    pub fn event_messages(&self) -> Vec<Value> {
        self.world.sweep();
        self.hook.bodies().into_iter().filter(|body| body["kind"] == "event").collect()
    }

    /// The summary of each event in [`Self::event_messages`].
    pub fn events_told(&self) -> Vec<String> {
        let messages = self.event_messages();
        let events = messages.iter().flat_map(|message| message["events"].as_array().unwrap());
        events.map(|event| text(&event["summary"])).collect()
    }
}

/// The report of a [`TestHub::host_with_action`].
pub fn report_units(host: &Client, failed_units: &[&str]) {
    let policy = json!({"actions": ["fix"], "unsigned_actions": ["fix"]});
    host.post("/host-report", json!({"management": {"policy": policy}, "failed_units": failed_units})).expect(200);
}

/// What each rule made of the event.
pub fn outcomes(event: &Value) -> Vec<&str> {
    event["rules"].as_array().unwrap().iter().map(|rule| rule["outcome"].as_str().unwrap()).collect()
}
