//! The credentials that a user made end with the user.

use cairn_tests::{Client, TestHub, World, text};
use serde_json::{Value, json};

use super::crash_at_each_write;

/// One of each kind of credential that a user can make.
pub struct Estate {
    guest: Client,
    bearers: Vec<Client>,
    /// Requests that a restore window admits, while their secrets last.
    restores: Vec<Value>,
    /// A host that the user created, whose token is its own.
    host: Client,
}

impl Estate {
    /// `other` is another admin, whose token and account the user takes over by rotating them.
    pub fn of(user: &Client, other: &Client, customer: &str) -> Self {
        user.add_customer(customer);
        let (script, robot, host) =
            (user.add_token(&["*"]), user.add_account("admin", 100), user.add_host_of(customer, "box"));
        let replace = |path: String, how| user.as_holder_of(&user.post(&path, how).expect(200));
        let bearers = vec![
            robot.client.add_account("webhook", 1).client,
            replace(format!("{}/rotate", other.add_token(&["*"]).path), json!({})),
            replace(format!("{}/renew", other.add_account("user", 100).path), json!({})),
            replace(format!("{}/rotate", host.path), json!({"mode": "staged"})),
            script.client.clone(),
            robot.client,
        ];
        let created = |by: &Client, path: &str, body, field: &str| by.post(path, body).expect(201)[field].take();
        let enrolment = |by| created(by, "/enrolment-tokens", json!({"customer": customer}), "token");
        let window = format!("{}/restore", host.path);
        let secrets = [
            ("enrolment_token", enrolment(user)),
            ("enrolment_token", enrolment(&script.client)),
            ("passphrase", created(user, &format!("/customers/{customer}/passphrase"), json!({}), "passphrase")),
            ("enrolment_token", created(user, &window, json!({"token_only": false}), "token")),
        ];
        let restores = secrets.map(|(kind, secret)| json!({"name": "box", "customer": customer, kind: secret})).into();
        Self { guest: Client::new(&user.url), bearers, restores, host: host.client }
    }

    /// 200 for each that works, and 401 for each that has been revoked.
    pub fn statuses(&self) -> Vec<u16> {
        self.host.heartbeat().expect(200);
        let restores = self.restores.iter().map(|request| self.guest.post("/enrol/escrows", request.clone()).status);
        self.bearers.iter().map(|bearer| bearer.get("/self").status).chain(restores).collect()
    }
}

/// The window's own token is told that the window is closed.
pub const ALL_REVOKED: [u16; 10] = [401, 401, 401, 401, 401, 401, 401, 401, 401, 409];

#[test]
fn a_users_credentials_are_shown_and_end_with_the_user_and_nobody_elses_do() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let eva = admin.add_user("eva", "admin", Value::Null);
    let (hers, his) = (Estate::of(&eva, &admin, "acme"), Estate::of(&admin, &admin, "zenith"));
    let kinds = "api_token enrolment_token enrolment_token passphrase renewed_service_account restore_window \
                 rotated_api_token service_account staged_host_token";
    let mut listed = admin.column("/users/eva/credentials", "kind");
    listed.sort();
    assert_eq!(listed.join(" "), kinds);
    let page = admin.send("GET", "/users/eva", b"").text;
    assert!(admin.column("/users/eva/credentials", "id").iter().all(|id| page.contains(id)));
    assert_eq!(hers.statuses(), [200; 10]);

    admin.delete("/users/eva").expect(204);
    assert_eq!((hers.statuses(), his.statuses()), (ALL_REVOKED.into(), vec![200; 10]));
    let events = admin.items("/audit?limit=1000");
    assert_eq!(events.iter().filter(|event| event["detail"]["deleted_user"] == "eva").count(), listed.len());
    assert_eq!(
        admin.items("/audit?action=user.delete")[0]["detail"]["revoked"].as_array().unwrap().len(),
        listed.len()
    );
}

#[test]
fn they_are_kept_on_request_and_a_namesakes_deletion_leaves_them() {
    let TestHub { world, admin, .. } = TestHub::default();
    let kept = admin.add_user("eva", "admin", Value::Null).add_token(&["*"]);
    admin.delete("/users/eva?keep_credentials=true").expect(204);
    assert_eq!(admin.items("/audit?action=user.delete")[0]["detail"]["kept"][0]["id"], kept.reply["id"]);
    world.advance(1);
    admin.add_user("eva", "admin", Value::Null);
    admin.delete("/users/eva").expect(204);
    kept.client.get("/self").expect(200);
    assert_eq!(text(&admin.get(&kept.path).expect(200)["made_by"]["name"]), "eva");
}

#[test]
fn a_hub_that_dies_in_a_deletion_never_leaves_the_token_without_its_user() {
    let prepare = |world: &World| {
        let admin = world.admin();
        (admin.add_user("eva", "admin", Value::Null).add_token(&["*"]).client, admin)
    };
    crash_at_each_write(
        prepare,
        |(_, admin)| admin.delete("/users/eva"),
        |_, (script, admin), answered| {
            if admin.get("/users/eva").status == 200 {
                assert!(!answered);
                admin.delete("/users/eva").expect(204);
            }
            script.get("/self").refused(401, "token_revoked");
        },
    );
}
