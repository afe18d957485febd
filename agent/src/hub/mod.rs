//! Talking to the hub. Every call goes through one client, so one policy for proxies, trust and time-outs holds for all.

#[cfg(feature = "actions")]
mod executions;
#[cfg(feature = "manage")]
mod guest;
mod lookup;
#[cfg(feature = "manage")]
mod orders;
mod proxy;
mod reply;
pub(crate) mod report_json;
#[cfg(feature = "sensor")]
mod sensor;
mod trust;

use std::time::Duration;

use cairn_protocol::{
    API_PREFIX, Timestamp,
    credentials::{Enrol, Enrolled, Rotated, Whoami},
    delivery::{Poll, Receipt, ReportInterval, RunId, Waited},
    limits::MAX_BODY_BYTES,
    report::Report,
    tls,
    token::{Token, TokenKind},
};
pub use reply::{Fault, FaultKind, Reply, Stage};
use serde::{Serialize, de::DeserializeOwned};
use ureq::{
    Agent, Body, RequestBuilder,
    http::Response,
    typestate::WithoutBody,
    unversioned::resolver::{DefaultResolver, Resolver},
};

use self::lookup::{Lookup, LookupFailed};
use crate::{
    VERSION,
    clock::now,
    gzip,
    settings::{Environment, Settings},
    spool::Batch,
};

const BUFFER_BYTES: usize = 16 << 10;
/// Room for a receipt with its orders. Whatever else answers must not be able to fill the agent's memory.
const MAX_REPLY_BYTES: u64 = 320 << 10;
/// Well under the 10 s after which the hub closes an idle connection, so that no request meets one as it closes.
const MAX_IDLE: Duration = Duration::from_secs(5);
/// What a wait may take beyond the time for which the hub holds it.
const WAIT_MARGIN_SECONDS: u64 = 10;

type Sent = Result<Response<Body>, ureq::Error>;

/// The protocol's `Delivery`, borrowing its batches from the spool.
#[derive(Serialize)]
pub struct Delivery<'a> {
    pub run_id: &'a RunId,
    pub report_seq: u64,
    pub sent_at: Timestamp,
    pub batches: &'a [Batch],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<ReportInterval>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub rebooting: bool,
}

#[derive(Clone)]
pub struct Client {
    agent: Agent,
    api: String,
    proxy: Option<String>,
    /// In place of `timeout_seconds`, for reports and for whatever is fetched.
    timeout: Option<Duration>,
}

impl Client {
    /// Checks the settings, but makes no connection.
    pub fn new(settings: &Settings, environment: &Environment) -> Result<Self, String> {
        Self::with_resolver(settings, environment, DefaultResolver::default())
    }

    pub fn with_resolver(
        settings: &Settings,
        environment: &Environment,
        resolver: impl Resolver,
    ) -> Result<Self, String> {
        let url = settings.required_hub_url()?;
        if url.is_exposed() && !settings.insecure_http {
            return Err(format!(
                "{url} would get the token unencrypted: use https://, or allow it with --insecure-http, \
                 CAIRN_INSECURE_HTTP or insecure_http"
            ));
        }
        let proxy = proxy::choose(url, environment)?;
        let described_proxy = proxy.as_ref().map(proxy::describe);
        let tls = trust::tls_config(settings.ca_file.as_deref())?;
        #[cfg(feature = "mtls")]
        let tls = trust::with_own_certificate(tls, settings)?;
        let config = Agent::config_builder()
            .proxy(proxy)
            .tls_config(tls)
            .timeout_global(Some(Duration::from_secs(settings.timeout_seconds.into())))
            .max_idle_age(MAX_IDLE)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(format!("cairn-agent/{VERSION}"))
            .accept("application/json")
            .input_buffer_size(BUFFER_BYTES)
            .output_buffer_size(BUFFER_BYTES)
            .max_response_header_size(BUFFER_BYTES)
            .build();
        let agent = Agent::with_parts(config, cairn_protocol::ca_file::connector(), Lookup(resolver));
        Ok(Self { agent, api: format!("{url}{API_PREFIX}"), proxy: described_proxy, timeout: None })
    }

    /// A client that gives up after this long, if that is sooner than `timeout_seconds`.
    pub fn hurried(&self, millis: i64) -> Self {
        let timeout = Some(Duration::from_millis(millis.unsigned_abs()));
        Self { timeout: timeout.filter(|_| timeout < self.agent.config().timeouts().global), ..self.clone() }
    }

    /// The proxy in use, without its credentials.
    pub fn proxy(&self) -> Option<&str> {
        self.proxy.as_deref()
    }

    /// The words that name the proxy in a message, after a space. Empty without a proxy.
    pub fn route(&self) -> String {
        self.proxy().map(|proxy| format!(" through {proxy}")).unwrap_or_default()
    }

    pub fn report(&self, token: &Token, report: &Report, delivery: &Delivery) -> Result<Receipt, Fault> {
        let body = gzip::pack(|out| report_json::write(out, report, Some(delivery)))
            .map_err(|error| Fault::new(FaultKind::Content, format!("cannot encode the report: {error}")))?;
        if body.len() > MAX_BODY_BYTES {
            return Err(Fault::new(FaultKind::Content, "the report is over the limit of 1 MiB".into()));
        }
        let request =
            self.timed(self.agent.post(format!("{}/host-report", self.api))).header("authorization", bearer(token));
        // A Lambda Function URL treats a body of the JSON content type as text, which would corrupt the gzip.
        let request = request.content_type("application/octet-stream").header("content-encoding", "gzip");
        self.answer(token, request.send(&body[..]))
    }

    /// A host's own token says which host it is. Any other may be shared, and needs the name.
    pub fn poll(&self, token: &Token, host: Option<&str>) -> Result<Poll, Fault> {
        let mut request = self.get("/poll", token);
        if let Some(host) = host.filter(|_| !matches!(token.parts(), Some((TokenKind::Host, _)))) {
            request = request.query("host", host);
        }
        self.answer(token, request.call())
    }

    /// Returns when the hub has news, or after this long.
    pub fn wait(&self, ticket: &str, seconds: i64) -> Result<Waited, Fault> {
        let timeout = Some(Duration::from_secs(seconds.unsigned_abs() + WAIT_MARGIN_SECONDS));
        let request = self.agent.get(format!("{}/wait?seconds={seconds}", self.api)).query("ticket", ticket);
        self.answer(&Token::new(ticket), request.config().timeout_global(timeout).build().call())
    }

    /// Does not count as a new token's first use.
    pub fn whoami(&self, token: &Token) -> Result<Whoami, Fault> {
        self.answer(token, self.get("/self", token).call())
    }

    /// The present token goes on working until the new one is used.
    pub fn stage_token(&self, token: &Token) -> Result<Rotated, Fault> {
        self.answer(token, self.post("/self/rotate", Some(token), b"{}"))
    }

    /// Retires the tokens before this one.
    pub fn confirm(&self, token: &Token) -> Result<Whoami, Fault> {
        self.answer(token, self.post("/self/confirm", Some(token), b"{}"))
    }

    /// `secret` is the one in the request, to be kept out of any message.
    pub fn enrol(&self, request: &Enrol, secret: &Token) -> Result<Enrolled, Fault> {
        self.answer(secret, self.post("/enrol", None, &json(request)?))
    }

    fn get(&self, path: &str, token: &Token) -> RequestBuilder<WithoutBody> {
        self.timed(self.agent.get(format!("{}{path}", self.api))).header("authorization", bearer(token))
    }

    fn timed<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        if self.timeout.is_some() { request.config().timeout_global(self.timeout).build() } else { request }
    }

    fn post(&self, path: &str, token: Option<&Token>, body: &[u8]) -> Sent {
        let mut request = self.agent.post(format!("{}{path}", self.api)).content_type("application/json");
        if let Some(token) = token {
            request = request.header("authorization", bearer(token));
        }
        request.send(body)
    }

    fn answer<T: DeserializeOwned>(&self, token: &Token, sent: Sent) -> Result<T, Fault> {
        self.receive(sent, MAX_REPLY_BYTES)?.interpret(token, now())
    }

    fn receive(&self, sent: Sent, max_bytes: u64) -> Result<Reply, Fault> {
        sent.and_then(|response| read_reply(response, max_bytes)).map_err(|error| {
            let route = self.route();
            let (stage, mut cause) = explain(&error);
            if let Some(timeout) = self.timeout {
                cause = cause.replace("timeout_seconds", &format!("{} s", timeout.as_secs()));
            }
            Fault { stage, ..Fault::new(FaultKind::Unavailable, format!("cannot reach the hub{route}: {cause}")) }
        })
    }
}

fn json(body: &impl Serialize) -> Result<Vec<u8>, Fault> {
    serde_json::to_vec(body).map_err(|error| Fault::new(FaultKind::Content, error.to_string()))
}

fn bearer(token: &Token) -> String {
    format!("Bearer {}", token.expose())
}

fn read_reply(mut response: Response<Body>, max_bytes: u64) -> Result<Reply, ureq::Error> {
    let header = |name| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
    let (status, retry_after, location) = (response.status().as_u16(), header("retry-after"), header("location"));
    let body = match response.body_mut().with_config().limit(max_bytes).read_to_vec() {
        Err(ureq::Error::BodyExceedsLimit(_)) => Vec::new(),
        // A refusal stands even when its explanation is cut off.
        Err(_) if status >= 300 => Vec::new(),
        read => read?,
    };
    Ok(Reply { status, retry_after, location, body })
}

fn explain(error: &ureq::Error) -> (Stage, String) {
    match (tls::fault_in(error), error) {
        (Some(error), _) => (trust::stage_of(error), trust::explain(error)),
        (None, ureq::Error::Other(error)) if error.is::<LookupFailed>() => (Stage::Lookup, error.to_string()),
        (None, ureq::Error::Io(error)) => (Stage::Connection, error.to_string()),
        (None, ureq::Error::Timeout(_)) => (Stage::Connection, "no answer within timeout_seconds".to_owned()),
        (None, other) => (Stage::Connection, other.to_string()),
    }
}
