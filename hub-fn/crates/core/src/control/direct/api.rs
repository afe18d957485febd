//! `/hosts/{id}/direct` and `/hosts/{id}/live`.

use axum::http::StatusCode;
use cairn_model::{
    ApiError, ApiResult, Host,
    host::direct::{Address, Direct},
};
use cairn_protocol::{
    base_url::BaseUrl,
    digest,
    local_api::{HOST_SCOPE, MIN_SECRET_CHARS},
    report::Report,
    text,
    token::Token,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Kind,
    call::{AgentClient, OFF},
};
use crate::{
    platform::{
        Call, Json, NoContent, hosts,
        outbound::{self, Trust},
    },
    telemetry::reports::{self, head},
};

const MAX_SECRET_BYTES: usize = 1000;
/// The limit is small because the certificates are in the host's record, which every report reads.
const MAX_CA_BYTES: usize = 8 << 10;

/// Replaces all that was set. A secret is never carried over.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewDirect {
    /// Where the agent's local API is.
    pub url: String,
    #[serde(default, skip_serializing_if = "Kind::is_default")]
    pub credential: Kind,
    /// The static token or the HMAC key. It is never shown again.
    pub secret: Option<Token>,
    /// Authorities to trust in place of the public ones.
    pub ca_pem: Option<String>,
    /// Or the SHA-256 of the one certificate to trust.
    pub fingerprint: Option<String>,
    #[serde(default)]
    pub insecure_http: bool,
}

impl NewDirect {
    fn check(self) -> Result<(Address, Option<Token>), String> {
        let Self { url, credential, secret, ca_pem, fingerprint, insecure_http } = self;
        outbound::check_url_with(&url, &Trust { insecure_http, ..Trust::default() })?;
        let url: BaseUrl = url.parse()?;
        if !url.path().is_empty() {
            return Err("url takes no path: the agent checks a signature against the path that it sees".into());
        }
        if usize::from(ca_pem.is_some()) + usize::from(fingerprint.is_some()) > usize::from(url.is_https()) {
            return Err("give one of ca_pem and fingerprint, and only with https://".into());
        }
        if ca_pem.as_ref().is_some_and(|pem| pem.len() > MAX_CA_BYTES) {
            return Err("ca_pem is over the limit of 8 KiB".into());
        }
        ca_pem.as_deref().map(outbound::authorities).transpose()?;
        // Also accept the form that openssl prints, with a label and colons.
        let digits = |typed: String| text::trim(typed.rsplit('=').next().unwrap_or_default()).replace(':', "");
        let fingerprint = fingerprint.map(|typed| digits(typed).to_ascii_lowercase());
        if fingerprint.as_ref().is_some_and(|digits| !digest::is_sha256(digits)) {
            return Err("fingerprint is the certificate's SHA-256, in hexadecimal".into());
        }
        let secret = secret.map(|secret| Token::new(text::trim(secret.expose())));
        let is_usable = |secret: &str| {
            (MIN_SECRET_CHARS..=MAX_SECRET_BYTES).contains(&secret.len())
                && secret.bytes().all(|b| b.is_ascii_graphic())
        };
        match (credential, &secret) {
            (Kind::CommandToken, None) => {}
            (Kind::CommandToken, Some(_)) => return Err("a secret goes with the credential token or hmac".into()),
            (_, Some(secret)) if is_usable(secret.expose()) => {}
            _ => {
                return Err("this credential needs its secret each time: 32 to 1,000 ASCII characters, no space".into());
            }
        }
        let credential = credential.name().into();
        Ok((Address { url: url.to_string(), credential, ca_pem, fingerprint, insecure_http }, secret))
    }
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Address>> {
    hosts::read_named(&call).await?.direct.map(|direct| Json(direct.address)).ok_or_else(absent)
}

pub async fn put(call: Call, Json(new): Json<NewDirect>) -> ApiResult<Json<Address>> {
    let id = hosts::read_named(&call).await?.id;
    let calls = call.hub.options.direct_calls.as_ref().ok_or_else(|| ApiError::conflict("direct_calls_off", OFF))?;
    let (address, secret) = new.check().map_err(ApiError::invalid)?;
    let set = |host: &mut Host| {
        let seal = |it: &Token| calls.key.seal(&address.context(host), it.expose().as_bytes(), &*call.hub.entropy);
        let secret = secret.as_ref().map(seal);
        host.direct = Some(Direct { address: address.clone(), secret });
        Ok(json!({"url": address.url, "credential": address.credential}))
    };
    hosts::change(&call, &id, "host.direct_set", set).await?;
    Ok(Json(address))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let clear = |host: &mut Host| host.direct.take().map(|_| Value::Null).ok_or_else(absent);
    hosts::change(&call, &hosts::named(&call)?, "host.direct_clear", clear).await.map(|_| NoContent)
}

/// Fetches a fresh report from the agent, and stores none of it.
pub async fn live(call: Call, (): ()) -> ApiResult<Json<Report>> {
    let host = hosts::read_named(&call).await?;
    let client = AgentClient::to(&call.hub, &host).ok_or_else(absent)?;
    let report = head::report_of(&call.hub, &host).await?;
    let agent = report.and_then(|report| report.agent?.identity).unwrap_or_default();
    let read = async { client?.read("/status", HOST_SCOPE, &agent).await };
    let report = read.await.map_err(|trouble| ApiError::new(StatusCode::BAD_GATEWAY, trouble.name, trouble.message))?;
    Ok(Json(reports::shown::shown_report(&call, report)))
}

fn absent() -> ApiError {
    ApiError::not_found("direct address")
}
