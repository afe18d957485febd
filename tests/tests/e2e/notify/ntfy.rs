//! The real ntfy, on loopback.

use cairn_core::platform::hub::HubOptions;
use cairn_model::alerts::Notice;
use cairn_tests::{Place, Process, TestHub, World, command, eventually, free_port, text, tool};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{mocks::TOPIC, notices::*};

const PASSWORD: &str = "the password for ntfy";

#[test]
fn messages_are_shown_whole_by_ntfy_and_a_wrong_password_is_an_alert() {
    let (folder, address) = (TempDir::new().unwrap(), format!("127.0.0.1:{}", free_port()));
    let ntfy = |arguments: &str| {
        let mut ntfy = command(tool("ntfy"));
        ntfy.current_dir(&folder).env("HOME", folder.path()).env("NTFY_PASSWORD", PASSWORD);
        ntfy.env("NTFY_AUTH_FILE", "users.db").env("NTFY_AUTH_DEFAULT_ACCESS", "read-only").args(arguments.split(' '));
        ntfy
    };
    let _server = Process::start(&mut ntfy(&format!("serve --listen-http {address}")));
    let (url, reader) = (format!("http://{address}"), ureq::Agent::config_builder().proxy(None).build().new_agent());
    let published =
        || Some(reader.get(format!("{url}/{TOPIC}/json?poll=1")).call().ok()?.into_body().read_to_string().unwrap());
    eventually("ntfy to start", published);
    Process::run(&mut ntfy("user add --role=admin hub")).succeeded();

    let front = HubOptions { public_url: "https://hub.example".parse().ok(), ..HubOptions::default() };
    let hub = TestHub::on(World::on(Place::directory(), front));
    hub.admin.patch("/customers/default", json!({"time_zone": "Europe/Budapest"})).expect(200);
    let fields = json!({"kind": "ntfy", "base_url": url, "topic": TOPIC, "username": "hub", "password": PASSWORD});
    let channel = hub.add_channel(fields);
    let killed = [Notice {
        subject: Some("jellyfin".into()),
        summary: "The container jellyfin was killed for lack of memory at its 2 GiB limit".into(),
        details: vec![r"Scanning C:\new 😀".into()],
        ..nasty("nas")
    }];
    let quotes = Vec::from_iter((0..30).map(|n| Notice { summary: "\"".repeat(400), ..stale(&format!("h{n}")) }));
    assert_eq!([hub.tell(&killed), hub.tell(&[recovered(&[down("nas")])]), hub.tell(&quotes)], [1; 3]);

    let shown: Vec<Value> = published().unwrap().lines().map(|line| line.parse().unwrap()).collect();
    let expected = json!([
        "[CRITICAL] nas: Container stopped",
        "jellyfin on nas was killed for lack of memory at its 2 GiB limit\nSince 2 Mar 12:00 CET\n│ Scanning C:\\new 😀",
        4,
        ["rotating_light", "container_stopped"],
        "https://hub.example/hosts/nas",
    ]);
    assert_eq!(json!(["title", "message", "priority", "tags", "click"].map(|name| &shown[0][name])), expected);
    assert_eq!(shown[1]["tags"], json!(["white_check_mark", "host_recovered"]));
    assert!(text(&shown[2]["message"]).ends_with(" more") && shown[2].get("attachment").is_none(), "{}", shown[2]);

    hub.admin.patch(&channel, json!({"password": "another password"})).expect(200);
    assert_eq!(hub.tell(&[down("db")]), 0);
    hub.world.sweep();
    assert!(hub.admin.column("/alerts", "summary")[0].ends_with("it answered 401: unauthorized"));
}
