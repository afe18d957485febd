//! A client for one agent's local API. The credential is added here, and appears in no result or error.

use cairn_model::{Host, host::direct::Address};
use cairn_protocol::{
    API_PREFIX, Timestamp,
    command::{Claims, Command, CommandResult, ISSUER, LIFETIME_SECONDS},
    digest::sha256,
    error::ErrorBody,
    local_api::{self, HMAC_SCHEME, NONCE_HEADER, SCOPE_HEADER, Signable, TARGET_HEADER, TIMESTAMP_HEADER},
    token::Token,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Kind;
use crate::platform::{
    Hub,
    hub::DirectCalls,
    outbound::{self, Exchange, Trust},
};

pub const OFF: &str = "this hub does not call agents: start it with --direct-calls and CAIRN_DIRECT_KEY";
pub const STALE: &str = "credential_stale";
pub const MISSING: &str = "credential_missing";
const UNREACHABLE: &str = "unreachable";
const MAX_REPLY_BYTES: u64 = 4 << 20;

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "HostTrouble")]
pub struct Trouble {
    /// Stable, for programs: `credential_stale`, `credential_missing`, `key_drift`, `clock_drift`, ...
    pub name: &'static str,
    pub message: String,
}

pub struct AgentClient<'a> {
    hub: &'a Hub,
    host: &'a Host,
    calls: &'a DirectCalls,
    address: &'a Address,
    credential: Credential,
}

enum Credential {
    CommandToken,
    Token(Token),
    Hmac(Token),
}

struct Request<'a> {
    path: String,
    scope: &'a str,
    target: &'a str,
    id: &'a str,
    /// The identity of the agent that it is for.
    agent: &'a str,
    body: Option<String>,
}

impl Trouble {
    pub fn new(name: &'static str, message: impl Into<String>) -> Self {
        Self { name, message: message.into() }
    }
}

impl<'a> AgentClient<'a> {
    /// `None` for a host that has no address.
    pub fn to(hub: &'a Hub, host: &'a Host) -> Option<Result<Self, Trouble>> {
        let direct = host.direct.as_ref()?;
        let open = || {
            host.check_not_blocked().map_err(|refusal| Trouble::new(refusal.code, refusal.message))?;
            let calls = hub.options.direct_calls.as_ref().ok_or_else(|| Trouble::new("direct_calls_off", OFF))?;
            let sealed =
                "the stored secret does not open: CAIRN_DIRECT_KEY or the address has changed, so set it again";
            let secret = || direct.secret(host, &calls.key).ok_or_else(|| Trouble::new(STALE, sealed));
            let credential = match direct.address.credential.as_str() {
                name if name == Kind::CommandToken.name() => Credential::CommandToken,
                name if name == Kind::Token.name() => Credential::Token(secret()?),
                name if name == Kind::Hmac.name() => Credential::Hmac(secret()?),
                _ => return Err(Trouble::new(MISSING, "its kind of credential is a newer hub's")),
            };
            Ok(Self { hub, host, calls, address: &direct.address, credential })
        };
        Some(open())
    }

    /// The least number of seconds by which the agent's clock is ahead of the hub's.
    pub async fn drift_seconds(&self) -> Result<i64, Trouble> {
        #[derive(Deserialize)]
        struct Health {
            time: Timestamp,
        }
        let before = self.hub.clock.now();
        let Health { time } = self.exchange("/health", Vec::new(), None).await?;
        Ok(time.seconds_since(time.min(self.hub.clock.now()).max(before)))
    }

    pub async fn read<T: DeserializeOwned>(&self, path: &str, scope: &str, agent: &str) -> Result<T, Trouble> {
        let (path, id) = (format!("{API_PREFIX}{path}"), &self.hub.entropy.id());
        self.send(Request { path, scope, target: "", id, agent, body: None }).await
    }

    pub async fn command(&self, command: &Command, agent: &str) -> Result<CommandResult, Trouble> {
        let query: String = form_urlencoded::byte_serialize(agent.as_bytes()).collect();
        let (path, body) = (format!("{API_PREFIX}/commands?agent={query}"), serde_json::to_string(command).ok());
        let (scope, target, id) = (command.action.scope(), command.target(), &command.id);
        let result: CommandResult = self.send(Request { path, scope, target, id, agent, body }).await?;
        if result.id == *id { Ok(result) } else { Err(Trouble::new(UNREACHABLE, "it answered for another command")) }
    }

    async fn send<T: DeserializeOwned>(&self, request: Request<'_>) -> Result<T, Trouble> {
        let headers = self.prove(&request).ok_or_else(|| Trouble::new(MISSING, "the request cannot be signed"))?;
        self.exchange(&request.path, headers, request.body).await
    }

    fn prove(&self, request: &Request) -> Option<Vec<(&'static str, String)>> {
        let Request { path, scope, target, id, agent, body } = request;
        let (host, now, method) = (self.host.id.to_string(), self.hub.clock.now().seconds(), method_for(body));
        let body = body.as_deref().unwrap_or_default().as_bytes();
        let token = match &self.credential {
            Credential::Token(token) => token.clone(),
            Credential::CommandToken => {
                let claims = Claims {
                    iss: ISSUER.into(),
                    aud: Claims::audience(agent),
                    host,
                    vmid: target.to_string(),
                    scope: scope.to_string(),
                    iat: now,
                    exp: now + LIFETIME_SECONDS,
                    jti: id.to_string(),
                    body_sha256: sha256(body),
                };
                self.hub.keys.commands.sign_jwt(&claims).ok()?
            }
            Credential::Hmac(key) => {
                let (host, timestamp, nonce) = (&host, &now.to_string(), &self.hub.entropy.id());
                let signature =
                    Signable { host, method, path, timestamp, nonce, target, scope, body }.sign(key.expose())?;
                return Some(vec![
                    ("authorization", format!("{HMAC_SCHEME} {signature}")),
                    (TIMESTAMP_HEADER, timestamp.clone()),
                    (NONCE_HEADER, nonce.clone()),
                    (TARGET_HEADER, target.to_string()),
                    (SCOPE_HEADER, scope.to_string()),
                ]);
            }
        };
        Some(vec![("authorization", format!("Bearer {}", token.expose()))])
    }

    async fn exchange<T: DeserializeOwned>(
        &self,
        path: &str,
        headers: Vec<(&'static str, String)>,
        json: Option<String>,
    ) -> Result<T, Trouble> {
        let Address { url, ca_pem, fingerprint, insecure_http, .. } = self.address.clone();
        let trust = Trust { insecure_http, ca_pem, fingerprint, identity: self.calls.identity.clone() };
        let sent = headers.first().and_then(|(_, value)| value.split(' ').nth(1)).map(str::to_owned);
        let (method, is_command) = (method_for(&json), json.is_some());
        let exchange =
            Exchange { method, url: format!("{url}{path}"), headers, json, max_reply_bytes: MAX_REPLY_BYTES };
        let reply = outbound::exchange(exchange, trust).await.map_err(|fault| {
            Trouble::new(if fault == outbound::WANTS_CERTIFICATE { MISSING } else { UNREACHABLE }, fault)
        })?;
        // A server at a wrong address may echo the request, so the credential is removed from the reply.
        let body = sent.map_or(reply.body.clone(), |sent| reply.body.replace(&sent, "..."));
        if let Ok(ErrorBody { error }) = serde_json::from_str(&body) {
            return Err(Trouble::new(name_for(&error.code), format!("the agent says: {:.300}", error.message)));
        }
        // A command that is refused or fails has a result all the same.
        let fault = reply.fault().filter(|_| !(is_command && matches!(reply.status, 409 | 502)));
        let parsed = serde_json::from_str(&body).ok().filter(|_| fault.is_none());
        parsed.ok_or_else(|| Trouble::new(UNREACHABLE, fault.unwrap_or("it did not answer as an agent does".into())))
    }
}

fn method_for(body: &Option<String>) -> &'static str {
    if body.is_some() { "POST" } else { "GET" }
}

fn name_for(agents_code: &str) -> &'static str {
    match agents_code {
        local_api::UNKNOWN_CREDENTIAL => STALE,
        local_api::KIND_NOT_ACCEPTED | "credential_missing" | "insufficient_permissions" => MISSING,
        local_api::KEY_DRIFT => local_api::KEY_DRIFT,
        local_api::CLOCK_DRIFT => local_api::CLOCK_DRIFT,
        local_api::OTHER_AGENT => local_api::OTHER_AGENT,
        _ => UNREACHABLE,
    }
}
