//! Rules cannot feed each other without bound.

use cairn_tests::{
    TestHub,
    events::{BUILT, outcomes, report_units},
    id,
};
use serde_json::json;

#[test]
fn a_webhook_that_posts_its_message_back_is_stopped_by_depth() {
    let hub = TestHub::with_trigger();
    hub.event_rule(json!({}));
    let mut event = hub.raise(json!({}));
    for depth in 1..=5 {
        assert_eq!(outcomes(&event), ["dispatched"]);
        let mut message = hub.event_messages().pop().unwrap();
        message["events"].take();
        let cause = event["id"].clone();
        event = hub.raise(message);
        assert_eq!([&event["depth"], &event["caused_by"]], [&json!(depth), &cause]);
    }
    assert_eq!((outcomes(&event), hub.events_told().len()), (vec!["too_deep"], 5));
    assert_eq!(hub.admin.column("/events?outcome=too_deep", "id"), [id(&event)]);

    let named = hub.admin.post("/events", json!({"trigger_type": BUILT, "caused_by": event["id"]})).expect(201);
    assert_eq!(outcomes(&hub.event(&named)), ["too_deep"]);
}

#[test]
fn an_action_that_raises_the_next_alert_is_stopped_by_depth() {
    let hub = TestHub::with_trigger();
    let host = hub.host_with_action("default", "box", &[]);
    hub.event_rule(json!({"trigger_type": "core.alert.raised", "action": {"name": "fix", "alert_host": true}}));
    let break_unit = |n: u32| {
        hub.world.advance(60);
        report_units(&host, &[&format!("unit-{n}")]);
        hub.world.sweep();
        hub.admin.items("/events?trigger_type=core.alert.raised").remove(0)
    };
    let events: Vec<_> = (0..7).map(break_unit).collect();
    let seen: Vec<_> = events.iter().map(|event| outcomes(event)[0]).collect();
    assert_eq!(seen, [["dispatched"; 5].as_slice(), &["too_deep"; 2]].concat());
    assert_eq!(events[1]["caused_by"], events[0]["id"]);
    hub.world.advance(900);
    assert_eq!(outcomes(&break_unit(7)), ["dispatched"]);
}
