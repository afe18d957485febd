//! A secret is planted in every place that can hold one, and each reader then reads every route and every page.

use std::collections::BTreeSet;

use cairn_core::routes;
use cairn_model::hidden::HIDDEN;
use cairn_tests::{Client, Mock, PlayedHost, TestHub, World, leaks, played_host::key_for, text};
use serde_json::{Value, json};

/// These are encrypted in the store. The rest of the planted secrets are in data that is meant to be read.
const SEALED: [&str; 9] = ["channel", "config", "defaults", "desired", "key", "other", "output", "ping", "smtp"];

fn secret(place: &str) -> String {
    format!("planted-{place}-end")
}

/// The places whose secrets are in this text, in order.
fn places_in(text: &str) -> Vec<&str> {
    let places = text.split("planted-").skip(1).filter_map(|rest| Some(rest.split_once("-end")?.0));
    BTreeSet::from_iter(places).into_iter().collect()
}

/// Answers with the paths of all that it made.
fn plant(world: &World) -> Vec<String> {
    let admin = world.admin();
    let create = |list: &str, body: Value| format!("{list}/{}", text(&admin.post(list, body).expect(201)["id"]));
    let nested = |place| json!({"mail": {"relays": [{"login": secret(place)}]}});
    let mut made = vec![
        create("/customers", json!({"name": "acme", "config": nested("config")})),
        create("/customers", json!({"name": "zenith", "config": nested("other")})),
    ];
    admin.put("/guest-defaults", json!({"config": {"licence": secret("defaults")}})).expect(200);
    let service = Mock::accepting();
    let url = |place| format!("{}/{}", service.url, secret(place));
    let port: u16 = service.url.rsplit(':').next().unwrap().parse().unwrap();
    admin.patch("/settings", json!({"sweep_ping_url": url("ping")})).expect(200);
    admin.post("/keys", json!({"name": "db", "value": secret("key")})).expect(201);
    admin.post("/triggers", json!({"ref": "zenith.built", "description": secret("trigger")})).expect(201);
    admin.post("/triggers", json!({"ref": "built"})).expect(201);
    made.extend(["/keys/db", "/triggers/zenith.built"].map(String::from));
    for mut channel in [
        json!({"kind": "webhook", "url": url("channel")}),
        json!({"kind": "ntfy", "topic": secret("channel"), "base_url": url("proxy")}),
        json!({
            "kind": "smtp", "host": "127.0.0.1", "port": port, "from": "hub@example.com",
            "for_customers": true, "username": secret("username"), "password": secret("smtp"),
        }),
    ] {
        channel["name"] = "channel".into();
        made.push(create("/channels", channel));
    }
    let notify =
        json!({"channel": admin.column("/channels", "id")[0], "message": format!("token={}", secret("message"))});
    made.push(create("/rules", json!({"name": "tell", "trigger_type": "zenith.built", "notify": notify})));

    let mut site = PlayedHost::of(&admin, "acme", "box");
    (site.account.policy.actions, site.account.policy.unsigned_actions) = (vec!["fix".into()], vec!["fix".into()]);
    site.run(&[json!({
        "name": "app", "kind": "docker", "image": "app:1", "config": true, "secrets": {"A": secret("desired")},
        "env": {"DB_PASSWORD": secret("env"), "DB": format!("postgres://app:{}@db", secret("env"))},
    })]);
    let (guest, key_sha256) = key_for(&admin, &site.id, "app");
    site.guests[0].key_sha256 = Some(key_sha256);
    site.account.problems = vec![format!("cannot open rest:https://hub:{}@backups/", secret("problem"))];
    let run = json!({"action": "wipe", "parameters": json!({"x": secret("op")}).to_string()});
    let blocked = json!([{"op_type": "action.run", "target": "0".repeat(36), "params": run}]);
    site.account.blocked = serde_json::from_value(blocked).unwrap();
    site.report();
    made.push(format!("/ops/{}", text(&site.waiting()["id"])));
    let issue = json!({"message": format!("no answer from mysql://app:{}@db", secret("issue"))});
    guest.post("/report", json!({"issues": [issue]})).expect(200);
    made.extend([format!("/hosts/{}", site.id), format!("/guests/{}.app", site.id)]);

    let parameters = json!({"login": {"password": secret("parameter")}});
    let from = json!({"url": "url", "x": "headers.X-Token"});
    let rule = json!({
        "name": "fix", "trigger_type": "built", "trigger_params": {"api_key": secret("sensor")},
        "conditions": [{"path": "headers.X-Token", "op": "not_equals", "value": secret("condition")}],
        "action": {"name": "fix", "host": site.id, "parameters": parameters, "parameters_from": from},
    });
    made.push(create("/rules", rule));
    let payload = json!({"headers": {"X-Token": secret("payload")}, "url": format!("/in?sig={}", secret("payload"))});
    made.push(create("/events", json!({"trigger_type": "built", "payload": payload})));
    let execution = admin.column("/executions", "id").remove(0);
    let path = format!("/executions/{execution}");
    let start = site.agent.post(&format!("{path}/start"), json!({"attempt": "a", "timeout_seconds": 60})).expect(200);
    admin.as_holder_of(&start).patch(&path, json!({"result": {"new_password": secret("result")}})).expect(200);
    let output = format!("+ curl -H 'Authorization: Bearer {}'", secret("output"));
    site.agent
        .post(&format!("{path}/finish"), json!({"outcome": "failed", "message": "", "output": output}))
        .expect(204);
    made.push(path);
    world.sweep();
    made
}

/// The answers of every GET route for each thing that was made, and of every page that links lead to.
fn all_that_is_shown(reader: &Client, made: &[String]) -> String {
    let mut shown = String::new();
    for route in routes::all().iter().filter(|route| route.method == "GET" && !route.path.ends_with("/openapi.json")) {
        let of_its_list = made.iter().filter_map(|path| path.rsplit_once('/')).filter(|it| route.path.contains(it.0));
        let paths = of_its_list.map(|(_, id)| route.path.replace("{id}", id)).chain([route.path.clone()]);
        for path in BTreeSet::from_iter(paths.filter(|path| !path.contains('{'))) {
            shown += &reader.send("GET", &path, b"").text;
        }
    }
    let (mut waiting, mut seen) = (vec!["/".to_owned()], BTreeSet::new());
    while let Some(path) = waiting.pop() {
        let page = reader.send("GET", &path, b"").text;
        let links = page.split("href=\"").skip(1).filter_map(|rest| rest.split(['"', '?', '#']).next());
        let pages = links.filter(|link| link.starts_with('/') && !link.starts_with("/assets/"));
        waiting.extend(pages.map(str::to_owned).filter(|link| seen.insert(link.clone())));
        shown += &page;
    }
    shown
}

#[test]
fn a_secret_is_shown_only_to_those_who_may_write_it() {
    let world = World::default();
    let (made, admin) = (plant(&world), world.admin());
    let limited = |scopes: &[&str]| json!({"name": "acme's", "scopes": scopes, "customers": ["acme"]});
    let reading = ["monitoring:read", "settings:read"];
    let everything = "condition config defaults env issue key message op other output parameter payload ping problem proxy result sensor \
                      trigger username";
    for (who, reader, expected) in [
        ("admin", admin.clone(), everything),
        ("operator", admin.add_user("otto", "operator", Value::Null), "env issue op payload problem trigger"),
        ("viewer", admin.add_user("vera", "viewer", Value::Null), "trigger"),
        ("reading token", admin.add_token(&reading).client, "trigger"),
        ("limited operator", admin.add_user("lio", "operator", json!(["acme"])), "env issue op problem"),
        ("limited viewer", admin.add_user("liv", "viewer", json!(["acme"])), ""),
        ("limited reading token", admin.make("/tokens", limited(&reading)).client, ""),
        ("limited full token", admin.make("/tokens", limited(&["*"])).client, "config env issue op problem"),
        ("webhook", admin.add_account("webhook", 1).client, ""),
    ] {
        let shown = all_that_is_shown(&reader, &made);
        assert_eq!(places_in(&shown).join(" "), expected, "{who}");
        assert!(!who.starts_with("limited") || !(shown.contains("licence") || shown.contains("zenith")), "{who}");
    }

    let dump = leaks::dump(&*world.place.open());
    assert_eq!(Vec::from_iter(places_in(&dump).into_iter().filter(|place| SEALED.contains(place))), [""; 0]);
    let audit = String::from_iter(dump.lines().filter(|line| line.starts_with("audit/")));
    assert_eq!(places_in(&audit), ["trigger"]);
}

#[test]
fn a_viewer_sees_what_is_set_and_a_viewers_copy_overwrites_nothing() {
    let world = World::default();
    plant(&world);
    let admin = world.admin();
    let viewer = admin.add_user("vera", "viewer", Value::Null);
    let merged = json!({"licence": HIDDEN, "mail": {"relays": [{"login": HIDDEN}]}});
    assert_eq!(viewer.get("/customers/acme/guest-config").expect(200)["config"], merged);
    assert_eq!(viewer.get("/settings").expect(200)["sweep_ping_url"], HIDDEN);
    let rule = format!("/rules/{}", admin.column("/rules?trigger_type=built", "id")[0]);
    let channels = admin.items("/channels");
    let channel =
        |kind: &str| format!("/channels/{}", text(&channels.iter().find(|it| it["kind"] == kind).unwrap()["id"]));
    for refusal in [
        admin.put("/guest-defaults", viewer.get("/guest-defaults").expect(200)),
        admin.patch("/customers/acme", json!({"config": merged})),
        admin.post("/customers", json!({"name": "copy", "config": merged})),
        admin.patch("/keys/db", json!({"value": HIDDEN})),
        admin.patch(&channel("smtp"), json!({"username": HIDDEN})),
        admin.patch(&channel("ntfy"), json!({"base_url": format!("http://127.0.0.1:1/{HIDDEN}"), "topic": "a"})),
        admin.patch(&rule, json!({"conditions": viewer.get(&rule).expect(200)["conditions"]})),
    ] {
        assert!(refusal.refused(400, "invalid_request").contains(HIDDEN));
    }
    admin.patch("/settings", viewer.get("/settings").expect(200)).refused(400, "invalid_request");

    admin.patch("/settings", json!({"flap_count": 4})).expect(200);
    let twin = world.twin();
    let ping_url = || admin.at(&twin.url).get("/settings").expect(200)["sweep_ping_url"].take();
    assert_eq!(places_in(&text(&ping_url())), ["ping"]);
    admin.patch("/settings", json!({"sweep_ping_url": null})).expect(200);
    assert_eq!(ping_url(), Value::Null);
}

#[test]
fn a_repositorys_password_reaches_neither_the_store_nor_an_alert() {
    let TestHub { world, admin, .. } = TestHub::default();
    let address = format!("rest:https://hub:{}@nas/", secret("repository"));
    let failure = json!({"ok": false, "at": world.now(), "message": format!("cannot open {address}")});
    let report = json!({
        "storage_targets": [{"durable_id": "r", "role": "backup", "location": address, "message": address}],
        "backups": [{"target": "r", "last_backup": failure, "last_restore_test": failure}],
    });
    admin.with_token(&admin.add_host("box")).post("/host-report", report).expect(200);
    world.sweep();
    assert!(admin.send("GET", "/alerts", b"").text.contains("cannot open rest:https://(hidden)@nas/"));
    assert_eq!(places_in(&leaks::dump(&*world.place.open())), [""; 0]);
}
