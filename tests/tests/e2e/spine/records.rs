//! Compare-and-swap when replies go missing, and records that a newer version wrote.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use cairn_store::{Edit, ObjectKey, Records, StoreError, StoreResult, ambient::System};
use cairn_tests::{Fault, Op, Place, Spy, TestHub, block_on, leaks};
use serde_json::{Value, json};

fn increment(records: &Records) -> StoreResult<u32> {
    let edit = |count: Option<u32>| Ok(Edit::write(count.unwrap_or(0) + 1, count.unwrap_or(0) + 1));
    block_on(records.update(&ObjectKey::new("sweep/counter.json"), edit))
}

/// Increments once while its first write meets `fault`, and `rivals` others get in before it can look again.
fn increment_through(fault: Fault, rivals: u32) -> (StoreResult<u32>, u32) {
    let place = Place::directory();
    let (spy, rival) = (Spy::new(place.open()), Records::new(place.open(), Arc::new(System)));
    let (faulted, overtaken, other) = (AtomicBool::new(false), AtomicBool::new(false), rival.clone());
    spy.on_request(move |op, _| {
        if op == Op::Get && faulted.load(Ordering::SeqCst) && !overtaken.swap(true, Ordering::SeqCst) {
            (0..rivals).for_each(|_| drop(increment(&other)));
        }
        (op == Op::Put && !faulted.swap(true, Ordering::SeqCst)).then_some(fault)
    });
    let outcome = increment(&Records::new(spy, Arc::new(System)));
    (outcome, block_on(rival.read(&ObjectKey::new("sweep/counter.json"))).unwrap().unwrap())
}

#[test]
fn a_write_whose_reply_is_lost_is_applied_once() {
    assert!(matches!(increment_through(Fault::LoseReply, 0), (Ok(1), 1)));
    assert!(matches!(increment_through(Fault::LoseReply, 3), (Ok(1), 4)));
}

#[test]
fn a_write_that_never_arrived_is_made_again() {
    assert!(matches!(increment_through(Fault::Fail, 3), (Ok(4), 4)));
}

#[test]
fn a_write_whose_fate_cannot_be_known_is_an_error_and_is_not_repeated() {
    assert!(matches!(increment_through(Fault::LoseReply, 20), (Err(StoreError::Unavailable(_)), 21)));
}

#[test]
fn fields_from_a_newer_version_survive_a_rewrite() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_host("web");
    let (store, key) = (world.place.open(), "hosts/default~web.json");
    let object = block_on(store.get(key)).unwrap().unwrap();
    let mut record: Value = serde_json::from_slice(&object.bytes).unwrap();
    for pointer in ["", "/data", "/data/secrets", "/data/secrets/current"] {
        record.pointer_mut(pointer).unwrap()["from_the_future"] = json!([1]);
    }
    block_on(store.replace(key, record.to_string().into(), &object.version)).unwrap();

    admin.patch("/hosts/web", json!({"tags": ["edge"]})).expect(200);
    assert_eq!(leaks::dump(&*store).matches(r#""from_the_future":[1]"#).count(), 4);
}

#[test]
fn newer_fields_stay_with_the_other_alert_rules_and_end_with_a_deleted_key() {
    let hub = TestHub::default();
    let from_the_future = || leaks::dump(&*hub.world.place.open()).matches("from_the_future").count();
    let add_beside = |key, field: &str| {
        hub.world.rewrite(key, |text| text.replace(field, &format!(r#""from_the_future":1,{field}"#)));
    };
    hub.alert_rule(json!({"kind": "cpu", "warning": 70}));
    add_beside("settings.json", r#""kind":"cpu""#);
    hub.alert_rule(json!({"kind": "load", "warning": 1}));
    assert_eq!(from_the_future(), 1);

    let key = json!({"name": "db", "value": "a secret value"});
    hub.admin.post("/keys", key.clone()).expect(201);
    add_beside("keys/db.json", r#""sealed":"#);
    hub.admin.patch("/keys/db", json!({"description": "The database"})).expect(200);
    assert_eq!(from_the_future(), 2);
    hub.admin.delete("/keys/db").expect(204);
    hub.admin.post("/keys", key).expect(201);
    assert_eq!(from_the_future(), 1);
}
