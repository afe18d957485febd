//! Durations and misspelt names, as people type them.

use cairn_tests::{TestHub, events::report_units};
use serde_json::json;

#[test]
fn a_time_may_be_a_duration_and_is_stored_as_a_number() {
    let hub = TestHub::default();
    let terminal = hub.terminal();
    let settings = terminal.json("settings set report_seconds=2m raw_retention_hours=3d alert_retention_days=2w");
    let numbers = json!({"report_seconds": 120, "raw_retention_hours": 72, "alert_retention_days": 14});
    numbers.as_object().unwrap().iter().for_each(|(name, number)| assert_eq!(settings[name], *number));
    assert_eq!(hub.admin.items("/audit?action=settings")[0]["detail"], numbers);
    terminal.fails("settings set op_life_hours=90m", 2, "op_life_hours: it is counted in whole hours");
    terminal.fails("settings set poll_seconds=2d", 2, "from 1 to 86400, and that duration is 172800");
    terminal.fails("settings set flap_count=2m", 2, "flap_count: expected a whole number");

    let rule = terminal.json("alerts rules set cpu --customer default for_seconds=1h30m");
    assert_eq!([&rule["customer"], &rule["for_seconds"]], [&json!("default"), &json!(5400)]);
    let silence = hub.admin.post("/silences", json!({"minutes": "2h"})).expect(201);
    assert_eq!(silence["ends_at"], json!(hub.world.now().plus_seconds(7200)));
}

#[test]
fn a_misspelt_name_is_refused_with_the_nearest_one() {
    let hub = TestHub::with_trigger();
    hub.release("1.0.0", b"binary", "ann");
    hub.host_with_action("default", "web", &["canary"]);
    let terminal = hub.terminal();
    let on_alert = "rules create r --notify hook --trigger core.alert.raised --when";
    for (line, code, meant) in [
        ("updates trigger 1.0.0 --tag canray", 5, "canary"),
        ("updates trigger 1.0.0 --host wbe", 5, "web"),
        ("alerts rules set cpu --tag Canary warning=50", 5, "canary"),
        ("alerts rules set cpu --customer defualt warning=50", 5, "default"),
        ("alerts rules set disk_spcae warning=50", 2, "disk_space"),
        ("alerts maintenance --tag canry --for 1h", 5, "canary"),
        ("settings set reprot_seconds=60", 2, "report_seconds"),
        ("rules create r --trigger ci.biult --notify hook", 5, "ci.built"),
        ("rules create r --trigger ci.built --notify hok", 5, "hook"),
        ("rules create r --trigger ci.built --action fix --tag canray", 5, "canary"),
        ("rules create r --trigger ci.built --action fix --tag canary --customers defalt", 5, "default"),
        (&format!("{on_alert} kind=unit_faild"), 2, "unit_failed"),
        (&format!("{on_alert} severty=critical"), 2, "severity"),
    ] {
        terminal.fails(line, code, &format!("did you mean `{meant}`?"));
    }
    terminal.fails("updates trigger 1.0.0 --tag staging", 5, "--allow-unmatched");
    terminal.fails("alerts silence --kind cpu --subject sda --for 1h", 2, "cpu has no subjects");
    assert!(["/rules", "/silences", "/version-targets"].iter().all(|list| hub.admin.items(list).is_empty()));

    for line in ["updates trigger 1.0.0 --tag canray --allow-unmatched", "alerts maintenance --tag staging --for 1h"] {
        assert!(terminal.json(line)["remark"].as_str().unwrap().ends_with("matches nothing yet"), "{line}");
    }
    assert!(terminal.json("updates trigger 1.0.0 --tag canary")["remark"].is_null());
}

#[test]
fn an_action_on_the_alerts_host_fires_for_its_customers_and_says_why_it_skips_others() {
    let hub = TestHub::with_trigger();
    hub.admin.add_customer("acme");
    let host = hub.host_with_action("acme", "box", &[]);
    let rule =
        "--trigger core.alert.raised --when kind=unit_failed --action fix --alert-host --param-from unit=subject";
    let narrow = hub.terminal().json(&format!("rules create narrow {rule}"));
    assert_eq!(narrow["remark"], "it runs only on the hosts of default, and skips those of acme");
    hub.cairn(&format!("rules create wide {rule} --all-customers"));
    assert_eq!(hub.cairn("rules").matches("on the alert's host, only for the customers default").count(), 1);

    report_units(&host, &["cron.service"]);
    hub.world.sweep();
    assert_eq!(hub.executions(), ["acme~box waiting"]);
    let skipped = hub.admin.items("/events?outcome=skipped").remove(0);
    assert_eq!(skipped["rules"][0]["reason"], "the host belongs to acme, and the rule's customers are only default");
}
