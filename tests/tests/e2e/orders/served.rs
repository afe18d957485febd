//! What the hub makes of a state for an agent or a viewer, and of ops that only the agent foresees.

use cairn_protocol::{
    desired::{FORMAT, FORMAT_HEADER},
    signed::Op,
};
use cairn_tests::{Client, PlayedHost, World, played_host::db, with};
use serde_json::{Value, json};

fn with_tests_every(days: Value) -> Value {
    let policy = json!({"every_hours": 24, "keep_days": 30, "restore_test_days": days});
    json!({"guests": [], "storage": [{"durable_id": "usb", "role": "backup", "backup": policy}]})
}

#[test]
fn restore_tests_are_weekly_unless_said_and_every_agent_is_told_in_its_own_format() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    let todays = site.agent.with_header(FORMAT_HEADER, &FORMAT.to_string());
    for (stated, served) in [(json!(null), json!([7, 7])), (json!(0), json!([null, 0])), (json!(3), json!([3, 3]))] {
        site.put(with_tests_every(stated)).expect(200);
        let states = [&site.agent, &todays].map(|agent| agent.get("/desired").expect(200)["state"].take());
        assert_eq!(json!(states.map(|state| state["storage"][0]["backup"]["restore_test_days"].clone())), served);
    }
}

#[test]
fn an_agent_that_got_no_default_from_an_older_hub_fetches_its_state_once_more() {
    let world = World::default();
    let site = PlayedHost::new(&world);
    site.put(with_tests_every(Value::Null)).expect(200);
    let report = || {
        let (held, untested) = (site.published().stamp, json!([{"durable_id": "usb", "every_hours": 24}]));
        let report = json!({"storage_targets": untested, "management": {"desired": held}});
        site.agent.post("/host-report", report).expect(200)["orders"]["desired"] != json!(held)
    };
    assert!(!report());
    let record = String::from_utf8(world.place.read("hosts/default~box.json")).unwrap();
    world.place.overwrite("hosts/default~box.json", record.replace(r#""has_test_days":true,"#, ""));
    assert_eq!([report(), report()], [true, false]);
}

#[test]
fn an_op_that_only_the_agent_foresees_lasts_for_as_long_as_the_agent_asks() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    site.run(&[db()]);
    let intent = |op_type: &str| json!({"op_type": op_type, "target": "db", "params": {"guest": "db"}});
    let blocked = ["backups.stop", "guest.newer", "guest.replace", "guest.reset"];
    site.account.blocked = serde_json::from_value(json!(blocked.map(intent))).unwrap();
    site.report();
    let open = |site: &PlayedHost, field| site.admin.column("/ops?status=pending_signature", field);
    let (ids, mut types) = (open(&site, "id"), open(&site, "op_type"));
    types.sort();
    assert_eq!(types, blocked);

    site.publish(&[with(db(), "memory_mib", 64.into())]);
    site.report();
    site.account.desired = Some(site.published().stamp);
    site.report();
    assert_eq!(open(&site, "id"), ids);
    site.converge();
    assert_eq!(open(&site, "id"), [""; 0]);
}

#[test]
fn a_reader_gets_no_password_from_a_state_or_an_op_and_cannot_lose_one_by_sending_its_copy_back() {
    let world = World::default();
    let mut site = PlayedHost::new(&world);
    let env = json!({"DB_PASSWORD": "hunter2", "DATABASE_URL": "postgres://app:hunter2@db", "MODE": "live"});
    site.run(&[with(db(), "env", env.clone())]);
    let params = json!({"action": "deploy", "parameters": json!({"token": "hunter2"}).to_string()});
    let intent = json!({"op_type": "action.run", "target": "e1", "params": params});
    site.account.blocked = serde_json::from_value(json!([intent])).unwrap();
    site.report();
    let env = with(env, "MODE", "test".into());
    site.publish(&[with(db(), "env", env.clone())]);
    assert_eq!(site.admin.column("/ops?status=pending_signature", "op_type"), ["guest.rebuild", "action.run"]);
    let token = site.admin.post("/tokens", json!({"name": "r", "scopes": ["monitoring:read"]})).expect(201);
    let reader = site.admin.as_holder_of(&token);

    for path in [site.path(""), site.path("?generation=1"), "/ops".into()] {
        let shows_it = |caller: &Client| caller.get(&path).expect(200).to_string().contains("hunter2");
        assert_eq!([&site.admin, &reader].map(shows_it), [true, false], "{path}");
    }
    let copy = reader.get(&site.path("")).expect(200);
    assert_eq!(copy["guests"][0]["env"]["MODE"], "test");
    assert!(Op::from_blob(&reader.column("/ops", "op_blob")[0]).is_ok(), "the op can no longer be put in words");
    site.put(copy).expect(400);
    assert_eq!(json!(site.published().state.guests[0].env), env);
}
