//! The service replaces its own program.

use std::fs;

use cairn_core::VERSION;
use cairn_tests::{HubProcess, Place, Process, eventually};
use serde_json::json;

use super::wine::{INSTALLED, TARGET, Windows, next_report, shipped};

const OWN_FOLDER: &str = r"C:\Program Files\Cairn\service";

/// The real agent, with another version of the same length written into it.
fn agent_of(version: &str) -> Vec<u8> {
    let mut bytes = fs::read(shipped()).unwrap();
    for start in 0..bytes.len() - VERSION.len() {
        if bytes[start..].starts_with(VERSION.as_bytes()) {
            bytes[start..start + VERSION.len()].copy_from_slice(version.as_bytes());
        }
    }
    bytes
}

#[test]
fn a_broken_release_is_rolled_back_and_good_ones_replace_it_under_the_same_supervisor() {
    let (place, windows) = (Place::directory(), Windows::boot());
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    admin.patch("/settings", json!({"max_reports_per_minute": 60_000})).expect(200);
    let token = admin.post("/tokens", json!({"name": "operator", "scopes": ["*"]})).expect(201)["token"].take();
    let operate = |line: &str| {
        let (program, arguments) = line.split_once(' ').unwrap();
        let mut command = windows.unix(program);
        command.args(arguments.split(' ')).env("CAIRN_HUB_URL", &hub.url).env("CAIRN_TOKEN", token.as_str().unwrap());
        Process::run(&mut command).succeeded();
    };
    operate("ssh-keygen -q -t ed25519 -N  -f key");
    let key = fs::read_to_string(windows.path(r"C:\key.pub")).unwrap();
    fs::write(windows.path(r"C:\signers"), format!("ann {key}")).unwrap();
    windows.install(&hub.url, &admin.add_host("pc"), &["--manage-updates", "--operator-keys-file", r"C:\signers"]);
    let (supervisor, _) = windows.supervisor_and_agent();

    let update = |version: &str, binary: &[u8], outcome: &str| {
        fs::write(windows.path(r"C:\binary"), binary).unwrap();
        operate(&format!("cairn-sign release --key key --version {version} --out {version}.json {TARGET}=binary"));
        operate(&format!("cairn releases publish {version}.json binary"));
        operate(&format!("cairn updates trigger {version} --host pc"));
        let said = format!("{version}: {outcome}");
        eventually(&said, || admin.items("/agents")[0]["message"].as_str()?.starts_with(&said).then_some(()));
    };
    update("9.0.0", b"MZ, but no program", "rolled back");
    assert_eq!(next_report(&admin)["agent"]["version"], VERSION);
    for version in ["9.0.1", "9.0.2"] {
        let binary = agent_of(version);
        update(version, &binary, "running");
        assert!(fs::read(windows.path(OWN_FOLDER).join("cairn-agent.exe")).unwrap() == binary);
        assert_eq!(next_report(&admin)["agent"]["version"], version);
        assert_eq!(windows.supervisor_and_agent().0, supervisor);
    }
    assert!(!windows.log().contains("starting it again"), "an update is not a failure");
    let files = fs::read_dir(windows.path(OWN_FOLDER)).unwrap().count();
    assert!(files <= 2, "only the supervisor's own file may stay, and there are {files}");

    // The administrator's copy is as it was, and changing a setting with it undoes no update.
    assert!(fs::read(windows.path(INSTALLED)).unwrap() == fs::read(shipped()).unwrap());
    windows.run(&[INSTALLED, "install", "--host-name", "renamed"]).succeeded();
    assert_eq!(next_report(&admin)["agent"]["version"], "9.0.2");
    windows.run(&[INSTALLED, "install", "--manage-updates="]).succeeded();
    assert_eq!(next_report(&admin)["agent"]["version"], VERSION);
    assert!(!windows.path(OWN_FOLDER).exists());

    windows.stop_service();
    eventually("every process to end", || windows.agents().is_empty().then_some(()));
}
