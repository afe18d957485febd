//! The hub's own alerts as events.

use cairn_tests::{
    Fault, TestHub,
    events::{outcomes, report_units},
    id,
};
use serde_json::json;

#[test]
fn alerts_are_events_that_only_their_own_customer_sees() {
    let hub = TestHub::with_trigger();
    hub.admin.add_customer("acme");
    let hosts = ["default", "acme"].map(|customer| hub.host_with_action(customer, "box", &[]));
    let action = json!({"name": "fix", "alert_host": true, "parameters_from": {"unit": "subject"}});
    hub.event_rule(json!({"trigger_type": "core.alert.raised", "action": action}));
    hub.event_rule(
        json!({"trigger_type": "core.alert.resolved", "notify": {"channel": hub.channel, "message": "{host}"}}),
    );
    hub.admin
        .patch(&format!("/channels/{}", hub.channel.as_str().unwrap()), json!({"customers": ["acme"]}))
        .expect(200);
    for failed in [["cron.service"].as_slice(), &[]] {
        hub.world.advance(60);
        hosts.iter().for_each(|host| report_units(host, failed));
        hub.world.sweep();
    }
    assert_eq!((hub.executions(), hub.events_told()), (vec!["box waiting".into()], vec!["acme~box".into()]));
    assert_eq!(hub.admin.items("/executions")[0]["parameters"], json!({"unit": "cron.service"}));
    assert_eq!(hub.admin.column("/events?host=box", "trigger_type"), ["core.alert.resolved", "core.alert.raised"]);

    let limited = hub.admin.add_user("eva", "viewer", json!(["acme"]));
    assert_eq!(limited.column("/events", "host"), ["acme~box"; 2]);
    assert!(outcomes(&limited.items("/events")[0]).is_empty());
    limited.get(&format!("/events/{}", id(&hub.admin.items("/events?host=box")[0]))).refused(404, "not_found");
}

#[test]
fn a_sweep_that_dies_at_any_write_makes_one_event_and_one_execution_of_an_alert() {
    let hub = TestHub::with_trigger();
    hub.event_rule(json!({"trigger_type": "core.alert.raised", "action": {"name": "fix", "alert_host": true}}));
    for nth in 0.. {
        let host = hub.host_with_action("default", &format!("h{nth}"), &[]);
        report_units(&host, &["cron.service"]);
        let died = hub.world.store.die_at_write(nth, Fault::LoseReply);
        drop(hub.world.try_sweep());
        hub.world.store.heal();
        hub.world.advance(100);
        report_units(&host, &["cron.service"]);
        hub.world.sweep();
        let events = hub.admin.items(&format!("/events?host=h{nth}"));
        assert_eq!(events.iter().map(outcomes).collect::<Vec<_>>(), [["dispatched"]], "write {nth}");
        assert_eq!(hub.world.keys("executions/").len(), nth + 1, "write {nth}");
        hub.admin.delete(&format!("/hosts/h{nth}")).expect(204);
        if !died() {
            break;
        }
    }
}

#[test]
fn a_flood_of_alerts_becomes_events_over_two_sweeps() {
    let hub = TestHub::with_trigger();
    let units: Vec<String> = (0..18).map(|n| format!("unit-{n}")).collect();
    let units: Vec<&str> = units.iter().map(String::as_str).collect();
    (0..6).for_each(|n| report_units(&hub.host_with_action("default", &format!("h{n}"), &[]), &units));
    hub.world.sweep();
    assert_eq!(hub.world.keys("events/records/").len(), 100);
    hub.world.advance(100);
    hub.world.sweep();
    assert_eq!(hub.world.keys("events/records/").len(), 108);
}
