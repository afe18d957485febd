//! What an event matches, where it acts, and what holds it back.

use cairn_model::{Host, Tags};
use serde_json::{from_value, json};

use super::{
    Outcome::{Pending, RateLimited, TooDeep},
    dispatch::fill,
    limits::Limiter,
    plan::{Hosts, matching, plan},
    *,
};
use crate::automation::automations::Automation;

const ALERT: &str = "core.alert.raised";

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

fn over<T: serde::de::DeserializeOwned>(mut usual: Value, fields: Value) -> T {
    usual.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    from_value(usual).unwrap()
}

fn automation(id: &str, fields: Value) -> Automation {
    let usual = json!({
        "id": id, "name": id, "enabled": true, "trigger_type": "ci.built", "conditions": [], "max_per_minute": 60,
        "created_at": at(0), "updated_at": at(0),
    });
    over(usual, fields)
}

fn action(fields: Value) -> Value {
    let usual = json!({
        "name": "fix", "alert_host": false, "customers": ["default"], "parameters": {}, "parameters_from": {},
        "keys": [],
    });
    over(usual, fields)
}

fn on_alerts_host(max_per_minute: u32) -> Automation {
    let action = action(json!({"alert_host": true, "customers": null}));
    automation("fix", json!({"trigger_type": ALERT, "action": action, "max_per_minute": max_per_minute}))
}

fn facts(fields: Value) -> Facts {
    let usual = json!({
        "id": "e", "trigger_type": "ci.built", "payload": {}, "source": Actor::new("api_token", "ci", "ci"),
        "created_at": at(0), "depth": 0,
    });
    over(usual, fields)
}

/// Plans an event on a fleet of four. An alert's host was created at the time 0.
fn event(automations: &[Automation], fields: Value) -> Event {
    let fleet = [("a", "web"), ("b", "db"), ("c", "web"), ("acme~d", "web")]
        .map(|(id, tag)| -> (Target, Tags) { from_value(json!([{"host": id, "incarnation": "i"}, [tag]])).unwrap() });
    let facts = facts(fields);
    let alert_host = facts.host.clone().map(|id| Host::new(id, "i".into(), None, at(0)));
    let (matched, happened_at) = (matching(automations, &facts), facts.created_at);
    plan(facts, &matched, &Hosts { fleet: &fleet, alert_host, happened_at })
}

fn alert(automation: &Automation, host: &str, seconds: i64) -> Event {
    let id = format!("{}-{seconds}", host.replace('~', "-"));
    event(
        std::slice::from_ref(automation),
        json!({"id": id, "trigger_type": ALERT, "host": host, "created_at": at(seconds)}),
    )
}

fn outcomes(event: &Event) -> Vec<Outcome> {
    event.matches.iter().map(|found| found.outcome).collect()
}

/// The hosts of each match, or why it was skipped.
fn targets(event: &Event) -> Vec<String> {
    let hosts = |found: &Match| Vec::from_iter(found.targets.iter().map(|target| target.host.to_string())).join(" ");
    let skipped = |found: &Match| format!("{}{}", hosts(found), found.reason.as_ref().unwrap());
    let describe = |found: &Match| if found.outcome == Outcome::Skipped { skipped(found) } else { hosts(found) };
    event.matches.iter().map(describe).collect()
}

#[test]
fn an_event_matches_the_enabled_automations_of_its_trigger_whose_conditions_all_hold() {
    let conditions = json!([{"path": "branch", "value": "main"}, {"path": "n", "op": "greater_than", "value": 1}]);
    let automations = [
        automation("any", json!({})),
        automation("off", json!({"enabled": false})),
        automation("other", json!({"trigger_type": "ci.failed"})),
        automation("main", json!({"conditions": conditions})),
    ];
    for (fields, matched) in [
        (json!({}), "any"),
        (json!({"payload": {"branch": "main", "n": 2}}), "any main"),
        (json!({"payload": {"branch": "main", "n": 1}}), "any"),
        (json!({"payload": {"branch": "main", "n": 2}, "rule_id": "main"}), "main"),
        (json!({"rule_id": "main"}), ""),
        (json!({"rule_id": "off"}), ""),
        (json!({"trigger_type": "ci.failed"}), "other"),
    ] {
        let found = event(&automations, fields.clone()).matches;
        assert_eq!(Vec::from_iter(found.iter().map(|it| it.automation_id.as_str())).join(" "), matched, "{fields}");
    }
}

#[test]
fn an_action_runs_on_its_host_its_tag_or_the_alerts_host_and_only_for_its_customers() {
    let no_host = "the alert has no host, or its host has been deleted";
    let from_payload = json!({"tag": "db", "parameters_from": {"commit": "commits.0"}});
    for (aim, fields, expected) in [
        (json!({"host": "b", "incarnation": "i"}), json!({}), "b"),
        (json!({"tag": "web"}), json!({}), "a c"),
        (json!({"tag": "web", "customers": ["acme"]}), json!({}), "acme~d"),
        (json!({"tag": "web", "customers": null}), json!({}), "a c acme~d"),
        (json!({"tag": "db", "customers": ["acme"]}), json!({}), "no host of the rule's customers has the tag db"),
        (json!({"alert_host": true}), json!({"host": "b"}), "b"),
        (
            json!({"alert_host": true}),
            json!({"host": "acme~d"}),
            "the host belongs to acme, and the rule's customers are only default",
        ),
        (json!({"alert_host": true}), json!({}), no_host),
        (json!({"alert_host": true}), json!({"host": "b", "created_at": at(-1)}), no_host),
        (from_payload.clone(), json!({"payload": {"commits": ["x"]}}), "b"),
        (from_payload, json!({}), "the payload has no commits.0"),
    ] {
        let event = event(&[automation("fix", json!({"action": action(aim.clone())}))], fields.clone());
        assert_eq!(targets(&event), [expected], "{aim} {fields}");
    }
}

#[test]
fn parameters_come_from_the_payload_only_where_the_action_says_so() {
    let from = json!({"level": "level", "word": "login.password"});
    let action: Action =
        from_value(action(json!({"parameters": {"fixed": 1, "level": "low"}, "parameters_from": from}))).unwrap();
    let login = json!({"password": "hunter2"});
    for (payload, level) in
        [(json!({"login": login, "fixed": 2}), "low"), (json!({"login": login, "level": "high"}), "high")]
    {
        let parameters = json!({"fixed": 1, "level": level, "word": "hunter2"});
        assert_eq!(json!(action.parameters_for(&payload).unwrap()), parameters);
        assert_eq!(action.secret_parameters(&payload), ["word"]);
    }
}

#[test]
fn a_message_is_filled_once_and_a_payload_is_never_a_template() {
    let payload = json!({"by": "{n}", "n": 7, "list": [{"a": null}]});
    for (template, text) in [
        ("{by} built {n}", "{n} built 7"),
        ("{list.0}{list.0.a}", r#"{"a":null}null"#),
        ("{absent} {} {n", "{absent} {} {n"),
        ("{{n}}", "{7}"),
    ] {
        assert_eq!(fill(template, &payload), text);
    }
}

#[test]
fn an_idempotency_key_counts_within_one_trigger_and_automation() {
    let id = |trigger: &str, automation: Option<&str>, key| {
        id_of(&trigger.parse().unwrap(), automation.map(|id| id.parse().unwrap()).as_ref(), key)
    };
    assert_eq!(id("a", None, "k"), id("a", None, "k"));
    for other in [id("b", None, "k"), id("a", Some("r"), "k"), id("a", None, "j")] {
        assert_ne!(other, id("a", None, "k"));
    }
}

#[test]
fn a_sender_that_is_too_fast_waits_and_holds_up_no_other() {
    let mut limiter = Limiter::default();
    for (sender, seconds, wait) in
        [("a", 0, 0), ("a", 0, 0), ("a", 0, 30), ("b", 0, 0), ("a", 29, 1), ("a", 30, 0), ("a", 30, 30)]
    {
        let event = event(&[], json!({"source": Actor::new("api_token", sender, "")}));
        assert_eq!(limiter.admit(&event, 2, at(seconds)).err().unwrap_or(0), wait, "{sender} at {seconds}");
    }
}

#[test]
fn each_automation_has_its_own_rate_and_a_repeated_event_is_counted_once() {
    let mut limiter = Limiter::default();
    let automations = [automation("slow", json!({"max_per_minute": 2})), automation("usual", json!({}))];
    for (id, seconds, outcome) in [
        ("a", 0, Pending),
        ("a", 0, Pending),
        ("b", 0, Pending),
        ("c", 0, RateLimited),
        ("b", 0, Pending),
        ("c", 30, RateLimited),
        ("d", 30, Pending),
        ("e", 30, RateLimited),
    ] {
        let event = limiter.admit(&event(&automations, json!({"id": id})), 600, at(seconds)).unwrap();
        assert_eq!(outcomes(&event), [outcome, Pending], "{id} at {seconds}");
    }
}

#[test]
fn one_customers_flood_of_alerts_holds_back_no_other_customers() {
    let alerts = ["a", "b", "acme~d"].map(|host| alert(&on_alerts_host(1), host, 0));
    let limited = Limiter::default().admit_alerts(&alerts, at(0));
    assert_eq!(Vec::from_iter(limited.iter().flat_map(outcomes)), [Pending, RateLimited, Pending]);
    assert_eq!(Vec::from_iter(limited.iter().flat_map(targets)), ["a", "", "acme~d"]);
}

#[test]
fn an_event_with_five_causes_behind_it_sets_off_nothing() {
    for (depth, outcome) in [(4, Pending), (5, TooDeep), (u32::MAX, TooDeep)] {
        let event = event(&[automation("any", json!({}))], json!({"depth": depth}));
        assert_eq!(outcomes(&Limiter::default().admit(&event, 600, at(0)).unwrap()), [outcome]);
    }
}

#[test]
fn an_alert_soon_after_an_action_on_its_host_counts_as_caused_by_it() {
    let (mut limiter, automation) = (Limiter::default(), on_alerts_host(60));
    for (host, seconds, cause, depth, outcome) in [
        ("a", 0, None, 0, Pending),
        ("a", 0, None, 0, Pending),
        ("a", 60, Some("a-0"), 1, Pending),
        ("b", 60, None, 0, Pending),
        ("a", 120, Some("a-60"), 2, Pending),
        ("a", 180, Some("a-120"), 3, Pending),
        ("a", 240, Some("a-180"), 4, Pending),
        ("a", 300, Some("a-240"), 5, TooDeep),
        ("a", 240 + 899, Some("a-240"), 5, TooDeep),
        ("a", 240 + 900, None, 0, Pending),
    ] {
        let event = limiter.admit_alerts(&[alert(&automation, host, seconds)], at(seconds)).remove(0);
        let found = (event.facts.caused_by.as_ref().map(RecordId::as_str), event.facts.depth, outcomes(&event)[0]);
        assert_eq!(found, (cause, depth, outcome), "{host} at {seconds}");
    }
}

#[test]
fn of_two_hubs_that_dispatch_one_event_the_one_that_got_further_is_stored() {
    let copy = |(made, outcome): (usize, Outcome)| {
        let mut found =
            event(&[automation("fix", json!({"action": action(json!({"tag": "web"}))}))], json!({})).matches.remove(0);
        found.targets[..made].iter_mut().for_each(|target| target.execution = Some("x".into()));
        Match { outcome, ..found }
    };
    let (none, one, done) = ((0, Pending), (1, Pending), (2, Outcome::Dispatched));
    for (stored, own, kept) in
        [(none, one, one), (one, none, one), (one, done, done), (done, (0, Outcome::Skipped), done)]
    {
        let mut found = copy(stored);
        found.catch_up_with(&copy(own));
        assert_eq!(json!(found), json!(copy(kept)), "{stored:?} and {own:?}");
    }
}
