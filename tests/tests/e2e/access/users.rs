//! Users and their roles.

use std::fs;

use cairn_tests::{Client, HubProcess, PASSWORD, Place, Process, TestHub, USER_PASSWORD};
use serde_json::{Value, json};

use super::try_login;

#[test]
fn a_change_of_role_holds_for_logins_that_exist() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let eva = admin.add_user("eva", "viewer", Value::Null);
    let allowed = |role: &str| {
        admin.patch("/users/eva", json!({"role": role})).expect(200);
        [eva.get("/hosts"), eva.post("/hosts", json!({"name": role})), eva.get("/users")].map(|reply| reply.status)
    };
    assert_eq!(["admin", "operator", "viewer"].map(allowed), [[200, 201, 200], [200, 201, 403], [200, 403, 403]]);
    assert_eq!(admin.column("/users", "username"), ["admin", "eva"]);
    assert!(!admin.get("/users").text.contains("argon2"));
}

#[test]
fn a_user_that_makes_no_sense_is_refused_by_name() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    admin.add_customer("acme");
    for (field, value, status, cause) in [
        ("username", json!("admin"), 409, "exists already"),
        ("username", json!("../eva"), 400, "a user name is"),
        ("password", json!("short"), 400, "8 to 1,024"),
        ("role", json!("root"), 400, "`viewer`"),
        ("customers", json!([]), 400, "at least one"),
        ("customers", json!(["nobody"]), 404, "nobody"),
        ("customers", json!(["acme"]), 400, "use the role operator"),
    ] {
        let mut body = json!({"username": "eva", "password": USER_PASSWORD, "role": "admin"});
        body[field] = value;
        assert!(admin.post("/users", body).expect(status).to_string().contains(cause), "{cause}");
    }
    admin.add_user("eva", "operator", json!(["acme"]));
    admin.patch("/users/eva", json!({"role": "admin"})).refused(400, "invalid_request");
}

#[test]
fn an_admin_cannot_remove_themselves() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    admin.delete("/users/ADMIN").refused(409, "own_user");
    for edit in [json!({"role": "viewer"}), json!({"password": USER_PASSWORD})] {
        admin.patch("/users/admin", edit).refused(409, "own_user");
    }
}

#[test]
fn a_new_password_or_a_deletion_ends_a_users_logins_and_a_namesake_inherits_none() {
    let TestHub { world, admin, .. } = TestHub::default();
    let first = admin.add_user("eva", "viewer", Value::Null);
    admin.patch("/users/eva", json!({"password": "another long password"})).expect(200);
    first.get("/self").refused(401, "token_revoked");
    let second = world.guest.log_in(" Eva ", "another long password");
    admin.delete("/users/eva").expect(204);
    admin.get("/users/eva").refused(404, "not_found");
    try_login(&world.guest, "eva", "another long password").refused(401, "invalid_credentials");
    admin.add_user("eva", "admin", Value::Null);
    second.get("/self").refused(401, "token_revoked");
}

#[test]
fn whoever_holds_the_store_can_reset_a_password_and_bring_back_the_admin() {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let eva = hub.admin().add_user("eva", "admin", Value::Null);
    eva.delete("/users/admin").expect(204);
    drop(hub);
    let hub = HubProcess::start(&place);
    let (guest, eva) = (Client::new(&hub.url), eva.at(&hub.url));
    try_login(&guest, "admin", PASSWORD).refused(401, "invalid_credentials");

    let said = Process::run(place.command("cairn").arg("reset-password")).succeeded();
    let admin = guest.log_in("admin", said.trim().strip_prefix("Password for admin: ").unwrap());
    assert_eq!(admin.items("/audit?action=user.reset_password")[0]["actor"]["kind"], "store_holder");

    let reset = |name: &str, typed: &str| {
        let file = place.scratch.path().join("typed");
        fs::write(&file, typed).unwrap();
        let mut command = place.command("cairn");
        Process::run(command.args(["reset-password", name, "--password-stdin"]).stdin(fs::File::open(file).unwrap()))
    };
    assert!(reset("nobody", USER_PASSWORD).failed().contains("no such user"));
    assert!(reset("eva", "short\n").failed().contains("8 to 1,024"));
    eva.get("/self").expect(200);
    assert!(!reset("eva", "\u{feff}jelszó a Jegyzettömbből\r\n").succeeded().contains("jelszó"));
    eva.get("/self").refused(401, "token_revoked");
    guest.log_in("eva", "jelszó a Jegyzettömbből");
}
