//! What the hub keeps of a host's backup key.

use cairn_tests::{Counts, DAY, TestHub, World, text, with};
use serde_json::{Value, json};

use super::{escrow, fingerprint};

#[test]
fn a_repeat_only_adds_repositories_and_a_new_one_erases_nothing() {
    let TestHub { world, admin, .. } = TestHub::default();
    let agent = admin.with_token(&admin.add_host("box"));
    let (first, received_at) = (agent.post("/escrows", escrow(1, "a")).expect(201), world.now());
    assert_eq!([&first["reported_by"], &first["received_at"]], [&json!("box"), &json!(received_at)]);
    world.advance(60);
    let repeat = || assert_eq!(agent.post("/escrows", escrow(1, "a")).expect(201), first);
    assert_eq!(world.store.count(repeat), Counts::of(2, 0));

    let wider = with(with(escrow(1, "a"), "repositories", json!(["usb-2 restic"])), "custody", json!([]));
    agent.post("/escrows", wider).expect(201);
    agent
        .post("/escrows", with(escrow(1, "a"), "key_fingerprint", fingerprint(9).into()))
        .refused(409, "escrow_conflict");
    world.advance(60);
    agent.post("/escrows", escrow(2, "b")).expect(201);

    let kept = admin.items("/hosts/box/escrows");
    assert_eq!((kept.len(), &kept[0]["key_fingerprint"]), (2, &json!(fingerprint(2))));
    assert_eq!(kept[1], with(first, "repositories", json!(["usb-1 restic", "usb-2 restic"])));
    assert_eq!(admin.column("/audit?action=escrow", "action"), ["escrow.create", "escrow.update", "escrow.create"]);
    assert!(!admin.get("/audit").text.contains("cairn-escrow-1."));
}

#[test]
fn a_malformed_escrow_is_refused_by_name() {
    let TestHub { world, admin, .. } = TestHub::default();
    let agent = admin.with_token(&admin.add_host("box"));
    let copy = |key: &str, file: &str| json!([{"operator_key": key, "wrapped_key": file}]);
    let cases: [(&str, Value); 9] = [
        ("key_fingerprint", "g".repeat(32).into()),
        ("wrapped_key", "a-key-in-the-clear".into()),
        ("wrapped_key", "cairn-escrow-1.two words".into()),
        ("wrapped_key", format!("cairn-escrow-1.{}", "a".repeat(4096)).into()),
        ("repositories", json!(["a\u{1b}[2J"])),
        ("repositories", json!(vec!["a"; 257])),
        ("custody", copy("ssh-ed25519 AAAA", super::AGE_FILE)),
        ("custody", copy("SHA256:a", "a-key-in-the-clear")),
        ("custody", copy("SHA256:a", &super::AGE_FILE.replace("YWdl", "\u{1b}"))),
    ];
    for (field, value) in cases {
        let message = agent.post("/escrows", with(escrow(1, "a"), field, value)).refused(400, "invalid_request");
        assert!(message.starts_with(field) && !message.contains("in-the-clear"), "{message}");
    }
    assert_eq!(world.keys("escrows/"), [""; 0]);
}

#[test]
fn escrows_outlive_their_host_and_keep_their_customer_from_being_deleted() {
    let world = World::default();
    world.admin().add_customer("acme");
    world.admin().add_host_of("acme", "box").client.post("/escrows", escrow(1, "a")).expect(201);
    world.admin().delete("/hosts/acme~box").expect(204);
    for _ in 0..3 {
        world.live_through(400 * DAY);
        world.sweep();
    }
    assert_eq!(world.keys("hosts/"), [""; 0], "the tombstone has been purged");
    let admin = world.admin();
    assert_eq!(admin.items("/hosts/acme~box/escrows")[0]["of_deleted_host"], true);
    admin.get("/hosts/acme~other/escrows").refused(404, "not_found");

    admin.add_host_of("acme", "BOX");
    let token = admin.post("/hosts/acme~box/restore", json!({})).expect(201)["token"].take();
    let offered = world.guest.post("/enrol/escrows", json!({"name": "x", "enrolment_token": token})).expect(200);
    assert_eq!(offered, json!({"items": [escrow(1, "a")]}));

    admin.delete("/hosts/acme~box").expect(204);
    let refusal = admin.delete("/customers/acme").refused(409, "has_escrows");
    assert!(refusal.contains("hosts acme~box,") && refusal.contains("delete-escrow"), "{refusal}");
    admin.delete(&format!("/escrows/{}", admin.column("/hosts/acme~box/escrows", "id")[0])).expect(204);
    admin.delete("/customers/acme").expect(204);
    assert_eq!(world.keys("escrows/"), [""; 0]);
}

#[test]
fn an_admin_can_delete_any_escrow_but_the_last_of_the_key_in_use() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let agent = admin.with_token(&admin.add_host("box"));
    agent.post("/host-report", json!({"recovery": {"key_fingerprint": fingerprint(2)}})).expect(200);
    let [old_key, old_code, current] = [escrow(1, "a"), escrow(2, "a"), escrow(2, "b")]
        .map(|escrow| format!("/escrows/{}", text(&agent.post("/escrows", escrow).expect(201)["id"])));
    admin.delete(&old_key).expect(204);
    admin.delete(&old_key).refused(404, "not_found");
    admin.delete(&old_code).expect(204);
    admin.delete(&current).refused(409, "escrow_in_use");
    assert_eq!(admin.column("/hosts/box/escrows", "wrapped_key"), ["cairn-escrow-1.2.b"]);
}
