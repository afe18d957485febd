//! Talking to the hub. Every call goes through one client, so one policy for proxies, trust and time-outs holds for all.

mod proxy;
mod reply;
mod trust;

use std::time::{Duration, SystemTime};

use cairn_protocol::{
    API_PREFIX, Timestamp,
    delivery::{Poll, Receipt, RunId},
    limits::MAX_BODY_BYTES,
    report::Report,
    token::Token,
};
pub use reply::{Fault, FaultKind};
use serde::{Serialize, de::DeserializeOwned};
use ureq::{Agent, Body, http::Response};

use self::reply::Reply;
use crate::{
    VERSION, gzip,
    settings::{Environment, Settings},
    spool::Batch,
};

const BUFFER_BYTES: usize = 16 << 10;
/// A receipt is a few hundred bytes. Whatever else answers must not be able to fill the agent's memory.
const MAX_REPLY_BYTES: u64 = 128 << 10;

/// The protocol's `Delivery`, borrowing its batches from the spool.
#[derive(Serialize)]
pub struct Delivery<'a> {
    pub run_id: &'a RunId,
    pub report_seq: u64,
    pub sent_at: Timestamp,
    pub batches: &'a [Batch],
}

pub struct Client {
    agent: Agent,
    api: String,
    proxy: Option<String>,
}

impl Client {
    /// Checks the settings, but makes no connection.
    pub fn new(settings: &Settings, environment: &Environment) -> Result<Self, String> {
        let url = settings.required_hub_url()?;
        if url.is_exposed() && !settings.insecure_http {
            return Err(format!(
                "{url} would get the token unencrypted: use https://, or allow it with --insecure-http, \
                 CAIRN_INSECURE_HTTP or insecure_http"
            ));
        }
        let proxy = proxy::choose(url, environment)?;
        let described_proxy = proxy.as_ref().map(proxy::describe);
        let config = Agent::config_builder()
            .proxy(proxy)
            .tls_config(trust::tls_config(settings.ca_file.as_deref())?)
            .timeout_global(Some(Duration::from_secs(settings.timeout_seconds.into())))
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(format!("cairn-agent/{VERSION}"))
            .accept("application/json")
            .input_buffer_size(BUFFER_BYTES)
            .output_buffer_size(BUFFER_BYTES)
            .max_response_header_size(BUFFER_BYTES)
            .build();
        Ok(Self { agent: config.into(), api: format!("{url}{API_PREFIX}"), proxy: described_proxy })
    }

    /// The proxy in use, without its credentials.
    pub fn proxy(&self) -> Option<&str> {
        self.proxy.as_deref()
    }

    pub fn report(&self, token: &Token, report: &Report, delivery: &Delivery) -> Result<Receipt, Fault> {
        #[derive(Serialize)]
        struct Request<'a> {
            #[serde(flatten)]
            report: &'a Report,
            delivery: &'a Delivery<'a>,
        }
        let body = gzip::pack(&Request { report, delivery })
            .map_err(|error| Fault::new(FaultKind::Content, format!("cannot encode the report: {error}")))?;
        if body.len() > MAX_BODY_BYTES {
            return Err(Fault::new(FaultKind::Content, "the report is over the limit of 1 MiB".into()));
        }
        let request = self.agent.post(format!("{}/host-report", self.api)).header("authorization", bearer(token));
        // A Lambda Function URL takes a body that is called JSON for text, which ruins gzip.
        let request = request.content_type("application/octet-stream").header("content-encoding", "gzip");
        self.answer(token, request.send(&body[..]))
    }

    pub fn poll(&self, token: &Token) -> Result<Poll, Fault> {
        self.answer(token, self.agent.get(format!("{}/poll", self.api)).header("authorization", bearer(token)).call())
    }

    fn answer<T: DeserializeOwned>(
        &self,
        token: &Token,
        sent: Result<Response<Body>, ureq::Error>,
    ) -> Result<T, Fault> {
        let reply = sent.and_then(read_reply).map_err(|error| {
            let route = self.proxy.as_ref().map(|proxy| format!(" through {proxy}")).unwrap_or_default();
            Fault::new(FaultKind::Unavailable, format!("cannot reach the hub{route}: {}", explain(&error)))
        })?;
        reply.interpret(token, SystemTime::now().into())
    }
}

fn bearer(token: &Token) -> String {
    format!("Bearer {}", token.expose())
}

fn read_reply(mut response: Response<Body>) -> Result<Reply, ureq::Error> {
    let header = |name| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
    let (status, retry_after, location) = (response.status().as_u16(), header("retry-after"), header("location"));
    let body = match response.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec() {
        Err(ureq::Error::BodyExceedsLimit(_)) => Vec::new(),
        // A refusal stands even when its explanation is cut off.
        Err(_) if status >= 300 => Vec::new(),
        read => read?,
    };
    Ok(Reply { status, retry_after, location, body })
}

fn explain(error: &ureq::Error) -> String {
    let tls = match error {
        ureq::Error::Rustls(error) => Some(error),
        ureq::Error::Io(error) => error.get_ref().and_then(|inner| inner.downcast_ref()),
        _ => None,
    };
    match (tls, error) {
        (Some(error), _) => trust::explain(error),
        (None, ureq::Error::Io(error)) => error.to_string(),
        (None, ureq::Error::Timeout(_)) => "no answer within timeout_seconds".to_owned(),
        (None, other) => other.to_string(),
    }
}
