//! Channels, and notices that a test hands to them without an alert.

use cairn_core::monitor::notify;
use cairn_model::alerts::Notice;
use serde_json::{Value, json};

use crate::{Mock, TestHub, block_on, id, merged};

impl TestHub {
    /// Returns the channel's path.
    #[track_caller]
    pub fn add_channel(&self, fields: Value) -> String {
        format!("/channels/{}", id(&self.admin.post("/channels", merged(json!({"name": "ops"}), fields)).expect(201)))
    }

    pub fn add_webhook(&self, mock: &Mock, fields: Value) -> String {
        self.add_channel(merged(json!({"kind": "webhook", "url": mock.url}), fields))
    }

    /// The receiver of a new webhook channel, which takes everything.
    pub fn webhook(&self, fields: Value) -> Mock {
        let mock = Mock::accepting();
        self.add_webhook(&mock, fields);
        mock
    }

    /// A customer with an address, who wants to hear of these kinds of alert.
    pub fn add_subscriber(&self, id: &str, fields: Value, kinds: &[&str]) {
        let customer = merged(json!({"id": id, "name": id, "email": format!("owner@{id}.test")}), fields);
        self.admin.post("/customers", customer).expect(201);
        self.admin.put(&format!("/customers/{id}/notifications"), json!({"kinds": kinds})).expect(200);
    }

    pub fn test_channel(&self, path: &str) -> Value {
        self.admin.post(&format!("{path}/test"), json!({})).expect(200)
    }

    pub fn enqueue(&self, notices: &[Notice]) {
        block_on(notify::enqueue(&self.world.hub, notices)).unwrap();
    }

    /// Returns how many messages went out, as do the two below.
    pub fn deliver(&self) -> usize {
        block_on(notify::deliver(&self.world.hub)).unwrap().count
    }

    pub fn tell(&self, notices: &[Notice]) -> usize {
        self.enqueue(notices);
        self.deliver()
    }

    pub fn deliver_after(&self, seconds: i64) -> usize {
        self.world.advance(seconds);
        self.deliver()
    }

    /// The outcome of each delivery, newest first.
    pub fn deliveries(&self) -> Vec<String> {
        self.admin.column("/deliveries", "outcome")
    }
}
