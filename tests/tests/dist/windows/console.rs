//! The agent as a command.

use std::{fs, os::unix::fs::PermissionsExt};

use cairn_tests::{HubProcess, Place, Process, World, command};
use serde_json::{Value, json};

use super::wine::{DOWNLOADED, Windows};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Wine shows this machine, so the Linux agent, which shares no collector with it, is the reference.
#[test]
fn it_reports_the_machine_as_the_linux_agent_sees_it() {
    let (place, windows) = (Place::directory(), Windows::boot());
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let linux =
        || serde_json::from_str::<Value>(&Process::run(command("cairn-agent").arg("collect")).succeeded()).unwrap();
    let mut once = windows.command(&[DOWNLOADED, "run", "--once", "--hub-url", &hub.url]);
    let before = linux();
    Process::run(once.env("CAIRN_TOKEN", admin.add_host("pc"))).succeeded();
    let (report, after) = (admin.report_of("pc"), linux());

    assert!(report["problems"].is_null() && report["load"].is_null(), "{report}");
    assert_eq!([&report["os"]["family"], &report["os"]["arch"]], ["windows", "x86_64"]);
    assert!(report["os"]["name"].as_str().unwrap().contains("Windows 10"), "{report}");
    let uptimes = number(&before["uptime_seconds"]) - 1.0..=number(&after["uptime_seconds"]) + 1.0;
    assert!(uptimes.contains(&number(&report["uptime_seconds"])), "{report}");
    assert!((0.0..=100.0).contains(&number(&report["cpu"]["used_pct"])) && number(&report["cpu"]["cores"]) >= 1.0);
    let memory = &report["memory"];
    assert!(number(&memory["total_bytes"]) >= 0.99 * number(&after["memory"]["total_bytes"]), "{memory}");
    assert!((1.0..number(&memory["total_bytes"])).contains(&number(&memory["used_bytes"])), "{memory}");

    let df = Process::run(command("df").args(["-B1", "--output=size"]).arg(windows.path(r"C:\"))).succeeded();
    assert_eq!(report["disks"][0]["mount"], r"C:\");
    assert_eq!(report["disks"][0]["total_bytes"].to_string(), df.split_whitespace().last().unwrap());
    let loopback =
        |report: &Value| report["network"].as_array().unwrap().iter().find(|it| it["name"] == "lo").unwrap().clone();
    let received = [&before, &report, &after].map(|report| number(&loopback(report)["rx_total_bytes"]));
    assert!(received.is_sorted() && loopback(&report)["counted"] == false, "{received:?}");
    assert!(report["processes"]["by_memory"].to_string().contains(".exe"), "{report}");
    assert_eq!(fs::read_to_string(windows.data("state/identity")).unwrap().trim(), report["agent"]["identity"]);
}

#[test]
fn an_enrolled_or_rotated_token_is_encrypted_and_a_damaged_one_is_named() {
    let (world, windows) = (World::default(), Windows::boot());
    world.set_time(cairn_tests::now());
    let secret = world.admin().post("/enrolment-tokens", json!({})).expect(201)["token"].take();
    let agent = |line: &[&str]| {
        let mut agent = windows.command(&[DOWNLOADED, "--hub-url", &world.url, "--host-name", "pc"]);
        Process::run(agent.args(line).env("CAIRN_ENROL_SECRET", secret.as_str().unwrap()))
    };
    let file = windows.data("state/token");
    let sealed = || {
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.starts_with("cairn-dpapi:") && !text.contains("crn_"), "{text}");
        // Wine turns an access list into a mode. Other files in its prefix can be read by all.
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o007, 0);
        text
    };
    agent(&["enrol"]).succeeded();
    let first = sealed();
    agent(&["check"]).succeeded();

    world.advance(86_400);
    agent(&["run", "--once", "--rotate-days", "1"]).succeeded();
    let second = sealed();
    agent(&["run", "--once"]).succeeded();
    fs::write(&file, first).unwrap();
    assert_eq!(agent(&["check"]).code, Some(7), "the first token is retired");

    fs::write(&file, &second[..second.len() - 41]).unwrap();
    assert!(agent(&["run", "--once"]).failed().contains("DPAPI cannot decrypt it"));
    let on_linux = Process::run(command("cairn-agent").args(["check-config", "--token-file"]).arg(&file)).failed();
    assert!(on_linux.contains("encrypted on Windows"), "{on_linux}");
    assert!(agent(&["service", "--config", "x"]).failed().contains("only Windows starts the service"));
}
