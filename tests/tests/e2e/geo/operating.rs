//! What operators do: the token, domains, and "remove all".

use cairn_core::platform::hub::HubOptions;
use cairn_tests::{Place, Process, Terminal, World};
use serde_json::json;

use super::{
    ACME, EVERYONE, Geo, ZONE, allow,
    cloudflare::{Cloudflare, TOKEN, Twist, refusal},
};
use crate::dashboard::browser::{MARKUP, script};

#[test]
fn remove_all_acts_at_once_and_holds_until_it_is_lifted() {
    let (geo, acme) = Geo::settled();
    let (admin, other) = (&geo.hub.admin, "other.example.com");
    allow(&geo.site("other", other), "app", &["DE"]);
    geo.hub.wait(1);
    let operator = admin.add_user("operator", "operator", json!(["acme"]));
    assert_eq!(operator.post("/customers/acme/geo/hold", json!({})).expect(200), json!({"remaining": []}));
    assert_eq!([ACME, other].map(|host| geo.cloudflare.lets_in(host)), [EVERYONE, "DE"]);
    assert_eq!(operator.column("/geo/rules", "status"), ["held"]);
    assert!(operator.get("/geo").expect(200)["base_url"].is_null());

    allow(&acme, "app", &["AT"]);
    admin.delete("/customers/acme/geo").expect(204);
    admin.put("/customers/acme/geo", json!({})).expect(200);
    geo.hub.world.advance(3600);
    geo.hub.wait(2);
    assert_eq!(geo.next(ACME), EVERYONE);

    admin.post("/geo/hold", json!({})).expect(200);
    assert_eq!(geo.cloudflare.rules(ZONE).len(), 0);
    admin.delete("/customers/other/geo/hold").refused(409, "fleet_hold");
    admin.delete("/geo/hold").expect(204);
    assert_eq!((geo.next(ACME), geo.cloudflare.lets_in(other)), (EVERYONE.into(), "DE".into()));
    operator.delete("/customers/acme/geo/hold").expect(204);
    assert_eq!(geo.next(ACME), "AT");

    let mut events = admin.items("/audit?action=geo&customer=acme");
    events.retain(|event| event["at"] == json!(geo.hub.world.now()) || event["action"] == "geo.remove_all");
    let said: Vec<_> = events.iter().map(|it| json!([it["action"], it["actor"]["kind"], it["detail"]])).collect();
    let applied = json!(["geo.apply", "hub", {"domain": ACME, "countries": ["AT"]}]);
    assert_eq!(said, [applied, json!(["geo.remove_all", "user", null])]);
}

#[test]
fn no_customers_rule_may_cover_anothers_domain_or_the_hub() {
    let front = HubOptions { public_url: "https://hub.ops.example".parse().ok(), ..HubOptions::default() };
    let world = World::on(Place::directory(), front);
    let admin = world.admin();
    admin.post("/customers", json!({"name": "acme"})).expect(201);
    admin.post("/customers", json!({"name": "other", "domain": "shop.Other.example"})).expect(201);
    let turn_on = |id: &str, domain: &str| admin.put(&format!("/customers/{id}/geo"), json!({"domain": domain}));
    assert!(admin.put("/customers/acme/geo", json!({})).refused(400, "invalid_request").contains("no domain"));
    for domain in ["com", "a.example\" or true", "*.example.com"] {
        turn_on("acme", domain).refused(400, "invalid_request");
    }
    assert!(turn_on("acme", "other.example").refused(409, "domain_overlap").contains("customer other"));
    assert!(turn_on("acme", "ops.example").refused(409, "domain_overlap").contains("this hub"));
    turn_on("acme", ACME).expect(200);
    for domain in [ZONE, "ACME.example.com", "a.acme.example.com"] {
        turn_on("other", domain).refused(409, "domain_overlap");
    }
    admin.patch("/customers/other", json!({"domain": "a.acme.example.com"})).refused(409, "domain_overlap");
    admin.post("/customers", json!({"name": "third", "domain": ACME})).refused(409, "domain_overlap");

    let limited = admin.post("/tokens", json!({"name": "acme's", "customers": ["acme"]})).expect(201);
    admin.as_holder_of(&limited).patch("/customers/acme", json!({"domain": "victim.example"})).expect(200);
    assert_eq!(admin.column("/geo/rules", "domain"), [ACME]);
    assert_eq!(admin.column("/geo/rules", "status"), ["not_connected"]);
}

/// The harness looks for the token in the store, audit events included, and in the log.
#[test]
fn the_token_is_never_shown_and_goes_only_where_it_was_given_for() {
    let (geo, acme) = Geo::settled();
    let (admin, elsewhere) = (&geo.hub.admin, Cloudflare::start());
    for path in ["/api/v1/geo", "/api/v1/geo/rules", "/api/v1/settings", "/geo", "/customers/acme"] {
        let reply = admin.send("GET", path, b"");
        assert!(reply.status == 200 && !reply.text.contains(TOKEN), "{path}");
    }
    let connect = |token: &str, url: &str| admin.put("/geo/cloudflare", json!({"token": token, "base_url": url}));
    let (own, other) = (geo.cloudflare.base_url(), elsewhere.base_url());
    admin.put("/geo/cloudflare", json!({"base_url": other})).refused(400, "invalid_request");
    connect("two\r\nlines", &own).refused(400, "invalid_request");
    assert!(connect("wrong", &own).refused(409, "cloudflare_refused").contains("Invalid access token"));
    assert!(connect(TOKEN, &other).refused(409, "cloudflare_refused").contains("no active zone"));
    allow(&acme, "app", &["DE"]);
    assert_eq!(geo.next(ACME), "DE");

    geo.hub.world.rewrite("geo.json", |text| text.replace(&own, &other));
    allow(&acme, "app", &["AT"]);
    assert_eq!(elsewhere.calls(|| geo.hub.wait(1)), [""; 0]);
    geo.assert_failing("acme", "cannot be decrypted");
    connect(&format!(" {TOKEN}\n"), &own).expect(200);
    assert_eq!(geo.next(ACME), "AT");

    admin.delete("/geo/cloudflare").refused(409, "rules_in_place");
    admin.delete("/geo/cloudflare?leave_rules=true").expect(204);
    assert_eq!(admin.post("/geo/hold", json!({})).expect(200)["remaining"][0]["status"], "not_connected");
    connect(TOKEN, &own).expect(200);
    assert_eq!(geo.next(ACME), EVERYONE);

    let demo = World::on(Place::directory(), HubOptions { is_demo: true, ..HubOptions::default() });
    demo.admin().put("/geo/cloudflare", json!({"token": TOKEN, "base_url": own})).refused(409, "demo");
}

#[test]
fn the_command_line_does_all_of_it() {
    let (geo, _acme) = Geo::settled();
    let (terminal, url) = (Terminal::as_admin(&geo.hub.world), geo.cloudflare.base_url());
    terminal.write("token", format!("\u{feff}{TOKEN}\r\n"));
    let mistake = terminal.run(&format!("geo connect --base-url {url} --secret-file {TOKEN}"));
    assert!(mistake.code == Some(2) && !mistake.stderr.contains(TOKEN), "{mistake:?}");
    assert!(terminal.ok(&format!("geo connect --base-url {url} --secret-file token")).contains(&url));
    terminal.ok("geo enable acme --domain www.acme.example.com");
    geo.hub.wait(2);
    let shown = terminal.lines("geo show acme");
    assert!(shown[1].starts_with("www.acme.example.com acme enforced HU HU "), "{shown:?}");
    assert_eq!(shown[4], "acme~box.app HU");

    terminal.fails("geo remove-all --yes", 2, "--fleet");
    geo.cloudflare.account().zones.clear();
    let failed = terminal.run("geo remove-all --fleet --yes");
    assert!(failed.code == Some(1) && failed.stdout.contains("403"), "{failed:?}");
    terminal.ok("geo lift --fleet");
    terminal.ok("geo disable acme --yes");
    terminal.fails("geo disconnect --yes", 6, "www.acme.example.com");

    // The zone is gone, so the rule can never be seen to have gone with it.
    geo.hub.wait(1);
    assert_eq!(terminal.column("geo", "status"), ["failing"]);
    geo.hub.world.live_through(7 * 86_400);
    geo.hub.wait(1);
    terminal.ok("geo remove-all acme --yes");
    terminal.ok("geo disconnect --yes");
    assert!(terminal.json("geo show")["connected_at"].is_null());
}

#[test]
fn a_lock_out_is_ended_in_chromium() {
    let (geo, _acme) = Geo::settled();
    allow(&geo.site("full", "full.example.com"), "app", &["DE"]);
    geo.cloudflare
        .on_request(|it| if it.method == "POST" { Twist::Answer(refusal(400, 1, MARKUP)) } else { Twist::None });
    geo.hub.wait(1);
    Process::run(script("geo.py", &geo.hub.world.url, &geo.hub.world.place).env("MARKUP", MARKUP)).succeeded();
    geo.cloudflare.heal();
    assert_eq!((geo.next("new.example.com"), geo.cloudflare.lets_in(ACME)), ("HU".into(), EVERYONE.into()));
}
