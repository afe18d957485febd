//! What rules accept, match and do.

use cairn_tests::{Mock, MockReply, TestHub, events::outcomes, id};
use serde_json::{Value, json};

#[test]
fn an_unsound_rule_is_refused_with_its_cause() {
    let hub = TestHub::with_trigger();
    let timer = |params: Value| json!({"trigger_type": "core.timer", "trigger_params": params});
    for (rule, status, words) in [
        (json!({"trigger_type": "absent"}), 404, "trigger"),
        (json!({"notify": null}), 400, "needs notify or action"),
        (json!({"notify": {"channel": "absent"}}), 404, "channel"),
        (json!({"notify": {"channel": hub.channel}, "action": {"name": "fix", "tag": "a"}}), 400, "not both"),
        (json!({"action": {"name": "fix"}}), 400, "just one of"),
        (json!({"action": {"name": "fix", "host": "absent"}}), 404, "host"),
        (json!({"action": {"name": "fix", "alert_host": true}}), 400, "triggers of alerts"),
        (json!({"action": {"name": "a; b", "tag": "a"}}), 400, "action.name"),
        (json!({"action": {"name": "fix", "tag": "a", "parameters": {"a": "x".repeat(9000)}}}), 400, "8 KiB"),
        (json!({"conditions": [{"path": "a", "op": "in", "value": 1}]}), 400, "conditions[0]"),
        (json!({"conditions": [{"path": "a..b"}]}), 400, "a path is"),
        (timer(Value::Null), 400, "trigger_params"),
        (timer(json!({"every_seconds": 0})), 400, "trigger_params"),
        (timer(json!({"cron": "61 * * * *"})), 400, "trigger_params"),
        (timer(json!({"cron": "0 3 * * *", "timezone": "Europe/Nowhere"})), 400, "time zone"),
    ] {
        let reply = hub.try_event_rule(rule.clone());
        assert!(reply.status == status && reply.text.contains(words), "{rule}: {}", reply.text);
    }
    let params = json!({"cron": "0 3 * * *", "timezone": "Europe/Budapest"});
    let id = hub.event_rule(timer(params.clone()));
    hub.admin.patch(&format!("/rules/{id}"), json!({"trigger_params": {}})).refused(400, "invalid_request");
    assert_eq!(hub.admin.items("/rules?trigger_type=core.timer")[0]["trigger_params"], params);
}

#[test]
fn a_rule_tells_its_own_channel_and_the_payload_stays_text() {
    let (hub, slack) = (TestHub::with_trigger(), Mock::start(|_| Some(MockReply::new(200, "ok"))));
    let channel = hub.admin.post("/channels", json!({"name": "s", "kind": "slack", "url": slack.url})).expect(201);
    let when = json!([{"path": "branch", "value": "main"}]);
    hub.event_rule(
        json!({"conditions": when, "notify": {"channel": channel["id"], "message": "{by} built {n} {absent}"}}),
    );
    hub.event_rule(json!({"enabled": false}));
    assert!(outcomes(&hub.raise(json!({"branch": "other"}))).is_empty());
    let event = hub.raise(json!({"branch": "main", "by": "<!channel>\n{n} https://a.example", "n": 7}));
    assert_eq!((outcomes(&event), hub.events_told().len()), (vec!["dispatched"], 0));
    let text = "[EVENT] ci.built\nrule: &lt;!channel&gt; {n} https[:]//a.example built 7 {absent}";
    assert_eq!(
        slack.requests().iter().map(|it| it.json()["blocks"][0]["text"]["text"].take()).collect::<Vec<_>>(),
        [text]
    );

    hub.admin.delete(&format!("/channels/{}", id(&channel))).expect(204);
    assert_eq!(hub.raise(json!({"branch": "main"}))["rules"][0]["reason"], "its channel has been deleted");
}

#[test]
fn a_channels_cooldown_gathers_events_and_loses_none() {
    let hub = TestHub::with_trigger();
    hub.admin
        .patch(&format!("/channels/{}", hub.channel.as_str().unwrap()), json!({"cooldown_seconds": 600}))
        .expect(200);
    hub.event_rule(json!({"notify": {"channel": hub.channel, "message": "{n}"}}));
    hub.raise(json!({"n": 0}));
    assert_eq!(hub.event_messages()[0]["payload"], json!({"n": 0}));
    (1..23).for_each(|n| drop(hub.raise(json!({"n": n}))));
    assert_eq!(hub.events_told(), ["0"]);
    hub.world.advance(600);
    assert_eq!(hub.events_told(), (0..23).map(|n| n.to_string()).collect::<Vec<_>>());
    assert_eq!(hub.event_messages().len(), 3);
}

#[test]
fn an_action_gets_its_parameters_and_keys_on_the_tagged_hosts_of_its_customers() {
    let hub = TestHub::with_trigger();
    hub.admin.add_customer("acme");
    for (customer, name, tag) in [("default", "a", "web"), ("default", "b", "db"), ("acme", "c", "web")] {
        hub.host_with_action(customer, name, &[tag]);
    }
    let mut action = json!({
        "name": "fix", "tag": "web", "keys": ["db"], "parameters": {"fixed": 1, "level": "low"},
        "parameters_from": {"commit": "commits.0", "level": "level"},
    });
    let rule = format!("/rules/{}", hub.event_rule(json!({"action": action})));
    assert_eq!(hub.raise(json!({}))["rules"][0]["reason"], "the payload has no commits.0");
    let event = hub.raise(json!({"commits": ["$(x)"], "fixed": 2}));
    assert_eq!(hub.executions(), ["a waiting"]);
    let execution = hub.admin.get(&format!("/executions/{}", id(&event["rules"][0]["executions"][0]))).expect(200);
    let parameters = json!({"fixed": 1, "level": "low", "commit": "$(x)"});
    assert_eq!([&execution["parameters"], &execution["keys"]], [&parameters, &json!(["db"])]);

    let limited = hub.admin.add_user("eva", "operator", json!(["acme"]));
    for (customers, seen) in [(Value::Null, 0), (json!(["acme"]), 1)] {
        action["customers"] = customers;
        hub.admin.patch(&rule, json!({"action": action})).expect(200);
        hub.raise(json!({"commits": [1]}));
        assert_eq!((limited.items("/rules").len(), limited.get(&rule).status == 200), (seen, seen == 1));
    }
    assert_eq!(hub.executions(), ["a waiting", "a waiting", "acme~c waiting", "acme~c waiting"]);
    assert!(limited.items("/events").is_empty());
    limited.get(&format!("/events/{}", id(&event))).refused(404, "not_found");
}

#[test]
fn a_namesake_does_not_inherit_a_rule_even_through_an_edit() {
    let hub = TestHub::with_trigger();
    hub.host_with_action("default", "box", &[]);
    let action = json!({"action": {"name": "fix", "host": "box"}});
    let rule = format!("/rules/{}", hub.event_rule(action.clone()));
    hub.admin.patch(&rule, action.clone()).expect(200);
    hub.admin.delete("/hosts/box").expect(204);
    hub.host_with_action("default", "box", &[]);
    hub.admin.patch(&rule, action).refused(409, "host_replaced");
    hub.raise(json!({}));
    assert_eq!(hub.executions(), ["box refused"]);
}
