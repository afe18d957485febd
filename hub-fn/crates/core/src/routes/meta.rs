//! Routes about the hub itself. None touches the store, since two of them are public and each read costs money.

use cairn_model::ApiResult;
use cairn_store::format::FORMAT;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::openapi;
use crate::platform::{Call, Json};

#[derive(Serialize, JsonSchema)]
pub struct Health {
    status: &'static str,
}

#[derive(Serialize, JsonSchema)]
pub struct Version {
    version: &'static str,
    store_format: u64,
}

pub async fn health(_: Call, (): ()) -> ApiResult<Json<Health>> {
    Ok(Json(Health { status: "ok" }))
}

pub async fn version(_: Call, (): ()) -> ApiResult<Json<Version>> {
    Ok(Json(Version { version: crate::VERSION, store_format: FORMAT }))
}

pub async fn openapi(_: Call, (): ()) -> ApiResult<Json<Value>> {
    Ok(Json(openapi::document()))
}
