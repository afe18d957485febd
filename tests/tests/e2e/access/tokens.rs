//! API tokens: their scopes, their lifetime, and those taken over from an earlier system.

use cairn_tests::{Client, HOUR, HubProcess, Place, TestHub, World, spoiled};
use serde_json::{Value, json};

use super::{import, try_login};

const OLD: &str = "0f3a-a-token-of-the-earlier-system";

#[test]
fn a_token_is_shown_once_and_has_full_access_if_no_scopes_are_given() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let made = admin.make("/tokens", json!({"name": "deploy"}));
    assert_eq!(
        json!([made.reply["scopes"], made.reply["full_access"], made.reply["unscoped"]]),
        json!([["*"], true, false])
    );
    assert_eq!(admin.column("/tokens", "name"), ["deploy"]);
    for path in ["/tokens", &made.path, "/audit"] {
        let text = admin.get(path).text;
        assert!(text.contains("deploy") && !text.contains("crn_") && !text.contains("sha256"), "{text}");
    }
}

#[test]
fn bad_scopes_are_told_what_to_do_on_create_and_on_edit() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let made = admin.add_token(&["monitoring:read"]);
    for (body, advice) in [
        (json!({"name": "a", "scopes": []}), "name at least one"),
        (json!({"name": "a", "scopes": ["monitoring:raed"]}), "choose from monitoring:read, "),
        (json!({"name": "a", "scopes": ["*", "hosts:write"]}), "give it alone"),
        (json!({"name": "a", "scopes": null}), "scopes"),
        (json!({"name": "a", "scopes": "hosts:write"}), "scopes"),
        (json!({"name": "a", "scope": ["hosts:write"]}), "unknown field `scope`"),
    ] {
        for reply in [admin.post("/tokens", body.clone()), admin.patch(&made.path, body.clone())] {
            assert!(reply.refused(400, "invalid_request").contains(advice), "{}", reply.text);
        }
    }
    assert_eq!(admin.items("/tokens"), [admin.get(&made.path).expect(200)]);
    assert_eq!(admin.get(&made.path).expect(200)["scopes"], json!(["monitoring:read"]));
}

#[test]
fn an_edit_holds_from_the_next_request_and_changes_only_what_it_names() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    let made = admin.add_token(&["monitoring:read", "monitoring:read"]);
    let script = made.client.at(&twin.url);
    script.get("/hosts").expect(200);
    for edit in [json!({}), json!({"name": "renamed"}), json!({"expires_at": null})] {
        assert_eq!(admin.patch(&made.path, edit).expect(200)["scopes"], json!(["monitoring:read"]));
    }
    assert_eq!(admin.patch(&made.path, json!({"scopes": ["settings:read"]})).expect(200)["name"], "renamed");
    assert!(script.get("/hosts").refused(403, "insufficient_permissions").contains("monitoring:read"));
    script.get("/settings").expect(200);
}

#[test]
fn a_token_works_until_the_moment_that_it_expires() {
    let TestHub { world, admin, .. } = TestHub::default();
    let past = admin.post("/tokens", json!({"name": "a", "expires_at": world.now()}));
    assert!(past.refused(400, "invalid_request").contains("in the past"));
    let made = admin.make("/tokens", json!({"name": "a", "expires_at": world.now().plus_seconds(60)}));
    world.advance(59);
    made.client.get("/hosts").expect(200);
    world.advance(1);
    made.client.get("/hosts").refused(401, "token_expired");
    admin.with_token(&spoiled(made.token())).get("/hosts").refused(401, "invalid_token");
    admin.patch(&made.path, json!({"expires_at": null})).expect(200);
    made.client.get("/hosts").expect(200);
}

#[test]
fn the_last_use_costs_one_write_an_hour_across_instances() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    let made = admin.add_token(&["monitoring:read"]);
    let last_used = || admin.get(&made.path).expect(200)["last_used_at"].take();
    let writes = |at: &World| at.store.count(|| made.client.at(&at.url).get("/self").expect(200)).put;
    admin.with_token(&spoiled(made.token())).get("/self").expect(401);
    assert_eq!(last_used(), Value::Null);

    let first = world.now();
    assert_eq!([writes(&world), writes(&world), writes(&twin)], [1, 0, 0]);
    world.advance(HOUR - 1);
    assert_eq!((writes(&twin), last_used()), (0, json!(first)));
    world.advance(1);
    assert_eq!((writes(&twin), writes(&world), last_used()), (1, 0, json!(world.now())));
}

#[test]
fn noting_a_use_cannot_undo_a_revocation_that_races_it() {
    let world = World::default();
    let twin = world.twin();
    let admin = twin.admin();
    let made = admin.add_token(&["*"]);
    let path = made.path.clone();
    world.store.on_request(move |op, _| {
        if op == cairn_tests::Op::Put {
            admin.delete(&path);
        }
        None
    });
    let script = made.client.at(&world.url);
    script.get("/self").expect(200);
    script.get("/self").refused(401, "token_revoked");
}

#[test]
fn a_stored_token_with_no_scopes_field_has_full_access_and_is_flagged() {
    let TestHub { world, admin, .. } = TestHub::default();
    let made = admin.add_token(&["ops:sign"]);
    world.rewrite(&world.keys("tokens/")[0], |text| text.replace(r#""scopes":["ops:sign"],"#, ""));
    made.client.post("/hosts", json!({"name": "web"})).expect(201);
    let flags = |token: Value| json!([token["scopes"], token["full_access"], token["unscoped"]]);
    assert_eq!(flags(admin.items("/tokens").remove(0)), json!([["*"], true, true]));
    assert_eq!(flags(admin.patch(&made.path, json!({"name": "b"})).expect(200)), json!([["*"], true, true]));
    let narrowed = admin.patch(&made.path, json!({"scopes": ["ops:sign"]})).expect(200);
    assert_eq!(flags(narrowed), json!([["ops:sign"], false, false]));
}

#[test]
fn an_imported_token_stays_narrowed_and_can_be_rotated_into_a_native_one() {
    let TestHub { world, admin, .. } = TestHub::default();
    let old = admin.with_token(OLD);
    old.get("/hosts").refused(401, "invalid_token");
    let imported = import(&admin, OLD, Value::Null);
    assert_eq!(json!([imported["outcome"], imported["unscoped"]]), json!(["imported", true]));
    old.post("/hosts", json!({"name": "web"})).expect(201);
    assert_eq!(world.store.count(|| admin.with_token("unknown").get("/hosts").expect(401)).get, 1);

    let path = format!("/tokens/{}", imported["id"].as_str().unwrap());
    admin.patch(&path, json!({"scopes": ["monitoring:read"]})).expect(200);
    assert_eq!(import(&admin, OLD, Value::Null)["outcome"], "already_known");
    old.post("/hosts", json!({"name": "db"})).expect(403);

    let native = admin.as_holder_of(&admin.post(&format!("{path}/rotate"), json!({"mode": "staged"})).expect(200));
    old.get("/hosts").expect(200);
    native.get("/hosts").expect(200);
    import(&admin, OLD, Value::Null);
    old.get("/hosts").refused(401, "token_revoked");
}

#[test]
fn a_revoked_token_does_not_come_back_with_a_restart_and_another_import() {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let id = import(&admin, OLD, Value::Null)["id"].take();
    admin.with_token(OLD).get("/hosts").expect(200);
    admin.delete(&format!("/tokens/{}", id.as_str().unwrap())).expect(204);
    drop(hub);

    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    assert_eq!(import(&admin, OLD, json!(["*"]))["outcome"], "stays_revoked");
    admin.with_token(OLD).get("/hosts").refused(401, "token_revoked");
    assert!(admin.items("/tokens").is_empty());
}

#[test]
fn an_import_with_one_bad_item_imports_nothing() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let good = json!({"name": "a", "sha256": "AB".repeat(32)});
    let bad = admin.post("/tokens/import", json!({"items": [good, {"name": "b", "sha256": "abc"}]}));
    assert!(bad.refused(400, "invalid_request").contains("items[1].sha256: a SHA-256 is 64 hex digits"));
    assert!(
        admin.post("/tokens/import", json!({"items": vec![good; 26]})).refused(400, "invalid_request").contains("25")
    );
    assert!(admin.items("/tokens").is_empty());
}

#[test]
fn no_token_reaches_other_tokens_or_the_audit_log_by_way_of_the_settings() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    import(&admin, OLD, Value::Null);
    admin.patch("/settings", json!({"accept_imported_tokens": false})).expect(200);
    let script = admin.add_token(&["*"]).client;
    for change in [json!({"accept_imported_tokens": true}), json!({"audit_retention_days": 1})] {
        assert!(script.patch("/settings", change).refused(403, "insufficient_permissions").contains("admin's login"));
    }
    admin.with_token(OLD).get("/hosts").refused(401, "invalid_token");
    let unchanged = json!({"accept_imported_tokens": false, "audit_retention_days": 400, "sample_seconds": 5});
    script.patch("/settings", unchanged).expect(200);
}

#[test]
fn a_login_cookie_is_no_token_and_lends_nothing_to_one() {
    let world = World::default();
    let cookie = try_login(&world.guest, "admin", cairn_tests::PASSWORD).cookies().remove(0);
    world.guest.with_token(cookie.split_once('=').unwrap().1).get("/tokens").refused(401, "invalid_token");
    let both = world.admin().add_token(&["*"]).client.with_header("cookie", &cookie);
    both.get("/tokens").refused(403, "insufficient_permissions");
}

fn revoked_on_one_instance_fails_on_another(place: &Place) {
    let (here, there) = (HubProcess::start(place), HubProcess::start(place));
    let admin = here.admin();
    let id = import(&admin, OLD, Value::Null)["id"].take();
    let made = [admin.add_token(&["*"]), admin.add_account("sensor", 1), admin.add_host_of("default", "web")];
    let mut held: Vec<(Client, String)> = made.map(|made| (made.client, made.path)).into();
    held.push((admin.add_user("eva", "viewer", Value::Null), "/users/eva".into()));
    held.push((admin.with_token(OLD), format!("/tokens/{}", id.as_str().unwrap())));
    // The other instance may go by settings from before the import for up to a minute.
    admin.at(&there.url).get("/settings").expect(200);
    for (client, path) in held {
        client.at(&there.url).get("/self").expect(200);
        admin.delete(&path).expect(204);
        client.at(&there.url).get("/self").refused(401, "token_revoked");
    }
}

#[test]
fn a_credential_revoked_on_one_instance_fails_on_another_on_a_directory() {
    revoked_on_one_instance_fails_on_another(&Place::directory());
}

#[test]
fn a_credential_revoked_on_one_instance_fails_on_another_on_s3() {
    revoked_on_one_instance_fails_on_another(&Place::s3());
}
