//! The hub, with the test as the host.

use std::thread;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use cairn_protocol::command::{self, Addressee, MAX_LOG_BYTES, SignedCommand};
use cairn_tests::{Client, Counts, PASSWORD, Process, Terminal, World, assert_fails, leaks};
use serde_json::{Value, json};

use crate::dashboard::browser::{MARKUP, script};

const COMMANDS: &str = "/hosts/box/commands";

fn report() -> Value {
    let container = |name, state| json!({"id": name, "name": name, "state": state, "image": "example/app:1.4"});
    json!({
        "agent": {"identity": "me"},
        "containers": [container("web-1", "running"), container("web-2", "exited"), container("db", "running")],
        "management": {"policy": {"commands": ["start", "stop", "logs", "report"], "containers": ["web-*"]}},
    })
}

/// The admin, and the host `box`.
fn cast(world: &World) -> (Client, Client) {
    let admin = world.admin();
    let host = admin.with_token(&admin.add_host("box"));
    host.post("/host-report", report()).expect(200);
    (admin, host)
}

fn send(admin: &Client, action: &str) -> String {
    admin.post(COMMANDS, json!({"action": action, "container": "web-1"})).expect(201)["id"].as_str().unwrap().into()
}

fn delivered(host: &Client) -> Vec<SignedCommand> {
    let orders: Vec<SignedCommand> =
        serde_json::from_value(host.get("/poll").expect(200)["orders"]["commands"].clone()).unwrap_or_default();
    orders.iter().for_each(|order| leaks::note_secret(order.token.expose()));
    orders
}

fn claims(order: &SignedCommand) -> Value {
    let part = order.token.expose().split('.').nth(1).unwrap();
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(part).unwrap()).unwrap()
}

/// Runs the program, and meanwhile answers each command with what `result` makes of its body.
fn answering<T: Send>(host: &Client, result: impl Fn(&Value) -> Value, program: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        let running = scope.spawn(program);
        while !running.is_finished() {
            for order in delivered(host) {
                let mut result = result(&serde_json::from_str(&order.body).unwrap());
                result["id"] = order.id.into();
                host.post("/command-results", result).expect(204);
            }
            thread::sleep(std::time::Duration::from_millis(100));
        }
        running.join().unwrap()
    })
}

#[test]
fn a_command_is_signed_at_each_delivery_until_its_result_comes() {
    let world = World::default();
    let (admin, host) = cast(&world);
    assert_eq!(world.store.count(|| assert_eq!(delivered(&host), [])), Counts::of(1, 0));
    let id = send(&admin, "stop");
    assert_eq!(world.store.count(|| delivered(&host)), Counts::of(1, 0));

    let key = admin.get("/operator-keys").expect(200)["command_key"].as_str().unwrap().parse().unwrap();
    for _ in 0..2 {
        world.advance(140);
        let (order, now) = (delivered(&host).remove(0), world.now());
        command::verify(&order, &Addressee { host: "box", agent: "me", key: &key }, now).unwrap();
        let expected = json!({
            "iss": "cairn-hub", "aud": "cairn-agent:me", "host": "box", "vmid": "web-1", "scope": "container:stop",
            "iat": now.seconds(), "exp": now.seconds() + 60, "jti": id,
            "body_sha256": cairn_protocol::digest::sha256(order.body.as_bytes()),
        });
        assert_eq!(claims(&order), expected);
        admin.with_token(order.token.expose()).get("/self").expect(401);
    }
    assert_eq!(host.post("/host-report", report()).expect(200)["orders"]["commands"][0]["id"], id);
    for path in [COMMANDS, &format!("/commands/{id}"), "/hosts/box", "/audit"] {
        assert!(!admin.get(path).text.contains("eyJ"), "{path} shows a token");
    }

    for outcome in ["succeeded", "failed"] {
        host.post("/command-results", json!({"id": id, "outcome": outcome, "message": "é".repeat(999)})).expect(204);
    }
    assert_eq!(delivered(&host), []);
    let shown = admin.get(&format!("/commands/{id}")).expect(200);
    assert_eq!([&shown["status"], &shown["message"]], ["succeeded", &"é".repeat(300)]);
    assert_eq!(admin.column("/audit?action=command", "action"), ["command.finish", "command.create"]);
}

#[test]
fn what_the_host_would_refuse_is_refused_at_once() {
    let world = World::default();
    let (admin, host) = cast(&world);
    for (body, status, cause) in [
        (json!({"action": "restart", "container": "web-1"}), 409, "not in manage.commands"),
        (json!({"action": "stop", "container": "db"}), 409, "not in manage.containers"),
        (json!({"action": "remove", "container": "web-1"}), 400, "remove"),
        (json!({"action": "stop"}), 400, "needs a container"),
        (json!({"action": "stop", "container": "web-1/kill"}), 400, "a container's name is"),
        (json!({"action": "logs", "container": "web-1", "lines": 1001}), 400, "lines"),
    ] {
        let reply = admin.post(COMMANDS, body);
        assert!(reply.status == status && reply.text.contains(cause), "{}", reply.text);
    }
    admin.add_host("new");
    admin.post("/hosts/new/commands", json!({"action": "report"})).refused(409, "no_consent");
    assert_eq!(delivered(&host), []);
}

#[test]
fn commands_expire_and_only_so_many_wait() {
    let world = World::default();
    let (admin, host) = cast(&world);
    for _ in 0..3 {
        let ids: Vec<_> = (0..16).map(|_| send(&admin, "stop")).collect();
        admin.post(COMMANDS, json!({"action": "report"})).refused(409, "limit_exceeded");
        world.advance(299);
        assert_eq!(delivered(&host).into_iter().map(|order| order.id).collect::<Vec<_>>(), ids);
        world.advance(1);
        assert_eq!(delivered(&host), []);
    }
    assert_eq!(admin.column(COMMANDS, "status"), ["expired"; 32]);
    let late = admin.column(COMMANDS, "id").remove(0);
    host.post("/command-results", json!({"id": late, "outcome": "succeeded"})).expect(204);
    assert_eq!(admin.column(COMMANDS, "status")[0], "succeeded");
    world.advance(86_400);
    assert_eq!(admin.items(COMMANDS).len(), 0);
}

#[test]
fn a_log_is_bounded_sealed_and_soon_gone() {
    let world = World::default();
    let (admin, host) = cast(&world);
    let (id, secret) = (send(&admin, "logs"), "a password in a container's log");
    leaks::note_secret(secret);
    let log = format!("{}{secret}", "x".repeat(2 * MAX_LOG_BYTES));
    host.post("/command-results", json!({"id": id, "outcome": "succeeded", "log": log})).expect(204);
    let shown = || admin.get(&format!("/commands/{id}")).expect(200)["log"].as_str().map(str::to_owned);
    world.sweep();
    assert_eq!(shown().as_deref(), Some(&log[log.len() - MAX_LOG_BYTES..]));
    assert_eq!((world.keys("command-logs/").len(), leaks::find(&leaks::dump(&*world.store))), (1, None));
    world.live_through(3901);
    assert_eq!(shown(), None);
    world.sweep();
    assert_eq!(world.keys("command-logs/").len(), 0);
}

#[test]
fn a_command_is_for_one_host_and_those_who_reach_it() {
    let world = World::default();
    let (admin, _) = cast(&world);
    let id = send(&admin, "stop");
    let (path, result) = (format!("/commands/{id}"), json!({"id": id, "outcome": "succeeded"}));
    let other = admin.with_token(&admin.add_host("other"));
    assert_eq!(delivered(&other), []);
    other.post("/command-results", result.clone()).expect(404);

    let holder = |new: Value| admin.as_holder_of(&admin.post("/tokens", new).expect(201));
    let shared = holder(json!({"name": "shared", "scopes": ["host-agent:report"]}));
    assert!(!shared.get("/poll?host=box").text.contains(&id));
    admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    let limited = holder(json!({"name": "acme", "scopes": ["docker:manage"], "customers": ["acme"]}));
    for reply in [limited.get(&path), limited.get(COMMANDS), limited.post(COMMANDS, json!({"action": "report"}))] {
        reply.expect(404);
    }

    admin.delete("/hosts/box").expect(204);
    let namesake = admin.with_token(&admin.add_host("box"));
    assert_eq!(delivered(&namesake), []);
    namesake.post("/command-results", result).expect(404);
    admin.get(&path).expect(404);
}

#[test]
fn the_cli_waits_for_the_result_and_prints_a_log_as_text() {
    let world = World::default();
    let ((_, host), terminal) = (cast(&world), Terminal::as_admin(&world));
    let result = |body: &Value| match body["action"].as_str().unwrap() {
        "logs" => json!({"outcome": "succeeded", "log": format!("{}\tlines\r\n\u{1b}[2Jend\n", body["lines"])}),
        "stop" => json!({"outcome": "refused", "message": "not today"}),
        "start" => json!({"outcome": "failed", "message": "the port is taken"}),
        _ => json!({"outcome": "succeeded"}),
    };
    answering(&host, result, || {
        assert_eq!(terminal.ok("containers logs box web-1 -n 7"), "7\tlines\n\\u{1b}[2Jend");
        assert_eq!(terminal.json("hosts report-now box")["status"], "succeeded");
        terminal.fails("containers stop box web-1", 6, "refused: not today");
        terminal.fails("containers start box web-2", 1, "failed: the port is taken");
        terminal.fails("containers restart box web-1", 6, "not in manage.commands");
    });
    let id = terminal.ok("containers stop box web-1 --no-wait");
    assert_eq!(terminal.column("containers history box", "id")[0], id);
    assert_eq!(terminal.lines("containers history box").len(), 6);

    let mut waiting = Process::start(&mut terminal.command("containers stop box web-1"));
    cairn_tests::eventually("the wait", || {
        (waiting.is_running() && waiting.stderr().contains("Waiting")).then_some(())
    });
    world.advance(300);
    assert_fails(waiting.wait(), 7, "expired");
}

#[test]
fn the_buttons_send_commands_in_chromium() {
    let world = World::default();
    let (admin, host) = cast(&world);
    admin.post("/users", json!({"username": "viewer", "password": PASSWORD, "role": "viewer"})).expect(201);
    let result = |body: &Value| match body["action"].as_str().unwrap() {
        "logs" => json!({"outcome": "succeeded", "message": "the end of the log", "log": format!("ready\n{MARKUP}")}),
        "start" => json!({"outcome": "refused", "message": MARKUP}),
        _ => json!({"outcome": "succeeded", "message": "done"}),
    };
    let mut browser = script("commanding.py", &world.url, &world.place);
    answering(&host, result, || Process::run(browser.env("MARKUP", MARKUP)).succeeded());
    assert_eq!(admin.column(COMMANDS, "action"), ["report", "start", "logs", "stop"]);
}
