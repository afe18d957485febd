//! Who may read a key and update an execution, and how long an execution's token lives.

use cairn_tests::{TestHub, spoiled};
use serde_json::json;

use super::{PASSWORD, with_played_agent};

#[test]
fn each_service_account_reads_keys_and_updates_executions_as_the_table_says() {
    let hub = with_played_agent();
    let (own, another) = (hub.ask_for("greet", json!({})), hub.ask_for("greet", json!({})));
    hub.start(&another);
    let made = |scope| hub.admin.add_account(scope, 1).client;
    // The key that the rule names and another; the execution that is the token's own and another.
    let table = [
        ("sensor", made("sensor"), [403, 403], [403, 403]),
        ("webhook", made("webhook"), [403, 403], [403, 403]),
        ("action_execution", hub.start(&own), [200, 403], [200, 403]),
        ("action_execution, with no execution", made("action_execution"), [403, 403], [403, 403]),
        ("user", made("user"), [200, 200], [200, 200]),
        ("admin", made("admin"), [200, 200], [200, 200]),
    ];
    for (scope, client, reads, updates) in table {
        assert_eq!(["/keys/db", "/keys/other"].map(|key| client.get(key).status), reads, "{scope}");
        let update = |path: &String| {
            let status = client.patch(path, json!({"result": scope})).status;
            assert_eq!(hub.show(path)["result"] == scope, status == 200, "{scope}");
            status
        };
        assert_eq!([&own, &another].map(update), updates, "{scope}");
    }
}

#[test]
fn an_executions_token_opens_no_other_route() {
    let hub = with_played_agent();
    let own = hub.ask_for("greet", json!({}));
    let started = hub.try_start(&own, "first").expect(200);
    assert_eq!(started["secrets"], json!([PASSWORD]));
    let program = hub.agent_of("box").as_holder_of(&started);
    assert_eq!(program.get("/self").expect(200)["role"], "action_execution");
    assert_eq!(program.get(&own).expect(200)["status"], "running");
    program.get("/keys/absent").refused(404, "not_found");
    program.get("/keys/unnamed-and-absent").refused(403, "insufficient_permissions");
    hub.agent_of("box")
        .with_token(&spoiled(started["token"].as_str().unwrap()))
        .get("/keys/db")
        .refused(401, "invalid_token");

    let client = program.with_header("content-type", "application/json");
    for route in cairn_core::routes::all() {
        use cairn_model::Guard;
        if !matches!(route.guard, Guard::Public | Guard::AnyCredential) {
            let reply = client.send(route.method.as_str(), &route.path.replace("{id}", "0"), b"{}");
            assert_eq!(reply.status, 403, "{} {}: {}", route.method, route.path, reply.text);
        }
    }
}

#[test]
fn an_executions_token_dies_with_it() {
    type End = fn(&TestHub, &str, &cairn_tests::Client);
    let ends: [(End, &str); 6] = [
        (|hub, path, _| drop(hub.finish(path, "succeeded", "").expect(204)), "token_revoked"),
        (|_, path, program| drop(program.patch(path, json!({"status": "failed"})).expect(200)), "token_revoked"),
        (|hub, path, _| drop(hub.admin.patch(path, json!({"status": "failed"})).expect(200)), "token_revoked"),
        (|hub, _, _| hub.world.advance(1), "token_expired"),
        (|hub, path, _| drop(hub.try_start(path, "first").expect(200)), "invalid_token"),
        (|hub, _, _| drop((hub.admin.delete("/hosts/box").expect(204), hub.admin.add_host("box"))), "token_revoked"),
    ];
    let hub = with_played_agent();
    for (end, code) in ends {
        let path = hub.ask_for("greet", json!({}));
        let program = hub.start(&path);
        hub.world.advance(59);
        assert_eq!(program.get("/keys/db").expect(200)["value"], PASSWORD);
        end(&hub, &path, &program);
        program.get("/keys/db").refused(401, code);
        program.patch(&path, json!({"result": 1})).refused(401, code);
    }
}

#[test]
fn an_execution_is_hidden_from_other_hosts_and_other_customers() {
    let hub = with_played_agent();
    let path = hub.ask_for("greet", json!({}));
    hub.admin.add_customer("acme");
    let stranger = hub.admin.add_user("stranger", "operator", json!(["acme"]));
    assert!(stranger.items("/executions").is_empty());
    let neighbour = hub.admin.with_token(&hub.admin.add_host("neighbour"));
    hub.admin.delete("/hosts/box").expect(204);
    let namesake = hub.admin.with_token(&hub.admin.add_host("box"));
    assert!(namesake.get("/poll").expect(200)["orders"]["executions"].is_null());
    let mut replies = vec![
        stranger.get(&path),
        stranger.patch(&path, json!({})),
        stranger.post(&format!("{path}/cancel"), json!({})),
    ];
    for host in [neighbour, namesake] {
        replies.push(host.post(&format!("{path}/start"), json!({"attempt": "a", "timeout_seconds": 1})));
        replies.push(host.post(&format!("{path}/finish"), json!({"outcome": "refused"})));
    }
    replies.iter().for_each(|reply| drop(reply.refused(404, "not_found")));
}
