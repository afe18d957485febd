//! Alerts on disks, heat, swap and load that go by what a thing is.

use cairn_tests::{NOTHING, TestHub};
use serde_json::{Value, json};

fn disk(mount: &str, read_only: bool, cause: Option<&str>) -> Value {
    json!({"disks": [{"mount": mount, "read_only": read_only, "read_only_cause": cause}]})
}

#[test]
fn a_disk_that_turns_read_only_or_fails_is_told_until_it_is_writable() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    assert_eq!(hub.report(1, &web, &disk("/", true, Some("shutdown"))), ["raised disk_read_only web /"]);
    assert_eq!(hub.report(2, &web, &disk("/", true, None)), NOTHING, "still read-only after a reboot");
    assert_eq!(hub.report(1, &web, &disk("/", false, None)), ["resolved disk_read_only web /"]);
    assert_eq!(hub.report(1, &web, &disk("/", true, None)), ["raised disk_read_only web /"]);
    assert!(hub.cairn("hosts show web").contains("read-only"));
}

#[test]
fn a_disk_that_is_meant_to_be_read_only_is_no_alert() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    let image = json!({"disks": [{"mount": "/a", "used_pct": 100, "read_only": true, "read_only_cause": "image"}]});
    for report in [disk("/b", true, None), disk("/", false, None), disk("/", true, Some("setting")), image] {
        assert_eq!(hub.report(2, &web, &report), NOTHING, "{report}");
    }
}

#[test]
fn a_sensor_is_held_to_its_own_levels_unless_a_rule_names_others() {
    let hub = TestHub::watching();
    let (nas, ruled) = (hub.host("nas"), hub.host("ruled"));
    hub.alert_rule(json!({"kind": "temperature", "for_seconds": 0}));
    hub.alert_rule(json!({"kind": "temperature", "host": "ruled", "warning": 89, "for_seconds": 0}));
    let heat = |of_disk: u32| {
        json!({"temperatures": [
            {"sensor": "disk", "kind": "hard_disk", "celsius": of_disk},
            {"sensor": "gpu", "celsius": 90, "critical_celsius": 110},
            {"sensor": "diode", "celsius": 127},
            {"sensor": "PMIC-Die", "celsius": 100},
        ]})
    };
    assert_eq!(hub.report(1, &nas, &heat(68)), ["raised temperature nas disk"]);
    let idle = json!({"temperatures": [{"sensor": "disk", "kind": "hard_disk", "idle": true}]});
    assert_eq!([hub.report(1, &nas, &heat(56)), hub.report(1, &nas, &idle)].concat(), NOTHING);
    assert_eq!(hub.report(1, &nas, &heat(54)), ["resolved temperature nas disk"]);
    assert_eq!(hub.report(1, &ruled, &heat(68)), ["raised temperature ruled gpu"]);
}

#[test]
fn full_swap_counts_only_while_memory_is_short() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    hub.alert_rule(json!({"kind": "swap", "for_seconds": 0}));
    let memory = |used: u32| json!({"swap": {"total_bytes": 100, "used_bytes": 100}, "memory": {"total_bytes": 100, "used_bytes": used}});
    assert_eq!(hub.report(2, &web, &memory(20)), NOTHING);
    assert_eq!(hub.report(1, &web, &memory(85)), ["raised swap web"]);
    assert_eq!(hub.report(1, &web, &memory(20)), ["resolved swap web"]);
    hub.alert_rule(json!({"kind": "swap", "warning": 50, "for_seconds": 0}));
    assert_eq!(hub.report(1, &web, &memory(20)), ["raised swap web"]);
}

#[test]
fn a_guest_is_not_blamed_for_its_hosts_load() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    hub.alert_rule(json!({"kind": "load", "for_seconds": 0}));
    let load = |of_host: bool| json!({"cpu": {"cores": 2}, "load": {"one": 24, "of_host": of_host}});
    assert_eq!(hub.report(2, &web, &load(true)), NOTHING);
    assert_eq!(hub.report(1, &web, &load(false)), ["raised load web"]);
}
