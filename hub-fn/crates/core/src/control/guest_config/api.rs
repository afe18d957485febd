//! `/guest-defaults`, a customer's merged config, and a guest's `GET /guest-config`.

use axum::response::Response;
use cairn_model::{ApiError, ApiResult, Scope, access::secrets::Digest};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::spreading;
use crate::{
    control::{
        config_documents::{self, check_is_whole, shown},
        desired::config_version,
        ops::{Author, revise},
    },
    platform::{
        Call, Json, Query, access,
        api::{Output, OutputShape, json_response},
        customers::{self, Document},
    },
};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "GuestConfigDocument")]
pub struct Config {
    /// Without `settings:write`, each value reads as `(hidden)`.
    pub config: Document,
}

#[derive(Deserialize, JsonSchema)]
pub struct Which {
    /// The guest's `CAIRN_CONFIG_SHA256`. Left out, the newest config, which the guest may not have been given.
    sha256: Option<Digest>,
}

/// An answer that must arrive byte for byte, since its digest is checked.
pub struct Verbatim(Box<RawValue>);

/// The SHA-256 of the whole body is the guest's `CAIRN_CONFIG_SHA256`.
#[derive(Serialize, JsonSchema)]
struct GuestConfig {
    config: Document,
    /// Keeps the digest from giving a secret away.
    salt: String,
}

impl Output for Verbatim {
    fn respond(self) -> Response {
        json_response(axum::http::StatusCode::OK, &self.0)
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        <Json<GuestConfig> as Output>::shape(schemas)
    }
}

pub async fn defaults(call: Call, (): ()) -> ApiResult<Json<Config>> {
    Ok(Json(Config {
        config: shown(config_documents::defaults(&call.hub).await?, call.caller.holds(Scope::SettingsWrite)),
    }))
}

pub async fn put_defaults(call: Call, Json(new): Json<Config>) -> ApiResult<Json<Config>> {
    check_is_whole(&new.config)?;
    spreading(&call, None, config_documents::set_defaults(&call, &new.config)).await?;
    Ok(Json(new))
}

/// A customer's merged config. A caller limited to some customers gets it without the fleet's defaults.
pub async fn of_customer(call: Call, (): ()) -> ApiResult<Json<Config>> {
    let (id, is_limited) = (customers::named(&call)?, call.caller.reach.only().is_some());
    let defaults = if is_limited { Document::new() } else { config_documents::defaults(&call.hub).await? };
    let config = config_documents::merged_over(defaults, &call.hub, &id).await?;
    Ok(Json(Config { config: shown(config, call.caller.holds(Scope::SettingsWrite)) }))
}

pub async fn own(call: Call, Query(which): Query<Which>) -> ApiResult<Verbatim> {
    let (host, name, member) = access::calling(&call)?;
    let asked = which.sha256.map(String::from);
    let sha256 = asked.as_deref().or(host.config_sha256());
    let is_held = sha256.is_some() && member.config_sha256.as_deref() == sha256;
    let version = host.managed.configs.iter().find(|version| Some(version.sha256.as_str()) == sha256);
    let version = version.filter(|version| is_held || version.guests.contains(name));
    let version = version.ok_or_else(|| ApiError::not_found("config for this guest: its spec needs `config: true`"))?;
    // Record which version the guest uses, so that it is kept. That changes only with its key, so this is one write a
    // key.
    if asked.is_some() && member.config_sha256.is_none() {
        let held = revise(Author::of(&call), host.clone(), |draft| {
            draft.managed.guests.hold_config(name, member, asked.clone());
            Ok(())
        });
        held.await?;
    }
    RawValue::from_string(config_version::read(&call.hub, host, version).await?)
        .map(Verbatim)
        .map_err(ApiError::internal)
}
