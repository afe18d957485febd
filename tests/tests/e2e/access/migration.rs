//! What version 0.1.0 left in a store: secrets in the clear, and credentials that do not say who made them.

use cairn_model::hidden::HIDDEN;
use cairn_tests::{Fault, Mock, TestHub, World, block_on, leaks};
use serde_json::{Value, json};

use super::{
    departures::{ALL_REVOKED, Estate},
    report_as,
};

fn edit(world: &World, key: &str, change: impl FnOnce(&mut Value)) {
    world.rewrite(key, |text| {
        let mut record: Value = serde_json::from_str(text).unwrap();
        change(&mut record["data"]);
        record.to_string()
    });
}

/// Takes out of the store whatever that version did not write.
fn make_old(world: &World) {
    fn strip(value: &mut Value) {
        if let Some(members) = value.as_object_mut() {
            let is_new = |name: &str| ["made_by", "issued_to", "passphrase_by", "is_chosen"].contains(&name);
            members.retain(|name, _| !is_new(name));
            members.values_mut().for_each(strip);
        }
        value.as_array_mut().into_iter().flatten().for_each(strip);
    }
    for folder in ["tokens/", "accounts/", "enrolment-tokens/", "customers/", "hosts/"] {
        world.keys(folder).iter().for_each(|key| edit(world, key, strip));
    }
    world.keys("registered/").iter().for_each(|key| block_on(world.place.open().delete(key)).unwrap());
}

#[test]
fn secrets_in_the_clear_are_shown_to_nobody_and_a_sweep_seals_them_wherever_it_dies() {
    for nth in 0.. {
        let (world, watcher) = (World::default(), Mock::accepting());
        let (admin, url) = (world.admin(), format!("{}/old-secret", watcher.url));
        admin.add_customer("acme");
        admin.patch("/settings", json!({"flap_count": 4})).expect(200);
        edit(&world, "settings.json", |settings| settings["sweep_ping_url"] = json!(url));
        edit(&world, "customers/acme.json", |customer| customer["config"] = json!({"a": "old-secret"}));
        for key in world.keys("audit/all/") {
            edit(&world, &key, |event| {
                if event["action"] == "settings.update" {
                    event["detail"]["sweep_ping_url"] = json!(url);
                }
            });
        }
        let detail = || admin.items("/audit?action=settings")[0]["detail"].take();
        assert_eq!(detail(), json!({"flap_count": 4, "sweep_ping_url": HIDDEN}));

        let died = world.store.die_at_write(nth, Fault::LoseReply);
        drop(world.try_sweep());
        world.store.heal();
        world.sweep();
        assert!(!leaks::dump(&*world.place.open()).contains("old-secret"), "write {nth}");
        assert_eq!(detail(), json!({"flap_count": 4, "sweep_ping_url": HIDDEN}));
        assert_eq!(admin.get("/settings").expect(200)["sweep_ping_url"], url);
        assert_eq!(admin.get("/customers/acme").expect(200)["config"], json!({"a": "old-secret"}));
        assert!(!watcher.requests().is_empty());
        if !died() {
            assert!(nth > 3);
            break;
        }
    }
}

#[test]
fn the_audit_log_tells_whose_the_old_credentials_are() {
    let TestHub { world, admin, .. } = TestHub::default();
    let eva = admin.add_user("eva", "admin", Value::Null);
    let (hers, his) = (Estate::of(&eva, &admin, "acme"), Estate::of(&admin, &admin, "zenith"));
    make_old(&world);
    admin.delete("/users/eva").expect(204);
    assert_eq!(hers.statuses(), ALL_REVOKED);
    // An old window admits only its own token.
    assert_eq!(his.statuses(), [200, 200, 200, 200, 200, 200, 403, 403, 403, 200]);
    assert_eq!(admin.get("/hosts/zenith~box/recovery").expect(200)["window"]["token_only"], true);
}

#[test]
fn what_an_old_token_staged_dies_with_it_and_what_a_shared_one_registered_counts() {
    let TestHub { world, admin, .. } = TestHub::default();
    let shared = admin.make("/tokens", json!({"name": "shared", "max_hosts": 1})).client;
    report_as(&shared, "first").expect(200);
    let old = admin.add_host_of("default", "web").client;
    let rightful = admin.as_holder_of(&admin.post("/hosts/web/rotate", json!({"mode": "staged"})).expect(200));
    world.advance(1);
    let thiefs = old.as_holder_of(&old.post("/self/rotate", json!({})).expect(200));
    make_old(&world);
    world.sweep();
    assert_eq!([&thiefs, &rightful, &thiefs].map(|holder| holder.heartbeat().status), [200, 200, 401]);
    report_as(&shared, "second").refused(403, "limit_exceeded");
}
