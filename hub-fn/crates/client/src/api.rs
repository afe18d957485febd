//! Calls to the hub's API. Replies stay JSON, so `--json` also shows the fields of a newer hub.

use std::{collections::HashSet, num::NonZeroUsize, time::Duration};

use anyhow::{Context, Result, bail};
use cairn_protocol::{API_PREFIX, base_url::BaseUrl, error::ErrorBody, login::Destination, token::Token};
use serde_json::{Value, json};
use ureq::{
    Agent, Proxy,
    http::{HeaderMap, HeaderValue, Method, Request, Response, header},
};

use crate::{
    cells::text,
    failure::{Exit, invalid},
    input,
    output::{items, remark},
};

const CONNECT_SECONDS: u64 = 10;
const REPLY_SECONDS: u64 = 60;
const MAX_REPLY_BYTES: u64 = 64 << 20;
const PAGE: usize = 500;

pub enum Credential {
    Bearer(Token),
    /// A cookie, as `name=value`.
    Login(Token),
    /// For logging in: at most the cookie that marks a known device.
    Device(Option<Token>),
}

pub struct Api {
    pub url: BaseUrl,
    agent: Agent,
    credential: Credential,
}

impl Api {
    pub fn new(destination: &Destination, credential: Credential) -> Result<Self> {
        let trust = destination.tls(input::bytes, |path, fault| input::fault_in(path, fault))?;
        let config = Agent::config_builder()
            .proxy(if destination.url.is_loopback() { None } else { Proxy::try_from_env() })
            .tls_config(trust)
            .timeout_connect(Some(Duration::from_secs(CONNECT_SECONDS)))
            .timeout_global(Some(Duration::from_secs(REPLY_SECONDS)))
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(format!("cairn/{}", cairn_core::VERSION));
        Ok(Self { url: destination.url.clone(), agent: config.build().into(), credential })
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        self.json(&self.send(Method::GET, path, None)?)
    }

    pub fn post(&self, path: &str, body: Value) -> Result<Value> {
        self.json(&self.send(Method::POST, path, Some(body))?)
    }

    pub fn patch(&self, path: &str, body: Value) -> Result<Value> {
        if body == json!({}) {
            return Err(invalid("nothing to change: give at least one option (see --help)"));
        }
        self.json(&self.send(Method::PATCH, path, Some(body))?)
    }

    pub fn put(&self, path: &str, body: Value) -> Result<Value> {
        self.json(&self.send(Method::PUT, path, Some(body))?)
    }

    pub fn delete(&self, path: &str) -> Result<()> {
        self.json(&self.send(Method::DELETE, path, None)?).map(drop)
    }

    pub fn list(&self, path: &str) -> Result<Value> {
        self.search(path, json!({}), None)
    }

    /// Follows the pages until there are no more or `limit` items are in, and answers as if they were one page.
    pub fn search(&self, path: &str, mut filter: Value, limit: Option<NonZeroUsize>) -> Result<Value> {
        let limit = limit.map(NonZeroUsize::get);
        let (mut found, mut cursors) = (Vec::new(), HashSet::new());
        loop {
            filter["limit"] = limit.map_or(PAGE, |limit| PAGE.min(limit - found.len())).into();
            let mut page = self.get(&with_query(path, &filter))?;
            found.append(page.get_mut("items").and_then(Value::as_array_mut).context("the hub's reply is no list")?);
            let is_full = limit.is_some_and(|limit| found.len() >= limit);
            match page["next"].as_str() {
                Some(_) if is_full => remark(&format!("Stopped at {}: raise --limit to see more.", found.len())),
                Some(next) if !cursors.insert(next.to_owned()) => bail!("the hub's pages go round in a circle"),
                Some(next) => {
                    filter["cursor"] = next.into();
                    continue;
                }
                None => {}
            }
            page["items"] = found.into();
            return Ok(page);
        }
    }

    /// For records whose ids are random: the one with this id, or else the only one with this name.
    pub fn find(&self, collection: &str, what: &str, wanted: &str) -> Result<Found> {
        let list = self.list(collection)?;
        let having = |field: &str| items(&list["items"]).iter().filter(|item| item[field] == wanted).collect();
        let by_id: Vec<&Value> = having("id");
        match if by_id.is_empty() { having("name") } else { by_id }.as_slice() {
            [] => Err(Exit::NotFound.because(format!("there is no {what} with that id or name"))),
            [item] => Ok(Found { path: member(collection, &text(&item["id"]))?, item: (*item).clone() }),
            several => {
                let ids: Vec<String> = several.iter().map(|item| text(&item["id"])).collect();
                Err(invalid(format!("more than one {what} has that name: use one of the ids {}", ids.join(", "))))
            }
        }
    }

    /// Answers only with a success. `path` is below `/api/v1`.
    pub fn send(&self, method: Method, path: &str, body: Option<Value>) -> Result<Response<Vec<u8>>> {
        let mut request = Request::builder().method(method).uri(format!("{}{API_PREFIX}{path}", self.url));
        let credential = match &self.credential {
            Credential::Bearer(token) => Some((header::AUTHORIZATION, format!("Bearer {}", token.expose()))),
            Credential::Login(cookie) | Credential::Device(Some(cookie)) => {
                Some((header::COOKIE, cookie.expose().to_owned()))
            }
            Credential::Device(None) => None,
        };
        if let Some((name, value)) = credential {
            let value = HeaderValue::try_from(value).ok().filter(|value| value.to_str().is_ok());
            request = request.header(name, value.ok_or_else(|| invalid("the token has a character outside ASCII"))?);
        }
        let sent = match body {
            Some(body) => {
                self.agent.run(request.header(header::CONTENT_TYPE, "application/json").body(body.to_string())?)
            }
            None => self.agent.run(request.body(())?),
        };
        let (head, mut body) = sent.map_err(|error| self.unreachable(&error))?.into_parts();
        let body = body.with_config().limit(MAX_REPLY_BYTES).read_to_vec().map_err(|error| self.unreachable(&error))?;
        if !head.status.is_success() {
            return Err(self.refusal(head.status.as_u16(), &head.headers, &body));
        }
        Ok(Response::from_parts(head, body))
    }

    /// An object, or null for 204.
    pub fn json(&self, reply: &Response<Vec<u8>>) -> Result<Value> {
        if reply.status() == 204 {
            return Ok(Value::Null);
        }
        let object = serde_json::from_slice(reply.body()).ok().filter(Value::is_object);
        object.with_context(|| format!("{} did not answer as a Cairn hub does: check the address", self.url))
    }

    fn refusal(&self, status: u16, headers: &HeaderMap, body: &[u8]) -> anyhow::Error {
        let (url, exit) = (&self.url, Exit::of_status(status));
        if let Ok(ErrorBody { error }) = serde_json::from_slice(body) {
            let has_ended = exit == Exit::Unauthenticated && matches!(self.credential, Credential::Login(_));
            let remedy = if has_ended { ": run `cairn login`" } else { "" };
            return exit.because(format!("{} ({}){remedy}", error.message, error.code));
        }
        // Not the hub's own word, so a 404 here must not pass for "there is no such host".
        let exit = if exit == Exit::Unavailable { exit } else { Exit::Failed };
        match headers.get(header::LOCATION).and_then(|value| value.to_str().ok()) {
            Some(target) => exit.because(format!("{url} redirects to {target}: give the hub's final address")),
            None => exit.because(format!("{url} answered {status}, and not as a Cairn hub does")),
        }
    }

    fn unreachable(&self, error: &ureq::Error) -> anyhow::Error {
        Exit::Unavailable.because(format!("no answer from {}: {}", self.url, cairn_protocol::tls::explain(error)))
    }
}

pub struct Found {
    pub path: String,
    pub item: Value,
}

impl Found {
    /// For a question or a remark.
    pub fn label(&self) -> String {
        let id = text(&self.item["id"]);
        self.item["name"].as_str().map_or(id.clone(), |name| format!("{name} ({id})"))
    }
}

/// The path of one record. Whatever `id` holds, it cannot lead to another route.
pub fn member(collection: &str, id: &str) -> Result<String> {
    if id.chars().all(|c| c == '.') {
        return Err(invalid(format!("{id:?} is not an id")));
    }
    let encoded: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
    Ok(format!("{collection}/{}", encoded.replace('+', "%20")))
}

/// Leaves out the nulls, which stand for options that were not given.
pub fn given(mut fields: Value) -> Value {
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    fields
}

pub fn with_query(path: &str, fields: &Value) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    for (name, value) in fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        query.append_pair(name, &value.as_str().map_or_else(|| value.to_string(), Into::into));
    }
    format!("{path}?{}", query.finish())
}
