//! `cairn-agent guest` and `guest-config`, as a guest runs them.

use std::{fs, process::Command};

use cairn_protocol::digest::sha256;
use cairn_tests::{
    Client, Mock, MockReply, PlayedHost, Process, World, command, eventually, played_host::reported_guest, utf16,
};
use serde_json::{Value, json};
use tempfile::TempDir;

const KEY: &str = "crn_g_box.app_aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";

fn in_guest(home: &TempDir, hub_url: &str, line: &str) -> Command {
    let mut agent = command("cairn-agent");
    agent.args(line.split(' ')).current_dir(home.path()).env("CAIRN_STATE_DIR", "state");
    agent.env("CAIRN_GUEST_HUB_URL", hub_url).env("CAIRN_GUEST_KEY", KEY);
    // Those of another agent in the same guest.
    agent.env("CAIRN_HUB_URL", "http://127.0.0.1:1").env("CAIRN_TOKEN", "another-agents-token");
    agent
}

fn announce(host: &mut PlayedHost) {
    host.guests = vec![reported_guest(json!({"name": "app", "key_sha256": sha256(KEY.as_bytes())}))];
    host.report();
}

fn shown(admin: &Client) -> Value {
    admin.get("/guests/box.app").expect(200)
}

#[test]
fn the_reporter_waits_for_its_key_and_a_bad_file_costs_only_itself() {
    let (world, home) = (World::default(), TempDir::new().unwrap());
    let admin = world.admin();
    let mut host = PlayedHost::unmanaged(&admin, "default", "box");
    let save = |name: &str, bytes: &[u8]| fs::write(home.path().join(name), bytes).unwrap();
    save("apps.json", &utf16("{\"apps\": [{\"name\": \"mail\"}],\r\n\"allowed_countries\": [\"hu\"]}\r\n"));
    save("mail.log", b"INFO up\nERROR job 1 failed\nERROR job 2 failed\n");
    let line = "guest --apps-file apps.json --follow mail=mail.log";

    let reporter = Process::start(&mut in_guest(&home, &world.url, line));
    eventually("a refusal", || reporter.stderr().contains("this guest's key (invalid_token)").then_some(()));
    announce(&mut host);
    eventually("the report", || reporter.stderr().contains("all is reported").then_some(()));
    reporter.terminate().succeeded();
    let guest = shown(&admin);
    assert!(guest["memory"]["used_bytes"].is_u64() && guest["cpu"]["cores"].is_u64(), "{guest}");
    assert_eq!(
        json!([
            guest["apps"][0]["name"],
            guest["allowed_countries"],
            guest["issues"][0]["app"],
            guest["issues"][0]["count"]
        ]),
        json!(["mail", ["HU"], "mail", 2])
    );

    for (file, cause) in [("{", "line 1"), (r#"{"aps": []}"#, "`aps` is none of"), (r#"{"apps": [{}]}"#, "name")] {
        save("apps.json", file.as_bytes());
        world.advance(60);
        let complaint = Process::run(&mut in_guest(&home, &world.url, &format!("{line} --once"))).failed();
        assert!(complaint.contains("is left out") && complaint.contains(cause), "{complaint}");
        let guest = shown(&admin);
        assert_eq!(
            json!([guest["last_seen_at"], guest["app_count"], guest["issues"][0]["count"]]),
            json!([world.now(), 1, 2])
        );
    }
}

#[test]
fn only_the_config_that_the_guest_was_made_with_is_printed() {
    let (world, home) = (World::default(), TempDir::new().unwrap());
    let admin = world.admin();
    let mut host = PlayedHost::unmanaged(&admin, "default", "box");
    admin.put("/guest-defaults", json!({"config": {"theme": "sötét"}})).expect(200);
    let spec = json!({"name": "app", "kind": "docker", "image": "app:1", "config": true});
    admin.put("/hosts/box/desired", json!({"guests": [spec]})).expect(200);
    announce(&mut host);
    let digest = host.agent.get("/desired").expect(200)["state"]["guests"][0]["env"]["CAIRN_CONFIG_SHA256"].take();
    let fetch =
        |url: &str, digest: &str| Process::run(in_guest(&home, url, "guest-config").env("CAIRN_CONFIG_SHA256", digest));

    assert_eq!(fetch(&world.url, digest.as_str().unwrap()).succeeded(), "{\"theme\":\"sötét\"}\n");
    assert!(fetch(&world.url, "").failed().contains("`config: true`"));
    let other = Mock::start(|_| Some(MockReply::new(200, r#"{"config": {"theme": "other"}, "salt": ""}"#)));
    let refused = fetch(&other.url, digest.as_str().unwrap());
    assert!(refused.stdout.is_empty() && refused.failed().contains("is refused"));
}
