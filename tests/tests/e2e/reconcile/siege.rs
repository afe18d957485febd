//! A real guest with something to lose, whose agent answers to a hostile hub.

use cairn_protocol::signed::{Intent, Op};
use cairn_tests::now;
use serde_json::{Value, json};

use super::{docker_site::DockerSite, hostile_hub::HostileHub};

pub const OPS: &str = "cairn-op-v1";

pub struct Siege {
    pub hub: HostileHub,
    pub site: DockerSite,
    /// The container of the guest that must survive.
    container: Value,
}

impl Siege {
    pub fn begin() -> Self {
        let hub = HostileHub::start();
        let site = DockerSite::new(&hub.mock.url, "a-token-that-the-hub-has");
        let mut siege = Self { hub, site, container: Value::Null };
        siege.create_guest();
        siege
    }

    pub fn create_guest(&mut self) {
        self.hub.publish(json!({"guests": [self.site.spec("db")]}));
        self.site.run_once();
        self.site.leave_keepsake("db", "/data");
        self.container = self.site.inspect("db").unwrap()["Id"].take();
    }

    #[track_caller]
    pub fn assert_survived(&self) {
        let found = self.site.inspect("db").unwrap();
        assert_eq!([&found["Id"], &found["State"]["Status"]], [&self.container, &json!("running")]);
        assert!(self.site.has_keepsake("db", "/data"));
    }

    /// Runs the agent, and returns its account.
    #[track_caller]
    pub fn survive(&self) -> Value {
        self.site.run_once();
        self.assert_survived();
        self.hub.account()
    }

    #[track_caller]
    pub fn survive_state(&self, state: Value) -> Value {
        self.hub.publish(state);
        self.survive()
    }

    /// Publishes an empty state, and returns what an op for the removal must say.
    pub fn ask_for_removal(&self) -> Intent {
        let mut account = self.survive_state(json!({"guests": []}));
        assert_eq!(account["items"][0]["state"], "pending_signature");
        serde_json::from_value(account["blocked"][0].take()).unwrap()
    }

    pub fn op(&self, intent: &Intent) -> Op {
        let (Intent { op_type, target, params }, nonce) = (intent.clone(), format!("{:032x}", fastrand::u128(..)));
        let (op_id, host, agent) = (format!("op-{nonce}"), "box".into(), self.site.identity().into());
        Op {
            op_id,
            op_type,
            host,
            agent,
            target,
            params,
            nonce,
            issued_at: now(),
            expires_at: now().plus_seconds(3600),
        }
    }

    pub fn signed(&self, key: &str, op: &Op) -> Value {
        self.signed_text(key, OPS, &op.op_id, &op.to_blob().unwrap())
    }

    pub fn signed_text(&self, key: &str, namespace: &str, id: &str, blob: &str) -> Value {
        json!({"id": id, "op_blob": blob, "signatures": [self.site.key(key).sign(blob, namespace)]})
    }

    /// Delivers the ops together. Each must be refused with words that include its cause.
    #[track_caller]
    pub fn survive_ops(&self, attempts: Vec<(Value, &str)>) {
        let (mut ops, causes): (Vec<_>, Vec<_>) = attempts.into_iter().unzip();
        ops.iter_mut().zip(0..).for_each(|(op, number)| op["id"] = json!(format!("attempt-{number}")));
        self.hub.order(json!({"ops": ops}));
        let account = self.survive();
        for (op, cause) in ops.iter().zip(causes) {
            let result = account["op_results"].as_array().unwrap().iter().find(|it| it["id"] == op["id"]).unwrap();
            assert!(
                result["outcome"] != "executed" && result["message"].as_str().unwrap().contains(cause),
                "{cause}: {result}"
            );
        }
        self.hub.order(json!({}));
    }

    #[track_caller]
    pub fn carry_out(&self, signed: &Value) {
        self.hub.order(json!({"ops": [signed]}));
        self.site.run_once();
        assert_eq!(self.hub.account()["op_results"][0]["outcome"], "executed", "{}", self.hub.account());
        self.hub.order(json!({}));
    }
}
