//! The audit log.

use cairn_core::platform::audit::{self, Event};
use cairn_tests::{Client, DAY, HOUR, PASSWORD, TestHub, USER_PASSWORD, World, block_on};
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use super::{crash_at_each_write, from_address, try_login, world_behind_proxy};

fn targets(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["target"].as_str().unwrap()).collect()
}

#[test]
fn every_change_says_who_did_what_to_what_when_and_from_where() {
    let world = world_behind_proxy();
    let reader = world.admin().add_token(&["settings:read"]).client;
    let admin = from_address(&world.admin(), "192.0.2.7");
    // Makes one change, which must leave exactly one event, and answers with that event's target.
    let change = |method: &str, path: &str, body: Value, action: &str| {
        world.advance(1);
        let client = admin.with_header("content-type", "application/json");
        let reply = client.send(method, &format!("/api/v1{path}"), body.to_string().as_bytes());
        assert!(reply.status < 300, "{path}: {}", reply.text);
        let events = reader.items(&format!("/audit?from={}", world.now()));
        let said: Vec<_> =
            events.iter().map(|e| json!([e["action"], e["actor"]["id"], e["at"], e["source"]])).collect();
        assert_eq!(said, [json!([action, "admin", world.now(), "192.0.2.7"])]);
        targets(&events)[0].to_owned()
    };
    let new_user = json!({"username": "eva", "password": USER_PASSWORD, "role": "viewer"});
    for (list, kind, body, steps) in [
        ("/hosts", "host", json!({"name": "web"}), "update rotate"),
        ("/tokens", "token", json!({"name": "a"}), "update rotate"),
        ("/users", "user", new_user, "update"),
        ("/customers", "customer", json!({"name": "Acme"}), "update block unblock"),
        ("/service-accounts", "service_account", json!({"name": "a", "scope": "user"}), "renew"),
        ("/enrolment-tokens", "enrolment_token", json!({}), ""),
    ] {
        let id = change("POST", list, body, &format!("{kind}.create"));
        for step in steps.split_whitespace().chain(["delete"]) {
            let (method, path) = match step {
                "update" => ("PATCH", format!("{list}/{id}")),
                "delete" => ("DELETE", format!("{list}/{id}")),
                _ => ("POST", format!("{list}/{id}/{step}")),
            };
            assert_eq!(change(method, &path, json!({}), &format!("{kind}.{step}")), id);
        }
    }
    change("PATCH", "/settings", json!({"accept_imported_tokens": true}), "settings.update");
    change("POST", "/tokens/import", json!({"items": [{"name": "a", "sha256": "0".repeat(64)}]}), "token.import");
    change("POST", "/customers/default/passphrase", json!({}), "customer.new_passphrase");
    change("DELETE", "/customers/default/passphrase", json!({}), "customer.delete_passphrase");
    change("POST", "/login", json!({"username": "admin", "password": PASSWORD}), "login.succeeded");
    let passwords = json!({"current_password": PASSWORD, "new_password": USER_PASSWORD});
    change("POST", "/self/password", passwords, "user.change_password");
    change("POST", "/logout", json!({}), "login.ended");
}

#[test]
fn a_failed_login_is_recorded_without_what_was_typed() {
    let world = World::default();
    try_login(&world.guest, "admin", USER_PASSWORD).expect(401);
    world.advance(1);
    try_login(&world.guest, "a-password-in-the-wrong-box", "admin").expect(401);
    world.advance(1);
    assert_eq!(world.guest.send("POST", "/login", b"username=admin&password=no").status, 401);
    let events = world.admin().items("/audit?action=login.failed");
    let said: Vec<_> = events.iter().map(|e| json!([e["target"], e["detail"]["cause"], e["source"]])).collect();
    let wrong = json!(["admin", "wrong password", "127.0.0.1"]);
    assert_eq!(said, [wrong.clone(), json!(["", "unknown user", "127.0.0.1"]), wrong]);
    let stored = cairn_tests::leaks::dump(&*world.store);
    assert!(!stored.contains("wrong-box") && !stored.contains(USER_PASSWORD));
}

#[test]
fn filters_combine_and_pages_neither_skip_nor_repeat() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_customer("acme");
    let script = admin.add_token(&["hosts:write"]);
    let start = world.now();
    for (by, customer, name) in [(&admin, "default", "a"), (&script.client, "acme", "b"), (&admin, "acme", "c")] {
        world.advance(10);
        by.add_host_of(customer, name);
    }
    world.advance(10);
    admin.delete("/hosts/a").expect(204);

    let between = format!("from={}&to={}", start.plus_seconds(10), start.plus_seconds(20));
    for (query, expected) in [
        ("action=host", vec!["a", "acme~c", "acme~b", "a"]),
        ("action=host.delete", vec!["a"]),
        ("action=hos", vec![]),
        ("actor=script", vec!["acme~b"]),
        (&format!("actor={}", script.reply["id"].as_str().unwrap()), vec!["acme~b"]),
        ("target=ACME~c", vec!["acme~c"]),
        ("customer=acme", vec!["acme~c", "acme~b", "acme"]),
        ("customer=acme&actor=admin&action=host", vec!["acme~c"]),
        (&between, vec!["acme~b", "a"]),
    ] {
        for limit in [1, 2, 100] {
            assert_eq!(targets(&admin.all_pages(&format!("/audit?{query}&limit={limit}"))), expected, "{query}");
        }
    }
    assert_eq!(admin.all_pages("/audit?limit=1"), admin.items("/audit"));
    for query in ["from=yesterday", "cursor=../users", "limit=0"] {
        admin.get(&format!("/audit?{query}")).refused(400, "invalid_request");
    }
}

#[test]
fn pages_merge_customers_and_reach_past_one_listing() {
    let TestHub { world, admin, .. } = TestHub::default();
    ["busy", "calm"].iter().for_each(|id| admin.add_customer(id));
    let eva = admin.add_user("eva", "viewer", json!(["busy", "calm"]));
    let event = |number: u32| {
        world.advance(1);
        let customer = if number.is_multiple_of(250) { "calm" } else { "busy" };
        Event::of_store_holder(&world.hub, "drill", number)
            .under(&customer.parse::<cairn_model::ids::CustomerId>().unwrap())
    };
    for events in (0..1010).map(event).collect::<Vec<_>>().chunks(32) {
        block_on(try_join_all(events.iter().map(|event| audit::append(&world.hub, event)))).unwrap();
    }
    let newest_first: Vec<String> = (0..1010).rev().map(|number| number.to_string()).collect();
    assert_eq!(targets(&eva.all_pages("/audit?action=drill&limit=1000")), newest_first);
    for reader in [&eva, &admin] {
        assert!(reader.items("/audit?target=0").is_empty(), "one page looks at 1,000 events");
        assert_eq!(targets(&reader.all_pages("/audit?target=0")), ["0"]);
    }
}

#[test]
fn a_crash_never_parts_a_change_from_its_event() {
    let prepare = |world: &World| {
        let admin = world.admin();
        admin.add_host_of("default", "web");
        admin
    };
    let check = |world: &World, admin: &Client, answered: bool| {
        let deleted = admin.get("/hosts/web").status == 404;
        assert!(deleted || !answered);
        for query in ["action=host.delete", "action=host.delete&customer=default"] {
            assert_eq!(admin.items(&format!("/audit?{query}")).len(), usize::from(deleted));
        }
        assert_eq!(world.keys("pending/"), [""; 0]);
    };
    crash_at_each_write(prepare, |admin| admin.delete("/hosts/web"), check);
}

#[test]
fn events_go_when_their_retention_is_over_even_damaged_ones() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.patch("/settings", json!({"audit_retention_days": 2})).expect(200);
    admin.add_host_of("default", "old");
    let keys = world.keys("audit/all/");
    let filed = world.keys("audit/by-customer/").concat();
    world.rewrite(keys.iter().find(|key| !filed.contains(&key["audit/all/".len()..])).unwrap(), |_| "{".into());
    world.live_through(DAY);
    admin.add_host_of("default", "new");
    world.live_through(DAY + HOUR);
    world.sweep();
    for query in ["", "?customer=default"] {
        assert_eq!(targets(&admin.items(&format!("/audit{query}"))), ["new"]);
    }
}
