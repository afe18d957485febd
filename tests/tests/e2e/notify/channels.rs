//! `/channels`.

use cairn_tests::{TestHub, merged, text};
use serde_json::json;

use super::mocks::*;

#[test]
fn a_channel_is_created_edited_tested_and_deleted_and_each_is_audited() {
    let (hub, slack) = (TestHub::default(), Service::start("slack"));
    let path = hub.add_channel(slack.fields());
    let edited = hub.admin.patch(&path, json!({"name": "night shift", "min_severity": "critical"})).expect(200);
    assert_eq!(hub.admin.get(&path).expect(200), edited);
    assert_eq!(hub.admin.items("/channels"), std::slice::from_ref(&edited));
    let shown = json!([edited["name"], edited["min_severity"], edited["secrets"], edited["url_host"], edited["url"]]);
    assert_eq!(shown, json!(["night shift", "critical", ["url"], "127.0.0.1", null]));
    assert_eq!(hub.test_channel(&path)["outcome"], "delivered", "an edit keeps the secrets");
    hub.admin.delete(&path).expect(204);
    hub.admin.get(&path).refused(404, "not_found");

    let mut actions = hub.admin.column("/audit", "action");
    actions.retain(|action| action.starts_with("channel."));
    actions.sort();
    assert_eq!(actions, ["channel.create", "channel.delete", "channel.test", "channel.update"]);
}

#[test]
fn a_stored_secret_cannot_be_pointed_at_another_server() {
    let (hub, real, other) = (TestHub::default(), Service::start("resend"), Service::start("resend"));
    let path = hub.add_channel(real.fields());
    let refusal = hub.admin.patch(&path, json!({"base_url": other.mock.url})).refused(400, "invalid_request");
    assert!(refusal.contains("give `api_key` again"), "{refusal}");

    let stored = String::from_utf8(hub.world.place.read("notify/channels.json")).unwrap();
    hub.world.place.overwrite("notify/channels.json", stored.replace(&real.mock.url, &other.mock.url));
    assert!(text(&hub.test_channel(&path)["error"]).contains("enter them again"));
    assert!(other.mock.requests().is_empty());

    hub.admin.patch(&path, json!({"api_key": KEY})).expect(200);
    assert_eq!(hub.test_channel(&path)["outcome"], "delivered");
}

#[test]
fn a_bad_channel_is_refused_by_name() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    let hook = service.fields();
    let smtp = json!({"kind": "smtp", "host": "127.0.0.1", "port": 1, "from": "hub@a.test", "to": ["ops@a.test"]});
    let cases = [
        (&hook, json!({"kind": "pager"}), "pager"),
        (&hook, json!({"url": null}), "needs `url`"),
        (&hook, json!({"uri": "x"}), "uri"),
        (&hook, json!({"chat_id": "1"}), "has no `chat_id`"),
        (&hook, json!({"url": format!("ftp://127.0.0.1/{KEY}")}), "url: "),
        (&hook, json!({"url": format!("http://me:{KEY}@127.1/")}), "url: "),
        (&hook, json!({"headers": {"a": format!("{KEY}\r\nb: c")}}), "one line"),
        (&hook, json!({"headers": format!("Authorization: {KEY}"), "username": "me", "password": KEY}), "not both"),
        (&hook, json!({"username": "m:e", "password": KEY}), "no ':'"),
        (&hook, json!({"url": format!("{}/{KEY}\r\nx: y", service.mock.url)}), "no space"),
        (&hook, json!({"url": "https://127.1/"}), "four decimal numbers"),
        (&hook, json!({"kinds": []}), "kinds is empty"),
        (&hook, json!({"cooldown_seconds": -1}), "cooldown_seconds"),
        (&hook, json!({"ca_pem": "nonsense"}), "ca_pem"),
        (&smtp, json!({"host": "127.1"}), "four decimal numbers"),
        (&smtp, json!({"to": []}), "`to`"),
        (&smtp, json!({"to": ["a@a.test\r\nBcc: b@a.test"]}), "email address"),
        (&smtp, json!({"from_name": "a\r\nBcc: b@a.test"}), "one line"),
        (&smtp, json!({"username": "me"}), "together"),
    ];
    for (base, change, cause) in cases {
        let fields = merged(merged(json!({"name": "ops"}), base.clone()), change);
        let refusal = hub.admin.post("/channels", fields).refused(400, "invalid_request");
        assert!(refusal.contains(cause) && !refusal.contains(KEY), "{cause}: {refusal}");
    }
    assert!(hub.admin.items("/channels").is_empty());
}

#[test]
fn the_fifty_first_channel_is_refused() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    (0..50).for_each(|_| drop(hub.add_channel(service.fields())));
    hub.admin.post("/channels", merged(service.fields(), json!({"name": "more"}))).refused(409, "limit_exceeded");
    let next = hub.admin.get("/channels?limit=30").expect(200)["next"].take();
    assert_eq!(hub.admin.items(&format!("/channels?cursor={}", text(&next))).len(), 20);
}
