//! `POST /enrol`, and what an operator prepares for it.

use std::{fs, thread};

use cairn_tests::{Client, Fault, Process, Reply, SshKey, TestHub, World, command, leaks, text};
use serde_json::{Value, json};

use super::{passphrase, works};

fn by_token(hub: &Client, name: &str, token: &str, attempt: usize) -> Reply {
    hub.post("/enrol", json!({"name": name, "enrolment_token": token, "attempt": format!("attempt-{attempt:032}")}))
}

fn by_words(hub: &Client, name: &str, customer: &str, words: &str) -> Reply {
    hub.post("/enrol", json!({"name": name, "customer": customer, "passphrase": words}))
}

fn uses(admin: &Client) -> Value {
    admin.items("/enrolment-tokens")[0]["uses"].clone()
}

/// Eight requests at once, to two instances.
fn race(world: &World, request: impl Fn(&Client, usize) -> Reply + Sync) -> Vec<Reply> {
    let twin = world.twin();
    let (hubs, request) = ([&world.guest, &twin.guest], &request);
    thread::scope(|scope| {
        let racers: Vec<_> = (0..8).map(|n| scope.spawn(move || request(hubs[n % 2], n))).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}

fn winners(replies: &[Reply]) -> usize {
    replies.iter().filter(|reply| reply.status == 201).count()
}

#[test]
fn a_passphrase_is_kept_as_a_hash_and_works_however_it_is_typed_until_it_is_replaced() {
    let world = World::default();
    let (admin, guest) = (world.admin(), &world.guest);
    admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let words = passphrase(&admin, "acme");
    let dump = leaks::dump(&*world.store);
    assert!(!dump.contains(&words) && !dump.contains(&words.replace('-', "")));

    let enrolled = by_words(guest, "pve", " ACME", &words.to_uppercase().replace('-', " \u{a0}")).expect(201);
    assert_eq!(guest.as_holder_of(&enrolled).post("/host-report", json!({})).expect(200)["host"], "acme~pve");
    let refusals = [("default", &words[..]), ("nobody", &words), ("../x", &words), ("acme", "other words")];
    for (customer, words) in refusals {
        let message = by_words(guest, "x", customer, words).refused(401, "invalid_credentials");
        assert_eq!(message, "the customer or the passphrase is wrong");
    }
    assert_eq!(admin.column("/audit", "action").iter().filter(|action| *action == "enrolment.failed").count(), 4);

    let newer = passphrase(&admin, "acme");
    by_words(guest, "x", "acme", &words).refused(401, "invalid_credentials");
    admin.delete("/customers/acme/passphrase").expect(204);
    by_words(guest, "x", "acme", &newer).refused(401, "invalid_credentials");
    assert!(works(guest, &text(&enrolled["token"])));
}

#[test]
fn guessing_is_throttled_across_instances_and_only_for_a_while() {
    let world = World::default();
    let (twin, words) = (world.twin(), passphrase(&world.admin(), "default"));
    for hub in [&world.guest, &twin.guest].repeat(5) {
        by_words(hub, "a", "default", "a guess").refused(401, "invalid_credentials");
    }
    let throttled = by_words(&twin.guest, "a", "default", &words);
    throttled.refused(429, "rate_limited");
    world.advance(throttled.header("retry-after").parse().unwrap());
    by_words(&world.guest, "a", "default", &words).expect(201);
    by_words(&world.guest, "b", "default", &words).expect(201);
}

#[test]
fn a_token_gives_its_customer_and_tags_until_it_is_spent_expired_or_revoked() {
    let world = World::default();
    let (admin, guest) = (world.admin(), &world.guest);
    admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let token = admin.add_enrolment_token(json!({"customer": "acme", "tags": ["web"], "max_uses": 2, "ttl_hours": 1}));
    guest.with_token(&token).get("/self").refused(401, "invalid_token");
    by_token(guest, "a", &format!("{}AAAA", &token[..token.len() - 4]), 1).refused(401, "invalid_token");
    let elsewhere = json!({"name": "a", "customer": "default", "enrolment_token": token});
    assert!(guest.post("/enrol", elsewhere).refused(400, "invalid_request").contains("for the customer acme"));

    by_token(guest, "a", &token, 1).expect(201);
    assert_eq!(admin.get("/hosts/acme~a").expect(200)["tags"], json!(["web"]));
    world.advance(3599);
    by_token(guest, "b", &token, 1).expect(201);
    by_token(guest, "c", &token, 1).refused(401, "token_exhausted");
    world.advance(1);
    by_token(guest, "c", &token, 1).refused(401, "token_expired");

    let revoked = admin.post("/enrolment-tokens", json!({})).expect(201);
    admin.delete(&format!("/enrolment-tokens/{}", text(&revoked["id"]))).expect(204);
    by_token(guest, "c", &text(&revoked["token"]), 1).refused(401, "token_revoked");
}

#[test]
fn racers_cannot_overspend_a_token() {
    let TestHub { world, admin, .. } = TestHub::default();
    let token = admin.add_enrolment_token(json!({"max_uses": 3}));
    let replies = race(&world, |hub, n| by_token(hub, &format!("h{n}"), &token, n));
    assert_eq!((winners(&replies), uses(&admin), world.keys("hosts/").len()), (3, json!(3), 3));
}

#[test]
fn a_race_for_one_name_has_one_winner_and_costs_one_use() {
    let TestHub { world, admin, .. } = TestHub::default();
    let token = admin.add_enrolment_token(json!({"max_uses": 8}));
    let replies = race(&world, |hub, n| by_token(hub, "same", &token, n));
    assert_eq!((winners(&replies), uses(&admin)), (1, json!(1)));
    for loser in replies.iter().filter(|reply| reply.status != 201) {
        assert!(loser.refused(409, "already_exists").contains("never takes over"));
    }
}

#[test]
fn an_attempt_that_races_itself_gets_a_working_token_in_every_reply() {
    let TestHub { world, admin, .. } = TestHub::default();
    let token = admin.add_enrolment_token(json!({}));
    let replies = race(&world, |hub, _| by_token(hub, "a", &token, 1));
    assert!(replies.iter().all(|reply| works(&world.guest, &text(&reply.expect(201)["token"]))));
    assert_eq!(uses(&admin), 1);
}

#[test]
fn only_the_same_attempt_can_be_retried_and_only_until_the_host_reports() {
    let world = World::default();
    let (admin, guest) = (world.admin(), &world.guest);
    let token = admin.add_enrolment_token(json!({"max_uses": 5}));
    let made_by_hand = admin.add_host("db");
    by_token(guest, "DB", &token, 1).refused(409, "already_exists");
    assert!(works(guest, &made_by_hand));

    let lost = by_token(guest, "a", &token, 1).expect(201);
    by_token(guest, "a", &token, 2).refused(409, "already_exists");
    guest.post("/enrol", json!({"name": "a", "enrolment_token": token})).refused(409, "already_exists");
    let kept = by_token(guest, "a", &token, 1).expect(201);
    guest.as_holder_of(&kept).post("/host-report", json!({})).expect(200);
    guest.as_holder_of(&lost).get("/self").refused(401, "token_revoked");
    by_token(guest, "a", &token, 1).refused(409, "already_exists");

    admin.delete("/hosts/a").expect(204);
    by_token(guest, "a", &token, 1).refused(403, "host_deleted");
    assert_eq!(uses(&admin), 1);
}

#[test]
fn a_hub_that_dies_at_any_write_lets_the_attempt_finish_on_a_single_use() {
    let TestHub { world, admin, .. } = TestHub::default();
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0.. {
            let (name, token) = (format!("{fault:?}-{nth}"), admin.add_enrolment_token(json!({})));
            let died = world.store.die_at_write(nth, fault);
            let first = by_token(&world.guest, &name, &token, 1);
            world.store.heal();
            assert!([201, 503].contains(&first.status), "{first:?}");
            assert!(works(&world.guest, &text(&by_token(&world.guest, &name, &token, 1).expect(201)["token"])));
            if !died() {
                assert!(nth >= 2, "the use and the host are two writes");
                break;
            }
        }
    }
}

#[test]
fn a_blocked_customer_enrols_nothing_and_spends_nothing() {
    let world = World::default();
    let (admin, guest) = (world.admin(), &world.guest);
    admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let (words, token) =
        (passphrase(&admin, "acme"), admin.add_enrolment_token(json!({"customer": "acme", "max_uses": 2})));
    by_token(guest, "early", &token, 1).expect(201);
    admin.post("/customers/acme/block", json!({})).expect(200);
    for refused in
        [by_words(guest, "a", "acme", &words), by_token(guest, "a", &token, 2), by_token(guest, "early", &token, 1)]
    {
        refused.refused(403, "customer_blocked");
    }
    assert_eq!(uses(&admin), 1);
    admin.post("/customers/acme/unblock", json!({})).expect(200);
    by_token(guest, "a", &token, 2).expect(201);
}

#[test]
fn operator_keys_are_ed25519_public_keys_as_ssh_keygen_knows_them() {
    let TestHub { world, admin, .. } = TestHub::default();
    let path = |name| world.place.scratch.path().join(name);
    let register =
        |line: &str| admin.post("/operator-keys", json!({"name": "k", "role": "recovery", "public_key": line}));
    let pair = SshKey::at(path("key"));
    let added = register(&format!("\u{feff}{}", pair.public_file().replace('\n', "\r\n"))).expect(201);
    assert_eq!(added["fingerprint"], pair.fingerprint());
    register(&pair.public_file()).refused(409, "already_exists");
    Process::run(command("ssh-keygen").args(["-q", "-N", "", "-t", "ecdsa", "-f"]).arg(path("other"))).succeeded();
    let ecdsa = SshKey::at(path("other")).public_file();
    let unfit = [
        (fs::read_to_string(path("key")).unwrap(), "private key"),
        (ecdsa, "ed25519"),
        (pair.public_file().repeat(2), "one key at a time"),
        (pair.public_file()[..40].to_owned(), "not the line in the .pub file"),
    ];
    for (line, cause) in unfit {
        let message = register(&line).refused(400, "invalid_request");
        assert!(message.contains(cause), "{message}");
    }

    let token = admin.add_enrolment_token(json!({"max_uses": 2}));
    let pinned = |name| by_token(&world.guest, name, &token, 1).expect(201)["keys"]["recovery"].clone();
    assert_eq!(pinned("a"), json!([added["public_key"]]));
    admin.delete(&format!("/operator-keys/{}", text(&added["id"]))).expect(204);
    assert_eq!(pinned("b"), json!([]));
}

#[test]
fn a_malformed_request_is_named() {
    let world = World::default();
    let cases = [
        (json!({"name": "a"}), 401, "missing_credentials"),
        (json!({"name": "a", "passphrase": "x", "enrolment_token": "y"}), 400, "invalid_request"),
        (json!({"name": "a/b", "passphrase": "x"}), 400, "invalid_request"),
        (json!({"name": "a", "passphrase": "x", "attempt": "short"}), 400, "invalid_request"),
        (json!({"name": "a", "passphrase": ""}), 401, "invalid_credentials"),
    ];
    for (body, status, code) in cases {
        world.guest.post("/enrol", body).refused(status, code);
    }
}
