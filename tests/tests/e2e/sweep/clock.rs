//! A hub whose clock is wrong deletes nothing for it, says so, and goes on as before once the clock is right.

use std::collections::BTreeSet;

use cairn_core::platform::pending::{self, Work};
use cairn_protocol::Timestamp;
use cairn_tests::{
    Client, PASSWORD, Place, Process, TestHub, World, block_on,
    samples::{batch, steps},
};
use serde_json::{Value, json};

use super::disk;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
const JUMPS: [i64; 3] = [3 * DAY, 40 * DAY, 730 * DAY];

/// A hub that has run for seven hours, and has something of each kind that expires.
struct Lived {
    hub: TestHub,
    web: Client,
    began: Timestamp,
}

impl Lived {
    fn new() -> Self {
        let hub = TestHub::watching();
        let (web, began) = (hub.host("web"), hub.world.now());
        for seq in 0..7 {
            hub.world.live_through(HOUR);
            web.post("/host-report", batch("r", hub.world.now(), [(seq, hub.world.now())])).expect(200);
            hub.world.sweep();
        }
        hub.report(2, &web, &disk(99));
        hub.report(2, &web, &disk(1));
        hub.host("gone");
        hub.admin.delete("/hosts/gone").expect(204);
        hub.admin.post("/enrolment-tokens", json!({})).expect(201);
        hub.admin.post("/service-accounts", json!({"name": "a", "scope": "user", "ttl_days": 1})).expect(201);
        hub.wait(2);
        let lived = Self { hub, web, began };
        for kind in ["history/", "audit/", "alerts/history/", "events/", "accounts/", "enrolment-tokens/"] {
            assert!(lived.objects().iter().any(|key| key.starts_with(kind)), "there is nothing in {kind}");
        }
        lived
    }

    fn objects(&self) -> BTreeSet<String> {
        self.hub.world.keys("").into_iter().filter(|key| !key.starts_with(pending::PREFIX)).collect()
    }

    /// How many of the first day's samples a chart shows, each at its own second.
    fn raw_samples(&self) -> usize {
        let range = format!("from={}&to={}&step=1&series=n", self.began, self.began.plus_seconds(8 * HOUR));
        steps(&admin(&self.hub.world), "web", &range).iter().filter(|(_, _, n)| !n.is_nan()).count()
    }
}

/// Anew each time, since a login ends by the clock.
fn admin(world: &World) -> Client {
    world.guest.log_in("admin", PASSWORD)
}

fn doubt(world: &World) -> Value {
    admin(world).get("/state").expect(200)["clock_doubt"].take()
}

#[test]
fn a_day_of_sweeps_on_a_clock_that_is_ahead_deletes_nothing() {
    for (jump, reports_first) in JUMPS.into_iter().zip([false, true, false]) {
        let lived = Lived::new();
        let (world, before) = (&lived.hub.world, lived.objects());
        assert_eq!((lived.raw_samples(), doubt(world)), (7, Value::Null));
        let jumped_at = world.now();
        world.advance(jump);
        for _ in 0..23 {
            if reports_first {
                lived.web.beat();
            }
            world.sweep();
            world.advance(HOUR);
        }
        assert_eq!(&before - &lived.objects(), BTreeSet::new(), "{jump}");
        assert_eq!(doubt(world), json!({"from": jumped_at, "to": jumped_at.plus_seconds(jump)}));
        assert!(admin(world).send("GET", "/", b"").text.contains("or its clock jumped"));

        let written_meanwhile = lived.objects();
        world.advance(-jump);
        world.sweep();
        assert_eq!(&written_meanwhile - &lived.objects(), BTreeSet::new(), "{jump}");
        assert_eq!(lived.raw_samples(), 7, "{jump}");
    }
}

#[test]
fn after_the_clock_returns_alerts_notes_and_retention_go_on() {
    let lived = Lived::new();
    let (hub, world) = (&lived.hub, &lived.hub.world);
    world.advance(730 * DAY);
    hub.report(3, &lived.web, &disk(1));
    block_on(pending::note(&world.hub, &Work::Outbox { key: "gone.json".into() })).unwrap();
    world.advance(-730 * DAY);
    hub.report(3, &lived.web, &disk(1));
    assert_eq!((doubt(world), world.keys(pending::PREFIX)), (Value::Null, vec![]));
    assert_eq!(hub.report(2, &lived.web, &disk(99)), ["raised disk_space web /"]);

    for seconds in [3 * DAY, 6 * HOUR] {
        world.live_through(seconds);
        world.sweep();
    }
    assert!(!world.keys("history/").iter().any(|key| key.contains("raw-2026-03-02")));
}

#[test]
fn what_was_written_while_the_clock_was_behind_is_kept_when_it_is_put_right() {
    let lived = Lived::new();
    let world = &lived.hub.world;
    world.advance(-730 * DAY);
    admin(world).add_host("meanwhile");
    lived.hub.report(2, &lived.web, &json!({"cpu": {"used_pct": 5}}));
    assert!(doubt(world)["to"].as_str() < doubt(world)["from"].as_str());
    let before = lived.objects();
    world.advance(730 * DAY);
    for _ in 0..8 {
        world.sweep();
        world.advance(HOUR);
    }
    assert_eq!(&before - &lived.objects(), BTreeSet::new());
    assert!(world.keys("history/").iter().any(|key| key.contains("month-2024-03")));
}

#[test]
fn a_store_with_no_pulse_or_an_old_backup_loses_nothing_at_its_first_sweep() {
    let lived = Lived::new();
    let (source, restored) = (&lived.hub.world.place, Place::directory());
    Process::run(restored.command("cairn").arg("import").arg(source.path())).succeeded();
    // These go by the machine's own clock, which is months past the test's.
    Process::run(restored.command("cairn").arg("sweep")).succeeded();
    assert!(Process::run(restored.command("cairn").arg("doctor")).succeeded().contains("warn  No sweep ran for"));
    let is_lost = |key: &String| !restored.path().join(key).exists();
    assert_eq!(lived.objects().into_iter().filter(is_lost).collect::<Vec<_>>(), [""; 0]);

    let before = lived.objects();
    block_on(source.open().delete("sweep/pulse.json")).unwrap();
    lived.hub.world.advance(730 * DAY);
    lived.hub.wait(2);
    assert_eq!(&before - &lived.objects(), BTreeSet::new());
}

#[test]
fn a_hub_that_was_off_for_months_deletes_each_thing_once_it_has_run_for_its_retention() {
    let lived = Lived::new();
    let world = &lived.hub.world;
    let before = lived.objects();
    let left_after = |seconds: i64| {
        world.live_through(seconds);
        world.sweep();
        let left = &before & &lived.objects();
        let kinds = ["raw-", "accounts/", "events/records/", "day-", "audit/", "alerts/history/", "~gone"];
        kinds.into_iter().filter(|kind| left.iter().any(|key| key.contains(kind))).collect::<Vec<_>>()
    };
    world.advance(500 * DAY);
    assert_eq!(left_after(DAY), ["raw-", "accounts/", "events/records/", "day-", "audit/", "alerts/history/", "~gone"]);
    assert_eq!(left_after(20 * DAY), ["events/records/", "day-", "audit/", "alerts/history/", "~gone"]);
    assert_eq!(doubt(world), Value::Null);
    assert_eq!(left_after(20 * DAY), ["audit/", "alerts/history/", "~gone"]);
    assert_eq!(left_after(365 * DAY), [""; 0]);
}

#[test]
fn a_host_that_died_while_the_clock_was_ahead_goes_down_and_stays_down() {
    for jump in [DAY, 730 * DAY] {
        let hub = TestHub::watching();
        hub.set(json!({"stale_after_seconds": 240, "down_after_seconds": 600}));
        let (dies, lives) = (hub.host("dies"), hub.host("lives"));
        hub.world.advance(jump);
        hub.report(1, &dies, &disk(1));
        lives.beat();
        hub.world.advance(-jump);
        let is_current = || admin(&hub.world).get("/hosts/dies/recovery").expect(200)["checks"][0]["ok"] == true;
        assert_eq!((hub.status("dies"), is_current()), (json!("stale"), false));
        assert_eq!((hub.wait(1), is_current()), (vec![], false));
        assert_eq!(hub.run(12, || lives.beat()), ["raised host_stale dies", "escalated host_down dies"]);

        // The clock reaches the date that the report had.
        hub.world.advance(jump - 13 * 60);
        hub.run(1, || lives.beat());
        assert_eq!(admin(&hub.world).get("/hosts/dies").expect(200)["status"], "down");
        assert_eq!(hub.report(1, &dies, &disk(1)), ["resolved host_recovered dies"]);
        assert!(is_current());
    }
}

#[test]
fn a_clock_that_goes_back_revives_no_host() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 240, "down_after_seconds": 600}));
    hub.host("dead");
    assert_eq!(hub.wait(11).len(), 2);
    hub.world.advance(-DAY);
    assert_eq!(hub.wait(2), [""; 0]);
    assert_eq!(admin(&hub.world).get("/hosts/dead").expect(200)["status"], "down");
}
