//! One execution for each matching rule and host, whatever crashes or races.

use std::thread;

use cairn_tests::{
    Client, Fault, Op, TestHub,
    events::{BUILT, outcomes, report_units},
    id,
};
use serde_json::{Value, json};

/// Two hosts under a rule for their tag, and a rule that tells the webhook. Neither rule has a turn to spare.
fn staged() -> (TestHub, Client, [Client; 2]) {
    let hub = TestHub::with_trigger();
    let hosts = ["a", "b"].map(|name| hub.host_with_action("default", name, &["web"]));
    hub.event_rule(json!({"action": {"name": "fix", "tag": "web"}, "max_per_minute": 1}));
    hub.event_rule(json!({"max_per_minute": 1}));
    let sender = hub.admin.add_account("webhook", 24).client;
    (hub, sender, hosts)
}

fn event(key: &str) -> Value {
    json!({"trigger_type": BUILT, "idempotency_key": key})
}

#[test]
fn a_crash_at_any_write_loses_nothing_and_doubles_nothing() {
    for fault in [Fault::Fail, Fault::LoseReply] {
        let (hub, sender, hosts) = staged();
        for nth in 0.. {
            let event = event(&nth.to_string());
            let died = hub.world.store.die_at_write(nth, fault);
            let mut reply = sender.post("/events", event.clone());
            hub.world.store.heal();
            if reply.status == 503 {
                reply = sender.post("/events", event);
            }
            hub.world.advance(100);
            hosts.iter().for_each(|host| report_units(host, &[]));
            // This sweep finishes the event, and the next delivers its message.
            hub.world.sweep();
            let case = format!("{fault:?} at write {nth}");
            assert_eq!(hub.events_told().len(), nth + 1, "{case}");
            assert_eq!(outcomes(&hub.event(&reply.expect(201))), ["dispatched"; 2], "{case}");
            assert_eq!(hub.admin.items("/events").len(), nth + 1, "{case}");
            assert_eq!(hub.world.keys("executions/").len(), 2 * (nth + 1), "{case}");
            assert!(hub.world.keys("pending/").is_empty(), "{case}");
            for host in &hosts {
                let ordered = host.get("/poll").expect(200)["orders"]["executions"].take();
                assert_eq!(ordered.as_array().map(Vec::len), Some(1), "{case}");
                hub.admin.post(&format!("/executions/{}/cancel", id(&ordered[0])), json!({})).expect(200);
            }
            if !died() {
                assert!(nth > 10, "the event hardly wrote anything");
                break;
            }
        }
    }
}

#[test]
fn the_sweep_goes_by_the_rules_and_hosts_that_the_event_had() {
    let (hub, sender, _) = staged();
    let store = hub.world.store.clone();
    // The first refused write is the hub's last breath.
    hub.world.store.on_request(move |op, key| {
        let is_it = op == Op::Put && key.starts_with("executions/");
        is_it.then(|| store.on_request(|_, _| Some(Fault::Fail))).map(|()| Fault::Fail)
    });
    let receipt = sender.post("/events", event("k")).expect(201);
    hub.world.store.heal();
    assert_eq!(outcomes(&hub.event(&receipt)), ["pending"; 2]);

    hub.admin.column("/rules", "id").iter().for_each(|id| drop(hub.admin.delete(&format!("/rules/{id}")).expect(204)));
    hub.event_rule(json!({"action": {"name": "fix", "tag": "web"}}));
    hub.admin.delete("/hosts/b").expect(204);
    for name in ["b", "late"] {
        hub.host_with_action("default", name, &["web"]);
    }
    hub.world.advance(100);
    hub.world.sweep();
    assert_eq!(hub.events_told().len(), 1);
    assert_eq!(hub.executions(), ["a waiting", "b refused"]);
}

#[test]
fn hubs_that_race_with_one_key_make_one_event() {
    let (hub, sender, _) = staged();
    let twins = [hub.world.twin(), hub.world.twin()];
    let ids: Vec<String> = thread::scope(|scope| {
        let send = |n: usize| {
            let sender = sender.at(&twins[n % 2].url);
            scope.spawn(move || id(&sender.post("/events", event("k")).expect(201)))
        };
        (0..6).map(send).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!(ids, vec![hub.admin.column("/events", "id").concat(); 6]);
    assert_eq!(hub.executions(), ["a waiting", "b waiting"]);
    assert_eq!(hub.events_told().len(), 1);
}
