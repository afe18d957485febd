//! A hub with some of everything in it, and ways to copy it.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_hub::{
    ambient::System,
    backup::{Copied, Copy},
    store::{Records, Store},
};
use cairn_protocol::digest::sha256;
use cairn_tests::{Client, SECRET, World, block_on, samples::batch};
use serde_json::{Value, json};

pub const DB_PASSWORD: &str = "the guest's own password";

pub struct Fleet {
    pub world: World,
    pub admin: Client,
    /// Has the token of the host `web`.
    pub web: Client,
}

impl Fleet {
    pub fn new() -> Self {
        let world = World::default();
        let admin = world.admin();
        let fleet = Self { web: admin.with_token(&admin.add_host("web")), world, admin };
        fleet.publish(1);
        // Quiet hosts raise no notice, so nothing is ever sent here.
        let channel = json!({"name": "hook", "kind": "webhook", "url": format!("{}/hook", fleet.world.url)});
        fleet.admin.post("/channels", channel).expect(201);
        let file = b"\x00\xff an asset";
        let upload = json!({"name": "file", "sha256": sha256(file), "size_bytes": file.len()});
        let upload = format!("/uploads/{}", fleet.admin.post("/uploads", upload).expect(201)["id"].as_str().unwrap());
        fleet
            .admin
            .put(&format!("{upload}/parts"), json!({"offset": 0, "data": BASE64_STANDARD.encode(file)}))
            .expect(204);
        fleet.admin.post(&format!("{upload}/finish"), json!({})).expect(201);
        fleet.report(1);
        fleet.world.advance(3600);
        fleet.report(2);
        fleet.world.sweep();
        fleet
    }

    pub fn publish(&self, tag: u32) {
        let db = json!({"name": "db", "kind": "docker", "image": format!("postgres:{tag}"), "secrets": {"PASSWORD": DB_PASSWORD}});
        self.admin.put("/hosts/web/desired", json!({"guests": [db]})).expect(200);
    }

    pub fn report(&self, seq: u64) {
        self.web.post("/host-report", batch("r", self.world.now(), [(seq, self.world.now())])).expect(200);
    }

    pub fn stamp(&self) -> Value {
        self.web.get("/desired").expect(200)["stamp"].take()
    }

    pub fn store(&self) -> Arc<dyn Store> {
        self.world.place.open()
    }
}

/// Every object but the marker, which says when a copy was made.
pub fn objects(store: &Arc<dyn Store>) -> BTreeMap<String, Vec<u8>> {
    let entries = block_on(Records::new(store.clone(), Arc::new(System)).list_all("")).unwrap();
    let keys =
        entries.into_iter().map(|entry| entry.key).filter(|key| key != "format.json" && !key.starts_with("probe/"));
    keys.map(|key| (key.clone(), block_on(store.get(&key)).unwrap().unwrap().bytes)).collect()
}

/// A request that goes unanswered is tried `further_tries` more times.
pub fn copy(from: Arc<dyn Store>, to: Arc<dyn Store>, overwrite: bool, further_tries: usize) -> Result<Copied, String> {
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
