//! The two calls that are made to the hub. Nothing that it answers is taken on trust.

use std::{collections::HashSet, path::Path, time::Duration};

use cairn_protocol::{API_PREFIX, error::ErrorBody, signed::literal};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use ureq::{
    Agent, Body, Proxy,
    http::{Response, header},
};

use crate::{
    Result,
    access::{Access, HubFlags},
    files,
    waiting::Waiting,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_CA_FILE_BYTES: u64 = 16 << 20;
/// Of one reply, and of all the pages of a list together.
const MAX_REPLY_BYTES: usize = 64 << 20;
const MAX_PAGES: usize = 1000;
const PENDING: &str = "pending_signature";
/// What is escaped in an id, so that it stays one segment of a URL's path.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub struct Hub {
    access: Access,
    agent: Agent,
}

#[derive(Deserialize)]
struct Page {
    items: Vec<Waiting>,
    next: Option<String>,
}

#[derive(Deserialize)]
pub struct Posted {
    status: String,
}

impl Posted {
    pub fn needs_more(&self) -> bool {
        self.status == PENDING
    }
}

impl Hub {
    pub fn new(flags: &HubFlags) -> Result<Self> {
        let access = flags.resolve()?;
        let read = |path: &Path| files::bytes(path, MAX_CA_FILE_BYTES);
        let trust = access.destination.tls(read, |path, fault| files::fault_in(path, fault))?;
        let config = Agent::config_builder()
            .user_agent(concat!("cairn-sign/", env!("CARGO_PKG_VERSION")))
            .tls_config(trust)
            .proxy(Proxy::try_from_env().filter(|_| !access.destination.url.is_loopback()))
            .max_redirects(0)
            // The operator may think for longer than the hub keeps a connection open.
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(REPLY_TIMEOUT));
        Ok(Self { access, agent: cairn_protocol::ca_file::agent(config.build()) })
    }

    pub fn waiting(&self) -> Result<Vec<Waiting>> {
        let (name, credential) = &self.access.credential;
        let (mut found, mut cursor, mut cursors, mut size) = (Vec::new(), None, HashSet::new(), 0);
        while cursors.insert(cursor.clone()) && cursors.len() <= MAX_PAGES && size <= MAX_REPLY_BYTES {
            let request = self.agent.get(self.address("/ops")).header(name, credential.expose());
            let query = [("status", PENDING.to_owned())].into_iter().chain(cursor.map(|cursor| ("cursor", cursor)));
            let body = self.body_of(request.query_pairs(query).call())?;
            let Page { items, next } = self.parse(&body)?;
            found.extend(items);
            if next.is_none() {
                return Ok(found);
            }
            (cursor, size) = (next, size + body.len());
        }
        Err(format!("the hub's list of ops does not end within {MAX_PAGES} pages and {} MiB", MAX_REPLY_BYTES >> 20))
    }

    pub fn post(&self, op_id: &str, signature: &str) -> Result<Posted> {
        let (name, credential) = &self.access.credential;
        let request = self.agent.post(self.address(&format!("/ops/{}/signature", utf8_percent_encode(op_id, ESCAPED))));
        let request = request.header(name, credential.expose()).content_type("application/json");
        self.parse(&self.body_of(request.send(json!({"signature": signature}).to_string()))?)
    }

    fn address(&self, path: &str) -> String {
        format!("{}{API_PREFIX}{path}", self.access.destination.url)
    }

    /// Returns the reply's body. Any status but a success is an error.
    fn body_of(&self, reply: std::result::Result<Response<Body>, ureq::Error>) -> Result<Vec<u8>> {
        let url = &self.access.destination.url;
        let unanswered = |error| format!("no answer from {url}: {}", cairn_protocol::tls::explain(&error));
        let (head, mut body) = reply.map_err(unanswered)?.into_parts();
        let body = body.with_config().limit(MAX_REPLY_BYTES as u64).read_to_vec().map_err(unanswered)?;
        if head.status.is_success() {
            return Ok(body);
        }
        // Its words are quoted and kept short, so that they cannot pass for an op or push one off the screen.
        let quoted = |words: &str| literal(&format!("{words:.400}"));
        Err(match (serde_json::from_slice(&body), head.headers.get(header::LOCATION).and_then(|to| to.to_str().ok())) {
            (Ok(ErrorBody { error }), _) => {
                format!("the hub says {} ({})", quoted(&error.message), quoted(&error.code))
            }
            (_, Some(target)) => format!("{url} redirects to {}: give the hub's final address", quoted(target)),
            _ => format!("{url} answered {}, and not as a Cairn hub does", head.status.as_u16()),
        })
    }

    fn parse<T: DeserializeOwned>(&self, body: &[u8]) -> Result<T> {
        let url = &self.access.destination.url;
        serde_json::from_slice(body).map_err(|_| format!("{url} did not answer as a Cairn hub does: check the address"))
    }
}
