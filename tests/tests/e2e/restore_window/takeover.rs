//! The restore window, and taking a host over through it.

use std::{sync::Mutex, thread};

use cairn_tests::{
    Client, Fault, HOUR, Op, PlayedHost, TestHub, World, block_on,
    played_host::{db, key_for, reported_guest},
    text, with,
};
use serde_json::{Value, json};

use super::escrow;

const WINDOW: &str = "/hosts/box/restore";
const ROUTES: [&str; 2] = ["/enrol/escrows", "/enrol"];

/// What a machine sends with this secret. `machine` tells its attempt from another's.
fn asking(secret: &str, value: &Value, machine: &str) -> Value {
    json!({"name": "box", secret: value, "attempt": format!("{machine:*>40}"), "restore": true})
}

fn open(admin: &Client, terms: Value, machine: &str) -> Value {
    asking("enrolment_token", &admin.post(WINDOW, terms).expect(201)["token"], machine)
}

#[track_caller]
fn refused(world: &World, request: &Value, status: u16, code: &str) -> String {
    ROUTES.map(|route| world.guest.post(route, request.clone()).refused(status, code)).concat()
}

fn run_report(run: &str, seq: u32) -> Value {
    json!({"uptime_seconds": 1, "delivery": {"run_id": run, "report_seq": seq}})
}

#[test]
fn a_takeover_ends_what_the_lost_machine_held_and_keeps_what_the_operator_wrote() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.account.policy.commands = vec!["report".into()];
    let (admin, lost, op) = (site.admin.clone(), site.agent.clone(), site.ask_for_removal());
    let command = admin.post("/hosts/box/commands", json!({"action": "report"})).expect(201);
    let (published, staged) = (site.published(), lost.post("/self/rotate", json!({})).expect(200));
    for key in [1, 2] {
        lost.post("/escrows", escrow(key, "a")).expect(201);
    }
    let request = with(open(&admin, json!({}), "a"), "name", "not even a name!".into());
    // A thief's copy has been reporting beside it.
    for (run, seq) in ["a", "b"].into_iter().cycle().zip(1..=6) {
        lost.post("/host-report", run_report(run, seq)).expect(200);
    }
    assert_eq!(admin.get("/hosts/box").expect(200)["token_conflict"], true);

    let record = || block_on(world.place.open().get("hosts/default~box.json")).unwrap().unwrap().bytes;
    let before = record();
    let offered = world.guest.post("/enrol/escrows", request.clone()).expect(200);
    assert_eq!((offered, record()), (json!({"items": [escrow(2, "a"), escrow(1, "a")]}), before));
    lost.heartbeat().expect(200);

    world.advance(1);
    let enrolled = world.guest.post("/enrol", request.clone()).expect(201);
    assert_eq!(enrolled["host"], "box");
    for old in [lost, admin.as_holder_of(&staged)] {
        old.heartbeat().refused(401, "token_revoked");
    }
    site.agent = admin.as_holder_of(&enrolled);
    assert_eq!(site.published(), published);
    assert_eq!(site.agent.get("/poll").expect(200)["orders"]["commands"], Value::Null);
    assert_eq!(admin.get(&format!("/commands/{}", text(&command["id"]))).expect(200)["status"], "failed");
    assert_eq!((site.show(&op)["status"].take(), world.keys("ops/open/").len()), (json!("withdrawn"), 0));
    site.agent.post("/host-report", run_report("c", 1)).expect(200);
    assert_eq!(admin.get("/hosts/box").expect(200)["token_conflict"], false);

    assert!(refused(&world, &request, 409, "restore_window_closed").contains("has been used"));
    let events = admin.items("/audit?action=restore");
    let mut said: Vec<_> = events.iter().map(|it| [&it["action"], &it["actor"]["kind"]].map(text).join(" ")).collect();
    said.sort();
    let by_token = ["read_escrows", "refused", "refused", "take_over"].map(|it| format!("restore.{it} restore_token"));
    assert_eq!((said[0].as_str(), &said[1..]), ("restore.open user", &by_token[..]));
}

#[test]
fn guests_keys_end_and_a_report_that_was_on_its_way_adds_none() {
    let TestHub { world, admin, .. } = TestHub::default();
    let mut lost = PlayedHost::unmanaged(&admin, "default", "box");
    let (guest, (late_guest, key_sha256)) = (lost.make("app"), key_for(&admin, "box", "late"));
    guest.guest_heartbeat().expect(200);
    let (twin, request) = (world.twin(), Mutex::new(Some(open(&admin, json!({}), "a"))));
    let elsewhere = twin.guest.clone();
    world.store.on_request(move |op, _| {
        if let Some(request) = request.lock().unwrap().take_if(|_| op == Op::Put) {
            elsewhere.post("/enrol", request).expect(201);
        }
        None
    });
    lost.guests.push(reported_guest(json!({"name": "late", "durable_id": "late", "key_sha256": key_sha256})));
    lost.agent.post("/host-report", json!({"guests": lost.guests})).refused(401, "token_revoked");
    assert_eq!([guest, late_guest].map(|guest| guest.guest_heartbeat().status), [401, 401]);
}

#[test]
fn a_lost_reply_is_retried_by_its_own_attempt_alone_and_needs_no_report() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.run(&[db()]);
    for key in ["heads/", "history/", "fleet/"].iter().flat_map(|prefix| world.keys(prefix)) {
        block_on(world.place.open().delete(&key)).unwrap();
    }
    let request = open(&site.admin, json!({"ttl_seconds": 60}), "a");
    world.guest.post("/enrol", request.clone()).expect(201);
    refused(&world, &with(request.clone(), "attempt", "b".repeat(40).into()), 409, "restore_window_closed");
    refused(&world, &with(request.clone(), "attempt", Value::Null), 409, "restore_window_closed");

    world.advance(HOUR - 1);
    world.guest.post("/enrol/escrows", request.clone()).expect(200);
    site.agent = site.admin.as_holder_of(&world.guest.post("/enrol", request.clone()).expect(201));
    // The first request, arriving after its own retry.
    world.guest.post("/enrol", request.clone()).expect(201);
    assert_eq!(site.published().state.guests.len(), 1);
    world.advance(1);
    refused(&world, &request, 409, "restore_window_closed");
}

#[test]
fn the_lost_machine_cannot_retry_its_own_enrolment_and_a_rotation_ends_the_new_ones_retries() {
    let TestHub { world, admin, .. } = TestHub::default();
    let token = admin.post("/enrolment-tokens", json!({})).expect(201)["token"].take();
    let enrolment = with(asking("enrolment_token", &token, "a"), "restore", false.into());
    world.guest.post("/enrol", enrolment.clone()).expect(201);
    let request = open(&admin, json!({}), "a");
    world.guest.post("/enrol", request.clone()).expect(201);
    world.guest.post("/enrol", enrolment).refused(409, "already_exists");
    admin.post("/hosts/box/rotate", json!({})).expect(200);
    refused(&world, &request, 409, "restore_window_closed");
}

#[test]
fn each_refusal_names_its_cause_and_leaves_the_host_alone() {
    let TestHub { world, admin, .. } = TestHub::default();
    let agent = admin.with_token(&admin.add_host("box"));
    admin.add_customer("acme");
    let enrolment_token =
        |terms| asking("enrolment_token", &admin.post("/enrolment-tokens", terms).expect(201)["token"], "a");
    let (ours, spent) = (enrolment_token(json!({})), enrolment_token(json!({})));
    let theirs = enrolment_token(json!({"customer": "acme"}));
    world.guest.post("/enrol", json!({"name": "other", "enrolment_token": spent["enrolment_token"]})).expect(201);

    refused(&world, &ours, 409, "no_restore_window");
    refused(&world, &with(ours.clone(), "name", "absent".into()), 409, "no_restore_window");
    let replaced = open(&admin, json!({"token_only": false}), "a");
    refused(&world, &theirs, 409, "no_restore_window");
    refused(&world, &spent, 401, "token_exhausted");
    refused(&world, &with(replaced.clone(), "customer", "acme".into()), 400, "invalid_request");
    refused(&world, &with(replaced.clone(), "fingerprints", json!({"command": "x"})), 409, "fingerprint_mismatch");
    let plain = world.guest.post("/enrol", with(replaced.clone(), "restore", false.into()));
    assert!(plain.refused(400, "invalid_request").contains("--restore"));
    admin.with_token(&text(&replaced["enrolment_token"])).get("/desired").refused(401, "invalid_token");

    let strict = open(&admin, json!({}), "a");
    refused(&world, &replaced, 401, "invalid_token");
    refused(&world, &ours, 403, "restore_token_needed");
    admin.post("/customers/default/block", json!({})).expect(200);
    refused(&world, &strict, 403, "customer_blocked");
    admin.post("/customers/default/unblock", json!({})).expect(200);
    world.advance(4 * HOUR);
    assert!(refused(&world, &strict, 409, "restore_window_expired").contains("2026-03-02T16:00:00"));

    let closed = open(&admin, json!({}), "a");
    admin.delete(WINDOW).expect(204);
    assert_eq!(world.store.count(|| admin.delete(WINDOW).expect(204)).put, 0);
    assert!(refused(&world, &closed, 409, "restore_window_closed").contains("closed by an operator"));
    agent.heartbeat().expect(200);

    let orphaned = open(&admin, json!({}), "a");
    admin.delete("/hosts/box").expect(204);
    refused(&world, &orphaned, 409, "no_restore_window");
    admin.add_host("box");
    refused(&world, &orphaned, 401, "invalid_token");
    // No refusal has cost this token its one use.
    open(&admin, json!({"token_only": false}), "a");
    for status in [[200, 201]; 2] {
        assert_eq!(ROUTES.map(|route| world.guest.post(route, ours.clone()).status), status);
    }
    assert_eq!(admin.items("/enrolment-tokens").iter().filter(|token| token["uses"] == 1).count(), 2);
}

#[test]
fn the_customers_passphrase_restores_only_if_the_operator_says_so_and_a_right_secret_is_throttled_too() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_customer("acme");
    admin.add_host_of("acme", "box");
    let words = admin.post("/customers/acme/passphrase", json!({})).expect(201)["passphrase"].take();
    let request = with(asking("passphrase", &words, "a"), "customer", "acme".into());
    for terms in [json!({}), json!({"token_only": null}), json!({"token_only": true})] {
        admin.post("/hosts/acme~box/restore", terms).expect(201);
        refused(&world, &request, 403, "restore_token_needed");
    }
    let token = admin.post("/hosts/acme~box/restore", json!({"token_only": false})).expect(201)["token"].take();
    let read = || world.guest.post("/enrol/escrows", asking("enrolment_token", &token, "a")).status;
    assert_eq!((0..40).take_while(|_| read() == 200).count(), 30);
    assert_eq!(read(), 429);

    let wrong = with(request.clone(), "passphrase", "six wrong words".into());
    world.guest.post("/enrol/escrows", wrong).refused(401, "invalid_credentials");
    assert_eq!(world.guest.post("/enrol", request).expect(201)["host"], "acme~box");
}

#[test]
fn of_machines_that_race_exactly_one_gets_the_host() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_host("box");
    let request = open(&admin, json!({}), "a");
    let ask = |machine: &str| world.guest.post("/enrol", with(request.clone(), "attempt", machine.repeat(40).into()));
    let mut statuses = thread::scope(|scope| {
        ["a", "b", "c", "d"].map(|machine| scope.spawn(move || ask(machine).status)).map(|it| it.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409]);
}

#[test]
fn a_hub_that_dies_in_a_takeover_leaves_all_of_it_or_none_and_the_retry_finishes() {
    let TestHub { world, admin, .. } = TestHub::default();
    for (round, fault) in [Fault::Fail, Fault::LoseReply].into_iter().enumerate() {
        for nth in 0.. {
            let mut site = PlayedHost::of(&admin, "default", &format!("box-{round}-{nth}"));
            let op = site.ask_for_removal();
            let token = admin.post(&format!("/hosts/{}/restore", site.id), json!({})).expect(201)["token"].take();
            let request = asking("enrolment_token", &token, "a");
            let died = world.store.die_at_write(nth, fault);
            let status = world.guest.post("/enrol", request.clone()).status;
            world.store.heal();
            let is_taken = site.agent.get("/self").status == 401;
            assert_eq!(site.show(&op)["status"] == "withdrawn", is_taken, "{fault:?} at write {nth}");
            assert!(status == 503 || (status == 201 && is_taken), "{fault:?} at write {nth}: {status}");

            admin.as_holder_of(&world.guest.post("/enrol", request).expect(201)).heartbeat().expect(200);
            site.agent.heartbeat().refused(401, "token_revoked");
            world.advance(120);
            world.sweep();
            assert_eq!(admin.items(&format!("/audit?action=restore.take_over&target={}", site.id)).len(), 1);
            // Beyond the record's own write there is only the copying of its events.
            if !died() || status == 201 {
                break;
            }
        }
    }
}

#[test]
fn an_immediate_rotation_closes_the_window_and_a_staged_one_does_not() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_host("box");
    let request = open(&admin, json!({}), "a");
    admin.post("/hosts/box/rotate", json!({"mode": "staged"})).expect(200);
    world.guest.post("/enrol/escrows", request.clone()).expect(200);
    admin.post("/hosts/box/rotate", json!({})).expect(200);
    refused(&world, &request, 409, "restore_window_closed");
}

#[test]
fn a_window_from_a_clock_that_was_ahead_does_not_work_and_can_be_closed() {
    let world = World::default();
    world.admin().add_host("box");
    let now = world.now();
    let ahead = now.plus_seconds(1000 * HOUR);
    world.set_time(ahead);
    let request = open(&world.admin(), json!({}), "a");
    world.set_time(now);
    assert!(refused(&world, &request, 409, "restore_window_expired").contains("clock was ahead"));
    world.admin().delete(WINDOW).expect(204);
    world.set_time(ahead);
    refused(&world, &request, 409, "restore_window_closed");
}
