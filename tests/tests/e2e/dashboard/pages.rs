//! The fleet page and the way in to it.

use cairn_core::platform::hub::HubOptions;
use cairn_tests::{PASSWORD, Place, TestHub, World};
use serde_json::json;

#[test]
fn the_fleet_is_behind_the_login_and_shows_a_hosts_words_as_text() {
    let TestHub { world, admin, .. } = TestHub::default();
    let report = json!({"os": {"name": "<script>x()</script> \u{202e}\u{1b} שרת 👩\u{200d}💻"}, "memory": {"total_bytes": 4 << 20, "used_bytes": 1 << 20}, "disks": [{"mount": "/\"><b>"}]});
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
    let secure = if cairn_tests::is_lambda_pass() { "; Secure" } else { "" };
    assert!(login.header("set-cookie").ends_with(&format!("HttpOnly; SameSite=Lax{secure}")));
    let browser = world.guest.with_header("cookie", &login.cookies().join("; "));

    let page = browser.send("GET", "/", b"");
    assert!(page.text.contains("25%") && page.text.contains("&lt;script&gt;"), "{}", page.text);
    assert!(!page.text.contains("<script>") && !page.text.contains("<b>"));
    assert!(page.header("content-security-policy").contains("default-src 'none'"));
    for text in [page.text.clone(), browser.send("GET", "/hosts/web", b"").text] {
        assert!(text.contains("\\u202e\\u001b שרת 👩\u{200d}💻") && !text.contains(['\u{202e}', '\u{1b}']), "{text}");
    }

    assert_eq!(browser.with_header("origin", "http://127.0.0.1:1").send("POST", "/logout", b"").status, 403);
    assert_eq!(browser.send("POST", "/logout", b"").status, 303);
    assert_eq!(browser.send("GET", "/", b"").status, 303);
}

#[test]
fn under_a_sub_path_links_and_cookies_follow_the_public_url() {
    let front = HubOptions { public_url: "https://hub.example/mon/".parse().ok(), ..HubOptions::default() };
    let world = World::on(Place::directory(), front);
    assert_eq!(world.guest.send("GET", "/", b"").header("location"), "/mon/login");
    let form = world.guest.send("GET", "/login", b"").text;
    assert!(form.contains(r#"href="/mon/assets/"#) && form.contains(r#"action="/mon/login""#));
    let login = world.guest.post("/login", json!({"username": "admin", "password": PASSWORD}));
    assert!(login.header("set-cookie").contains("Path=/mon/;") && login.header("set-cookie").ends_with("; Secure"));
}

#[test]
fn a_login_returns_to_the_page_that_was_wanted_and_never_to_another_site() {
    let world = World::default();
    assert_eq!(
        world.guest.send("GET", "/hosts/web?range=7d", b"").header("location"),
        "/login?next=%2Fhosts%2Fweb%3Frange%3D7d"
    );
    let form = format!("username=admin&password={}", PASSWORD.replace(' ', "+"));
    let after = |next: &str| {
        world.guest.send("POST", &format!("/login?next={next}"), form.as_bytes()).header("location").to_owned()
    };
    assert_eq!(after("%2Fhosts%2Fweb%3Frange%3D7d"), "/hosts/web?range=7d");
    for elsewhere in ["//a.test", "/%5Ca.test", "https://a.test", "/%09/a.test", "/../x", "/%252e%252e/x"] {
        assert_eq!(after(elsewhere), "/", "{elsewhere}");
    }
}

#[test]
fn someone_limited_to_a_customer_sees_no_other_on_any_page() {
    let TestHub { world, admin, .. } = TestHub::default();
    for id in ["acme", "other"] {
        admin.post("/customers", json!({"id": id, "name": id})).expect(201);
        let host = admin.post("/hosts", json!({"name": id, "customer": id, "tags": [id]})).expect(201);
        admin.as_holder_of(&host).post("/host-report", json!({"failed_units": [id]})).expect(200);
    }
    world.sweep();
    admin
        .post("/users", json!({"username": "u", "password": PASSWORD, "role": "operator", "customers": ["acme"]}))
        .expect(201);
    let limited = world.guest.log_in("u", PASSWORD);
    for path in ["/", "/alerts", "/customers", "/audit"] {
        let names =
            |reader: &cairn_tests::Client, name: &str| reader.send("GET", path, b"").text.contains(&format!(">{name}"));
        assert!(names(&admin, "other") && names(&limited, "acme") && !names(&limited, "other"), "{path}");
    }
    for (path, status) in [
        ("/hosts/other~other", 404),
        ("/customers/other", 404),
        ("/hosts/other~other/desired", 404),
        ("/customers/other/ops", 404),
        ("/apps/config", 403),
        ("/apps/guests", 200),
        ("/channels", 403),
        ("/users", 403),
    ] {
        assert_eq!(limited.send("GET", path, b"").status, status, "{path}");
    }
}

#[test]
fn snippets_take_the_public_url_and_never_a_host_header_that_a_shell_would_run() {
    let front = HubOptions { public_url: "http://hub.example/mon".parse().ok(), ..HubOptions::default() };
    let page = World::on(Place::directory(), front).admin().send("GET", "/", b"").text;
    assert!(page.contains("curl -fsS 'http://hub.example/mon/install.sh' | CAIRN_INSECURE_HTTP=true CAIRN_TOKEN="));
    let page = World::default().admin().with_header("host", "a$(b)").send("GET", "/", b"").text;
    assert!(page.contains("'https://HUB/install.sh'") && !page.contains("$(b)"));
}

#[test]
fn the_changes_to_a_host_are_found_behind_a_thousand_newer_events() {
    let hub = TestHub::on(World::on(Place::directory(), HubOptions::default()));
    hub.admin.add_host("web");
    hub.world.advance(60);
    let folder = hub.world.place.path().join("audit");
    hub.set(json!({"flap_count": 4}));
    let newest = hub.world.keys("audit/").remove(0);
    let name = newest.trim_start_matches("audit/");
    for copy in 0..1100 {
        std::fs::copy(folder.join(name), folder.join(name.replace(".json", &format!("{copy}.json")))).unwrap();
    }
    assert!(hub.admin.items("/audit?target=web").is_empty());
    let page = |query: &str| hub.admin.send("GET", &format!("/audit?{query}"), b"").text;
    assert!(page("target=web").contains("host.create"));
    assert!(page("action=settings").contains("as far back as"));
}
