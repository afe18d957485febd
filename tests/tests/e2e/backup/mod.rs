//! `cairn export` and `cairn import`.

mod commands;
mod copying;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_core::export::{Copied, Copy};
use cairn_protocol::digest::sha256;
use cairn_store::{Records, Store, ambient::System};
use cairn_tests::{SECRET, TestHub, block_on, id, samples::batch};
use serde_json::{Value, json};

pub const DB_PASSWORD: &str = "the guest's own password";

/// A hub with some of everything in it, and the host `web`.
pub fn furnished() -> TestHub {
    let hub = TestHub::default();
    hub.token_of("web");
    publish(&hub, 1);
    // Quiet hosts raise no notice, so nothing is ever sent here.
    hub.add_channel(json!({"name": "hook", "kind": "webhook", "url": format!("{}/hook", hub.world.url)}));
    let file = b"\x00\xff an asset";
    let upload = json!({"name": "file", "sha256": sha256(file), "size_bytes": file.len()});
    let upload = format!("/uploads/{}", id(&hub.admin.post("/uploads", upload).expect(201)));
    hub.admin.put(&format!("{upload}/parts"), json!({"offset": 0, "data": BASE64_STANDARD.encode(file)})).expect(204);
    hub.admin.post(&format!("{upload}/finish"), json!({})).expect(201);
    report(&hub, 1);
    hub.world.advance(3600);
    report(&hub, 2);
    hub.world.sweep();
    hub
}

fn publish(hub: &TestHub, tag: u32) {
    let db = json!({"name": "db", "kind": "docker", "image": format!("postgres:{tag}"), "secrets": {"PASSWORD": DB_PASSWORD}});
    hub.admin.put("/hosts/web/desired", json!({"guests": [db]})).expect(200);
}

fn report(hub: &TestHub, seq: u64) {
    hub.agent_of("web").post("/host-report", batch("r", hub.world.now(), [(seq, hub.world.now())])).expect(200);
}

pub fn stamp(hub: &TestHub) -> Value {
    hub.agent_of("web").get("/desired").expect(200)["stamp"].take()
}

/// Every object but the marker, which says when a copy was made.
fn objects(store: &Arc<dyn Store>) -> BTreeMap<String, Vec<u8>> {
    let entries = block_on(Records::new(store.clone(), Arc::new(System)).list_all("")).unwrap();
    let keys =
        entries.into_iter().map(|entry| entry.key).filter(|key| key != "format.json" && !key.starts_with("probe/"));
    keys.map(|key| (key.clone(), block_on(store.get(&key)).unwrap().unwrap().bytes)).collect()
}

/// A request that goes unanswered is tried `further_tries` more times.
fn copy(from: Arc<dyn Store>, to: Arc<dyn Store>, overwrite: bool, further_tries: usize) -> Result<Copied, String> {
    let copy = Copy {
        from,
        to,
        secret: &SECRET.parse().unwrap(),
        overwrite,
        imported_from: None,
        pauses: &vec![Duration::ZERO; further_tries],
        clock: Arc::new(System),
        entropy: Arc::new(System),
        watch: &|_| (),
    };
    block_on(copy.run()).map_err(|error| format!("{error:#}"))
}
