//! The hub's calls to agents, and `cairn hosts check`.

use std::sync::Arc;

use cairn_core::platform::hub::HubOptions;
use cairn_hub::{router::router, serve::serve, start};
use cairn_model::host;
use cairn_store::ambient::System;
use cairn_tests::{Client, HubProcess, Mock, MockReply, Place, Process, SECRET, Terminal, TestHub, block_on, now};
use serde_json::{Value, json};

use super::{EVERY_KIND, HMAC_KEY, LocalApi, NEXT_TOKEN, TOKEN, calling};

fn set(local: &LocalApi, url: &str, credential: &str, secret: Option<&str>) {
    local
        .hub
        .admin
        .put("/hosts/box/direct", json!({"url": url, "credential": credential, "secret": secret}))
        .expect(200);
}

fn ask_for_report(local: &LocalApi) -> Value {
    local.hub.admin.post("/hosts/box/commands", json!({"action": "report"})).expect(201)
}

pub fn troubles(admin: &Client) -> Vec<String> {
    let checked = admin.get("/hosts/box/check").expect(200);
    checked["troubles"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap().into()).collect()
}

#[test]
fn a_hub_that_calls_agents_does_not_start_without_its_key() {
    let place = Place::directory();
    let mut serve = HubProcess::command(&place, 0);
    assert!(Process::run(serve.env("CAIRN_DIRECT_CALLS", "true")).failed().contains("needs CAIRN_DIRECT_KEY"));
    assert!(Process::run(serve.env("CAIRN_DIRECT_KEY", "short")).failed().contains("32 characters"));
    let TestHub { world: _world, admin, .. } = TestHub::default();
    admin.add_host("box");
    admin.put("/hosts/box/direct", json!({"url": "http://127.0.0.1:1"})).refused(409, "direct_calls_off");
}

#[test]
fn each_credential_delivers_at_once_and_none_is_ever_shown() {
    let mut local = LocalApi::new();
    local.start(EVERY_KIND);
    for (credential, secret) in [("command_token", None), ("token", Some(TOKEN)), ("hmac", Some(HMAC_KEY))] {
        local.hub.world.set_time(now());
        set(&local, &local.api.url, credential, secret);
        assert_eq!(troubles(&local.hub.admin), [""; 0], "{credential}");
        assert_eq!(ask_for_report(&local)["status"], "succeeded", "{credential}");
        assert!(local.hub.admin.get("/hosts/box/live").expect(200)["memory"]["total_bytes"].is_u64());
        for path in ["/hosts/box", "/hosts/box/direct", "/hosts/box/commands", "/audit"] {
            let shown = local.hub.admin.get(path).expect(200).to_string();
            assert!(![TOKEN, HMAC_KEY, "eyJ"].iter().any(|secret| shown.contains(secret)), "{shown}");
        }
    }
    local.hub.admin.delete("/hosts/box").expect(204);
    let tombstone = block_on(local.hub.world.hub.records.read(&host::key(&"box".parse().unwrap()))).unwrap().unwrap();
    assert!(tombstone.direct.is_none());
}

#[test]
fn a_command_whose_reply_is_lost_comes_by_the_poll_and_does_not_run_again() {
    for (credential, secret) in [("command_token", None), ("token", Some(TOKEN))] {
        let mut local = LocalApi::new();
        local.start(EVERY_KIND);
        // So that its polls get nothing, until the run below.
        let token = std::fs::read_to_string(local.machine.token_file()).unwrap();
        local.machine.write("token", "not-the-hosts-token");
        let api = local.api.clone();
        let lossy = Mock::start(move |it| {
            api.with_header("authorization", it.header("authorization")).send("POST", &it.path, &it.body).expect(200);
            None
        });
        set(&local, &lossy.url, credential, secret);
        assert_eq!([&ask_for_report(&local)["status"], &ask_for_report(&local)["status"]], ["pending", "pending"]);
        let sent: Vec<_> = lossy.requests().iter().map(|request| request.json()["id"].take()).collect();
        assert!(sent.len() == 2 && sent[0] == sent[1], "the second must not overtake the first: {sent:?}");

        // With the consent gone, only the one that has run can succeed.
        local.agent = None;
        local.machine.write("token", &token);
        Process::run(&mut local.command(EVERY_KIND, &["run", "--once", "--manage-commands=stop"])).succeeded();
        assert_eq!(local.hub.admin.column("/hosts/box/commands", "status"), ["refused", "succeeded"], "{credential}");
    }
}

#[test]
fn a_secret_goes_only_to_the_address_that_it_was_stored_for() {
    let local = LocalApi::new();
    let elsewhere = Mock::start(|_| Some(MockReply::new(200, "{}")));
    let target = elsewhere.url.clone();
    let first = Mock::start(move |request| {
        let echo = json!({"error": {"code": "x", "message": request.header("authorization")}});
        let is_health = request.path == "/health";
        Some(if is_health {
            MockReply::new(307, "").with_header("location", &target)
        } else {
            MockReply::new(400, echo)
        })
    });
    set(&local, &first.url, "token", Some(TOKEN));
    assert!(local.hub.admin.get("/hosts/box/check").text.contains("redirects are not followed"));
    assert_eq!(local.hub.admin.get("/hosts/box/live").refused(502, "unreachable"), "the agent says: Bearer ...");

    let refusals = [
        (json!({"url": elsewhere.url, "credential": "token"}), "needs its secret each time"),
        (json!({"url": elsewhere.url, "secret": TOKEN}), "a secret goes with"),
        (json!({"url": format!("{}/agent", elsewhere.url)}), "no path"),
        (json!({"url": "http://agent.invalid:8091"}), "insecure_http"),
        (json!({"url": "https://127.0.0.1:1", "fingerprint": "abc"}), "SHA-256"),
        (json!({"url": elsewhere.url, "fingerprint": "a".repeat(64)}), "only with https://"),
    ];
    for (body, cause) in refusals {
        assert!(
            local.hub.admin.put("/hosts/box/direct", body).refused(400, "invalid_request").contains(cause),
            "{cause}"
        );
    }

    let calls_before = first.requests().len();
    for (front, name) in [(calling(TOKEN, None), "credential_stale"), (HubOptions::default(), "direct_calls_off")] {
        let (store, secret) = (local.hub.world.place.open(), SECRET.parse().unwrap());
        let hub = block_on(start::open(store, &secret, front, Arc::new(System), Arc::new(System))).unwrap();
        let listener = block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        block_on(async { drop(tokio::spawn(serve(listener, None, router(hub), async { drop(stopped.await) }))) });
        local.hub.admin.at(&url).get("/hosts/box/live").refused(502, name);
        drop(stop);
    }
    let key = host::key(&"box".parse().unwrap());
    let record = String::from_utf8(local.hub.world.place.read(key.as_str())).unwrap();
    local.hub.world.place.overwrite(key.as_str(), record.replace(&first.url, &elsewhere.url));
    local.hub.admin.get("/hosts/box/live").refused(502, "credential_stale");
    assert_eq!((first.requests().len(), elsewhere.requests().len()), (calls_before, 0));
    local.hub.admin.delete("/hosts/box/direct").expect(204);
    local.hub.admin.get("/hosts/box/direct").refused(404, "not_found");
}

#[test]
fn the_check_names_what_a_direct_call_would_run_into() {
    let mut local = LocalApi::new();
    local.start("  tokens_file: tokens\n");
    let terminal = Terminal::as_admin(&local.hub.world);
    terminal.write("secret", TOKEN);
    terminal.ok(&format!("hosts direct box {} --agent-token-file secret", local.api.url));
    let check = |local: &LocalApi, drift| {
        local.hub.world.set_time(now().plus_seconds(drift));
        troubles(&local.hub.admin)
    };
    local.hub.world.set_time(now());
    assert_eq!(terminal.lines("hosts check"), ["box ok by its report and a direct call"]);
    let lines = [
        (format!("{NEXT_TOKEN}\n{TOKEN} retiring"), "credential_stale"),
        (NEXT_TOKEN.into(), "credential_stale"),
        (format!("{TOKEN} scopes=host:read"), "credential_missing"),
    ];
    for (tokens, name) in lines {
        local.machine.write("tokens", &tokens);
        assert_eq!(check(&local, 0), [name], "{tokens}");
    }
    let failed = terminal.run("hosts check box");
    assert!(failed.code == Some(8) && failed.stdout.contains("credential_missing"), "{failed:?}");
    set(&local, &local.api.url, "command_token", None);
    assert_eq!(check(&local, 0), ["credential_missing"]);

    local.start(EVERY_KIND);
    assert_eq!(check(&local, -40), ["clock_drift"]);
    // The hub's clock has gone back so far that the last report is in its future, and no longer counts as recent.
    assert_eq!(check(&local, -900), ["not_reporting", "clock_drift"]);
    local.machine.write("state/pinned-command-key.json", json!(STRANGERS_KEY).to_string());
    assert_eq!(check(&local, 0), ["key_drift"]);
    local.agent = None;
    assert!(check(&local, 0).contains(&"unreachable".into()));
}

const STRANGERS_KEY: &str = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIGX+CoOhCb3p4iOVEI5sbGo2B3rbxnPU59VKoCK0V5D3";

#[test]
fn the_check_goes_by_the_reports_of_a_host_with_no_local_api() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("box"));
    assert_eq!(troubles(&admin), ["credential_missing"]);
    let own_key = admin.get("/operator-keys").expect(200)["command_key"].take();
    let after = |key: &Value, drift| {
        let report = json!({"collected_at": world.now().plus_seconds(drift), "management": {"command_key": key}});
        host.post("/host-report", report).expect(200);
        troubles(&admin)
    };
    assert_eq!(after(&json!(STRANGERS_KEY), -31), ["key_drift", "clock_drift"]);
    assert_eq!(after(&own_key, 30), [""; 0]);
    admin.post("/hosts/box/rotate", json!({"mode": "staged"})).expect(200);
    world.advance(3000);
    assert_eq!(troubles(&admin), ["not_reporting", "credential_stale"]);
}
