//! What each kind of service account may do with events, rules and triggers.

use cairn_tests::{TestHub, events::BUILT};
use serde_json::{Value, json};

#[test]
fn each_account_raises_and_reads_only_what_its_scope_allows() {
    let hub = TestHub::with_trigger();
    hub.admin.post("/triggers", json!({"ref": "other"})).expect(201);
    let rules = [BUILT, "other"].map(|trigger| hub.event_rule(json!({"trigger_type": trigger})));
    let listed = json!({"trigger_types": [BUILT, "core.alert.raised"]});
    // For the listed trigger, and for the other.
    for (scope, metadata, raises, reads) in [
        ("sensor", &listed, [201, 403], [200, 403]),
        ("sensor", &json!({}), [403, 403], [403, 403]),
        ("sensor", &json!({"trigger_types": "ci.built,other"}), [403, 403], [403, 403]),
        ("webhook", &listed, [201, 201], [403, 403]),
        ("action_execution", &listed, [403, 403], [403, 403]),
        ("user", &listed, [201, 201], [200, 200]),
        ("admin", &listed, [201, 201], [200, 200]),
    ] {
        let account =
            hub.admin.make("/service-accounts", json!({"name": "a", "scope": scope, "metadata": metadata})).client;
        let raise = |trigger| account.post("/events", json!({"trigger_type": trigger})).status;
        let read = |path: &str| [BUILT, "other"].map(|trigger| account.get(&format!("{path}{trigger}")).status);
        assert_eq!([BUILT, "other"].map(raise), raises, "{scope} {metadata}");
        assert_eq!([read("/triggers/"), read("/rules?trigger_type=")], [reads; 2], "{scope} {metadata}");
        let shown = rules.each_ref().map(|id| account.get(&format!("/rules/{id}")).status == 200);
        assert_eq!(shown, reads.map(|status| status == 200), "{scope} {metadata}");
        assert_eq!(raise("core.alert.raised"), 403, "{scope} forged an alert");
        if scope == "sensor" && reads[0] == 200 {
            assert_eq!(account.column("/rules", "trigger_type"), [BUILT]);
            assert_eq!(account.column("/triggers", "ref"), [BUILT, "core.alert.raised"]);
            assert_eq!([raise("absent"), account.get("/triggers/absent").status], [403; 2]);
        }
    }
}

#[test]
fn a_sender_learns_nothing_of_rules_or_of_another_senders_payload() {
    let hub = TestHub::with_trigger();
    hub.event_rule(json!({"name": "private name"}));
    let event = |payload: Value| json!({"trigger_type": BUILT, "idempotency_key": "k", "payload": payload});
    let first = hub.admin.post("/events", event(json!({"private": 1}))).expect(201);
    let repeat = hub.admin.add_token(&["events:write"]).client.post("/events", event(json!({})));
    assert_eq!(repeat.expect(201)["id"], first["id"]);
    assert!(!repeat.text.contains("private"), "{}", repeat.text);
}

#[test]
fn only_someone_who_could_read_a_key_may_hand_it_to_an_action() {
    let hub = TestHub::with_trigger();
    let rule = |keys: &[&str]| json!({"name": "r", "trigger_type": BUILT, "action": {"name": "fix", "tag": "a", "keys": keys}});
    let editor = hub.admin.add_token(&["rules:write"]).client;
    editor.post("/rules", rule(&[])).expect(201);
    assert!(editor.post("/rules", rule(&["db"])).refused(403, "insufficient_permissions").contains("settings:write"));
}
