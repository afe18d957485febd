//! What must be true once the calm has let everything settle.

use std::{collections::BTreeMap, io::Read};

use cairn_hub::store::{MAX_PAGE, Store};
use flate2::read::GzDecoder;
use serde_json::Value;

use crate::{
    agent::{Host, SampleId},
    hubs::Hubs,
    people::Admin,
};

/// Reads the objects themselves, because a chart would hide a sample that was stored twice.
pub async fn samples(hubs: &Hubs, host: &Host) {
    let (world, id) = (&hubs.world, &host.id);
    let mut places = BTreeMap::<SampleId, Vec<String>>::new();
    for (prefix, pointer) in
        [(format!("heads/default~{id}."), "/data/recent/samples"), (format!("history/default~{id}/raw-"), "/data/rows")]
    {
        for entry in hubs.store.list(&prefix, None, MAX_PAGE).await.unwrap().entries {
            let (packed, mut json) = (hubs.store.get(&entry.key).await.unwrap().unwrap().bytes, Vec::new());
            GzDecoder::new(&packed[..]).read_to_end(&mut json).unwrap();
            let record: Value = serde_json::from_slice(&json).unwrap();
            for block in record.pointer(pointer).and_then(Value::as_array).into_iter().flatten() {
                for seq in block["seq"].as_array().unwrap() {
                    let sample = (block["run"].as_str().unwrap().to_owned(), seq.as_u64().unwrap());
                    places.entry(sample).or_default().push(entry.key.clone());
                }
            }
        }
    }
    for (sample, keys) in &places {
        world.require(keys.len() == 1, || format!("the sample {sample:?} is doubled: {keys:?}"));
    }
    for sample in &host.acknowledged {
        world.require(places.contains_key(sample), || format!("{id}'s acknowledged sample {sample:?} is lost"));
        let is_in_chunk = places.get(sample).is_some_and(|keys| keys[0].starts_with("history/"));
        world.note("samples acknowledged from a chunk", is_in_chunk.into());
    }
    world.note("samples acknowledged", host.acknowledged.len() as u64);
    world.require(host.unsent == 0 || host.is_unplugged, || format!("{id} never delivered {} samples", host.unsent));
}

/// Every alert that a hub ever opened was told, so was its end, and those still open are what is really wrong.
pub async fn alerts(admin: &Admin, hosts: &[Host], heard: &[Value]) {
    let world = &admin.hubs.world;
    let (open, ended) = (admin.items("/alerts").await, admin.items("/alert-history").await);
    let was_told = |alert: &Value, events: &[&str]| {
        heard.iter().any(|it| it["alert_id"] == alert["id"] && events.iter().any(|event| it["event"] == *event))
    };
    for alert in open.iter().chain(&ended) {
        if alert["notified"] == false && open.iter().chain(&ended).any(|other| waited_behind(alert, other)) {
            world.note("alerts that waited behind their host's silence", 1);
            continue;
        }
        world.require(was_told(alert, &["raised", "escalated"]), || format!("this alert is lost: {alert}"));
        let is_end_told = open.contains(alert) || was_told(alert, &["resolved"]);
        world.require(is_end_told, || format!("the end of this alert is lost: {alert}"));
    }
    for notice in heard.iter().filter(|notice| !notice["alert_id"].is_null()) {
        let is_known = open.iter().chain(&ended).any(|alert| alert["id"] == notice["alert_id"]);
        world.require(is_known, || format!("this alert was told, but is lost from the lists: {notice}"));
    }
    for host in hosts {
        let has = |kinds: &[&str]| {
            open.iter().any(|it| it["host"] == *host.id && kinds.iter().any(|kind| it["kind"] == *kind))
        };
        let is_right = if host.is_unplugged {
            has(&["host_stale", "host_down"]) || host.acknowledged.is_empty()
        } else {
            has(&["disk_space"]) == host.is_disk_full && !has(&["host_stale", "host_down"])
        };
        world.require(is_right, || format!("the alerts of {} are lost or left over: {open:?}", host.id));
    }
    world.note("alerts left open", open.len() as u64);
    world.note("alerts ended", ended.len() as u64);
}

/// While a host is silent, its other alerts say nothing.
fn waited_behind(alert: &Value, silence: &Value) -> bool {
    let began_before_end = |one: &Value, other: &Value| {
        other["resolved_at"].as_str().is_none_or(|end| one["raised_at"].as_str() <= Some(end))
    };
    (alert["kind"] == "disk_space" && silence["kind"] != "disk_space" && alert["host"] == silence["host"])
        && began_before_end(alert, silence)
        && began_before_end(silence, alert)
}
