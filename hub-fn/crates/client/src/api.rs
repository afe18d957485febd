//! Calls the hub's API. Each call names an endpoint of the route table, which fixes what is sent and what comes back.

use std::{collections::HashSet, time::Duration};

use anyhow::{Context, Result, bail};
use cairn_core::{
    platform::{Json, List},
    routes::Endpoint,
};
use cairn_protocol::{API_PREFIX, base_url::BaseUrl, error::ErrorBody, login::Destination, token::Token};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use ureq::{
    Agent, Proxy,
    http::{self, HeaderMap, HeaderValue, Method, Response, header},
};

use crate::{
    failure::{Exit, invalid},
    input,
    output::remark,
    reply::Reply,
    wire::{self, Answer, Payload, Request},
};

const CONNECT_SECONDS: u64 = 10;
const REPLY_SECONDS: u64 = 60;
const MAX_REPLY_BYTES: u64 = 64 << 20;
const PAGE: usize = 500;

/// The `limit` of [`Api::list`] that follows every page.
pub const NO_LIMIT: usize = 0;

type Listing<I, T> = Endpoint<I, Json<List<T>>>;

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
        Ok(Self { url: destination.url.clone(), agent: cairn_protocol::ca_file::agent(config.build()), credential })
    }

    pub fn call<I: Request, O: Answer>(&self, endpoint: &Endpoint<I, O>, fields: I::Fields) -> Result<Reply<O::Body>> {
        self.reply(endpoint, &self.send(endpoint, None, &fields)?)
    }

    /// For an endpoint with `{id}` in its path.
    pub fn call_on<I: Request, O: Answer>(
        &self,
        endpoint: &Endpoint<I, O>,
        id: &str,
        fields: I::Fields,
    ) -> Result<Reply<O::Body>> {
        self.reply(endpoint, &self.send(endpoint, Some(id), &fields)?)
    }

    /// For a body whose fields the user named, in a file or as `NAME=VALUE`. The hub judges it.
    pub fn pass_on<T, O: Answer>(
        &self,
        endpoint: &Endpoint<Json<T>, O>,
        id: Option<&str>,
        body: Map<String, Value>,
    ) -> Result<Reply<O::Body>> {
        let path = wire::path(endpoint.path, id)?;
        self.reply(endpoint, &self.exchange(&endpoint.method, &path, Payload::body(body.into()))?)
    }

    pub fn all<I: Request<Fields: Default>, T>(&self, endpoint: &Listing<I, T>) -> Result<Reply<List<T>>> {
        self.list(endpoint, Default::default(), NO_LIMIT)
    }

    /// Follows the pages until there are no more or `limit` items are in, and answers as if they were one page.
    pub fn list<I: Request, T>(
        &self,
        endpoint: &Listing<I, T>,
        filter: I::Fields,
        limit: usize,
    ) -> Result<Reply<List<T>>> {
        self.pages(endpoint.path, &I::payload(&filter)?.query, limit).map(Reply::new)
    }

    /// For a caller that needs the headers, or a body that is not JSON. Answers only with a success.
    pub fn send<I: Request, O>(
        &self,
        endpoint: &Endpoint<I, O>,
        id: Option<&str>,
        fields: &I::Fields,
    ) -> Result<Response<Vec<u8>>> {
        self.exchange(&endpoint.method, &wire::path(endpoint.path, id)?, I::payload(fields)?)
    }

    pub fn reply<I, O: Answer>(&self, _: &Endpoint<I, O>, response: &Response<Vec<u8>>) -> Result<Reply<O::Body>> {
        self.json(response).map(Reply::new)
    }

    fn pages(&self, path: &str, filter: &str, limit: usize) -> Result<Value> {
        let limit = if limit == NO_LIMIT { usize::MAX } else { limit };
        let (mut found, mut cursor, mut cursors) = (Vec::new(), None, HashSet::new());
        loop {
            let mut query = form_urlencoded::Serializer::new(filter.to_owned());
            query.extend_pairs(cursor.iter().map(|cursor| ("cursor", cursor)));
            let query = query.append_pair("limit", &PAGE.min(limit - found.len()).to_string()).finish();
            let json = self.json(&self.exchange(&Method::GET, path, Payload { query, body: None })?)?;
            let mut page: Page = serde_json::from_value(json).ok().context("the hub's reply is no list")?;
            found.append(&mut page.items);
            match &page.next {
                Some(_) if found.len() >= limit => {
                    remark(&format!("Stopped at {}: raise --limit to see more.", found.len()))
                }
                Some(next) if !cursors.insert(next.clone()) => bail!("the hub's pages go round in a circle"),
                Some(_) => {
                    cursor = page.next;
                    continue;
                }
                None => {}
            }
            return Ok(serde_json::to_value(Page { items: found, ..page })?);
        }
    }

    fn exchange(&self, method: &Method, path: &str, Payload { query, body }: Payload) -> Result<Response<Vec<u8>>> {
        let nothing = Value::Object(Map::new());
        if method == Method::PATCH && body.as_ref() == Some(&nothing) {
            return Err(invalid("nothing to change: give at least one option (see --help)"));
        }
        let body = body.or((method == Method::POST).then_some(nothing));
        let mark = if query.is_empty() { "" } else { "?" };
        let mut request =
            http::Request::builder().method(method).uri(format!("{}{API_PREFIX}{path}{mark}{query}", self.url));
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
    fn json(&self, reply: &Response<Vec<u8>>) -> Result<Value> {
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
        // Some other server sent this, so its 404 must not exit as "there is no such host" does.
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

/// A [`List`] of anything, with whatever else a newer hub puts beside the items.
#[derive(Serialize, Deserialize)]
struct Page {
    items: Vec<Value>,
    next: Option<String>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}
