//! What must be true once the calm has let everything settle.

use std::{collections::BTreeMap, io::Read};

use cairn_protocol::Timestamp;
use cairn_store::{MAX_PAGE, Store};
use flate2::read::GzDecoder;
use serde_json::Value;

use crate::{
    agent::{Host, SampleId},
    people::Admin,
    run::STALE_SECONDS,
};

/// Reads the objects themselves as well as a chart, which could hide a sample that was stored twice.
pub async fn samples(admin: &Admin, host: &Host) {
    let (hubs, world, id) = (&admin.hubs, &admin.hubs.world, &host.id);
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
        // A seal that was cut short leaves both copies until the host's next report, or the sweep's rollup.
        let is_half_sealed = host.is_unplugged && keys.len() == 2 && keys[0].starts_with("heads/");
        world.require(keys.len() == 1 || is_half_sealed, || format!("the sample {sample:?} is doubled: {keys:?}"));
    }
    let [from, to] = [-12, 12].map(|hours| world.true_time().plus_seconds(hours * 3600));
    let chart = admin.expect("GET", &format!("/hosts/{id}/metrics?from={from}&to={to}&step=60"), Value::Null).await;
    let charted: u64 = chart["samples"].as_array().unwrap().iter().filter_map(Value::as_u64).sum();
    world
        .require(charted == places.len() as u64, || format!("{id} has {} samples, charted as {charted}", places.len()));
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
        let was_held = open.iter().chain(&ended).any(|other| waited_behind(alert, other));
        if alert["notified"] == false && (was_held || ended_during_a_brief_silence(alert)) {
            world.note("alerts that waited behind their host's silence", 1);
            continue;
        }
        // The only channel cannot be told that it fails.
        if alert["kind"] == "channel_failing" {
            continue;
        }
        world.require(was_told(alert, &["raised", "escalated"]), || format!("this alert is lost: {alert}"));
        // The guest's alert is withdrawn when it is removed, which is no recovery.
        let is_withdrawn = alert["withdrawn"] == true && alert["kind"] == "guest_unprotected";
        let is_end_told = open.contains(alert) || is_withdrawn || was_told(alert, &["resolved"]);
        world.require(is_end_told, || format!("the end of this alert is lost: {alert}"));
    }
    // These are told from memory while nothing can be stored, so they die with the hub that told them.
    let is_from_memory = |notice: &Value| notice["kind"] == "store_failing" || notice["kind"] == "sweep_failing";
    for notice in heard.iter().filter(|notice| !notice["alert_id"].is_null() && !is_from_memory(notice)) {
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
    let is_silence = |it: &Value| it["kind"] == "host_stale" || it["kind"] == "host_down";
    (!is_silence(alert) && is_silence(silence) && alert["host"] == silence["host"])
        && began_before_end(alert, silence)
        && began_before_end(silence, alert)
}

/// It opened on a reading that was already stale, and the host came back well before its silence became an alert.
fn ended_during_a_brief_silence(alert: &Value) -> bool {
    let time = |name: &str| alert[name].as_str().map(|text| text.parse::<Timestamp>().unwrap());
    let age = time("raised_at").zip(time("since")).map(|(raised, since)| raised.seconds_since(since));
    time("resolved_at").is_some() && alert["kind"] != "host_stale" && age >= Some(STALE_SECONDS)
}
