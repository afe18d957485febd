//! What rules accept, match and do.

use cairn_tests::{Mock, MockReply};
use serde_json::{Value, json};

use super::rig::*;
use crate::access::props::{add_customer, user};

#[test]
fn an_unsound_rule_is_refused_with_its_cause() {
    let rig = Rig::default();
    let timer = |params: Value| json!({"trigger_type": "core.timer", "trigger_params": params});
    for (rule, status, words) in [
        (json!({"trigger_type": "absent"}), 404, "trigger"),
        (json!({"notify": null}), 400, "needs notify or action"),
        (json!({"notify": {"channel": "absent"}}), 404, "channel"),
        (json!({"notify": {"channel": rig.channel}, "action": {"name": "fix", "tag": "a"}}), 400, "not both"),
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
        let reply = rig.try_rule(rule.clone());
        assert!(reply.status == status && reply.text.contains(words), "{rule}: {}", reply.text);
    }
    let params = json!({"cron": "0 3 * * *", "timezone": "Europe/Budapest"});
    let id = rig.rule(timer(params.clone()));
    rig.admin.patch(&format!("/rules/{id}"), json!({"trigger_params": {}})).refused(400, "invalid_request");
    assert_eq!(rig.admin.items("/rules?trigger_type=core.timer")[0]["trigger_params"], params);
}

#[test]
fn a_rule_tells_its_own_channel_and_the_payload_stays_text() {
    let (rig, slack) = (Rig::default(), Mock::start(|_| Some(MockReply::new(200, "ok"))));
    let channel = rig.admin.post("/channels", json!({"name": "s", "kind": "slack", "url": slack.url})).expect(201);
    let when = json!([{"path": "branch", "value": "main"}]);
    rig.rule(json!({"conditions": when, "notify": {"channel": channel["id"], "message": "{by} built {n} {absent}"}}));
    rig.rule(json!({"enabled": false}));
    assert!(outcomes(&rig.raise(json!({"branch": "other"}))).is_empty());
    let event = rig.raise(json!({"branch": "main", "by": "<!channel>\n{n} https://a.example", "n": 7}));
    assert_eq!((outcomes(&event), rig.told().len()), (vec!["dispatched"], 0));
    let text = "[EVENT] ci.built\nrule: &lt;!channel&gt; {n} https[:]//a.example built 7 {absent}";
    assert_eq!(
        slack.requests().iter().map(|it| it.json()["blocks"][0]["text"]["text"].take()).collect::<Vec<_>>(),
        [text]
    );

    rig.admin.delete(&format!("/channels/{}", id(&channel))).expect(204);
    assert_eq!(rig.raise(json!({"branch": "main"}))["rules"][0]["reason"], "its channel has been deleted");
}

#[test]
fn a_channels_cooldown_gathers_events_and_loses_none() {
    let rig = Rig::default();
    rig.admin
        .patch(&format!("/channels/{}", rig.channel.as_str().unwrap()), json!({"cooldown_seconds": 600}))
        .expect(200);
    rig.rule(json!({"notify": {"channel": rig.channel, "message": "{n}"}}));
    rig.raise(json!({"n": 0}));
    assert_eq!(rig.messages()[0]["payload"], json!({"n": 0}));
    (1..23).for_each(|n| drop(rig.raise(json!({"n": n}))));
    assert_eq!(rig.told(), ["0"]);
    rig.world.advance(600);
    assert_eq!(rig.told(), (0..23).map(|n| n.to_string()).collect::<Vec<_>>());
    assert_eq!(rig.messages().len(), 3);
}

#[test]
fn an_action_gets_its_parameters_and_keys_on_the_tagged_hosts_of_its_customers() {
    let rig = Rig::default();
    add_customer(&rig.admin, "acme");
    for (customer, name, tag) in [("default", "a", "web"), ("default", "b", "db"), ("acme", "c", "web")] {
        rig.host(customer, name, &[tag]);
    }
    let mut action = json!({
        "name": "fix", "tag": "web", "keys": ["db"], "parameters": {"fixed": 1, "level": "low"},
        "parameters_from": {"commit": "commits.0", "level": "level"},
    });
    let rule = format!("/rules/{}", rig.rule(json!({"action": action})));
    assert_eq!(rig.raise(json!({}))["rules"][0]["reason"], "the payload has no commits.0");
    let event = rig.raise(json!({"commits": ["$(x)"], "fixed": 2}));
    assert_eq!(rig.executions(), ["a waiting"]);
    let execution = rig.admin.get(&format!("/executions/{}", id(&event["rules"][0]["executions"][0]))).expect(200);
    let parameters = json!({"fixed": 1, "level": "low", "commit": "$(x)"});
    assert_eq!([&execution["parameters"], &execution["keys"]], [&parameters, &json!(["db"])]);

    let limited = user(&rig.admin, "eva", "operator", json!(["acme"]));
    for (customers, seen) in [(Value::Null, 0), (json!(["acme"]), 1)] {
        action["customers"] = customers;
        rig.admin.patch(&rule, json!({"action": action})).expect(200);
        rig.raise(json!({"commits": [1]}));
        assert_eq!((limited.items("/rules").len(), limited.get(&rule).status == 200), (seen, seen == 1));
    }
    assert_eq!(rig.executions(), ["a waiting", "a waiting", "acme~c waiting", "acme~c waiting"]);
    assert!(limited.items("/events").is_empty());
    limited.get(&format!("/events/{}", id(&event))).refused(404, "not_found");
}

#[test]
fn a_namesake_does_not_inherit_a_rule_even_through_an_edit() {
    let rig = Rig::default();
    rig.host("default", "box", &[]);
    let action = json!({"action": {"name": "fix", "host": "box"}});
    let rule = format!("/rules/{}", rig.rule(action.clone()));
    rig.admin.patch(&rule, action.clone()).expect(200);
    rig.admin.delete("/hosts/box").expect(204);
    rig.host("default", "box", &[]);
    rig.admin.patch(&rule, action).refused(409, "host_replaced");
    rig.raise(json!({}));
    assert_eq!(rig.executions(), ["box refused"]);
}
