//! An operator who changes things through the API, and a thief who holds every credential that was revoked.

use std::{cell::RefCell, rc::Rc, sync::Arc};

use cairn_fakes::operator::Operator;
use cairn_protocol::signed::{Namespace, Op};
use serde_json::{Value, json};

use crate::{
    agent::Host,
    hubs::{Call, Hubs},
    world::{MINUTE, STORM_ENDS},
};

#[derive(Clone)]
pub struct Admin {
    pub hubs: Arc<Hubs>,
    pub cookies: String,
}

impl Admin {
    /// Asks until a hub gives a verdict.
    pub async fn insist(&self, method: &'static str, path: &str, body: Value) -> (u16, Value) {
        loop {
            match self.hubs.send(Call::new(method, path, &self.cookies, body.clone())).await {
                Some(reply) if reply.status < 500 && reply.status != 429 => {
                    return (reply.status, serde_json::from_slice(&reply.body).unwrap_or_default());
                }
                _ => self.hubs.world.pause(500..3000).await,
            }
        }
    }

    pub async fn expect(&self, method: &'static str, path: &str, body: Value) -> Value {
        let (status, answer) = self.insist(method, path, body).await;
        assert!(status < 300, "{method} {path}: {status} {answer}");
        answer
    }

    pub async fn items(&self, path: &str) -> Vec<Value> {
        serde_json::from_value(self.expect("GET", path, Value::Null).await["items"].take()).unwrap()
    }

    /// Has the host run a database, takes it away again, and signs most of the ops that this makes.
    pub async fn remove_a_guest(self, host: Rc<RefCell<Host>>, signer: Rc<Operator>) {
        let (world, id) = (&self.hubs.world, host.borrow().id.clone());
        let db =
            json!({"name": "db", "kind": "docker", "image": "db:1", "volumes": [{"name": "data", "mount": "/data"}]});
        for guests in [json!([db]), json!([])] {
            self.insist("PUT", &format!("/hosts/{id}/desired"), json!({"guests": guests})).await;
            world.pause(2 * MINUTE..3 * MINUTE).await;
        }
        while !world.is_calm() {
            for open in self.items(&format!("/ops?open=true&host={id}")).await {
                let blob = open["op_blob"].as_str().unwrap();
                let is_unsigned = open["status"] == "pending_signature";
                if is_unsigned && !world.strikes("ops left unsigned", 0.3) {
                    let (op, _) = Op::from_blob(blob).unwrap();
                    let path = format!("/ops/{}/signature", op.op_id);
                    host.borrow_mut().sign(op);
                    self.insist("POST", &path, json!({"signature": signer.signature(Namespace::Op, blob)})).await;
                }
            }
            world.pause(2 * MINUTE..4 * MINUTE).await;
        }
    }

    /// Rotates the host's token twice, and again whenever a repeated request has locked the agent out.
    pub async fn rotate_tokens(self, host: Rc<RefCell<Host>>) {
        let (world, path) = (&self.hubs.world, format!("/hosts/{}/rotate", host.borrow().id));
        let mut plan = vec![world.roll(STORM_ENDS / 2..STORM_ENDS - MINUTE), world.roll(0..STORM_ENDS / 2)];
        loop {
            world.pause(10_000..30_000).await;
            if plan.pop_if(|at| *at < world.elapsed()).is_none() && !host.borrow().is_token_refused {
                continue;
            }
            let mode = world.pick(&["immediate", "staged"]).unwrap();
            let made = self.expect("POST", &path, json!({"mode": mode})).await;
            let host = &mut *host.borrow_mut();
            host.outgoing_tokens.push(std::mem::replace(&mut host.token, made["token"].as_str().unwrap().into()));
            host.is_token_refused = false;
            if mode == "immediate" {
                host.revoked_tokens.append(&mut host.outgoing_tokens);
            }
        }
    }

    /// Makes an API token, uses it on some hubs, deletes it, and has the thief try it.
    pub async fn revoke_an_api_token(self) {
        let world = &self.hubs.world;
        world.pause(0..STORM_ENDS / 2).await;
        let made = self.expect("POST", "/tokens", json!({"name": "script"})).await;
        let call = Call::new("GET", "/hosts", made["token"].as_str().unwrap(), Value::Null);
        self.hubs.send(call.clone()).await;
        let (status, _) =
            self.insist("DELETE", &format!("/tokens/{}", made["id"].as_str().unwrap()), Value::Null).await;
        // 404 if an attempt that went unanswered had done it.
        assert!(matches!(status, 200 | 204 | 404), "{status}");
        for wait in [1..100, 1..30_000, MINUTE..8 * MINUTE] {
            world.pause(wait).await;
            steal(&self.hubs, call.clone()).await;
        }
    }
}

/// Tries each of a host's tokens as soon as it has been revoked, and any of them now and then.
pub async fn thieve(hubs: Arc<Hubs>, host: Rc<RefCell<Host>>) {
    let mut tried = 0;
    loop {
        hubs.world.pause(1000..10_000).await;
        let revoked = host.borrow().revoked_tokens.clone();
        let old = hubs.world.pick(&revoked).filter(|_| hubs.world.roll(0..40) == 0);
        for token in revoked[std::mem::replace(&mut tried, revoked.len())..].iter().chain(&old) {
            let calls = [
                ("POST", "/host-report", json!({})),
                ("GET", "/poll", Value::Null),
                ("POST", "/self/rotate", json!({})),
            ];
            let (method, path, body) = hubs.world.pick(&calls).unwrap();
            steal(&hubs, Call::new(method, path, token, body)).await;
        }
    }
}

async fn steal(hubs: &Arc<Hubs>, call: Call) {
    let path = call.path.clone();
    if let Some(reply) = hubs.send(call).await {
        hubs.world.note("revoked credentials tried", 1);
        hubs.world.require(reply.status >= 400, || format!("a revoked credential got {} at {path}", reply.status));
    }
}

/// Fills and empties the host's disk, and may pull its plug for good.
pub async fn cause_trouble(hubs: Arc<Hubs>, host: Rc<RefCell<Host>>) {
    let world = &hubs.world;
    world.pause(0..2 * MINUTE).await;
    while !world.is_calm() {
        host.borrow_mut().is_disk_full ^= true;
        world.pause(3 * MINUTE..8 * MINUTE).await;
        host.borrow_mut().is_unplugged |= world.strikes("hosts unplugged", 0.04);
    }
}
