//! The hub's own alerts as events.

use cairn_tests::Fault;
use serde_json::json;

use super::rig::*;
use crate::access::props::{add_customer, user};

#[test]
fn alerts_are_events_that_only_their_own_customer_sees() {
    let rig = Rig::default();
    add_customer(&rig.admin, "acme");
    let hosts = ["default", "acme"].map(|customer| rig.host(customer, "box", &[]));
    let action = json!({"name": "fix", "alert_host": true, "parameters_from": {"unit": "subject"}});
    rig.rule(json!({"trigger_type": "core.alert.raised", "action": action}));
    rig.rule(json!({"trigger_type": "core.alert.resolved", "notify": {"channel": rig.channel, "message": "{host}"}}));
    rig.admin
        .patch(&format!("/channels/{}", rig.channel.as_str().unwrap()), json!({"customers": ["acme"]}))
        .expect(200);
    for failed in [["cron.service"].as_slice(), &[]] {
        rig.world.advance(60);
        hosts.iter().for_each(|host| report(host, failed));
        rig.world.sweep();
    }
    assert_eq!((rig.executions(), rig.told()), (vec!["box waiting".into()], vec!["acme~box".into()]));
    assert_eq!(rig.admin.items("/executions")[0]["parameters"], json!({"unit": "cron.service"}));
    assert_eq!(rig.admin.column("/events?host=box", "trigger_type"), ["core.alert.resolved", "core.alert.raised"]);

    let limited = user(&rig.admin, "eva", "viewer", json!(["acme"]));
    assert_eq!(limited.column("/events", "host"), ["acme~box"; 2]);
    assert!(outcomes(&limited.items("/events")[0]).is_empty());
    limited.get(&format!("/events/{}", id(&rig.admin.items("/events?host=box")[0]))).refused(404, "not_found");
}

#[test]
fn a_sweep_that_dies_at_any_write_makes_one_event_and_one_execution_of_an_alert() {
    let rig = Rig::default();
    rig.rule(json!({"trigger_type": "core.alert.raised", "action": {"name": "fix", "alert_host": true}}));
    for nth in 0.. {
        let host = rig.host("default", &format!("h{nth}"), &[]);
        report(&host, &["cron.service"]);
        let died = rig.world.store.die_at_write(nth, Fault::LoseReply);
        drop(rig.world.try_sweep());
        rig.world.store.heal();
        rig.world.advance(100);
        report(&host, &["cron.service"]);
        rig.world.sweep();
        let events = rig.admin.items(&format!("/events?host=h{nth}"));
        assert_eq!(events.iter().map(outcomes).collect::<Vec<_>>(), [["dispatched"]], "write {nth}");
        assert_eq!(rig.world.keys("executions/").len(), nth + 1, "write {nth}");
        rig.admin.delete(&format!("/hosts/h{nth}")).expect(204);
        if !died() {
            break;
        }
    }
}

#[test]
fn a_flood_of_alerts_becomes_events_over_two_sweeps() {
    let rig = Rig::default();
    let units: Vec<String> = (0..18).map(|n| format!("unit-{n}")).collect();
    let units: Vec<&str> = units.iter().map(String::as_str).collect();
    (0..6).for_each(|n| report(&rig.host("default", &format!("h{n}"), &[]), &units));
    rig.world.sweep();
    assert_eq!(rig.world.keys("events/records/").len(), 100);
    rig.world.advance(100);
    rig.world.sweep();
    assert_eq!(rig.world.keys("events/records/").len(), 108);
}
