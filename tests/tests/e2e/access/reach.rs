//! A user or token that is limited to some customers learns nothing of the others.

use cairn_core::routes;
use cairn_tests::{Client, TestHub};
use serde_json::{Value, json};

use super::{report_as, try_login};

fn limited_callers(admin: &Client) -> [Client; 2] {
    admin.add_customer("acme");
    let token = admin.make("/tokens", json!({"name": "script", "customers": ["acme"]}));
    [admin.add_user("eva", "operator", json!(["acme"])), token.client]
}

/// What `caller` is told by every route that reads, and by every route that takes an id, when asked about others.
fn everything_told(caller: &Client) -> Vec<String> {
    let json = caller.with_header("content-type", "application/json");
    let ask = |method: &str, path: &str, body: Value| {
        let reply = json.send(method, path, body.to_string().as_bytes());
        format!("{method} {path} {body}: {} {}", reply.status, reply.text)
    };
    // A page's ticket is encrypted afresh each time, so only its length could tell anything.
    let page = ask("GET", "/", json!({}));
    let ticket = page.split("data-ticket=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap_or("\0");
    let mut told = vec![page.replace(ticket, &"x".repeat(ticket.len()))];
    for route in routes::all().iter().filter(|route| !route.path.ends_with("/openapi.json")) {
        if route.path.contains("{id}") {
            for id in ["zenith", "zenith~pve", "ZENITH~vault", "vault", "default~vault"] {
                told.push(ask(route.method.as_str(), &route.path.replace("{id}", id), json!({})));
            }
        } else if route.method == "GET" {
            for query in ["", "?limit=1", "?limit=2", "?customer=zenith", "?target=vault", "?host=zenith~vault"] {
                told.push(ask("GET", &format!("{}{query}", route.path), json!({})));
            }
        }
    }
    for customer in ["zenith", "default"] {
        told.push(ask("POST", "/api/v1/hosts", json!({"name": "vault", "customer": customer})));
        told.push(ask("POST", "/api/v1/enrolment-tokens", json!({"customer": customer})));
        told.push(ask("POST", "/api/v1/host-report", json!({"host": format!("{customer}~vault")})));
    }
    told
}

/// Any difference, in a list, a count, a cursor or an error, would tell something.
#[test]
fn every_answer_is_the_same_whether_or_not_other_customers_exist() {
    let TestHub { world, admin, .. } = TestHub::default();
    let callers = limited_callers(&admin);
    for name in ["pve", "web"] {
        admin.add_host_of("acme", name).client.post("/host-report", json!({"cpu": {"used_pct": 5}})).expect(200);
    }
    world.sweep();
    let before = callers.each_ref().map(everything_told);
    assert!(before.iter().all(|told| told.concat().contains("acme~web")));

    ["abacus", "zenith"].iter().for_each(|id| admin.add_customer(id));
    let mut others = Vec::new();
    for (customer, name) in [("abacus", "pve"), ("zenith", "pve"), ("zenith", "vault"), ("default", "vault")] {
        others.push(admin.add_host_of(customer, name).client);
        others.last().unwrap().post("/host-report", json!({"cpu": {"used_pct": 99}})).expect(200);
        admin.make("/enrolment-tokens", json!({"customer": customer}));
    }
    admin.add_user("zoe", "viewer", json!(["zenith"]));
    try_login(&world.guest, "zoe", "wrong").expect(401);
    world.sweep();

    let events = admin.items("/audit");
    for (caller, before) in callers.iter().zip(before) {
        everything_told(caller).iter().zip(before).for_each(|(after, before)| assert_eq!(*after, before));
    }
    assert_eq!(admin.items("/audit"), events, "a limited caller changed something");
    others.iter().for_each(|host| drop(host.heartbeat().expect(200)));
}

#[test]
fn a_limited_caller_works_within_its_customer_without_naming_it() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let [eva, script] = limited_callers(&admin);
    ["web", "db"].iter().for_each(|name| drop(admin.add_host(name)));
    assert_eq!(eva.post("/hosts", json!({"name": "web"})).expect(201)["id"], "acme~web");
    assert_eq!(report_as(&script, "db").expect(200)["host"], "acme~db");
    eva.get("/hosts/acme~db/metrics").expect(200);
    assert_eq!(eva.column("/customers", "id"), ["acme"]);
    assert_eq!(eva.column("/audit", "customer"), ["acme"; 3]);
    let foreign = admin.make("/enrolment-tokens", json!({}));
    assert_eq!(eva.delete(&foreign.path).text, eva.delete("/enrolment-tokens/0").text);
}

#[test]
fn a_change_of_limit_holds_from_the_next_request() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let [eva, _] = limited_callers(&admin);
    admin.add_customer("zenith");
    let limit = |customers: Value| {
        admin.patch("/users/eva", json!({"customers": customers})).expect(200);
        eva.column("/customers", "id")
    };
    assert_eq!(limit(json!(["zenith"])), ["zenith"]);
    assert_eq!(limit(json!(["zenith", "acme"])), ["acme", "zenith"]);
    assert!(eva.post("/hosts", json!({"name": "web"})).refused(400, "invalid_request").contains("say which"));
    assert_eq!(limit(Value::Null), ["acme", "default", "zenith"]);
}
