//! What is rebuilt, what fails safe, and what is left for a newer hub.

use cairn_model::{DAY, HOUR};
use cairn_tests::{
    NOTHING, TestHub,
    samples::{batch, steps},
};
use serde_json::json;

use super::{banner, doctor, full_disk, troubles};

#[test]
fn damage_that_one_instance_meets_is_told_by_the_sweep_of_another_and_hidden_from_other_customers() {
    let hub = TestHub::watching();
    hub.admin.add_customer("acme");
    let (token, limited) = (hub.token_of("web"), hub.admin.add_user("u", "operator", json!(["acme"])));
    hub.agent_of("web").beat();
    hub.wait(1);
    hub.world.place.overwrite("heads/default~web.json.gz", "");
    let twin = hub.twin();
    let web = twin.world.guest.with_token(&token);

    assert_eq!(hub.run(2, || web.beat()), ["raised object_damaged heads/default~web.json.gz"]);
    assert_eq!(hub.terminal().run("status --check").code, Some(8));
    assert!(banner(&twin.admin, "/settings").contains("heads/default~web.json.gz"));
    assert!(troubles(&limited).is_empty() && !banner(&limited, "/").contains("web"));

    hub.world.advance(HOUR);
    assert_eq!(hub.run(1, || web.beat()), ["resolved object_damaged heads/default~web.json.gz"]);
    assert_eq!((hub.terminal().run("status --check").code, hub.world.keys("damaged/").len()), (Some(0), 1));
}

#[test]
fn a_lost_schedule_is_rebuilt_also_for_a_channel_that_does_not_hear_of_the_damage() {
    let hub = TestHub::default();
    let hook = hub.webhook(json!({"kinds": ["host_down"]}));
    hub.enqueue(&[crate::notify::notices::down("web")]);
    hub.world.place.overwrite("notify/agenda.json", "");
    hub.wait(2);
    assert_eq!(hook.bodies().len(), 1);
}

#[test]
fn chunks_are_rolled_up_although_their_head_and_a_neighbour_were_damaged() {
    let hub = TestHub::watching();
    let (web, start) = (hub.host("web"), hub.world.now());
    hub.wait(1);
    for seq in 1..=4 {
        web.post("/host-report", batch("r", hub.world.now(), [(seq, hub.world.now())])).expect(200);
        hub.world.live_through(HOUR);
    }
    hub.world.place.overwrite(&hub.world.keys("history/default~web/raw-")[1], "junk");
    hub.world.place.overwrite("heads/default~web.json.gz", "junk");
    web.beat();
    for _ in 0..2 {
        hub.wait(1);
        hub.world.live_through(6 * HOUR);
    }
    assert_eq!(hub.world.keys("history/default~web/month-").len(), 1);
    let query = format!("from={start}&to={}&step=3600", hub.world.now());
    assert_eq!(Vec::from_iter(steps(&hub.admin, "web", &query).iter().map(|step| step.2)), [1.0, 3.0]);
}

#[test]
fn damaged_settings_delete_nothing_even_on_a_hub_that_never_knew_them_and_after_a_repair() {
    let hub = TestHub::watching();
    hub.set(json!({"audit_retention_days": 1000}));
    let events = hub.world.keys("audit/all/");
    hub.world.live_through(500 * DAY);
    hub.world.place.overwrite("settings.json", "");
    let twin = hub.world.twin();
    twin.sweep();
    assert_eq!(hub.told(), ["raised object_damaged settings.json"]);

    assert!(doctor(&hub, &["--repair"]).succeeded().contains("at its longest"));
    twin.advance(HOUR);
    twin.sweep();
    assert_eq!(hub.told(), ["resolved object_damaged settings.json"]);
    assert!(events.iter().all(|event| hub.world.keys("audit/all/").contains(event)));
    assert_eq!(twin.admin().column("/audit?action=store.repair", "target"), ["settings.json"]);
}

#[test]
fn damaged_channels_on_a_hub_that_never_knew_them_are_loud_and_lose_no_notice() {
    let hub = TestHub::watching();
    let (web, good) = (hub.host("web"), hub.world.place.read("notify/channels.json"));
    hub.world.place.overwrite("notify/channels.json", "");
    let twin = hub.twin();
    assert!(banner(&twin.admin, "/users").contains("notify/channels.json is damaged"));
    assert_eq!(twin.terminal().run("status --check").code, Some(8));
    web.post("/host-report", full_disk("/")).expect(200);
    assert!(twin.world.try_sweep().is_err());

    hub.world.place.overwrite("notify/channels.json", good);
    twin.wait(1);
    assert!(hub.told().contains(&"raised disk_space web /".into()));
    assert_eq!(troubles(&twin.admin), NOTHING);
}

#[test]
fn a_record_of_a_newer_hub_is_left_in_its_place() {
    let hub = TestHub::watching();
    let newer = r#"{"revision":1,"writes":[],"data":{"kind":"from_the_future"}}"#;
    let key = "pending/000000000000001-a.json";
    cairn_tests::block_on(hub.store().create(key, newer.into())).unwrap();
    assert_eq!(hub.wait(2), [format!("raised object_damaged {key}")]);
    assert!(doctor(&hub, &["--repair"]).failed().contains("from a newer hub"));
    assert_eq!(hub.world.place.read(key), newer.as_bytes());
    doctor(&hub, &["--repair", "--even-if-newer"]).succeeded();
    assert_eq!((hub.wait(1), hub.admin.items("/alerts")), (vec![], vec![]), "what is lost has not recovered");
}

#[test]
fn doctor_reads_each_record_as_its_type_and_a_newer_field_in_a_condition_is_no_damage() {
    let hub = TestHub::with_webhook();
    let mut rule = json!({
        "name": "r", "trigger_type": "core.alert.raised", "notify": {"channel": hub.channel},
        "conditions": [{"path": "kind", "value": "cpu"}],
    });
    hub.admin.post("/rules", rule.clone()).expect(201);
    rule["conditions"][0]["misspelt"] = json!(1);
    hub.admin.post("/rules", rule).expect(400);
    hub.world.rewrite("rules.json", |text| text.replace(r#""path":"#, r#""from_the_future":1,"path":"#));
    assert_eq!(hub.admin.items("/rules").len(), 1);
    doctor(&hub, &[]).succeeded();

    hub.world.rewrite("rules.json", |text| text.replace(r#""path":"kind""#, r#""path":7"#));
    assert!(doctor(&hub, &[]).failed().contains("rules.json is damaged"));
}

#[test]
fn a_damaged_escrow_is_not_deleted_with_its_customer() {
    let hub = TestHub::default();
    hub.admin.add_customer("acme");
    cairn_tests::block_on(hub.store().create("escrows/acme~gone.json", b"{".into())).unwrap();
    hub.admin.delete("/customers/acme").refused(503, "store_corrupt");
    assert_eq!(hub.world.place.read("escrows/acme~gone.json"), b"{");
}

#[test]
fn a_damaged_format_marker_is_written_again() {
    let hub = TestHub::default();
    hub.world.place.overwrite("format.json", "");
    assert!(doctor(&hub, &[]).failed().contains("--repair"));
    assert!(doctor(&hub, &["--repair"]).succeeded().contains("damaged/format.json."));
}

#[test]
fn an_hour_that_is_full_is_told_with_its_true_cause() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    let values = json!(serde_json::Map::from_iter((0..2000).map(|index| (format!("s{index:0290}"), json!(1)))));
    let send = |round: u64| {
        let mut report = batch(&format!("run{round}"), hub.world.now(), [(1, hub.world.now())]);
        report["delivery"]["batches"][0]["samples"][0]["values"] = values.clone();
        web.post("/host-report", report).expect(200)["discarded_because"].as_str().map(String::from)
    };
    let cause = (0..20).find_map(send).unwrap();
    assert!(cause.contains("8 MiB") && !cause.contains("dated"), "{cause}");
    assert_eq!(hub.run(1, || web.beat()), ["raised samples_dropped web"]);
    hub.world.advance(HOUR);
    assert_eq!(hub.run(1, || web.beat()), NOTHING, "the next hour may fill too");
    hub.world.advance(HOUR);
    assert_eq!(hub.run(1, || web.beat()), ["resolved samples_dropped web"]);
}
