//! An op's life in the hub. The signatures are `ssh-keygen`'s.

use cairn_protocol::signed::{Addressee, OpKind, verify};
use cairn_tests::{
    Counts, Fault, Place, PlayedHost, Reply, SshKey, TestHub, World,
    played_host::{db, op_path, web},
    text,
};
use serde_json::{Value, json};

const HOUR: i64 = 3600;

/// A site with one key pinned, and the op that removes its guest.
fn removal(world: &World) -> (PlayedHost, SshKey, Value) {
    let (mut site, key) = (PlayedHost::new(world), world.ssh_key("ann"));
    site.pin(&[&key], &[], 1);
    let op = site.ask_for_removal();
    (site, key, op)
}

/// The one op in the site's orders, which must pass the agent's own check.
fn delivered(world: &World, site: &PlayedHost) -> OpKind {
    let (ops, keys) = (site.poll().ops, site.account.keys.as_ref().unwrap());
    assert_eq!(ops.len(), 1);
    let to = Addressee { host: &site.id, agent: &site.identity, keys, longest_window_seconds: 72 * HOUR };
    verify(&ops[0].op_blob, &ops[0].signatures, &to, world.now()).unwrap().op_kind().clone()
}

fn a_removal_is_signed_delivered_and_executed_in(world: &World) {
    let (mut site, key, op) = removal(world);
    site.admin
        .post("/operator-keys", json!({"name": "Ann", "role": "operational", "public_key": key.line}))
        .expect(201);
    assert_eq!([&op["status"], &op["op_type"], &op["host"]], ["pending_signature", "guest.remove", "box"]);
    assert_eq!(op["summary"], "Remove the guest db, and the data in data");
    assert_eq!(site.show(&op)["waiting_for"], json!([{"fingerprint": key.fingerprint(), "name": "Ann"}]));
    assert_eq!(site.look().ops, []);
    assert_eq!(site.waiting()["id"], op["id"], "the agent's blocked change is the one that the hub foresaw");

    let signed = site.sign(&op, &key).expect(200);
    assert_eq!((&signed["status"], &signed["signed_by"]), (&json!("signed"), &json!([key.fingerprint()])));
    assert!(matches!(delivered(world, &site), OpKind::RemoveGuest { guest, .. } if guest == "db"));
    assert_eq!(site.sign(&op, &key).expect(200)["status"], "delivered");
    assert_eq!(world.store.count(|| assert_eq!(site.poll().ops.len(), 1)), Counts::of(1, 0));
    assert_eq!(world.store.count(|| assert_eq!(site.report().ops.len(), 1)), Counts::of(2, 1));

    site.note_result(&op, "executed", "done");
    assert_eq!(site.converge().ops, []);
    assert_eq!(world.store.count(|| site.report()), Counts::of(2, 1));
    assert_eq!(site.admin.column("/ops", "status"), ["executed"]);
    assert_eq!(site.audited(&op), ["op.create", "op.delivered", "op.executed", "op.signed"]);
    site.ask(&op, "/reissue").refused(409, "op_not_needed");
    site.ask(&op, "/withdraw").refused(409, "op_finished");

    world.live_through(7 * 24 * HOUR);
    world.sweep();
    assert_eq!(world.keys("ops/"), [""; 0]);
}

#[test]
fn a_removal_is_signed_delivered_and_executed() {
    a_removal_is_signed_delivered_and_executed_in(&World::default());
}

#[test]
fn a_removal_is_signed_delivered_and_executed_on_s3() {
    a_removal_is_signed_delivered_and_executed_in(&World::on(Place::s3(), Default::default()));
}

#[test]
fn a_signature_that_the_agent_would_refuse_is_refused_with_the_cause() {
    let world = World::default();
    let (mut site, key, op) = removal(&world);
    let (cold, stranger, blob) = (world.ssh_key("cold"), world.ssh_key("eve"), text(&op["op_blob"]));
    site.pin(&[&key], &[&cold], 1);
    site.look();
    for (signature, cause) in [
        (stranger.sign(&blob, "cairn-op-v1"), "not pinned"),
        (cold.sign(&blob, "cairn-op-v1"), "a recovery key"),
        (key.sign(&blob, "file"), "namespace"),
        (key.sign("another op", "cairn-op-v1"), "exact bytes"),
        (key.sign(&format!("{blob}\n"), "cairn-op-v1"), "trailing newline"),
        (std::fs::read_to_string(world.place.scratch.path().join("eve")).unwrap(), "private key"),
        (String::new(), "not as `ssh-keygen"),
    ] {
        let message = site.post_signature(&op, &signature).refused(400, "invalid_signature");
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(site.audited(&op), ["op.create"]);

    let pinned = site.account.keys.take();
    site.report();
    site.sign(&op, &key).refused(409, "keys_unknown");
    site.account.keys = pinned;
    site.report();
    let saved = format!("\u{feff}{} ", key.sign(&blob, "cairn-op-v1").replace('\n', "\r\n"));
    site.post_signature(&op, &saved).expect(200);
    delivered(&world, &site);
}

#[test]
fn a_change_that_only_the_agent_foresaw_has_an_op_for_as_long_as_it_is_blocked() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.run(&[db()]);
    site.guests[0].spec.as_mut().unwrap().image = Some("docker.io/library/mysql:8".into());
    site.look();
    let op = site.waiting();
    assert_eq!(op["op_type"], "guest.rebuild");

    site.publish(&[db(), web(1)]);
    site.account.blocked = Some(Vec::new());
    site.report();
    assert_eq!(site.waiting()["id"], op["id"], "a report of an earlier generation says nothing of this one");
    site.look();
    site.account.blocked = None;
    site.report();
    assert_eq!(site.waiting()["id"], op["id"], "nor does an agent that could not look");

    site.converge();
    assert_eq!(site.show(&op)["message"], "the agent no longer needs it");
    assert_eq!(site.audited(&op), ["op.create", "op.withdrawn"]);
}

#[test]
fn putting_a_guest_back_withdraws_even_a_signed_op() {
    let world = World::default();
    let (site, key, op) = removal(&world);
    site.sign(&op, &key).expect(200);
    site.publish(&[db()]);
    assert_eq!(site.show(&op)["status"], "withdrawn");
    assert_eq!(site.poll().ops, []);
    assert!(!cairn_tests::leaks::dump(&*world.place.open()).contains("SSH SIGNATURE"));
    site.ask(&op, "/reissue").refused(409, "op_not_needed");
}

#[test]
fn a_signed_op_outlasts_a_jump_of_the_clock_and_after_an_outage_can_be_reissued() {
    let world = World::default();
    world.sweep();
    let (site, key, op) = removal(&world);
    site.sign(&op, &key).expect(200);
    world.advance(48 * HOUR);
    world.sweep();
    assert_eq!(site.report().ops, []);
    world.advance(-48 * HOUR);
    assert!(matches!(delivered(&world, &site), OpKind::RemoveGuest { .. }));

    world.advance(48 * HOUR);
    site.ask(&op, "/withdraw").refused(409, "op_finished");
    site.ask(&op, "/reissue").expect(201);
    assert_eq!(site.admin.column("/ops", "status"), ["pending_signature", "expired"]);
}

#[test]
fn an_op_expires_by_the_shorter_limit_with_or_without_a_sweep() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.account.policy.max_op_hours = 2;
    let op = site.ask_for_removal();
    world.live_through(2 * HOUR - 1);
    world.sweep();
    site.waiting();
    world.live_through(1);
    assert_eq!(site.admin.column("/ops?status=expired", "message"), ["it was not signed in time"]);
    assert!(site.admin.items("/ops?status=pending_signature").is_empty());
    world.sweep();
    world.sweep();
    let events = site.admin.items("/audit?action=op.expired");
    assert_eq!((events.len(), &events[0]["actor"]["kind"], &events[0]["target"]), (1, &json!("hub"), &op["id"]));
}

#[test]
fn a_recovery_key_alone_can_replace_the_keys() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    let [lost, cold, new] = ["lost", "cold", "new"].map(|name| world.ssh_key(name));
    let ask = |site: &PlayedHost, keys: &[&str]| {
        site.admin.post("/hosts/box/keys", json!({"operational": keys, "recovery": [cold.line]}))
    };
    ask(&site, &[&new.line]).refused(409, "keys_unknown");
    site.pin(&[&lost], &[&cold], 1);
    site.run(&[]);
    for (keys, cause) in [(&[][..], "fewer"), (&["nonsense"], "operational[0]"), (&[&*cold.line], "two roles")] {
        assert!(ask(&site, keys).refused(400, "invalid_request").contains(cause), "{cause}");
    }

    let replaced = ask(&site, &[&lost.line, &new.line]).expect(201);
    let op = ask(&site, &[&format!("{} ann@laptop\r\n", new.line)]).expect(201);
    assert_eq!(ask(&site, &[&new.line]).expect(201)["id"], op["id"]);
    assert_eq!(site.show(&replaced)["status"], "withdrawn");
    site.run(&[web(1)]);
    site.sign(&op, &new).refused(400, "invalid_signature");
    site.sign(&op, &cold).expect(200);
    assert!(
        matches!(delivered(&world, &site), OpKind::ChangeKeys(to) if to.operational == [new.line.parse().unwrap()])
    );
}

#[test]
fn ops_are_listed_newest_first_and_only_to_those_who_may_see_their_customer() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    let [foreign, own, _] = [("default", "Far-1"), ("acme", "a"), ("acme", "b")].map(|(customer, name)| {
        world.advance(1);
        PlayedHost::of(&admin, customer, name).ask_for_removal()
    });
    admin.post(&op_path(&own, "/withdraw"), json!({})).expect(200);
    for (query, hosts) in [
        ("", &["acme~b", "acme~a", "Far-1"][..]),
        ("customer=acme", &["acme~b", "acme~a"]),
        ("host=far-1", &["Far-1"]),
        ("status=pending_signature", &["acme~b", "Far-1"]),
        ("open=false", &["acme~a"]),
    ] {
        assert_eq!(admin.column(&format!("/ops?{query}"), "host"), hosts, "{query}");
    }
    let next = text(&admin.get("/ops?limit=2").expect(200)["next"]);
    let last = admin.get(&format!("/ops?limit=2&cursor={next}")).expect(200);
    assert_eq!(last, json!({"items": [foreign], "next": null}));
    admin.get("/ops?status=waiting").refused(400, "invalid_request");

    let limited = admin.as_holder_of(&admin.post("/tokens", json!({"name": "a", "customers": ["acme"]})).expect(201));
    assert_eq!(limited.column("/ops", "host"), ["acme~b", "acme~a"]);
    assert!(limited.items("/ops?host=Far-1").is_empty() && limited.items("/ops?customer=default").is_empty());
    limited.get(&op_path(&foreign, "")).refused(404, "not_found");
    for (action, body) in [("/withdraw", json!({})), ("/reissue", json!({})), ("/signature", json!({"signature": ""}))]
    {
        limited.post(&op_path(&foreign, action), body).refused(404, "not_found");
    }
    limited.post(&op_path(&own, "/reissue"), json!({})).expect(201);
}

#[test]
fn listing_ops_reads_no_host_that_has_none() {
    let world = World::default();
    let (site, ..) = removal(&world);
    let cost = || world.store.count(|| assert_eq!(site.admin.items("/ops?open=true").len(), 1));
    assert_eq!(cost(), Counts { list: 1, ..Counts::of(5, 0) });
    (0..3).for_each(|n| PlayedHost::of(&site.admin, "default", &format!("idle{n}")).run(&[web(1)]));
    assert_eq!(cost(), Counts { list: 1, ..Counts::of(5, 0) });
}

#[test]
fn two_who_sign_at_once_on_two_hubs_are_both_counted() {
    let world = World::default();
    let (twin, mut site) = (world.twin(), PlayedHost::new(&world));
    let [ann, bob] = ["ann", "bob"].map(|name| world.ssh_key(name));
    site.pin(&[&ann, &bob], &[], 2);
    let op = site.ask_for_removal();
    assert_eq!(op["signatures_needed"], 2);
    let posts = [(&ann, &world.url), (&bob, &twin.url)]
        .map(|(key, url)| (site.admin.at(url), json!({"signature": key.sign(&text(&op["op_blob"]), "cairn-op-v1")})));
    std::thread::scope(|scope| {
        for (client, body) in posts {
            let path = op_path(&op, "/signature");
            scope.spawn(move || client.post(&path, body).expect(200));
        }
    });
    assert_eq!(site.audited(&op), ["op.add_signature", "op.create", "op.signed"]);
    delivered(&world, &site);
}

#[test]
fn a_step_that_a_crash_cut_short_is_taken_again_and_audited_once() {
    let world = World::default();
    let (admin, key) = (world.admin(), world.ssh_key("ann"));
    for (round, fault) in [Fault::Fail, Fault::LoseReply].into_iter().enumerate() {
        for nth in 0.. {
            let mut site = PlayedHost::of(&admin, "default", &format!("h{round}-{nth}"));
            site.pin(&[&key], &[], 1);
            let (op, mut has_died) = (site.ask_for_removal(), false);
            let mut crash_and_repeat = |step: &dyn Fn() -> Reply| {
                let died = world.store.die_at_write(nth, fault);
                step();
                world.store.heal();
                has_died |= died();
                step().expect(200)
            };
            crash_and_repeat(&|| site.sign(&op, &key));
            assert_eq!(crash_and_repeat(&|| site.agent.get("/poll"))["orders"]["ops"][0]["id"], op["id"]);
            site.note_result(&op, "executed", "");
            crash_and_repeat(&|| site.send_report());
            world.advance(120);
            world.sweep();

            let case = format!("{fault:?} at write {nth}");
            assert_eq!(site.audited(&op), ["op.create", "op.delivered", "op.executed", "op.signed"], "{case}");
            assert_eq!(world.keys("ops/open/"), [""; 0], "{case}");
            if !has_died {
                assert!(nth > 2, "the steps hardly wrote anything");
                break;
            }
        }
    }
}
