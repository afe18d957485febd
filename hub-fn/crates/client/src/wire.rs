//! How each kind of input and output in the route table travels over HTTP.

use anyhow::{Result, ensure};
use cairn_core::{
    control::desired::{Document, api::Tagged},
    platform::{Created, Json, NoContent, Query, api::WithCookies},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};

use crate::failure::invalid;

/// What a request carries besides its path.
#[derive(Default)]
pub struct Payload {
    pub query: String,
    pub body: Option<Value>,
}

/// An endpoint's input.
pub trait Request {
    /// What the caller fills in.
    type Fields;

    fn payload(fields: &Self::Fields) -> Result<Payload>;
}

impl Request for () {
    type Fields = ();

    fn payload((): &()) -> Result<Payload> {
        Ok(Payload::default())
    }
}

impl<T: Serialize> Request for Query<T> {
    type Fields = T;

    fn payload(fields: &T) -> Result<Payload> {
        Ok(Payload { query: serde_urlencoded::to_string(fields)?, body: None })
    }
}

impl<T: Serialize + DeserializeOwned> Request for Json<T> {
    type Fields = T;

    fn payload(fields: &T) -> Result<Payload> {
        Ok(Payload::body(without_needless_nulls(fields)?.into()))
    }
}

impl Request for Document {
    type Fields = Self;

    fn payload(document: &Self) -> Result<Payload> {
        Ok(Payload::body(serde_json::to_value(document)?))
    }
}

impl Payload {
    pub fn body(json: Value) -> Self {
        Self { query: String::new(), body: Some(json) }
    }
}

/// An endpoint's output, if that is JSON or nothing.
pub trait Answer {
    type Body;
}

impl<T> Answer for Json<T> {
    type Body = T;
}

impl<T> Answer for Created<T> {
    type Body = T;
}

impl<T> Answer for Tagged<T> {
    type Body = T;
}

impl Answer for NoContent {
    type Body = ();
}

impl<O: Answer> Answer for WithCookies<O> {
    type Body = O::Body;
}

/// Puts the id in an endpoint's path. Whatever the id holds, it cannot lead to another route.
pub fn path(template: &str, id: Option<&str>) -> Result<String> {
    ensure!(template.contains("{id}") == id.is_some(), "{template} is called with the wrong number of ids");
    let Some(id) = id else { return Ok(template.into()) };
    if id.chars().all(|c| c == '.') {
        return Err(invalid(format!("{id:?} is not an id")));
    }
    let encoded: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
    Ok(template.replace("{id}", &encoded.replace('+', "%20")))
}

pub fn object(fields: &impl Serialize) -> Result<Map<String, Value>> {
    Ok(serde_json::from_value(serde_json::to_value(fields)?)?)
}

/// An older hub refuses a field that it does not know, even a null one. So a null is sent only where it differs from
/// leaving the field out, as when it clears a field in a patch.
fn without_needless_nulls<T: Serialize + DeserializeOwned>(fields: &T) -> Result<Map<String, Value>> {
    let mut body = object(fields)?;
    let set = body.clone().into_iter().filter(|(_, value)| !value.is_null()).collect();
    let implied = object(&serde_json::from_value::<T>(set)?)?;
    body.retain(|name, value| !value.is_null() || implied.get(name) != Some(value));
    Ok(body)
}

#[cfg(test)]
mod tests {
    use cairn_core::workflows::{
        hosts::api::{HostPatch, NewHost},
        tokens::TokenPatch,
    };
    use cairn_model::{Given, Set};
    use serde_json::json;

    use super::*;

    fn body<T: Serialize + DeserializeOwned>(fields: T) -> Value {
        Json::<T>::payload(&fields).unwrap().body.unwrap()
    }

    #[test]
    fn what_is_not_given_is_left_out_and_what_is_cleared_is_null() {
        let new = NewHost { name: "web".parse().unwrap(), customer: None, tags: Set::default() };
        assert_eq!(body(new), json!({"name": "web", "tags": []}));
        assert_eq!(body(HostPatch { guest_of: Given(Some(None)), ..HostPatch::default() }), json!({"guest_of": null}));
        assert_eq!(body(TokenPatch::default()), json!({}));
    }

    #[test]
    fn an_id_stays_within_its_segment() {
        assert_eq!(path("/hosts/{id}/rotate", Some("../a b?")).unwrap(), "/hosts/..%2Fa%20b%3F/rotate");
        for id in [Some(".."), Some(""), None] {
            assert!(path("/hosts/{id}", id).is_err(), "{id:?}");
        }
    }
}
