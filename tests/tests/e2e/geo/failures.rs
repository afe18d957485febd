//! Cloudflare's limits and errors, hubs that race, and hubs that die.

use std::sync::atomic::{AtomicBool, Ordering};

use cairn_tests::{Fault, Mock, MockReply, MockRequest};
use serde_json::json;

use super::{
    ACME, EVERYONE, Geo, ZONE, allow,
    cloudflare::{TOKEN, Twist, refusal},
};

/// Runs `meanwhile` while the first request with this method is on its way.
fn during(method: &'static str, meanwhile: impl Fn() + Send + Sync) -> impl Fn(&MockRequest) -> Twist + Send + Sync {
    let has_run = AtomicBool::new(false);
    move |request| {
        if request.method == method && !has_run.swap(true, Ordering::SeqCst) {
            meanwhile();
        }
        Twist::None
    }
}

#[test]
fn a_full_zone_fails_one_customer_raises_an_alert_and_recovers() {
    let (geo, acme) = Geo::settled();
    let hook = Mock::accepting();
    geo.hub.admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
    (0..4).for_each(|_| geo.cloudflare.account().add_rule(ZONE, json!({"expression": "true", "action": "log"})));
    allow(&geo.site("aaa", "aaa.example.com"), "app", &["DE"]);
    allow(&acme, "app", &["AT"]);
    assert_eq!(geo.next(ACME), "AT");
    geo.assert_failing("aaa", "400: exceeded the maximum number of rules: 6 out of 5 (code 50001)");
    assert_eq!(geo.alerts(), [""; 0]);

    let tries = geo.cloudflare.calls(|| geo.hub.wait(9)).iter().filter(|method| *method == "POST").count();
    assert_eq!((tries, geo.alerts()), (4, vec!["aaa.example.com".to_owned()]));
    geo.cloudflare.account().max_rules = 20;
    geo.hub.wait(9);
    assert_eq!((geo.cloudflare.lets_in("aaa.example.com"), geo.alerts()), ("DE".into(), vec![]));
    let told = hook.requests().iter().map(|it| it.json()["notices"][0]["event"].take()).collect::<Vec<_>>();
    assert_eq!(told, ["raised", "resolved"]);

    geo.cloudflare.account().max_expression = 100;
    allow(&acme, "app", &["US"]);
    assert_eq!(geo.next(ACME), "AT");
    geo.assert_failing("acme", "expression size exceeded");
}

#[test]
fn a_429_stops_every_call_for_as_long_as_it_asks() {
    let (geo, acme) = Geo::settled();
    allow(&geo.site("other", "other.example.com"), "app", &["DE"]);
    allow(&acme, "app", &["AT"]);
    geo.cloudflare.on_request(|_| Twist::Answer(refusal(429, 971, "Please wait").with_header("retry-after", "200")));
    assert_eq!(geo.cloudflare.calls(|| geo.hub.wait(1)), ["GET"]);
    geo.cloudflare.heal();
    allow(&acme, "app", &["US"]);
    assert_eq!(geo.cloudflare.calls(|| geo.hub.wait(3)), [""; 0]);
    geo.assert_failing("other", "429");
    assert_eq!((geo.next(ACME), geo.cloudflare.lets_in("other.example.com")), ("US".into(), "DE".into()));
}

#[test]
fn no_bad_answer_passes_for_a_removal() {
    let (geo, _acme) = Geo::settled();
    type Answer = fn() -> MockReply;
    let answers: [(Answer, &str); 7] = [
        (|| MockReply::new(404, "<html>"), "404, and not in its API's form"),
        (|| MockReply::new(200, "{\"success\": tr"), "200, and not in its API's form"),
        (|| MockReply::new(200, json!({"success": true, "result": null})), "not in its API's form"),
        (|| MockReply::new(302, "").with_header("location", "/elsewhere"), "302"),
        (|| refusal(200, 1, "no"), "200: no"),
        (|| refusal(500, 1, "down\n\u{1b}[2J"), "500: down  [2J"),
        (|| refusal(403, 10000, &format!("bad {TOKEN}")), "403: bad (the token)"),
    ];
    for (answer, words) in answers {
        geo.cloudflare.on_request(move |_| Twist::Answer(answer()));
        let removal = geo.hub.admin.post("/customers/acme/geo/hold", json!({})).expect(200);
        assert_eq!(removal["remaining"][0]["applied_countries"], json!(["HU"]), "{words}");
        geo.assert_failing("acme", words);
    }
    assert!(geo.cloudflare.mock.requests().iter().all(|request| request.path.starts_with("/client/v4/")));
    geo.hub.wait(4);
    geo.cloudflare.heal();
    assert_eq!((geo.next(ACME), geo.rule("acme")["status"].take()), (EVERYONE.into(), json!("held")));
}

#[test]
fn a_lost_reply_or_a_second_hub_makes_no_second_rule() {
    let geo = Geo::new();
    allow(&geo.site("acme", ACME), "app", &["HU"]);
    geo.cloudflare.on_request(|request| if request.method == "POST" { Twist::LoseReply } else { Twist::None });
    geo.hub.wait(1);
    geo.assert_failing("acme", "not reached");
    geo.hub.wait(1);
    assert_eq!((geo.cloudflare.rules(ZONE).len(), geo.rule("acme")["status"].take()), (1, json!("enforced")));

    allow(&geo.site("other", "other.example.com"), "app", &["DE"]);
    let twin = geo.hub.world.twin();
    geo.cloudflare.on_request(during("POST", move || twin.sweep()));
    geo.hub.wait(1);
    assert_eq!(geo.cloudflare.rules(ZONE).len(), 2);

    // A hub that stalls for longer than its lease cannot call its write back. The double goes at the next look.
    allow(&geo.site("third", "third.example.com"), "app", &["US"]);
    let twin = geo.hub.world.twin();
    geo.cloudflare.on_request(during("POST", move || {
        twin.advance(61);
        twin.sweep();
    }));
    geo.hub.wait(2);
    assert_eq!((geo.cloudflare.rules(ZONE).len(), geo.cloudflare.lets_in("third.example.com")), (3, "US".into()));
}

#[test]
fn remove_all_wins_over_a_rule_that_is_on_its_way() {
    for method in ["GET", "POST"] {
        let geo = Geo::new();
        allow(&geo.site("acme", ACME), "app", &["HU"]);
        let admin = geo.hub.admin.clone();
        geo.cloudflare.on_request(during(method, move || drop(admin.post("/geo/hold", json!({})).expect(200))));
        assert_eq!(geo.next(ACME), EVERYONE, "{method}");
    }
}

#[test]
fn a_hub_that_dies_at_any_write_leaves_what_later_sweeps_finish() {
    let (geo, acme) = Geo::settled();
    let spend_notes = || {
        geo.hub.world.advance(180);
        geo.hub.wait(1);
    };
    // Each round has an hour to itself, since the next hour's check would hide a lost change.
    let next_hour = || {
        geo.hub.world.set_time(geo.hub.world.now().floor(3600).plus_seconds(3600));
        geo.hub.wait(2);
        spend_notes();
    };
    for nth in 0.. {
        next_hour();
        allow(&acme, "app", &[]);
        assert_eq!(geo.next(ACME), EVERYONE);
        spend_notes();
        spend_notes();
        allow(&acme, "app", &["DE"]);
        geo.hub.world.advance(60);
        let died = geo.hub.world.store.die_at_write(nth, Fault::Fail);
        let _ = geo.hub.world.try_sweep();
        geo.hub.world.store.heal();
        geo.hub.wait(2);
        assert_eq!((geo.cloudflare.lets_in(ACME), geo.cloudflare.rules(ZONE).len()), ("DE".into(), 1), "write {nth}");
        if !died() {
            assert!(nth > 5);
            break;
        }
    }
    for nth in 0.. {
        next_hour();
        let died = geo.hub.world.store.die_at_write(nth, Fault::LoseReply);
        let status = geo.hub.admin.post("/customers/acme/geo/hold", json!({})).status;
        geo.hub.world.store.heal();
        let (countries, is_held) = (geo.next(ACME), !geo.rule("acme")["hold"].is_null());
        assert!(is_held || status == 503, "write {nth}");
        assert_eq!(countries, if is_held { EVERYONE } else { "DE" }, "write {nth}");
        geo.hub.admin.delete("/customers/acme/geo/hold");
        if !died() {
            break;
        }
    }
}

#[test]
fn a_damaged_book_raises_the_alert_and_stops_nothing_else() {
    let (geo, acme) = Geo::settled();
    geo.hub.world.rewrite("geo.json", |_| "{".into());
    allow(&acme, "app", &["DE"]);
    geo.hub.world.advance(3600);
    for _ in 0..9 {
        geo.hub.world.advance(60);
        let _ = geo.hub.world.try_sweep();
    }
    assert_eq!((geo.alerts(), geo.cloudflare.lets_in(ACME)), (vec!["geo.json".to_owned()], "HU".into()));
    assert_eq!(geo.hub.admin.send("GET", "/customers/acme", b"").status, 200);

    // The rule is known by its domain, so a hub that starts again takes it over.
    cairn_tests::block_on(geo.hub.world.hub.records.store().delete("geo.json")).unwrap();
    geo.hub.admin.put("/geo/cloudflare", json!({"token": TOKEN, "base_url": geo.cloudflare.base_url()})).expect(200);
    geo.hub.admin.put("/customers/acme/geo", json!({})).expect(200);
    assert_eq!((geo.next(ACME), geo.cloudflare.rules(ZONE).len(), geo.alerts()), ("DE".into(), 1, vec![]));
}
