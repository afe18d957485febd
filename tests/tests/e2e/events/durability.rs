//! One execution for each matching rule and host, whatever crashes or races.

use std::thread;

use cairn_tests::{Client, Fault, Op};
use serde_json::{Value, json};

use super::rig::*;
use crate::access::props::account;

/// Two hosts under a rule for their tag, and a rule that tells the webhook. Neither rule has a turn to spare.
fn staged() -> (Rig, Client, [Client; 2]) {
    let rig = Rig::default();
    let hosts = ["a", "b"].map(|name| rig.host("default", name, &["web"]));
    rig.rule(json!({"action": {"name": "fix", "tag": "web"}, "max_per_minute": 1}));
    rig.rule(json!({"max_per_minute": 1}));
    let sender = account(&rig.admin, "webhook", 24).client;
    (rig, sender, hosts)
}

fn event(key: &str) -> Value {
    json!({"trigger_type": BUILT, "idempotency_key": key})
}

#[test]
fn a_crash_at_any_write_loses_nothing_and_doubles_nothing() {
    for fault in [Fault::Fail, Fault::LoseReply] {
        let (rig, sender, hosts) = staged();
        for nth in 0.. {
            let event = event(&nth.to_string());
            let died = rig.world.store.die_at_write(nth, fault);
            let mut reply = sender.post("/events", event.clone());
            rig.world.store.heal();
            if reply.status == 503 {
                reply = sender.post("/events", event);
            }
            rig.world.advance(100);
            hosts.iter().for_each(|host| report(host, &[]));
            // This sweep finishes the event, and the next delivers its message.
            rig.world.sweep();
            let case = format!("{fault:?} at write {nth}");
            assert_eq!(rig.told().len(), nth + 1, "{case}");
            assert_eq!(outcomes(&rig.shown(&reply.expect(201))), ["dispatched"; 2], "{case}");
            assert_eq!(rig.admin.items("/events").len(), nth + 1, "{case}");
            assert_eq!(rig.world.keys("executions/").len(), 2 * (nth + 1), "{case}");
            assert!(rig.world.keys("pending/").is_empty(), "{case}");
            for host in &hosts {
                let ordered = host.get("/poll").expect(200)["orders"]["executions"].take();
                assert_eq!(ordered.as_array().map(Vec::len), Some(1), "{case}");
                rig.admin.post(&format!("/executions/{}/cancel", id(&ordered[0])), json!({})).expect(200);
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
    let (rig, sender, _) = staged();
    let store = rig.world.store.clone();
    // The first refused write is the hub's last breath.
    rig.world.store.on_request(move |op, key| {
        let is_it = op == Op::Put && key.starts_with("executions/");
        is_it.then(|| store.on_request(|_, _| Some(Fault::Fail))).map(|()| Fault::Fail)
    });
    let receipt = sender.post("/events", event("k")).expect(201);
    rig.world.store.heal();
    assert_eq!(outcomes(&rig.shown(&receipt)), ["pending"; 2]);

    rig.admin.column("/rules", "id").iter().for_each(|id| drop(rig.admin.delete(&format!("/rules/{id}")).expect(204)));
    rig.rule(json!({"action": {"name": "fix", "tag": "web"}}));
    rig.admin.delete("/hosts/b").expect(204);
    for name in ["b", "late"] {
        rig.host("default", name, &["web"]);
    }
    rig.world.advance(100);
    rig.world.sweep();
    assert_eq!(rig.told().len(), 1);
    assert_eq!(rig.executions(), ["a waiting", "b refused"]);
}

#[test]
fn hubs_that_race_with_one_key_make_one_event() {
    let (rig, sender, _) = staged();
    let twins = [rig.world.twin(), rig.world.twin()];
    let ids: Vec<String> = thread::scope(|scope| {
        let send = |n: usize| {
            let sender = sender.at(&twins[n % 2].url);
            scope.spawn(move || id(&sender.post("/events", event("k")).expect(201)))
        };
        (0..6).map(send).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!(ids, vec![rig.admin.column("/events", "id").concat(); 6]);
    assert_eq!(rig.executions(), ["a waiting", "b waiting"]);
    assert_eq!(rig.told().len(), 1);
}
