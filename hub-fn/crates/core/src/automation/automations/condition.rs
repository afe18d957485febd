//! Paths into a payload, and an automation's conditions on the values there.

use std::cmp::Ordering;

use cairn_model::fields::checked_text;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

checked_text! {
    PayloadPath,
    schema: {"pattern": "^[^.]+(\\.[^.]+)*$", "maxLength": 200},
    rule: "a path is field names or list positions joined by dots, such as commits.0.id, in at most 200 characters",
    check: |text| text.chars().count() <= 200 && text.split('.').all(|step| !step.is_empty())
}

impl PayloadPath {
    pub fn find<'a>(&self, payload: &'a Value) -> Option<&'a Value> {
        self.0.split('.').try_fold(payload, |value, step| match value {
            Value::Array(items) => items.get(step.parse::<usize>().ok()?),
            _ => value.get(step),
        })
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "RuleCondition")]
pub struct Condition {
    pub path: PayloadPath,
    /// `equals` by default.
    #[serde(default)]
    pub op: Comparison,
    #[serde(default)]
    pub value: Value,
}

/// Reads stored conditions. A request may hold no unknown field, but a newer hub may have stored one.
pub(super) fn stored<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<Condition>, D::Error> {
    let known = |mut fields: serde_json::Map<String, Value>| {
        fields.retain(|name, _| ["path", "op", "value"].contains(&name.as_str()));
        serde_json::from_value(fields.into()).map_err(serde::de::Error::custom)
    };
    Vec::deserialize(from)?.into_iter().map(known).collect()
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Comparison {
    #[default]
    Equals,
    NotEquals,
    In,
    Contains,
    StartsWith,
    GreaterThan,
    LessThan,
    Exists,
}

impl Condition {
    /// Refuses a condition that could never hold.
    pub fn check(&self) -> Result<(), &'static str> {
        match self.op {
            Comparison::In if !self.value.is_array() => Err("`in` takes a list"),
            Comparison::StartsWith if !self.value.is_string() => Err("`starts_with` takes text"),
            Comparison::GreaterThan | Comparison::LessThan if !self.value.is_number() => {
                Err("`greater_than` and `less_than` take a number")
            }
            Comparison::Exists if !self.value.is_boolean() && !self.value.is_null() => {
                Err("`exists` takes true or false")
            }
            _ => Ok(()),
        }
    }

    /// If the payload lacks the path, only `exists: false` holds.
    pub fn holds(&self, payload: &Value) -> bool {
        let wanted = &self.value;
        let Some(found) = self.path.find(payload) else {
            return matches!(self.op, Comparison::Exists) && *wanted == false;
        };
        let texts = found.as_str().zip(wanted.as_str());
        let has = |list: &Value, one| list.as_array().is_some_and(|items| items.iter().any(|item| same(item, one)));
        match self.op {
            Comparison::Equals => same(found, wanted),
            Comparison::NotEquals => !same(found, wanted),
            Comparison::In => has(wanted, found),
            Comparison::Contains => has(found, wanted) || texts.is_some_and(|(text, part)| text.contains(part)),
            Comparison::StartsWith => texts.is_some_and(|(text, start)| text.starts_with(start)),
            Comparison::GreaterThan => order(found, wanted) == Some(Ordering::Greater),
            Comparison::LessThan => order(found, wanted) == Some(Ordering::Less),
            Comparison::Exists => *wanted != false,
        }
    }
}

/// JSON does not tell 2 from 2.0.
fn same(a: &Value, b: &Value) -> bool {
    order(a, b).map_or_else(|| a == b, Ordering::is_eq)
}

/// Whole numbers are compared exactly, since large ids lose digits as floats.
fn order(a: &Value, b: &Value) -> Option<Ordering> {
    let (a, b) = (a.as_number()?, b.as_number()?);
    match a.as_i128().zip(b.as_i128()) {
        Some((a, b)) => Some(a.cmp(&b)),
        None => a.as_f64()?.partial_cmp(&b.as_f64()?),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_comparison_holds_and_fails() {
        let payload = json!({"n": 2, "id": 9_007_199_254_740_993_u64, "ref": "refs/main", "list": [{"a": null}, 7]});
        for (path, op, holds, fails) in [
            ("n", "equals", json!(2.0), json!("2")),
            ("id", "equals", json!(9_007_199_254_740_993_u64), json!(9_007_199_254_740_992_u64)),
            ("n", "not_equals", json!(3), json!(2)),
            ("n", "in", json!([1, 2]), json!([])),
            ("ref", "contains", json!("s/m"), json!("x")),
            ("list", "contains", json!(7), json!(8)),
            ("ref", "starts_with", json!("refs/"), json!("main")),
            ("n", "greater_than", json!(1.5), json!(2)),
            ("n", "less_than", json!(3), json!(2)),
            ("list.0.a", "exists", json!(true), json!(false)),
            ("list.2", "exists", json!(false), json!(true)),
        ] {
            let holds_for = |value| {
                serde_json::from_value::<Condition>(json!({"path": path, "op": op, "value": value}))
                    .unwrap()
                    .holds(&payload)
            };
            assert!(holds_for(holds) && !holds_for(fails), "{path} {op}");
        }
        let of_nothing = Condition { path: "x".parse().unwrap(), op: Comparison::NotEquals, value: json!(1) };
        assert!(!of_nothing.holds(&payload));
    }
}
