//! Cloudflare's limits and errors, hubs that race, and hubs that die.

use std::sync::atomic::{AtomicBool, Ordering};

use cairn_tests::{Fault, Mock, MockReply, MockRequest};
use serde_json::json;

use super::{
    cloudflare::{TOKEN, Twist, refusal},
    rig::{ACME, EVERYONE, Rig, ZONE},
};
use crate::access::props::rewrite;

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
    let (rig, acme) = Rig::settled();
    let hook = Mock::start(|_| Some(MockReply::new(204, "")));
    rig.admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
    (0..4).for_each(|_| rig.cloudflare.account().add_rule(ZONE, json!({"expression": "true", "action": "log"})));
    rig.site("aaa", "aaa.example.com").allow("app", &["DE"]);
    acme.allow("app", &["AT"]);
    assert_eq!(rig.next(ACME), "AT");
    rig.assert_failing("aaa", "400: exceeded the maximum number of rules: 6 out of 5 (code 50001)");
    assert_eq!(rig.alerts(), [""; 0]);

    let tries = rig.cloudflare.calls(|| rig.wait(9)).iter().filter(|method| *method == "POST").count();
    assert_eq!((tries, rig.alerts()), (4, vec!["aaa.example.com".to_owned()]));
    rig.cloudflare.account().max_rules = 20;
    rig.wait(9);
    assert_eq!((rig.cloudflare.lets_in("aaa.example.com"), rig.alerts()), ("DE".into(), vec![]));
    let told = hook.requests().iter().map(|it| it.json()["notices"][0]["event"].take()).collect::<Vec<_>>();
    assert_eq!(told, ["raised", "resolved"]);

    rig.cloudflare.account().max_expression = 100;
    acme.allow("app", &["US"]);
    assert_eq!(rig.next(ACME), "AT");
    rig.assert_failing("acme", "expression size exceeded");
}

#[test]
fn a_429_stops_every_call_for_as_long_as_it_asks() {
    let (rig, acme) = Rig::settled();
    rig.site("other", "other.example.com").allow("app", &["DE"]);
    acme.allow("app", &["AT"]);
    rig.cloudflare.on_request(|_| Twist::Answer(refusal(429, 971, "Please wait").with_header("retry-after", "200")));
    assert_eq!(rig.cloudflare.calls(|| rig.wait(1)), ["GET"]);
    rig.cloudflare.heal();
    acme.allow("app", &["US"]);
    assert_eq!(rig.cloudflare.calls(|| rig.wait(3)), [""; 0]);
    rig.assert_failing("other", "429");
    assert_eq!((rig.next(ACME), rig.cloudflare.lets_in("other.example.com")), ("US".into(), "DE".into()));
}

#[test]
fn no_bad_answer_passes_for_a_removal() {
    let (rig, _acme) = Rig::settled();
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
        rig.cloudflare.on_request(move |_| Twist::Answer(answer()));
        let removal = rig.admin.post("/customers/acme/geo/hold", json!({})).expect(200);
        assert_eq!(removal["remaining"][0]["applied_countries"], json!(["HU"]), "{words}");
        rig.assert_failing("acme", words);
    }
    assert!(rig.cloudflare.mock.requests().iter().all(|request| request.path.starts_with("/client/v4/")));
    rig.wait(4);
    rig.cloudflare.heal();
    assert_eq!((rig.next(ACME), rig.rule("acme")["status"].take()), (EVERYONE.into(), json!("held")));
}

#[test]
fn a_lost_reply_or_a_second_hub_makes_no_second_rule() {
    let rig = Rig::new();
    rig.site("acme", ACME).allow("app", &["HU"]);
    rig.cloudflare.on_request(|request| if request.method == "POST" { Twist::LoseReply } else { Twist::None });
    rig.wait(1);
    rig.assert_failing("acme", "not reached");
    rig.wait(1);
    assert_eq!((rig.cloudflare.rules(ZONE).len(), rig.rule("acme")["status"].take()), (1, json!("enforced")));

    rig.site("other", "other.example.com").allow("app", &["DE"]);
    let twin = rig.world.twin();
    rig.cloudflare.on_request(during("POST", move || twin.sweep()));
    rig.wait(1);
    assert_eq!(rig.cloudflare.rules(ZONE).len(), 2);

    // A hub that stalls for longer than its lease cannot call its write back. The double goes at the next look.
    rig.site("third", "third.example.com").allow("app", &["US"]);
    let twin = rig.world.twin();
    rig.cloudflare.on_request(during("POST", move || {
        twin.advance(61);
        twin.sweep();
    }));
    rig.wait(2);
    assert_eq!((rig.cloudflare.rules(ZONE).len(), rig.cloudflare.lets_in("third.example.com")), (3, "US".into()));
}

#[test]
fn remove_all_wins_over_a_rule_that_is_on_its_way() {
    for method in ["GET", "POST"] {
        let rig = Rig::new();
        rig.site("acme", ACME).allow("app", &["HU"]);
        let admin = rig.admin.clone();
        rig.cloudflare.on_request(during(method, move || drop(admin.post("/geo/hold", json!({})).expect(200))));
        assert_eq!(rig.next(ACME), EVERYONE, "{method}");
    }
}

#[test]
fn a_hub_that_dies_at_any_write_leaves_what_later_sweeps_finish() {
    let (rig, acme) = Rig::settled();
    let spend_notes = || {
        rig.world.advance(180);
        rig.wait(1);
    };
    // Each round has an hour to itself, since the next hour's check would hide a lost change.
    let next_hour = || {
        rig.world.set_time(rig.world.now().floor(3600).plus_seconds(3600));
        rig.wait(2);
        spend_notes();
    };
    for nth in 0.. {
        next_hour();
        acme.allow("app", &[]);
        assert_eq!(rig.next(ACME), EVERYONE);
        spend_notes();
        spend_notes();
        acme.allow("app", &["DE"]);
        rig.world.advance(60);
        let died = rig.world.store.die_at_write(nth, Fault::Fail);
        let _ = rig.world.try_sweep();
        rig.world.store.heal();
        rig.wait(2);
        assert_eq!((rig.cloudflare.lets_in(ACME), rig.cloudflare.rules(ZONE).len()), ("DE".into(), 1), "write {nth}");
        if !died() {
            assert!(nth > 5);
            break;
        }
    }
    for nth in 0.. {
        next_hour();
        let died = rig.world.store.die_at_write(nth, Fault::LoseReply);
        let status = rig.admin.post("/customers/acme/geo/hold", json!({})).status;
        rig.world.store.heal();
        let (countries, is_held) = (rig.next(ACME), !rig.rule("acme")["hold"].is_null());
        assert!(is_held || status == 503, "write {nth}");
        assert_eq!(countries, if is_held { EVERYONE } else { "DE" }, "write {nth}");
        rig.admin.delete("/customers/acme/geo/hold");
        if !died() {
            break;
        }
    }
}

#[test]
fn a_damaged_book_raises_the_alert_and_stops_nothing_else() {
    let (rig, acme) = Rig::settled();
    rewrite(&rig.world, "geo.json", |_| "{".into());
    acme.allow("app", &["DE"]);
    rig.world.advance(3600);
    for _ in 0..9 {
        rig.world.advance(60);
        let _ = rig.world.try_sweep();
    }
    assert_eq!((rig.alerts(), rig.cloudflare.lets_in(ACME)), (vec!["geo.json".to_owned()], "HU".into()));
    assert_eq!(rig.admin.send("GET", "/customers/acme", b"").status, 200);

    // The rule is known by its domain, so a hub that starts again takes it over.
    cairn_tests::block_on(rig.world.hub.records.store().delete("geo.json")).unwrap();
    rig.admin.put("/geo/cloudflare", json!({"token": TOKEN, "base_url": rig.cloudflare.base_url()})).expect(200);
    rig.admin.put("/customers/acme/geo", json!({})).expect(200);
    assert_eq!((rig.next(ACME), rig.cloudflare.rules(ZONE).len(), rig.alerts()), ("DE".into(), 1, vec![]));
}
