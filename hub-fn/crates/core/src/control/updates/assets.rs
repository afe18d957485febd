//! `/assets`: files, each known by its SHA-256.

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use cairn_model::{ApiError, ApiResult, Bounded, Label};
use cairn_protocol::{Timestamp, release::Version};
use schemars::{JsonSchema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Asset, Catalog, MAX_RANGE_BYTES,
    catalog::{self, Sha256},
    parts,
};
use crate::{
    control::updates,
    platform::{
        Call, Json, List, NoContent, Query,
        api::{Output, OutputShape},
        audit,
    },
};

const BINARY: &str = "application/octet-stream";

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Asset")]
pub struct AssetView {
    /// Also its id.
    pub sha256: Sha256,
    pub name: Label,
    pub size_bytes: u64,
    pub created_at: Timestamp,
    /// Those that list it.
    pub releases: Vec<Version>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Range {
    /// 0 by default.
    offset: Option<u64>,
    /// The most by default. The answer is shorter only where the file ends.
    length: Option<Bounded<1, MAX_RANGE_BYTES>>,
}

pub struct Bytes(pub(super) Vec<u8>);

impl AssetView {
    pub(super) fn of(asset: &Asset, uses: &[(String, &Version)]) -> Self {
        let mut releases: Vec<_> =
            uses.iter().filter(|(sha256, _)| sha256 == asset.sha256.as_str()).map(|(_, it)| (*it).clone()).collect();
        releases.dedup();
        let Asset { sha256, name, size_bytes, created_at, .. } = asset.clone();
        Self { sha256, name, size_bytes, created_at, releases }
    }
}

/// Newest first.
pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<AssetView>>> {
    let catalog = Catalog::read(&call.hub).await?;
    let uses = catalog.uses();
    Ok(Json(List::whole(catalog.assets.iter().rev().map(|asset| AssetView::of(asset, &uses)))))
}

pub async fn content(call: Call, Query(range): Query<Range>) -> ApiResult<Bytes> {
    let catalog = Catalog::read(&call.hub).await?;
    let length = range.length.map_or(MAX_RANGE_BYTES, Bounded::get);
    Ok(Bytes(updates::read_range(&call.hub, catalog.asset(&call.id)?, range.offset.unwrap_or(0), length).await?))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let remove = |catalog: &mut Catalog| {
        let asset = catalog.asset(&call.id)?.clone();
        if let Some((_, version)) = catalog.uses().iter().find(|(sha256, _)| *sha256 == call.id) {
            return Err(ApiError::conflict("asset_in_use", format!("the release {version} lists it: delete that")));
        }
        if catalog.is_installer(&call.id) {
            return Err(ApiError::conflict("asset_in_use", "the installer hands it out: replace or clear that"));
        }
        catalog.assets.retain(|other| other.sha256 != asset.sha256);
        let event = call.event("asset.delete", &call.id).with(json!({"name": asset.name}));
        Ok((asset, event))
    };
    parts::delete(&call.hub, &audit::change(&call.hub, &catalog::key(), remove).await?).await;
    Ok(NoContent)
}

impl Output for Bytes {
    fn respond(self) -> Response {
        ([(header::CONTENT_TYPE, BINARY)], self.0).into_response()
    }

    fn shape(_: &mut SchemaGenerator) -> OutputShape {
        OutputShape { status: StatusCode::OK, content: Some((BINARY, json_schema!({}))) }
    }
}
