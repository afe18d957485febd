//! Logging in and out, guessing, and requests from other sites.

use cairn_core::platform::access::users;
use cairn_model::access::user::UserName;
use cairn_tests::{Client, PASSWORD, TestHub, World, block_on};
use serde_json::json;

use super::{from_address, try_login, world_behind_proxy};

const NEW_PASSWORD: &str = "a newer and longer password";

/// Spends the allowance of the name `admin`, from three addresses.
fn besiege(world: &World) {
    for attempt in 0..30 {
        try_login(&from_address(&world.guest, &format!("192.0.2.{}", attempt % 3)), "admin", "wrong").expect(401);
    }
}

/// A browser that has logged in and out.
fn known_browser(world: &World) -> Client {
    let browser = world.admin();
    browser.post("/logout", json!({})).expect(204);
    browser
}

#[test]
fn logout_ends_that_login_on_every_instance_and_no_other() {
    let world = World::default();
    let (twin, laptop, phone) = (world.twin(), world.admin(), world.admin());
    let reply = laptop.post("/logout", json!({}));
    assert!(reply.status == 204 && reply.header("set-cookie").starts_with("cairn_login=; Path=/; Max-Age=0"));
    laptop.at(&twin.url).get("/hosts").refused(401, "token_revoked");
    phone.at(&twin.url).get("/hosts").expect(200);
}

#[test]
fn a_password_change_needs_the_current_one_and_ends_the_other_logins() {
    let world = World::default();
    let (laptop, phone) = (world.admin(), world.admin());
    let change = |current: &str, new: &str| {
        laptop.post("/self/password", json!({"current_password": current, "new_password": new}))
    };
    change(PASSWORD, "short").refused(400, "invalid_request");
    (0..10).for_each(|_| drop(change("wrong", NEW_PASSWORD).refused(403, "invalid_credentials")));
    change(PASSWORD, NEW_PASSWORD).refused(429, "rate_limited");
    world.advance(60);
    change(PASSWORD, NEW_PASSWORD).expect(204);
    laptop.get("/self").expect(200);
    phone.get("/self").refused(401, "token_revoked");
    try_login(&world.guest, "admin", PASSWORD).expect(401);
    try_login(&world.guest, "admin", NEW_PASSWORD).expect(200);
}

#[test]
fn a_wrong_name_and_a_wrong_password_get_one_answer() {
    let world = World::default();
    let answers = ["admin", "nobody", "not a name"].map(|name| try_login(&world.guest, name, "wrong").expect(401));
    assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:?}");
}

#[test]
fn guesses_sent_at_once_to_several_instances_all_count() {
    let world = World::default();
    let twin = world.twin();
    let guess = |attempt: usize| {
        // No proxy is trusted, so the header must not buy a new allowance.
        let guest = from_address([&world.guest, &twin.guest][attempt % 2], &format!("192.0.2.{attempt}"));
        std::thread::spawn(move || try_login(&guest, "admin", "wrong").status)
    };
    let guesses: Vec<_> = (0..14).map(guess).collect();
    let mut statuses: Vec<u16> = guesses.into_iter().map(|guess| guess.join().unwrap()).collect();
    statuses.sort();
    assert_eq!(statuses, [&[401; 10][..], &[429; 4]].concat());

    let refused = try_login(&twin.guest, "admin", PASSWORD);
    assert_eq!((refused.status, refused.header("retry-after")), (429, "60"));
    assert_eq!(world.store.count(|| try_login(&world.guest, "admin", "wrong").expect(429)).put, 0);
    world.advance(60);
    // A right password is not charged for.
    (0..3).for_each(|_| drop(world.admin()));
}

#[test]
fn one_client_cannot_lock_the_admin_out_even_from_a_whole_ipv6_network() {
    let world = world_behind_proxy();
    for attempt in 0..40 {
        let reply = try_login(&from_address(&world.guest, &format!("2001:db8::{attempt}")), "admin", "wrong");
        reply.expect(if attempt < 10 { 401 } else { 429 });
    }
    from_address(&world.guest, "2001:db8:0:1::1").log_in("admin", PASSWORD);
}

#[test]
fn many_clients_cannot_lock_out_a_known_browser_and_others_only_while_they_go_on() {
    let world = world_behind_proxy();
    let browser = known_browser(&world);
    besiege(&world);
    assert_eq!(try_login(&world.guest, "admin", PASSWORD).header("retry-after"), "20");
    try_login(&world.guest.with_header("cookie", "cairn_device=a.00"), "admin", PASSWORD).expect(429);
    try_login(&browser, "admin", PASSWORD).expect(200);
    // Its own allowance is no larger than anyone's.
    (0..10).for_each(|_| drop(try_login(&browser, "admin", "wrong").expect(401)));
    try_login(&browser, "admin", PASSWORD).expect(429);
    world.advance(20);
    try_login(&world.guest, "admin", PASSWORD).expect(200);
}

#[test]
fn a_reset_lifts_the_throttle_on_the_name_and_disowns_the_browsers_that_knew_the_old_password() {
    let world = world_behind_proxy();
    let browser = known_browser(&world);
    besiege(&world);
    block_on(users::reset_password(&world.hub, &UserName::admin(), &NEW_PASSWORD.to_owned().try_into().unwrap()))
        .unwrap();
    try_login(&world.guest, "admin", NEW_PASSWORD).expect(200);
    try_login(&from_address(&browser, "192.0.2.1"), "admin", NEW_PASSWORD).expect(429);
}

#[test]
fn another_origin_cannot_use_the_cookie() {
    let TestHub { world, admin, .. } = TestHub::default();
    let web = admin.add_host_of("default", "web");
    let foreign = [
        ("origin", "https://other.example"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
    ];
    for (header, value) in foreign {
        let page = admin.with_header(header, value);
        page.post("/tokens", json!({"name": "a"})).refused(403, "cross_origin");
        page.delete(&web.path).refused(403, "cross_origin");
        try_login(&world.guest.with_header(header, value), "admin", PASSWORD).refused(403, "cross_origin");
        for method in ["GET", "OPTIONS"] {
            assert_eq!(page.send(method, "/api/v1/hosts", b"").header("access-control-allow-origin"), "");
        }
        web.client.with_header(header, value).heartbeat().expect(200);
    }
    for form in ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data; boundary=a"] {
        let reply = admin.with_header("content-type", form).send("POST", "/api/v1/tokens", br#"{"name": "a"}"#);
        reply.refused(415, "unsupported_media_type");
    }
    assert!(admin.items("/tokens").is_empty());
    for (header, value) in [("origin", world.url.as_str()), ("sec-fetch-site", "same-origin")] {
        admin.with_header(header, value).post("/tokens", json!({"name": "a"})).expect(201);
    }
}
