//! What the hub answered, read through the API's own types.
//!
//! The hub may be older or newer than this program, so a reply is not parsed as a whole. One unknown status word would
//! make the whole of it unreadable, and `--json` would lose the fields that are new. A [`Reply`] keeps the JSON, and
//! [`field!`] picks from it by a path that the compiler checks against the API's type.

use std::{fmt, marker::PhantomData, ops::Deref};

use anyhow::{Context, Result, ensure};
use cairn_core::platform::List;
use serde::{Serialize, Serializer, de::DeserializeOwned};
use serde_json::Value;

use crate::cells;

/// JSON that stands for a `T`: a whole reply, or a part of one. A part that the hub did not send is null.
pub struct Reply<T> {
    json: Value,
    /// The field that it came from, for messages.
    name: &'static str,
    of: PhantomData<fn() -> T>,
}

/// A field of a [`Reply`], written as for the type itself: `field!(host.report?.cpu?.used_pct)`.
macro_rules! field {
    ($reply:ident $($path:tt)+) => {
        $reply.at(stringify!($($path)+), |it| {
            let part = it $($path)+;
            Some(part)
        })
    };
}
pub(crate) use field;

impl<T> Reply<T> {
    pub fn new(json: Value) -> Self {
        Self { json, name: "body", of: PhantomData }
    }

    /// Use [`field!`], unless serde renames the field. The function is never called: it gives the part its type.
    pub fn at<F>(&self, path: &'static str, _: fn(T) -> Option<F>) -> Reply<F> {
        let (name, json) = follow(&self.json, path);
        Reply { json, name, of: PhantomData }
    }

    /// A struct that serde flattens into this one, and that therefore has the same JSON.
    pub fn flattened<F>(&self, _: fn(T) -> F) -> Reply<F> {
        Reply::new(self.json.clone())
    }

    /// The reverse of [`Self::flattened`]. The owner's other fields are absent.
    pub fn within<Owner>(self, _: fn(Owner) -> T) -> Reply<Owner> {
        Reply::new(self.json)
    }

    /// Adds a field of this program's own, for `--json`.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        if let Some(fields) = self.json.as_object_mut() {
            fields.insert(name.into(), value.into());
        }
        self
    }

    pub fn without<F>(mut self, field: &Reply<F>) -> Self {
        self.json.as_object_mut().map(|fields| fields.remove(field.name));
        self
    }

    pub fn json(&self) -> &Value {
        &self.json
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn is_null(&self) -> bool {
        self.json.is_null()
    }

    /// Unlike null, which says that the list is not known.
    pub fn is_empty_list(&self) -> bool {
        self.json.as_array().is_some_and(Vec::is_empty)
    }

    /// The text of a name, an id or a status word, whether or not this version knows it.
    pub fn string(&self) -> Option<String> {
        self.json.as_str().map(Into::into)
    }

    /// As `name=value`, unless it is null.
    pub fn assignment(&self) -> Option<String> {
        cells::assignment(self.name, &self.json)
    }
}

impl<T: Serialize> Reply<T> {
    pub fn is(&self, value: T) -> bool {
        serde_json::to_value(value).is_ok_and(|value| value == self.json)
    }
}

impl<T: DeserializeOwned> Reply<T> {
    /// `None` if the hub left it out, or sent what this version does not know.
    pub fn get(&self) -> Option<T> {
        T::deserialize(&self.json).ok()
    }

    /// For a value without which the command cannot go on.
    pub fn read(&self) -> Result<T> {
        let value = self.get();
        ensure!(value.is_some() || !self.is_null(), "the hub's reply has no {}", self.name);
        value.context("the hub is newer than this program: upgrade it")
    }
}

impl<T: Deref<Target = [Item]>, Item> Reply<T> {
    pub fn each(&self) -> Vec<Reply<Item>> {
        self.json.as_array().into_iter().flatten().cloned().map(Reply::new).collect()
    }

    pub fn map<U>(&self, part: impl Fn(&Reply<Item>) -> U) -> Vec<U> {
        self.each().iter().map(part).collect()
    }
}

impl<T> Reply<List<T>> {
    pub fn items(&self) -> Vec<Reply<T>> {
        field!(self.items).each()
    }
}

impl<T> Clone for Reply<T> {
    fn clone(&self) -> Self {
        Self { json: self.json.clone(), ..*self }
    }
}

impl<T> Serialize for Reply<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.json.serialize(serializer)
    }
}

/// As in a table's cell.
impl<T> fmt::Display for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&cells::text(&self.json))
    }
}

impl<T: DeserializeOwned> From<Reply<T>> for Option<T> {
    fn from(reply: Reply<T>) -> Self {
        reply.get()
    }
}

impl<T: DeserializeOwned> From<Reply<Option<T>>> for Option<T> {
    fn from(reply: Reply<Option<T>>) -> Self {
        reply.get().flatten()
    }
}

/// The last name of a path such as `.view.report?.os`, and the JSON there.
fn follow(mut json: &Value, path: &'static str) -> (&'static str, Value) {
    let name_of = |step: &'static str| step.trim_matches(|c: char| c == '?' || c.is_whitespace());
    let (parents, last) = path.rsplit_once('.').unwrap_or(("", path));
    for parent in parents.split('.') {
        match json.get(name_of(parent)) {
            Some(inner) if inner.is_object() => json = inner,
            _ if parent.contains('?') => json = &Value::Null,
            // A struct that is not optional and has no object of its own is flattened into its owner.
            _ => {}
        }
    }
    (name_of(last), json.get(name_of(last)).cloned().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use cairn_core::{monitor::notify::log::AttemptView, workflows::hosts::api::HostDetail};
    use cairn_model::host::status::Status;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_path_leads_through_nested_and_flattened_structs() {
        let host = Reply::<HostDetail>::new(json!({"status": "up", "report": {"cpu": {"cores": 4}}}));
        assert!(field!(host.view.liveness.status).is(Status::Up));
        assert_eq!(field!(host.report?.cpu?.cores?).get(), Some(4));

        let delivery = Reply::<AttemptView>::new(json!({"attempt": 3}));
        assert_eq!(field!(delivery.attempt.attempt).get(), Some(3));
    }

    #[test]
    fn a_field_of_an_absent_part_is_not_taken_from_its_owner() {
        let host = Reply::<HostDetail>::new(json!({"name": "web", "report": null}));
        let system = field!(host.report?.os?.name?);
        assert_eq!(system.read().unwrap_err().to_string(), "the hub's reply has no name");
    }

    #[test]
    fn an_unknown_word_is_shown_and_passes_for_no_known_one() {
        let host = Reply::<HostDetail>::new(json!({"status": "melting"}));
        let status = field!(host.view.liveness.status);
        assert_eq!((status.to_string().as_str(), status.get(), status.is(Status::Up)), ("melting", None, false));
        assert!(status.read().unwrap_err().to_string().contains("newer than this program"));
    }
}
