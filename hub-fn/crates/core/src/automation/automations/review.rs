//! Finds what would keep a new automation from ever firing, or from firing where it seems to.

use cairn_model::{
    ApiError, ApiResult, TriggerRef,
    alerts::{Event, Kind, Notice, Severity},
    spelling,
};
use serde_json::{Map, Value, json};

use super::{Action, Automation, Comparison, Condition, PayloadPath};
use crate::{
    automation::triggers::Trigger,
    monitor::names::{self, Known},
};

/// Whether [`check`] looks at the fleet's hosts.
pub fn needs_hosts(automation: &Automation) -> bool {
    automation.trigger_type.is_of_alerts() || automation.action.as_ref().is_some_and(|action| action.tag.is_some())
}

/// Refuses what can never match, or looks misspelt. Answers with remarks on the rest.
pub fn check(
    automation: &Automation,
    trigger: &Trigger,
    known: &Known,
    allow_unmatched: Option<bool>,
) -> ApiResult<Option<String>> {
    let is_of_alerts = trigger.name.is_of_alerts();
    let schema = if is_of_alerts { schema_of_alerts() } else { json!(trigger.payload_schema) };
    let mut remarks = Vec::new();
    for (index, condition) in automation.conditions.iter().enumerate() {
        let refusal = |fault| ApiError::invalid(format!("conditions[{index}]: {fault}"));
        let field = field_at(&schema, &condition.path).map_err(refusal)?;
        check_value(condition, field).map_err(refusal)?;
        for text in texts(condition).into_iter().filter(|_| is_of_alerts) {
            remarks.extend(match condition.path.as_str() {
                "host" => known.check_host(text, allow_unmatched)?,
                "customer" => known.check_customer(text, allow_unmatched)?,
                "kind" if matches!(condition.op, Comparison::Equals) => remark_on_liveness(text, trigger),
                _ => None,
            });
        }
        if let Some(nearest) = nearest_in_open_schema(&schema, &condition.path) {
            let fault = format!("the trigger's schema has no field `{}`", condition.path);
            remarks.extend(names::unmatched(&fault, Some(nearest), allow_unmatched)?);
        }
    }
    if let Some(action) = &automation.action {
        for path in action.parameters_from.values() {
            field_at(&schema, path).map_err(|fault| ApiError::invalid(format!("action.parameters_from: {fault}")))?;
        }
        if let Some(tag) = &action.tag {
            remarks.extend(known.check_tag(tag, &action.customers, allow_unmatched)?);
        }
        remarks.extend(remark_on_customers(action, known));
    }
    Ok((!remarks.is_empty()).then(|| remarks.join("; ")))
}

/// The payload of an alert's event, in the terms of a trigger's schema.
fn schema_of_alerts() -> Value {
    let sample = json!({
        "id": "", "alert_id": "", "at": "2026-01-01T00:00:00Z", "event": Event::Raised, "kind": Kind::Cpu,
        "severity": Severity::Warning, "since": "2026-01-01T00:00:00Z", "summary": "", "announced": [],
    });
    // The fields are taken from a notice, so that a new one needs no mention here.
    let Ok(Value::Object(payload)) = serde_json::from_value(sample).map(|notice: Notice| notice.public()) else {
        return Value::Null;
    };
    let mut fields: Map<String, Value> = payload.into_iter().map(|(name, _)| (name, json!({}))).collect();
    let events = [Event::Raised, Event::Escalated, Event::Reminder, Event::Flapping, Event::Resolved];
    fields.insert("kind".into(), json!({"enum": Kind::ALL}));
    fields.insert("severity".into(), json!({"enum": [Severity::Warning, Severity::Critical]}));
    fields.insert("event".into(), json!({"enum": events}));
    json!({"properties": fields, "additionalProperties": false})
}

/// The schema of what is at the path, or null where the schema does not say. Fails if no payload can have it.
fn field_at<'a>(schema: &'a Value, path: &PayloadPath) -> Result<&'a Value, String> {
    path.as_str().split('.').try_fold(schema, |schema, step| {
        let is_closed = schema["additionalProperties"] == false && schema["patternProperties"].is_null();
        let field = &schema["properties"][step];
        if field.is_null() && is_closed && step.parse::<usize>().is_err() {
            let (hint, all) = (spelling::hint(step, fields(schema)), Vec::from_iter(fields(schema)).join(", "));
            return Err(format!("the payload has no field `{step}`{hint}; it has {all}"));
        }
        Ok(field)
    })
}

/// A schema that allows other fields cannot rule one out, but one that is close to a listed field is suspect.
fn nearest_in_open_schema<'a>(mut schema: &'a Value, path: &PayloadPath) -> Option<&'a str> {
    for step in path.as_str().split('.') {
        match schema["properties"].get(step) {
            Some(field) => schema = field,
            None => return spelling::nearest(step, fields(schema)),
        }
    }
    None
}

fn fields(schema: &Value) -> impl Iterator<Item = &str> {
    schema["properties"].as_object().into_iter().flat_map(Map::keys).map(String::as_str)
}

/// Refuses a value that is none of the words that the field can have.
fn check_value(condition: &Condition, field: &Value) -> Result<(), String> {
    let all = field["enum"].as_array().and_then(|all| all.iter().map(Value::as_str).collect::<Option<Vec<&str>>>());
    let Some(words) = all else { return Ok(()) };
    let fits = |value: &Value| {
        let Some(text) = value.as_str() else { return false };
        words.iter().any(|word| match condition.op {
            Comparison::StartsWith => word.starts_with(text),
            Comparison::Contains => word.contains(text),
            _ => *word == text,
        })
    };
    let Some(wrong) = values(condition).iter().find(|value| !fits(value)) else { return Ok(()) };
    let hint = spelling::hint(wrong.as_str().unwrap_or_default(), words.iter().copied());
    Err(format!("{wrong} fits no `{}`{hint}; it is one of {}", condition.path, words.join(", ")))
}

/// What a condition compares the payload with.
fn values(condition: &Condition) -> &[Value] {
    match (condition.op, &condition.value) {
        (Comparison::Exists, _) => &[],
        (Comparison::In, Value::Array(items)) => items,
        (_, value) => std::slice::from_ref(value),
    }
}

/// The texts that a condition compares whole.
fn texts(condition: &Condition) -> Vec<&str> {
    let is_whole = matches!(condition.op, Comparison::Equals | Comparison::NotEquals | Comparison::In);
    values(condition).iter().filter(|_| is_whole).filter_map(Value::as_str).collect()
}

/// A host's silence is one alert whose kind changes, so each kind comes with a trigger of its own.
fn remark_on_liveness(kind: &str, trigger: &Trigger) -> Option<String> {
    let is = |event| trigger.name == TriggerRef::of_alert(event);
    let is_unlikely = match kind {
        "host_down" => is(Event::Raised) || is(Event::Resolved),
        "host_stale" => is(Event::Escalated) || is(Event::Resolved),
        "host_recovered" => !is(Event::Resolved),
        _ => false,
    };
    let usual = "a silent host is usually raised as host_stale, escalated as host_down and resolved as host_recovered";
    is_unlikely.then(|| usual.into())
}

fn remark_on_customers(action: &Action, known: &Known) -> Option<String> {
    let covered = action.customers.only().filter(|_| action.host.is_none())?;
    let mut others = known.customers_with(action.tag.as_ref());
    others.retain(|customer| !covered.contains(customer));
    (!others.is_empty()).then(|| {
        format!("it runs only on the hosts of {}, and skips those of {}", names::listed(covered), names::listed(others))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::from_value;

    use super::*;

    fn outcome(trigger: Value, condition: Value, aim: Value) -> String {
        let trigger: Trigger = from_value(trigger).unwrap();
        let mut action = json!({
            "name": "fix", "alert_host": true, "customers": null, "parameters": {}, "parameters_from": {}, "keys": [],
        });
        action.as_object_mut().unwrap().extend(aim.as_object().unwrap().clone());
        let at = "2026-01-01T00:00:00Z";
        let automation = json!({
            "id": "a", "name": "a", "enabled": true, "trigger_type": trigger.name, "conditions": [condition],
            "action": action, "max_per_minute": 60, "created_at": at, "updated_at": at,
        });
        let known = Known::of(&[("web", "canary"), ("acme~db", "canary")]);
        let checked = check(&from_value(automation).unwrap(), &trigger, &known, None);
        checked.map_or_else(|error| format!("refused: {error}"), Option::unwrap_or_default)
    }

    fn raised() -> Value {
        json!({"ref": "core.alert.raised", "built_in": true})
    }

    #[track_caller]
    fn assert_says(outcome: &str, words: &str) {
        assert!(outcome.starts_with(words) && outcome.is_empty() == words.is_empty(), "{outcome}");
    }

    #[test]
    fn a_condition_that_no_alert_can_fit_is_refused_with_the_nearest_word() {
        let refused = |words: &str| format!("refused: conditions[0]: {words}");
        for (path, op, value, words) in [
            ("kind", "equals", json!("unit_failed"), String::new()),
            ("kind", "starts_with", json!("disk_"), String::new()),
            ("kind", "exists", json!(true), String::new()),
            ("subject", "equals", json!("anything"), String::new()),
            ("host", "in", json!(["web", "acme~db"]), String::new()),
            (
                "kind",
                "equals",
                json!("unit_faild"),
                refused("\"unit_faild\" fits no `kind` (did you mean `unit_failed`?)"),
            ),
            ("kind", "not_equals", json!("swpa"), refused("\"swpa\" fits no `kind` (did you mean `swap`?)")),
            ("kind", "in", json!(["cpu", "ram"]), refused("\"ram\" fits no `kind`; it is one of ")),
            ("kind", "starts_with", json!("dsik"), refused("\"dsik\" fits no `kind`")),
            (
                "severity",
                "equals",
                json!("Critical"),
                refused("\"Critical\" fits no `severity` (did you mean `critical`?)"),
            ),
            ("knid", "equals", json!("cpu"), refused("the payload has no field `knid` (did you mean `kind`?)")),
            ("host", "equals", json!("db"), "refused: no host has the id `db` (did you mean `acme~db`?)".into()),
            ("host", "equals", json!("mail"), "no host has the id `mail`, so this matches nothing yet".into()),
            ("customer", "equals", json!("amce"), "refused: no host belongs to the customer `amce`".into()),
            ("kind", "equals", json!("host_down"), "a silent host is usually raised as host_stale".into()),
        ] {
            assert_says(&outcome(raised(), json!({"path": path, "op": op, "value": value}), json!({})), &words);
        }
    }

    #[test]
    fn a_triggers_own_schema_is_held_against_conditions_as_far_as_it_goes() {
        let fields = json!({"branch": {"enum": ["main"]}, "by": {"type": "object"}});
        let (open, closed) =
            (json!({"properties": fields}), json!({"properties": fields, "additionalProperties": false}));
        for (schema, path, value, words) in [
            (&Value::Null, "brnach", "x", ""),
            (&open, "other", "x", ""),
            (&closed, "by.name", "x", ""),
            (&open, "brnach", "main", "refused: the trigger's schema has no field `brnach` (did you mean `branch`?)"),
            (&open, "branch", "mian", "refused: conditions[0]: \"mian\" fits no `branch` (did you mean `main`?)"),
            (&closed, "other", "x", "refused: conditions[0]: the payload has no field `other`; it has branch, by"),
        ] {
            let trigger = json!({"ref": "ci.built", "payload_schema": schema, "built_in": false});
            assert_says(&outcome(trigger, json!({"path": path, "value": value}), json!({})), words);
        }
    }

    #[test]
    fn an_action_says_whose_hosts_it_skips() {
        for (aim, words) in [
            (json!({}), ""),
            (json!({"customers": ["acme", "default"]}), ""),
            (json!({"customers": ["default"]}), "it runs only on the hosts of default, and skips those of acme"),
            (
                json!({"customers": ["acme"], "tag": "canary"}),
                "it runs only on the hosts of acme, and skips those of default",
            ),
            (json!({"tag": "canray"}), "refused: no host has the tag `canray` (did you mean `canary`?)"),
            (
                json!({"parameters_from": {"unit": "subjet"}}),
                "refused: action.parameters_from: the payload has no field",
            ),
        ] {
            assert_says(&outcome(raised(), json!({"path": "kind", "value": "cpu"}), aim), words);
        }
    }
}
