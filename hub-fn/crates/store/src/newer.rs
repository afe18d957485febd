//! Keeps the fields that a newer hub added to a record when this hub rewrites it.
//!
//! A record's type drops the fields that it does not know. They are found by comparing the stored JSON with the same
//! record serialised again. After the edit, each goes back into the object that it came from, if that still exists.

use serde::Serialize;
use serde_json::{Map, Value};

type Object = Map<String, Value>;

/// The fields that identify an object inside a record. A replacement, such as a new host with a deleted host's name,
/// differs in one of them, and so does not inherit the old object's unknown fields.
const IDENTITY: [&str; 9] =
    ["id", "incarnation", "durable_id", "created_at", "sha256", "ref", "rule_id", "reader", "start"];

pub struct NewerFields {
    stored: Value,
    /// `stored`, as this version writes it.
    known: Value,
}

impl NewerFields {
    /// Finds the unknown fields. `None` if this version would write the same bytes: the usual case, which needs no
    /// parsing.
    pub fn find(stored: &[u8], record: &impl Serialize) -> serde_json::Result<Option<Self>> {
        let known = serde_json::to_vec(record)?;
        if known == stored {
            return Ok(None);
        }
        Ok(Some(Self { stored: serde_json::from_slice(stored)?, known: serde_json::from_slice(&known)? }))
    }

    /// The edited record's JSON, with the newer fields.
    pub fn add_to(&self, edited: Vec<u8>) -> serde_json::Result<Vec<u8>> {
        let bare: Value = serde_json::from_slice(&edited)?;
        let whole = with_newer_fields(&self.stored, &self.known, bare.clone());
        if whole == bare { Ok(edited) } else { serde_json::to_vec(&whole) }
    }
}

/// Returns `edited` with the newer fields of `stored`. `known` is what this version made of `stored` before the edit.
///
/// [`Records`](crate::Records) does this for a whole record. Call it for a typed part of a record that is plain JSON.
pub fn with_newer_fields(stored: &Value, known: &Value, mut edited: Value) -> Value {
    let mut extended = Vec::new();
    list_extended(stored, known, &mut extended);
    carry(Some((stored, known)), &mut edited, &extended);
    edited
}

/// A value as it was stored, and as this version knows it.
type Earlier<'a> = (&'a Value, &'a Value);

/// Lists the objects that have unknown fields and an identity, by which they can be found if the edit moves them.
fn list_extended<'a>(stored: &'a Value, known: &'a Value, found: &mut Vec<Earlier<'a>>) {
    match (stored, known) {
        _ if stored == known => {}
        (Value::Object(stored_fields), Value::Object(known_fields)) => {
            if identity(known_fields).next().is_some() {
                found.push((stored, known));
            }
            for (name, known) in known_fields {
                list_extended(stored_fields.get(name).unwrap_or(known), known, found);
            }
        }
        (Value::Array(stored), Value::Array(known)) if stored.len() == known.len() => {
            stored.iter().zip(known).for_each(|(stored, known)| list_extended(stored, known, found));
        }
        _ => {}
    }
}

/// Copies unknown fields into `edited`, at every depth. `earlier` is what was in the same place before the edit.
fn carry(earlier: Option<Earlier>, edited: &mut Value, extended: &[Earlier]) {
    let moved = || extended.iter().copied().find(|(_, known)| *known == edited);
    let earlier = earlier.filter(|(_, known)| !is_another(known, edited)).or_else(moved);
    match edited {
        Value::Object(fields) => {
            let stored = earlier.and_then(|(stored, _)| stored.as_object());
            let known = earlier.and_then(|(_, known)| known.as_object());
            for (name, value) in fields.iter_mut() {
                // This version may omit a field as empty although it held unknown fields.
                let known = known.and_then(|known| known.get(name)).unwrap_or(&Value::Null);
                carry(stored.and_then(|stored| stored.get(name)).map(|stored| (stored, known)), value, extended);
            }
            for (name, value) in stored.into_iter().flatten() {
                if known.is_none_or(|known| !known.contains_key(name)) {
                    fields.entry(name).or_insert_with(|| value.clone());
                }
            }
        }
        Value::Array(items) => {
            let lists = earlier.and_then(|(stored, known)| stored.as_array().zip(known.as_array()));
            let lists = lists.filter(|(stored, known)| stored.len() == known.len());
            let mut pairs: Vec<Earlier> =
                lists.into_iter().flat_map(|(stored, known)| stored.iter().zip(known)).collect();
            pairs.retain(|(stored, known)| stored != known);
            for item in items {
                let same = pairs.iter().position(|(_, known)| *known == item || has_same_identity(known, item));
                carry(same.map(|index| pairs.remove(index)), item, extended);
            }
        }
        _ => {}
    }
}

fn identity(fields: &Object) -> impl Iterator<Item = (&str, &Value)> {
    IDENTITY.into_iter().filter_map(|name| Some((name, fields.get(name)?)))
}

fn is_another(known: &Value, edited: &Value) -> bool {
    known.as_object().is_some_and(|known| identity(known).any(|(name, value)| edited.get(name) != Some(value)))
}

fn has_same_identity(known: &Value, edited: &Value) -> bool {
    known.as_object().is_some_and(|known| identity(known).next().is_some()) && !is_another(known, edited)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// This version knows every field but `new`.
    fn rewritten(stored: Value, edited: Value) -> Value {
        fn known(value: &Value) -> Value {
            match value {
                Value::Object(fields) => fields
                    .iter()
                    .filter(|(name, _)| *name != "new")
                    .map(|(name, it)| (name.clone(), known(it)))
                    .collect(),
                Value::Array(items) => items.iter().map(known).collect(),
                other => other.clone(),
            }
        }
        let newer = NewerFields::find(stored.to_string().as_bytes(), &known(&stored)).unwrap().unwrap();
        serde_json::from_slice(&newer.add_to(edited.to_string().into_bytes()).unwrap()).unwrap()
    }

    #[test]
    fn a_record_of_this_version_has_none() {
        assert!(NewerFields::find(br#"{"a":1}"#, &json!({"a": 1})).unwrap().is_none());
    }

    #[test]
    fn they_survive_at_any_depth_and_what_the_edit_removed_stays_removed() {
        let stored = json!({"a": 1, "gone": 2, "new": 3, "map": {"x": {"new": 4, "b": 1}, "y": {"new": 5}}});
        let expected = json!({"a": 9, "new": 3, "map": {"x": {"new": 4, "b": 2}}});
        assert_eq!(rewritten(stored, json!({"a": 9, "map": {"x": {"b": 2}}})), expected);
    }

    #[test]
    fn in_a_list_they_follow_their_item_and_never_its_position() {
        let stored = json!([{"id": 1, "new": "a"}, {"id": 2, "n": 0, "new": "b"}, {"n": 3, "new": "c"}]);
        let edited = json!([{"id": 7}, {"n": 3}, {"n": 4}, {"id": 2, "n": 1}]);
        let expected = json!([{"id": 7}, {"n": 3, "new": "c"}, {"n": 4}, {"id": 2, "n": 1, "new": "b"}]);
        assert_eq!(rewritten(stored, edited), expected);
    }

    #[test]
    fn a_namesake_inherits_nothing() {
        let stored = json!({"id": "web", "incarnation": "a", "new": 1, "secrets": {"new": 2}});
        let namesake = json!({"id": "web", "incarnation": "b", "secrets": {}});
        assert_eq!(rewritten(stored, namesake.clone()), namesake);
    }

    #[test]
    fn they_follow_a_thing_that_moves_within_its_record() {
        let stored = json!({"current": {"sha256": "a", "new": 1}, "pending": [{"sha256": "b", "new": 2}]});
        let edited = json!({"current": {"sha256": "b"}, "pending": []});
        assert_eq!(rewritten(stored, edited), json!({"current": {"sha256": "b", "new": 2}, "pending": []}));
    }

    #[test]
    fn they_survive_in_a_part_that_this_version_left_out_as_empty() {
        let newer = NewerFields::find(br#"{"part":{"new":1}}"#, &json!({})).unwrap().unwrap();
        assert_eq!(newer.add_to(b"{}".to_vec()).unwrap(), br#"{"part":{"new":1}}"#);
        assert_eq!(newer.add_to(br#"{"part":{"a":2}}"#.to_vec()).unwrap(), br#"{"part":{"a":2,"new":1}}"#);
    }
}
