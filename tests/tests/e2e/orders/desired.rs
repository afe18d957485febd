//! Publishing desired state, and reading it back.

use cairn_tests::{
    Counts, PlayedHost, TestHub, World, block_on, leaks,
    played_host::{db, op_path, web},
    text, with,
};
use serde_json::{Value, json};

fn changes(reply: &Value) -> Vec<(String, bool)> {
    reply["changes"].as_array().unwrap().iter().map(|it| (text(&it["item"]), it["destructive"] == true)).collect()
}

#[test]
fn a_host_has_no_state_until_it_is_given_one_and_each_change_is_a_generation() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    assert_eq!(site.admin.get(&site.path("")).expect(200), json!({"guests": [], "desired_generation": 0}));
    assert_eq!(site.poll().desired, None);
    site.agent.get("/desired").refused(404, "not_found");

    let first = site.publish(&[web(1), db()]);
    assert_eq!(changes(&first), [("guest web".into(), false), ("guest db".into(), false)]);
    let published = site.published();
    assert_eq!((published.stamp.generation, published.state.guests.len()), (1, 2));
    assert_eq!([site.poll().desired, site.report().desired], [Some(published.stamp.clone()), Some(published.stamp)]);

    let again = world.store.count(|| assert_eq!(site.put(first).expect(200)["desired_generation"], 1));
    assert_eq!(again.put, 0, "an answer that is sent back changes nothing");

    let preview = site.admin.post(&site.path("/diff"), json!({"guests": [web(2)]})).expect(200);
    assert_eq!(changes(&preview), [("guest db".into(), true), ("guest web".into(), false)]);
    assert_eq!(site.published().stamp.generation, 1);
    assert_eq!(site.publish(&[web(2)])["changes"], preview["changes"]);
    assert_eq!(site.admin.get("/hosts/box").expect(200)["desired_generation"], 2);
    assert_eq!(site.admin.column("/audit?action=desired.publish", "target"), ["box"; 2]);
}

#[test]
fn an_edit_of_an_earlier_generation_is_refused() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    site.put(json!({"guests": [web(1)], "desired_generation": 0})).expect(200);
    let late = site.put(json!({"guests": [db()], "desired_generation": 0}));
    assert!(late.refused(409, "generation_conflict").contains("which is 1"));

    assert_eq!(site.admin.get(&site.path("")).header("etag"), r#""1""#);
    let put = |tag, state| site.admin.with_header("if-match", tag).put(&site.path(""), json!({"guests": [state]}));
    assert_eq!(put(r#""1""#, web(2)).header("etag"), r#""2""#);
    for stale in [r#""1""#, "nonsense"] {
        put(stale, web(3)).refused(409, "generation_conflict");
    }
    assert_eq!(put(r#"W/"2""#, web(3)).expect(200)["desired_generation"], 3);
}

#[test]
fn secrets_reach_the_host_and_nothing_else() {
    let (password, tunnel) = ("a-database's-password", "a-tunnel-token-of-some-length");
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    let state = json!({"guests": [with(db(), "secrets", json!({"PASSWORD": password}))], "tunnel": {"token": tunnel}});
    let mut told = vec![site.admin.post(&site.path("/diff"), state.clone()).text, site.put(state).text];
    site.converge();

    let mut read = site.admin.get(&site.path("")).expect(200);
    assert_eq!([&read["guests"][0]["secrets"]["PASSWORD"], &read["tunnel"]["token"]], ["(unchanged)"; 2]);
    read["guests"][0]["env"] = json!({"MODE": "fast"});
    told.push(site.put(read).text);
    assert_eq!(site.waiting()["op_type"], "guest.rebuild");

    let own = site.agent.get("/desired").expect(200);
    assert_eq!(own["stamp"]["generation"], 2);
    assert_eq!(own["state"]["guests"][0]["secrets"]["PASSWORD"], password);
    assert_eq!(own["state"]["tunnel"]["token"], tunnel);

    let paths = ["/ops", "/audit", "/hosts/box", &site.path("/revisions"), &site.path("?generation=1")];
    told.extend(paths.map(|path| site.admin.get(path).expect(200).to_string()));
    told.push(leaks::dump(&*world.place.open()));
    for secret in [password, tunnel, &text(&own["salt"])] {
        assert_eq!(told.iter().find(|text| text.contains(secret)), None);
        leaks::note_secret(secret);
    }
    assert!(told.last().unwrap().contains("postgres:16"), "the dump is not of the revisions' text");
}

#[test]
fn a_bad_state_is_refused_by_name_and_no_secret_is_repeated() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    site.publish(&[with(db(), "secrets", json!({"A": "kept"}))]);
    let guest = |field, value| json!({"guests": [with(web(1), field, value)]});
    for (state, cause) in [
        (json!({"guest": []}), "unknown field"),
        (json!({"guests": [web(1), web(2)]}), "two guests are named web"),
        (guest("privileged", json!(true)), "guests[0].privileged: unknown field"),
        (guest("name", json!("Web Site")), "is not a name"),
        (guest("secrets", json!({"A": "(unchanged)"})), "guests.web.secrets.A is (unchanged), but no value"),
        (guest("env", json!({"A": "(unchanged)"})), "stands only for a secret"),
        (guest("secrets", json!({"A": 424_242})), "guests[0].secrets.A: invalid type"),
        (guest("secrets", json!("424242")), "guests[0].secrets: invalid type"),
        (guest("secrets", json!({"A=424242": null})), "guests[0].secrets.A"),
        (json!({"tunnel": {"424242": null}}), "tunnel: unknown field"),
    ] {
        let message = site.put(state).refused(400, "invalid_request");
        assert!(message.contains(cause) && !message.contains("424242"), "{message}");
    }
    let send = |body: &[u8]| {
        site.admin.with_header("content-type", "application/json").send("PUT", "/api/v1/hosts/box/desired", body)
    };
    assert!(send(b"\r\n").refused(400, "invalid_request").contains("empty"));
    assert_eq!(site.published().stamp.generation, 1);

    let saved = format!("\u{feff}{}\r\n", json!({"guests": [web(1)]}));
    assert_eq!(send(saved.as_bytes()).expect(200)["desired_generation"], 2);
}

#[test]
fn the_last_twenty_revisions_are_kept() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    (1..=22).for_each(|tag| drop(site.publish(&[web(tag)])));
    let revisions = site.admin.items(&site.path("/revisions"));
    assert!(revisions.iter().map(|it| it["generation"].as_u64().unwrap()).eq((3..=22).rev()));
    assert_eq!((&revisions[0]["actor"]["id"], changes(&revisions[0]).len()), (&json!("admin"), 1));
    assert_eq!(world.keys("desired/").len(), 20);

    let old = site.admin.get(&site.path("?generation=3")).expect(200);
    assert_eq!((&old["desired_generation"], &old["guests"][0]["image"]), (&json!(3), &web(3)["image"]));
    for gone in ["?generation=2", "?generation=23"] {
        site.admin.get(&site.path(gone)).refused(404, "not_found");
    }
}

#[test]
fn what_the_agent_will_refuse_is_warned_of() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    let warnings = |site: &PlayedHost, guests: Value| {
        site.admin.post(&site.path("/diff"), json!({"guests": guests})).expect(200)["warnings"].to_string()
    };
    assert!(warnings(&site, json!([web(1)])).contains("has not reported yet"));
    site.agent.post("/host-report", json!({"uptime_seconds": 1})).expect(200);
    assert!(warnings(&site, json!([web(1)])).contains("only reports"));
    site.run(&[db()]);
    assert_eq!(warnings(&site, json!([db(), web(1)])), "[]");
    let foreign = with(web(1), "image", json!("registry.example/app:1"));
    assert!(warnings(&site, json!([db(), foreign])).contains("manage.docker.images"));
    assert!(warnings(&site, json!([])).contains("no keys pinned"));
}

#[test]
fn a_hosts_own_intervals_beat_the_hubs() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    site.put(json!({"agent": {"report_seconds": 300}})).expect(200);
    let directives = site.agent.get("/poll").expect(200)["directives"].take();
    assert_eq!([&directives["report_seconds"], &directives["sample_seconds"]], [300, 15]);
}

#[test]
fn a_shared_token_gets_no_orders() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let made = admin.post("/tokens", json!({"name": "agents", "scopes": ["host-agent:report"]})).expect(201);
    let shared = admin.as_holder_of(&made);
    let report = || shared.post("/host-report", json!({"host": "box"})).expect(200);
    report();
    admin.put("/hosts/box/desired", json!({"guests": [web(1)]})).expect(200);
    assert_eq!([report().get("orders"), shared.get("/poll?host=box").expect(200).get("orders")], [None; 2]);
    shared.get("/desired").refused(403, "insufficient_permissions");
}

#[test]
fn a_managed_host_keeps_to_the_budgets_while_an_op_waits() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.ask_for_removal();
    site.look();
    assert_eq!(world.store.count(|| site.report()), Counts::of(2, 1));
    assert_eq!(world.store.count(|| site.poll()), Counts::of(1, 0));
    assert_eq!(world.store.count(|| site.published()), Counts::of(2, 0));
}

#[test]
fn a_restored_store_begins_a_new_epoch_once() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.run(&[web(1)]);
    let (store, key) = (world.place.open(), "hosts/default~box.json");
    let record = || block_on(store.get(key)).unwrap().unwrap();
    let backup = record().bytes;
    site.run(&[web(2)]);
    let held = site.published().stamp;
    block_on(store.replace(key, backup, &record().version)).unwrap();
    assert!(!site.poll().desired.unwrap().follows(&held));

    let renewed = site.report().desired.unwrap();
    assert!(renewed.follows(&held) && renewed.generation == 1);
    assert_eq!([site.report().desired, site.converge().desired], [Some(renewed.clone()), Some(renewed)]);
    assert_eq!(site.admin.items("/audit?action=desired.new_epoch").len(), 1);
}

#[test]
fn a_missing_revision_is_never_an_empty_state() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    site.publish(&[db()]);
    block_on(world.place.open().delete(&world.keys("desired/")[0])).unwrap();
    site.agent.get("/desired").refused(503, "store_corrupt");
    site.admin.get(&site.path("")).refused(503, "store_corrupt");
    site.publish(&[db()]);
    assert_eq!(site.published().state.guests.len(), 1);
}

#[test]
fn a_deleted_host_leaves_nothing_behind_or_to_its_namesake() {
    for is_swept_first in [true, false] {
        let world = World::default();
        let mut site = PlayedHost::new(&world);
        let (op, held) = (site.ask_for_removal(), site.published());
        world.sweep();
        site.admin.delete("/hosts/box").expect(204);
        assert!(site.admin.items("/ops").is_empty());
        assert_eq!(site.admin.items("/audit?action=host.delete")[0]["detail"]["ops_withdrawn"], json!([op["id"]]));
        let left = || {
            world.advance(60);
            world.sweep();
            [world.keys("desired/"), world.keys("ops/")].concat()
        };
        if is_swept_first {
            assert_eq!(left(), [""; 0]);
        }

        let namesake = PlayedHost::new(&world);
        assert_eq!(left(), [""; 0]);
        assert_eq!(namesake.poll().desired, None);
        namesake.admin.get(&op_path(&op, "")).refused(404, "not_found");
        namesake.publish(&[db()]);
        let fresh = namesake.published();
        assert!(fresh.stamp.generation == 1 && fresh.stamp.follows(&held.stamp) && fresh.salt != held.salt);
    }
}

#[test]
fn an_account_past_the_limits_is_cut_and_the_report_is_kept() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.account.problems = vec!["é".repeat(1001); 257];
    site.report();
    let report = site.admin.report_of("box");
    assert_eq!(report["management"]["problems"], json!(vec!["é".repeat(1000); 256]));
    assert_eq!(report["problems"], json!([{"part": "management", "message": "cut to the hub's limits"}]));
}
