//! `/uploads`: begin, send the parts, finish. Only a finished upload is an asset.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_model::{ApiError, ApiResult, Bounded, Label, RecordId};
use cairn_protocol::{Timestamp, release::MAX_BINARY_BYTES};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Asset, Catalog, PART_BYTES,
    assets::AssetView,
    catalog::{self, Sha256, UPLOAD_SECONDS},
    parts,
};
use crate::platform::{
    Call, Created, Json, NoContent,
    audit::{self, Audited},
    quota,
};

/// The limit on assets, counting unfinished uploads.
const MAX_ASSETS: usize = 500;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUpload {
    pub name: Label,
    /// Of the whole file.
    pub sha256: Sha256,
    pub size_bytes: Bounded<1, { MAX_BINARY_BYTES as u32 }>,
}

#[derive(Serialize, JsonSchema)]
pub struct Upload {
    pub id: RecordId,
    /// The size of every part but the last.
    pub part_bytes: u64,
    pub expires_at: Timestamp,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UploadPart {
    pub offset: u64,
    /// In base64.
    pub data: String,
}

pub async fn begin(call: Call, Json(new): Json<NewUpload>) -> ApiResult<Created<Upload>> {
    let upload = Asset {
        upload: RecordId::random(&*call.hub.entropy),
        name: new.name,
        sha256: new.sha256,
        size_bytes: new.size_bytes.get().into(),
        created_at: call.now,
    };
    let enter = |catalog: Option<Catalog>| {
        let mut catalog = catalog.unwrap_or_default();
        if catalog.asset(upload.sha256.as_str()).is_ok() {
            return Err(ApiError::conflict("asset_exists", "the hub has a file with this digest already"));
        }
        let under_way = catalog.uploads.iter().filter(|upload| !upload.is_given_up(call.now));
        quota::check_room(catalog.assets.len() + under_way.count(), MAX_ASSETS, "assets: delete some")?;
        catalog.uploads.push(upload.clone());
        Ok(Edit::write(catalog, ()))
    };
    call.hub.records.update(&catalog::key(), enter).await?;
    Ok(Created(Upload { id: upload.upload, part_bytes: PART_BYTES, expires_at: call.now.plus_seconds(UPLOAD_SECONDS) }))
}

pub async fn put_part(call: Call, Json(part): Json<UploadPart>) -> ApiResult<NoContent> {
    let catalog = Catalog::read(&call.hub).await?;
    let upload = catalog.upload(&call.id, call.now)?;
    let bytes = BASE64_STANDARD.decode(part.data).map_err(|_| ApiError::invalid("a part's data is not base64"))?;
    parts::write(&call.hub, upload, part.offset, bytes).await.map(|()| NoContent)
}

/// Verifies the upload's digest, and makes it an asset. It is safe to repeat.
pub async fn finish(call: Call, (): ()) -> ApiResult<Created<AssetView>> {
    let catalog = Catalog::read(&call.hub).await?;
    if let Some(finished) = catalog.assets.iter().find(|asset| asset.upload.as_str() == call.id) {
        return Ok(Created(AssetView::of(finished, &catalog.uses())));
    }
    let upload = catalog.upload(&call.id, call.now)?;
    let found = parts::digest(&call.hub, upload).await?;
    if found != upload.sha256.as_str() {
        let message = format!("the parts have the SHA-256 {found}, and not {}: begin again", upload.sha256);
        return Err(ApiError::conflict("digest_mismatch", message));
    }
    let promote = |catalog: Option<Catalog>| {
        let mut catalog = catalog.unwrap_or_default();
        // Another upload of the same file finished first. This one is left to expire.
        if let Ok(twin) = catalog.asset(&found) {
            return Ok(Edit::keep(AssetView::of(twin, &catalog.uses())));
        }
        let asset = catalog.upload(&call.id, call.now)?.clone();
        let view = AssetView::of(&asset, &[]);
        let event =
            call.event("asset.upload", &found).with(json!({"name": asset.name, "size_bytes": asset.size_bytes}));
        catalog.uploads.retain(|upload| upload.upload != asset.upload);
        catalog.assets.push(asset);
        Ok(Edit::write(catalog, view).audited(event))
    };
    audit::commit(&call.hub, &catalog::key(), promote).await.map(Created)
}
