//! Triggers, and the way in for events.

use cairn_tests::{DAY, TestHub, events::BUILT};
use serde_json::{Value, json};

#[test]
fn triggers_are_made_edited_and_deleted_but_for_the_hubs_own() {
    let hub = TestHub::with_trigger();
    let admin = &hub.admin;
    for (name, status, code) in [
        (BUILT, 409, "already_exists"),
        ("core.timer", 409, "already_exists"),
        ("core.alert.mine", 409, "built_in"),
        ("../x", 400, "invalid_request"),
    ] {
        admin.post("/triggers", json!({"ref": name})).refused(status, code);
    }
    admin.delete("/triggers/core.timer").refused(409, "built_in");
    admin.patch("/triggers/core.timer", json!({"description": "x"})).refused(409, "built_in");
    admin.patch("/triggers/ci.built", json!({"description": "Built"})).expect(200);
    assert_eq!(admin.get("/triggers/ci.built").expect(200)["description"], "Built");
    assert_eq!(admin.all_pages("/triggers?limit=2").len(), 7);

    let rule = hub.event_rule(json!({}));
    hub.raise(json!({}));
    admin.delete("/triggers/ci.built").refused(409, "in_use");
    admin.delete(&format!("/rules/{rule}")).expect(204);
    admin.delete("/triggers/ci.built").expect(204);
    assert!(admin.post("/events", json!({"trigger_type": BUILT})).refused(404, "not_found").contains(BUILT));
    assert_eq!((admin.items("/events").len(), hub.world.keys("events/meters/").len()), (1, 0));
    assert_eq!(admin.items("/audit?action=trigger").len(), 3);
}

#[test]
fn a_payload_must_fit_its_schema_and_the_limit() {
    let hub = TestHub::with_trigger();
    let set = |schema: Value| hub.admin.patch("/triggers/ci.built", json!({"payload_schema": schema}));
    let elsewhere = cairn_tests::Mock::start(|_| Some(cairn_tests::MockReply::new(200, "{}")));
    for schema in [
        json!({"type": "text"}),
        json!({"pattern": "("}),
        json!({"$ref": elsewhere.url}),
        json!({"$schema": elsewhere.url}),
    ] {
        assert!(set(schema).refused(400, "invalid_request").starts_with("payload_schema: "));
    }
    assert!(elsewhere.requests().is_empty());

    set(json!({"required": ["n"], "properties": {"n": {"maximum": 5}}})).expect(200);
    let send = |payload: Value| hub.admin.post("/events", json!({"trigger_type": BUILT, "payload": payload}));
    assert!(send(json!({"n": 6})).refused(400, "invalid_request").contains("payload/n"));
    assert!(send(json!({})).refused(400, "invalid_request").contains("missing"));
    send(json!({"n": 1, "text": "x".repeat(32 << 10)})).refused(413, "limit_exceeded");
    assert!(hub.world.keys("events/").is_empty());
    assert_eq!(hub.raise(json!({"n": 5}))["payload"], json!({"n": 5}));
}

#[test]
fn a_repeat_answers_with_the_first_event_by_field_or_header() {
    let hub = TestHub::with_trigger();
    let rules =
        [hub.event_rule(json!({"notify": {"channel": hub.channel, "message": "one"}})), hub.event_rule(json!({}))];
    let first = hub.admin.post("/events", json!({"trigger_type": BUILT, "idempotency_key": "k", "rule_id": rules[0]}));
    hub.world.advance(10);
    let keyed = hub.admin.with_header("idempotency-key", "k");
    let repeat = || keyed.post("/events", json!({"trigger_type": BUILT, "rule_id": rules[0], "payload": {"n": 2}}));
    assert_eq!(hub.world.store.count(|| assert_eq!(repeat().expect(201), first.expect(201))).put, 0);
    assert_eq!(hub.events_told(), ["one"]);

    let of_other_rule = keyed.post("/events", json!({"trigger_type": BUILT, "rule_id": rules[1]})).expect(201);
    assert_ne!(of_other_rule["id"], first.expect(201)["id"]);
    keyed.post("/events", json!({"trigger_type": BUILT, "idempotency_key": "j"})).refused(400, "invalid_request");
    keyed.post("/events", json!({"trigger_type": "core.timer", "rule_id": rules[0]})).refused(404, "not_found");
}

#[test]
fn a_sender_that_is_too_fast_waits_on_every_instance_and_holds_up_nobody_else() {
    let hub = TestHub::with_trigger();
    hub.admin.patch("/settings", json!({"max_events_per_minute": 2})).expect(200);
    let (sender, twin, event) =
        (hub.admin.add_token(&["events:write"]).client, hub.world.twin(), json!({"trigger_type": BUILT}));
    sender.post("/events", event.clone()).expect(201);
    sender.at(&twin.url).post("/events", event.clone()).expect(201);
    let refused = sender.post("/events", event.clone());
    assert_eq!((refused.status, refused.header("retry-after")), (429, "30"));
    hub.raise(json!({}));
    hub.world.advance(30);
    sender.post("/events", event).expect(201);
    assert_eq!(hub.admin.items("/events").len(), 4);
}

#[test]
fn events_are_listed_newest_first_filtered_and_expired() {
    let hub = TestHub::with_trigger();
    let rule = hub.event_rule(json!({"conditions": [{"path": "n", "op": "less_than", "value": 2}]}));
    let start = hub.world.now();
    for n in 0..4 {
        hub.raise(json!({"n": n}));
        hub.world.live_through(DAY);
    }
    let numbers = |query: &str| -> Value {
        hub.admin.all_pages(&format!("/events?limit=3&{query}")).iter().map(|it| it["payload"]["n"].clone()).collect()
    };
    assert_eq!(numbers("trigger_type=ci.built"), json!([3, 2, 1, 0]));
    assert_eq!(numbers(&format!("rule_id={rule}")), json!([1, 0]));
    assert_eq!(numbers(&format!("from={}&to={}", start.plus_seconds(DAY), start.plus_seconds(2 * DAY))), json!([2, 1]));
    assert_eq!([numbers("outcome=skipped"), numbers("trigger_type=core.timer")], [json!([]), json!([])]);

    hub.admin.patch("/settings", json!({"event_retention_days": 2})).expect(200);
    hub.world.sweep();
    assert_eq!(numbers(""), json!([3]));
    assert_eq!(["events/records/", "events/all/"].map(|prefix| hub.world.keys(prefix).len()), [1, 1]);
}

#[test]
fn an_event_keeps_to_its_budget() {
    let hub = TestHub::with_trigger();
    let sender = hub.admin.add_account("webhook", 1).client;
    let cost = || {
        let counts = hub.world.store.count(|| sender.post("/events", json!({"trigger_type": BUILT})).expect(201));
        (counts.get, counts.put, counts.list)
    };
    cost();
    assert_eq!(cost(), (3, 3, 0));
    hub.event_rule(json!({}));
    assert_eq!(cost(), (7, 7, 0));
}
