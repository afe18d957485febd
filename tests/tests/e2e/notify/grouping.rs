//! Who gets which notices, when, and in how many messages.

use cairn_model::alerts::{Kind, Notice, Severity};
use cairn_tests::{Mock, TestHub, merged, text};
use serde_json::json;

use super::{mocks::Service, notices::*};

#[test]
fn a_plain_webhook_hears_stale_down_and_recovered_once_each_at_once_or_together() {
    let hub = TestHub::default();
    let hook = hub.webhook(json!({}));
    let story = |host| [stale(host), down(host), recovered(&[stale(host), down(host)])];
    for notice in story("web") {
        assert_eq!(hub.tell(std::slice::from_ref(&notice)), 1);
        assert_eq!(hub.tell(&[notice]), 0);
    }
    assert_eq!(hub.tell(&story("acme~db")), 3);
    let expected = ["web", "acme~db"].map(|host| ["stale", "down", "recovered"].map(|to| format!("host_{to} {host}")));
    assert_eq!(heard(&hook), expected.concat());

    let last = hook.bodies().remove(5);
    assert_eq!(json!([last["event"], last["customer"], last["count"]]), json!(["resolved", "acme", 1]));
    assert_eq!(last["id"], hook.requests()[5].header("idempotency-key"));
}

#[test]
fn fifty_hosts_that_fail_over_three_sweeps_make_one_message() {
    let (hub, chat) = (TestHub::default(), Service::start("telegram"));
    let hook = hub.webhook(json!({}));
    hub.add_channel(chat.fields());
    let hold_until = Some(hub.world.now().plus_seconds(120));
    let notices: Vec<Notice> = (0..50).map(|n| Notice { hold_until, ..stale(&format!("h{n}")) }).collect();
    for (batch, messages) in notices.chunks(17).zip([0, 0, 2]) {
        assert_eq!(hub.tell(batch), messages);
        hub.world.advance(60);
    }
    assert_eq!(heard(&hook), ["host_stale h0"]);
    let body = hook.bodies().remove(0);
    assert_eq!(json!([body["count"], body["notices"][49]["host"]]), json!([50, "h49"]));
    assert!(chat.texts()[0].starts_with("[WARNING] 50 hosts: Host stale\nWARNING: h0: "));
}

#[test]
fn a_held_notice_delays_no_other_and_is_not_overtaken_by_its_own_end() {
    let hub = TestHub::default();
    let hook = hub.webhook(json!({}));
    let held = [Notice { hold_until: Some(hub.world.now().plus_seconds(120)), ..stale("web") }];
    hub.enqueue(&held);
    assert_eq!(hub.tell(&[raised("db", Kind::Cpu, Severity::Warning)]), 1);
    assert_eq!(hub.tell(&[recovered(&held)]), 2);
    assert_eq!(heard(&hook), ["cpu db", "host_stale web", "host_recovered web"]);
}

#[test]
fn a_cooldown_gathers_notices_and_drops_neither_an_alert_nor_its_end() {
    let (hub, service) = (TestHub::default(), Service::start("ntfy"));
    hub.add_channel(merged(service.fields(), json!({"cooldown_seconds": 600})));
    assert_eq!(hub.tell(&[down("web")]), 1);
    hub.world.advance(60);
    assert_eq!(hub.tell(&[down("db"), recovered(&[down("db")]), recovered(&[down("web")])]), 0);
    assert_eq!([hub.deliver_after(539), hub.deliver_after(1), hub.deliver_after(600)], [0, 1, 0]);
    let second = service.texts().remove(1);
    let starts: Vec<&str> = second.lines().map(|line| line.split(": past").next().unwrap()).collect();
    assert_eq!(starts, ["CRITICAL: db", "RESOLVED: db", "RESOLVED: web"]);
}

#[test]
fn routing_filters_and_a_recovery_goes_exactly_where_its_alert_went() {
    let hub = TestHub::default();
    hub.add_subscriber("acme", json!({}), &[]);
    let [critical, tokens, acme] =
        [json!({"min_severity": "critical"}), json!({"kinds": ["token_expiring"]}), json!({"customers": ["acme"]})]
            .map(|routing| hub.webhook(routing));
    let (brief, long) = ([stale("acme~brief")], [stale("long"), down("long")]);
    let unannounced = Notice { announced: Vec::new(), ..recovered(&[down("acme~silenced")]) };
    hub.tell(&[Notice { host: None, ..raised("token", Kind::TokenExpiring, Severity::Warning) }]);
    hub.tell(&[&brief[..], &long].concat());
    hub.tell(&[recovered(&brief), recovered(&long), unannounced]);

    assert_eq!(heard(&critical), ["host_down long", "host_recovered long"]);
    assert_eq!(heard(&tokens), ["token_expiring -"]);
    assert_eq!(heard(&acme), ["host_stale acme~brief", "host_recovered acme~brief"]);
    assert!([critical, acme].iter().flat_map(Mock::bodies).all(|body| body["count"] == 1));
}

#[test]
fn ten_thousand_notices_are_taken_in_two_writes_and_each_arrives_once() {
    let hub = TestHub::default();
    let hook = hub.webhook(json!({}));
    let notices: Vec<Notice> = (0..10_000).map(|n| down(&format!("h{n}"))).collect();
    assert_eq!(hub.world.store.count(|| hub.enqueue(&notices)).put, 2);
    hub.enqueue(&notices);
    while hub.deliver() > 0 {}
    let bodies = hook.bodies();
    let ids = bodies.iter().flat_map(|body| body["notices"].as_array().unwrap()).map(|notice| text(&notice["id"]));
    assert!(ids.eq(notices.iter().map(|notice| notice.id.as_str())));
    assert_eq!(bodies.len(), 5);
}

#[test]
fn a_flood_leaves_room_for_each_customer_and_then_for_each_host() {
    let (hub, service) = (TestHub::default(), Service::start("ntfy"));
    hub.add_channel(service.fields());
    let disk = |host: &str, n: usize, severity| {
        let (id, alert_id) = (format!("{host}-{n}-raised"), format!("{host}-{n}"));
        Notice { id, alert_id, ..raised(host, Kind::DiskSpace, severity) }
    };
    let mut notices = Vec::from_iter((0..300).map(|n| disk(&format!("acme~a{}", n / 50), n, Severity::Critical)));
    notices.extend((0..50).map(|n| disk("beta~b", n, if n == 49 { Severity::Critical } else { Severity::Warning })));
    assert_eq!(hub.tell(&notices), 1);
    let shown = service.texts().remove(0);
    for host in ["a0 (acme)", "a5 (acme)", "b (beta)"] {
        assert!(shown.contains(&format!("CRITICAL: {host}")) && shown.contains(" more"), "{shown}");
    }

    let mut notices = Vec::from_iter((0..300).map(|n| disk(&format!("acme~c{n}"), n, Severity::Critical)));
    notices.push(disk("gamma~g", 0, Severity::Warning));
    assert_eq!(hub.tell(&notices), 1);
    assert!(service.texts()[1].contains("WARNING: g (gamma)"));
}
