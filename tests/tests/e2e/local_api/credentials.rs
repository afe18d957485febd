//! Each kind of credential, at the real listener.

use std::{collections::BTreeMap, fs, io::Write, net::TcpStream};

use cairn_protocol::digest::{keyed, sha256};
use cairn_tests::{Process, Reply, command, eventually, now, repository};
use serde_json::{Value, json};

use super::{EVERY_KIND, HMAC_KEY, LocalApi, NEXT_TOKEN, TOKEN};

#[test]
fn it_does_not_start_without_a_credential_or_in_the_clear() {
    let local = LocalApi::new();
    local.machine.write("empty", "# none yet\n");
    local.machine.write("short", "hunter2\n");
    let cases = [
        ("", "nothing could call it"),
        ("  tokens_file: empty\n", "nothing could call it"),
        ("  hmac_keys_file: short\n", "line 1: it must start with a secret of 32"),
        ("  tokens_file: gone\n", "cannot read"),
        ("  hub_token: true\n  client_ca_file: tokens\n", "TLS needs both"),
        ("  hub_token: true\n  tls_cert: tokens\n  tls_key: tokens\n", "holds no certificate"),
    ];
    for (settings, cause) in cases {
        let said = Process::run(&mut local.command(settings, &["run"])).failed();
        assert!(said.contains(cause) && !said.contains("hunter2"), "{settings}: {said}");
    }
    // `check-config` binds nothing.
    let mut exposed = local.command(EVERY_KIND, &["check-config", "--local-api-listen=192.0.2.1:8091"]);
    assert!(Process::run(&mut exposed).failed().contains("local_api.insecure_http"));
    Process::run(exposed.arg("--local-api-insecure-http")).succeeded();
    let by_default = Process::run(local.machine.command(&["check-config"]).env_remove("CAIRN_CONFIG")).succeeded();
    assert!(by_default.contains("local_api.listen: null  # default"), "{by_default}");
}

#[test]
fn two_routes_are_public_and_tokens_rotate_without_a_restart() {
    let mut local = LocalApi::new();
    local.start("  tokens_file: tokens\n");
    assert_eq!(local.api.send("GET", "/health", b"").expect(200)["status"], "ok");
    assert_eq!(local.api.send("GET", "/version", b"").expect(200)["version"], cairn_core::VERSION);
    for path in ["/self", "/status", "/guests/a", "/guests/a/log", "/nothing"] {
        local.api.get(path).refused(401, "credential_missing");
    }
    local.api.post("/commands", json!({"action": "report"})).refused(401, "credential_missing");
    for other_kind in ["Cairn-HMAC 00", "Bearer eyJ.a.b", "Bearer crn_b_a"] {
        local.api.with_header("authorization", other_kind).get("/status").refused(401, "credential_not_accepted");
    }

    let statuses = || [TOKEN, NEXT_TOKEN].map(|token| local.api.with_token(token).get("/status").status);
    assert_eq!(statuses(), [200, 401]);
    local.machine.write("tokens", format!("\u{feff}{NEXT_TOKEN}\r\n\r\n{TOKEN} retiring # until Friday\r\n"));
    assert_eq!(statuses(), [200, 200]);
    local.machine.write("tokens", format!("{NEXT_TOKEN} scope=oops"));
    assert_eq!(statuses(), [503, 503]);
    local.machine.write("tokens", NEXT_TOKEN);
    assert_eq!(statuses(), [401, 200]);
    assert!(local.api.with_token(NEXT_TOKEN).get("/status").expect(200)["memory"]["total_bytes"].is_u64());
}

#[test]
fn commands_are_the_polls_own_and_slow_clients_hold_nothing_up() {
    let mut local = LocalApi::new();
    local.start(EVERY_KIND);
    let stall = |_| {
        let mut client = TcpStream::connect(("127.0.0.1", local.port)).unwrap();
        client.write_all(b"POST /api/v1/commands HTTP/1.1\r\nContent-Length: 9\r\n\r\n{").unwrap();
        client
    };
    let _slow: Vec<_> = (0..40).map(stall).collect();
    let api = local.api.with_token(TOKEN);
    let send = |body| api.post("/commands", body);
    local.hub.world.advance(1);
    assert_eq!(send(json!({"action": "report", "id": "first"})).expect(200)["outcome"], "succeeded");
    let is_fresh = || local.hub.admin.get("/hosts/box").expect(200)["report_at"] == json!(local.hub.world.now());
    eventually("the report", || is_fresh().then_some(()));

    assert!(
        send(json!({"action": "start", "container": "db"})).expect(409)["message"]
            .to_string()
            .contains("manage.commands")
    );
    for body in [
        json!({"action": "remove", "container": "db"}),
        json!({"action": "stop"}),
        json!({"action": "report", "x": 1}),
        json!([]),
    ] {
        send(body).refused(400, "invalid_request");
    }
    api.delete("/guests/a").refused(404, "not_found");
    send(json!({"action": "report", "id": "x".repeat(5000)})).refused(413, "limit_exceeded");

    // Without consent, only what has run already can succeed.
    local.spawn(&mut local.command(EVERY_KIND, &["run", "--manage-commands=stop", "--manage-containers=web"]));
    send(json!({"action": "report", "id": "first"})).expect(200);
    send(json!({"action": "report", "id": "second"})).expect(409);
    assert!(
        send(json!({"action": "stop", "container": "db"})).expect(409)["message"]
            .to_string()
            .contains("manage.containers")
    );
}

#[test]
fn each_claim_of_a_command_token_is_checked() {
    let mut local = LocalApi::new();
    local.start(EVERY_KIND);
    let audience = format!("cairn-agent:{}", local.report()["agent"]["identity"].as_str().unwrap());
    let body = json!({"id": "c1", "requested_at": now(), "action": "report"});
    let claims = |changes: Value| {
        let at = now().seconds();
        let mut claims = json!({
            "iss": "cairn-hub", "aud": audience, "host": "box", "vmid": "", "scope": "host:report", "iat": at,
            "exp": at + 60, "jti": "c1", "body_sha256": sha256(body.to_string().as_bytes()),
        });
        changes.as_object().unwrap().iter().for_each(|(name, value)| claims[name] = value.clone());
        claims
    };
    let keys = &local.hub.world.hub.keys;
    let holder = |claims: &Value| local.api.with_token(keys.commands.sign_jwt(claims).unwrap().expose());
    let at = now().seconds();
    let cases = [
        (json!({"iss": "other"}), 401, "iss"),
        (json!({"aud": "cairn-agent:other"}), 401, "aud"),
        (json!({"host": "other"}), 401, "host"),
        (json!({"vmid": "5202"}), 403, "another target"),
        (json!({"scope": "files:read"}), 403, "another scope"),
        (json!({"iat": at + 900, "exp": at + 960}), 401, "behind the hub's"),
        (json!({"iat": at - 900, "exp": at - 840}), 401, "has expired"),
        (json!({"exp": at + 3600}), 401, "exp is not 30 to 120 s"),
        (json!({"jti": "c2"}), 401, "jti"),
        (json!({"body_sha256": sha256(b"")}), 401, "body_sha256"),
        (json!({"more": 1}), 401, "unknown field"),
    ];
    for (changes, status, cause) in cases {
        let reply = holder(&claims(changes.clone())).post("/commands", body.clone());
        assert!(reply.status == status && reply.text.contains(cause), "{changes}: {reply:?}");
    }
    for name in claims(json!({})).as_object().unwrap().keys() {
        let mut partial = claims(json!({}));
        partial.as_object_mut().unwrap().remove(name);
        assert!(holder(&partial).post("/commands", body.clone()).refused(401, "token_invalid").contains(name));
    }
    let by_another_key = local.api.with_token(keys.jwt.sign_jwt(&claims(json!({}))).unwrap().expose());
    by_another_key.post("/commands", body.clone()).refused(401, "key_drift");
    assert_eq!(holder(&claims(json!({}))).post("/commands", body.clone()).expect(200)["outcome"], "succeeded");

    let reader = holder(&claims(json!({"scope": "host:read", "body_sha256": sha256(b"")})));
    reader.get("/status").expect(200);
    reader.get("/status").refused(401, "replayed");
}

/// What is signed, or what is sent.
type Fields = BTreeMap<&'static str, String>;

/// Framed here, apart from the agent's own code.
fn send_signed(local: &LocalApi, key: &str, signed: &Fields, sent: &Fields) -> Reply {
    let lines = ["host", "method", "path", "timestamp", "nonce", "target", "scope"].map(|name| signed[name].as_str());
    let message = format!("cairn-hmac-v1\n{}\n{}\n", lines.join("\n"), sha256(signed["body"].as_bytes()));
    let mut api =
        local.api.with_header("authorization", &format!("Cairn-HMAC {}", keyed(key.as_bytes(), message.as_bytes())));
    for name in ["timestamp", "nonce", "target", "scope"] {
        api = api.with_header(&format!("cairn-{name}"), &sent[name]);
    }
    api.send(&sent["method"], &sent["path"], sent["body"].as_bytes())
}

#[test]
fn each_field_of_an_hmac_is_checked_and_none_is_taken_twice() {
    let mut local = LocalApi::new();
    local.start(EVERY_KIND);
    let at = now().seconds();
    let with = |name, value: &str| -> Fields {
        let timestamp = at.to_string();
        let fields = [
            ("host", "box"),
            ("method", "POST"),
            ("path", "/api/v1/commands"),
            ("timestamp", &timestamp),
            ("nonce", "1"),
            ("target", ""),
            ("scope", "host:report"),
            ("body", r#"{"action":"report"}"#),
            (name, value),
        ];
        fields.into_iter().map(|(name, value)| (name, value.to_owned())).collect()
    };
    let right = with("nonce", "1");
    let others = [
        ("host", "other"),
        ("method", "PUT"),
        ("path", "/api/v1/commands?a"),
        ("timestamp", &(at + 1).to_string()),
        ("nonce", "2"),
        ("target", "5202"),
        ("scope", "files:read"),
        ("body", r#"{"action": "report"}"#),
    ];
    for (name, value) in others {
        send_signed(&local, HMAC_KEY, &with(name, value), &right).refused(401, "credential_unknown");
        if name != "host" {
            send_signed(&local, HMAC_KEY, &right, &with(name, value)).refused(401, "credential_unknown");
        }
    }
    send_signed(&local, TOKEN, &right, &right).refused(401, "credential_unknown");
    local.api.with_token(HMAC_KEY).get("/status").refused(401, "credential_unknown");

    let send = |local: &LocalApi, fields: Fields| send_signed(local, HMAC_KEY, &fields, &fields);
    send(&local, with("target", "5202")).refused(403, "insufficient_permissions");
    send(&local, with("scope", "files:read")).refused(403, "insufficient_permissions");
    for drift in [-900, 900, i64::MIN / 2] {
        send(&local, with("timestamp", &(at + drift).to_string())).refused(401, "clock_drift");
    }
    send(&local, right.clone()).expect(200);
    send(&local, right.clone()).refused(401, "replayed");
    send(&local, with("nonce", "2")).expect(200);
    local.start(EVERY_KIND);
    send(&local, right).refused(401, "replayed");
    send(&local, with("timestamp", &(now().seconds() + 1).to_string())).expect(200);
}

#[test]
fn the_manuals_signature_works_by_curl() {
    let mut local = LocalApi::new();
    local.start(EVERY_KIND);
    let manual = fs::read_to_string(repository().join("docs/local-api.md")).unwrap();
    let script =
        manual.split("```").find_map(|block| block.strip_prefix("sh\n").filter(|it| it.contains("Cairn-HMAC")));
    let mut shell = command("sh");
    shell.args(["-ec", script.unwrap()]).envs([("KEY", HMAC_KEY), ("HOST", "box"), ("AGENT", &local.api.url)]);
    assert!(Process::run(&mut shell).succeeded().contains(r#""outcome":"succeeded""#));
}
