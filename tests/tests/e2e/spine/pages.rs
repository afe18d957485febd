//! The fleet page and the way in to it.

use cairn_hub::hub::Front;
use cairn_tests::{PASSWORD, Place, World};
use serde_json::json;

#[test]
fn the_fleet_is_behind_the_login_and_shows_a_hosts_words_as_text() {
    let world = World::default();
    let admin = world.admin();
    let report = json!({"os": {"name": "<script>x()</script>"}, "memory": {"total_bytes": 4 << 20, "used_bytes": 1 << 20}, "disks": [{"mount": "/\"><b>"}]});
    admin.with_token(&admin.add_host("web")).post("/host-report", report).expect(200);
    let refused = world.guest.send("GET", "/", b"");
    assert_eq!((refused.status, refused.header("location"), refused.text.as_str()), (303, "/login", ""));

    let wrong = world.guest.send("POST", "/login", b"username=%3Cme%3E&password=no");
    assert!(wrong.status == 401 && wrong.text.contains(r#"value="&lt;me&gt;""#), "{}", wrong.text);
    let login = world.guest.send(
        "POST",
        "/login",
        format!("username=admin&password={}", PASSWORD.replace(' ', "+")).as_bytes(),
    );
    assert!(login.header("set-cookie").ends_with("HttpOnly; SameSite=Lax"));
    let browser = world.guest.with_header("cookie", &login.cookies().join("; "));

    let page = browser.send("GET", "/", b"");
    assert!(page.text.contains("25%") && page.text.contains("&lt;script&gt;"), "{}", page.text);
    assert!(!page.text.contains("<script") && !page.text.contains("<b>"));
    assert!(page.header("content-security-policy").contains("default-src 'none'"));

    assert_eq!(browser.with_header("origin", "http://127.0.0.1:1").send("POST", "/logout", b"").status, 403);
    assert_eq!(browser.send("POST", "/logout", b"").status, 303);
    assert_eq!(browser.send("GET", "/", b"").status, 303);
}

#[test]
fn under_a_sub_path_links_and_cookies_follow_the_public_url() {
    let front = Front { public_url: "https://hub.example/mon/".parse().ok(), ..Front::default() };
    let world = World::on(Place::directory(), front);
    assert_eq!(world.guest.send("GET", "/", b"").header("location"), "/mon/login");
    let form = world.guest.send("GET", "/login", b"").text;
    assert!(form.contains(r#"href="/mon/style.css""#) && form.contains(r#"action="/mon/login""#));
    let login = world.guest.post("/login", json!({"username": "admin", "password": PASSWORD}));
    assert!(login.header("set-cookie").contains("Path=/mon/;") && login.header("set-cookie").ends_with("; Secure"));
}
