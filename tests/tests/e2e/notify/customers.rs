//! The customers' tier.

use cairn_model::alerts::{Kind, Notice, Severity};
use cairn_tests::{TestHub, merged, text};
use serde_json::{Value, json};

use super::{mocks::Service, notices::*};

fn mail_for_customers(hub: &TestHub, to: &[&str]) -> Service {
    let resend = Service::start("resend");
    hub.add_channel(merged(resend.fields(), json!({"for_customers": true, "to": to})));
    resend
}

fn recipients(resend: &Service) -> Vec<String> {
    resend.mock.bodies().iter().map(|mail| text(&mail["to"][0]).to_owned()).collect()
}

#[test]
fn each_customer_hears_of_their_own_hosts_and_chosen_kinds_in_their_language_and_zone() {
    let hub = TestHub::default();
    let resend = mail_for_customers(&hub, &["ops@a.test"]);
    hub.add_subscriber("acme", json!({}), &["host_down"]);
    hub.add_subscriber("kovacs", json!({"language": "hu", "time_zone": "Europe/Budapest"}), &["disk_space"]);
    hub.add_subscriber("quiet", json!({}), &[]);
    hub.add_subscriber("unreachable", json!({"email": null}), &["host_down"]);
    let full = |host| Notice { subject: Some("/data".into()), ..raised(host, Kind::DiskSpace, Severity::Warning) };
    let hosts = ["acme~shop", "kovacs~iroda", "quiet~box", "unreachable~box", "own"];
    assert_eq!(hub.tell(&[hosts.map(down), hosts.map(full)].concat()), 3);

    assert_eq!(recipients(&resend), ["ops@a.test", "owner@acme.test", "owner@kovacs.test"]);
    let [operator, english, hungarian] = <[Value; 3]>::try_from(resend.mock.bodies()).unwrap();
    assert_eq!(text(&operator["text"]).lines().count(), 10);
    let news =
        |mail: &Value| [text(&mail["subject"]), text(&mail["text"]).split("\n\n").nth(1).unwrap().into()].join(" | ");
    assert_eq!(
        news(&english),
        "shop needs attention | shop cannot be reached. It may be switched off or without internet. \
         (Since 2 March 2026, 11:00.)"
    );
    assert_eq!(
        news(&hungarian),
        "iroda figyelmet igényel | iroda: majdnem megtelt ez a tárhely: „/data”. (Kezdete: 2026. 03. 02. 12:00)"
    );
    assert_eq!(hub.admin.column("/deliveries?customer=acme", "title"), ["shop needs attention"]);
}

#[test]
fn a_customer_hears_the_end_of_exactly_the_alerts_that_they_heard_of() {
    let hub = TestHub::default();
    let resend = mail_for_customers(&hub, &[]);
    hub.add_subscriber("told", json!({}), &["host_down"]);
    hub.add_subscriber("blocked", json!({}), &["host_down"]);
    hub.add_subscriber("late", json!({}), &[]);
    hub.admin.post("/customers/blocked/block", json!({})).expect(200);
    let alerts = ["told~a", "blocked~a", "late~a"].map(down);
    assert_eq!(hub.tell(&alerts), 1);

    hub.admin.post("/customers/blocked/unblock", json!({})).expect(200);
    hub.admin.put("/customers/late/notifications", json!({"kinds": ["host_down"]})).expect(200);
    assert_eq!(hub.tell(&alerts.map(|alert| recovered(&[alert]))), 1);
    assert_eq!(recipients(&resend), ["owner@told.test"; 2]);
    assert_eq!(resend.mock.bodies()[1]["subject"], "Good news about a");
}

#[test]
fn one_customers_bad_address_holds_up_nobody_and_a_corrected_one_gets_the_mail() {
    let hub = TestHub::default();
    let resend = mail_for_customers(&hub, &[]);
    hub.add_subscriber("bad", json!({}), &["host_down"]);
    hub.add_subscriber("good", json!({}), &["host_down"]);
    resend.fail_with(&[422]);
    assert_eq!(hub.tell(&[down("bad~a"), down("good~a")]), 1);

    hub.admin.patch("/customers/bad", json!({"email": "right@bad.test"})).expect(200);
    hub.enqueue(&[down("bad~b")]);
    assert_eq!(hub.deliver_after(60), 2);
    assert_eq!(recipients(&resend), ["owner@bad.test", "owner@good.test", "right@bad.test", "right@bad.test"]);
}

#[test]
fn a_caller_limited_to_one_customer_learns_nothing_of_another() {
    let hub = TestHub::default();
    hub.add_subscriber("acme", json!({}), &[]);
    hub.add_subscriber("rival", json!({}), &["cpu"]);
    let _hook = hub.webhook(json!({"customers": ["acme", "rival"]}));
    let token = hub.admin.post("/tokens", json!({"name": "acme", "customers": ["acme"]})).expect(201);
    let limited = hub.admin.as_holder_of(&token);

    let choice = json!({"kinds": ["host_down"]});
    assert_eq!(limited.put("/customers/acme/notifications", choice.clone()).expect(200), choice);
    assert_eq!(limited.get("/customers/acme/notifications").expect(200), choice);
    let absent = limited.get("/customers/nobody/notifications").expect(404);
    assert_eq!(limited.get("/customers/rival/notifications").expect(404), absent);
    assert_eq!(limited.put("/customers/rival/notifications", choice).expect(404), absent);
    for path in ["/channels", "/deliveries", "/deliveries?customer=acme"] {
        limited.get(path).refused(403, "insufficient_permissions");
    }
    let audit = limited.get("/audit").text;
    assert!(audit.contains("customer.notifications") && !audit.contains("rival"), "{audit}");
}
