//! Service accounts.

use cairn_protocol::Timestamp;
use cairn_tests::{Client, DAY, HOUR, Made, Process, Reply, TestHub, World, command, now, repository, tool};
use serde_json::{Value, json};

fn renew(by: &Client, account: &Made) -> Reply {
    by.post(&format!("{}/renew", account.path), json!({}))
}

fn seconds_left(world: &World, reply: &Value) -> i64 {
    reply["expires_at"].as_str().unwrap().parse::<Timestamp>().unwrap().seconds_since(world.now())
}

#[test]
fn an_account_lasts_72_hours_unless_told_otherwise_and_90_days_at_most() {
    let TestHub { world, admin, .. } = TestHub::default();
    let create = |mut body: Value| {
        (body["name"], body["scope"]) = (json!("robot"), json!("sensor"));
        admin.post("/service-accounts", body)
    };
    let lifetimes = [json!({}), json!({"ttl_hours": 2}), json!({"ttl_days": 90})];
    assert_eq!(lifetimes.map(|ttl| seconds_left(&world, &create(ttl).expect(201))), [72 * HOUR, 2 * HOUR, 90 * DAY]);
    for (body, cause) in [
        (json!({"ttl_days": 91}), "from 1 to 90"),
        (json!({"ttl_hours": 2161}), "from 1 to 2160"),
        (json!({"ttl_hours": 0}), "from 1 to 2160"),
        (json!({"ttl_hours": 1, "ttl_days": 1}), "not both"),
        (json!({"metadata": {"a": "x".repeat(2048)}}), "2048 bytes"),
    ] {
        assert!(create(body).refused(400, "invalid_request").contains(cause), "{cause}");
    }
    let unknown = admin.post("/service-accounts", json!({"name": "robot", "scope": "root"}));
    assert!(unknown.refused(400, "invalid_request").contains("`action_execution`"));
    assert!(admin.items("/service-accounts").iter().map(|item| item.get("token")).eq([None; 3]));
}

#[test]
fn python_pyjwt_verifies_a_token_and_the_hub_takes_no_other_algorithm_or_key() {
    let world = World::default();
    // PyJWT goes by the real clock.
    world.set_time(now());
    let metadata = json!({"trigger_types": ["tűz"], "rate": 5});
    let body = json!({"name": "robot", "description": "Watches", "scope": "sensor", "metadata": metadata});
    let made = world.admin().make("/service-accounts", body);
    let mut python = command(tool("python"));
    python.arg(repository().join("tests/python/check_jwt.py"));
    python.env("TOKEN", made.token()).env("JWKS", made.client.get("/jwks.json").text);
    let said: Value = serde_json::from_str(&Process::run(&mut python).succeeded()).unwrap();

    let (id, now, jti) = (&made.reply["identity_id"], world.now().seconds(), said["claims"]["jti"].as_str().unwrap());
    let expected = json!({
        "sub": id, "jti": jti, "iat": now, "exp": now + 72 * HOUR,
        "identity_id": id, "identity_type": "service_account", "scope": "sensor", "metadata": metadata,
    });
    assert_eq!(said["claims"], expected);
    let forgeries = said["forgeries"].as_object().unwrap();
    assert_eq!(forgeries.len(), 4);
    for forgery in forgeries.values() {
        world.guest.with_token(forgery.as_str().unwrap()).get("/self").refused(401, "invalid_signature");
    }
    made.client.at(&World::default().url).get("/self").refused(401, "invalid_signature");
}

#[test]
fn an_account_never_outlives_the_account_that_made_it() {
    let TestHub { world, admin, .. } = TestHub::default();
    let maker = admin.add_account("admin", 2);
    let child = maker.client.add_account("admin", 100);
    let grandchild = child.client.add_account("sensor", 100);
    assert_eq!(child.reply["created_by"], maker.reply["id"]);
    assert_eq!([&child, &grandchild].map(|made| seconds_left(&world, &made.reply)), [2 * HOUR; 2]);

    world.advance(HOUR);
    for (by, renewed) in [(&admin, &grandchild), (&maker.client, &child), (&maker.client, &maker)] {
        assert_eq!(seconds_left(&world, &renew(by, renewed).expect(200)), HOUR);
    }
    admin.delete(&maker.path).expect(204);
    for made in [&maker, &child, &grandchild] {
        made.client.get("/self").refused(401, "token_revoked");
    }
    renew(&admin, &grandchild).refused(409, "maker_gone");
    assert_eq!(admin.column("/service-accounts", "status"), ["maker_gone"; 2]);
}

#[test]
fn an_account_cannot_renew_its_way_into_another_or_make_an_endless_chain() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let (first, other) = (admin.add_account("admin", 1), admin.add_account("admin", 1));
    renew(&first.client, &other).refused(403, "insufficient_permissions");
    let child = first.client.add_account("admin", 1);
    renew(&child.client, &first).refused(403, "insufficient_permissions");
    let last = child.client.add_account("admin", 1).client.add_account("admin", 1);
    let deeper = last.client.post("/service-accounts", json!({"name": "a", "scope": "sensor"}));
    assert!(deeper.refused(403, "insufficient_permissions").contains("3 deep"));
}

#[test]
fn cron_renews_an_account_with_the_same_rights_and_no_gap() {
    let TestHub { world, admin, .. } = TestHub::default();
    let cron = admin.add_token(&["accounts:renew"]).client;
    let body = json!({"name": "robot", "scope": "webhook", "ttl_hours": 10, "metadata": {"a": 1}});
    let old = admin.make("/service-accounts", body);
    world.live_through(9 * HOUR);
    let wider = json!({"scope": "admin", "ttl_days": 90, "metadata": {}});
    let renewed = cron.post(&format!("{}/renew", old.path), wider).expect(200);
    assert!(["id", "scope", "metadata"].iter().all(|field| renewed[field] == old.reply[field]), "{renewed}");
    assert_eq!(seconds_left(&world, &renewed), 10 * HOUR);

    let new = admin.as_holder_of(&renewed);
    old.client.post("/self/confirm", json!({})).expect(200);
    assert_eq!(new.post("/self/confirm", json!({})).expect(200)["role"], "webhook");
    old.client.get("/self").refused(401, "token_revoked");

    // Cron misses its turn: by less than a week, and then by more.
    world.live_through(10 * HOUR);
    new.get("/self").refused(401, "token_expired");
    world.live_through(6 * DAY);
    world.sweep();
    assert_eq!(admin.column("/service-accounts", "status"), ["expired"]);
    admin.as_holder_of(&renew(&cron, &old).expect(200)).get("/self").expect(200);
    assert_eq!(admin.column("/service-accounts", "status"), ["active"]);
    world.live_through(8 * DAY);
    renew(&cron, &old).refused(404, "not_found");
    world.sweep();
    assert_eq!(world.keys("accounts/"), [""; 0]);
}

#[test]
fn deleting_revokes_at_once_and_the_record_goes_when_the_last_token_has_expired() {
    let TestHub { world, admin, .. } = TestHub::default();
    let made = admin.add_account("sensor", 4);
    world.live_through(2 * HOUR);
    let renewed = admin.as_holder_of(&renew(&admin, &made).expect(200));
    admin.delete(&made.path).expect(204);
    made.client.get("/self").refused(401, "token_revoked");
    assert!(admin.items("/service-accounts").is_empty());
    renew(&admin, &made).refused(404, "not_found");

    world.live_through(3 * HOUR);
    world.sweep();
    assert_eq!(world.keys("accounts/").len(), 1);
    renewed.get("/self").refused(401, "token_revoked");
    world.live_through(2 * HOUR);
    world.sweep();
    assert_eq!(world.keys("accounts/").len(), 0);
    renewed.get("/self").refused(401, "token_expired");
    // Not even an instance whose clock is behind takes it.
    world.advance(-2 * HOUR);
    renewed.get("/self").refused(401, "token_revoked");
}
