//! `/installers`: the agent binaries that new hosts download. They are unsigned, as a new host has no key to check
//! with.

use cairn_model::{ApiError, ApiResult, fields::checked_text};
use cairn_protocol::release::{File, is_target};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Asset, Catalog, MAX_RANGE_BYTES,
    assets::Bytes,
    catalog::{self, Installer, Sha256},
    parts,
};
use crate::{
    control::updates,
    platform::{
        Call, Hub, Json, List, Query,
        audit::{self, Audited},
    },
};

const MAX_INSTALLERS: usize = 32;

checked_text! {
    Triple,
    schema: {"pattern": "^[a-z][a-z0-9_.]*-[a-z0-9_.-]*$", "maxLength": 64},
    rule: "a target is a triple such as x86_64-unknown-linux-musl",
    check: is_target
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Installers {
    /// By target, the digest of an asset. Empty withdraws them all.
    #[schemars(length(max = MAX_INSTALLERS))]
    pub items: Vec<NewInstaller>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewInstaller {
    pub target: Triple,
    pub sha256: Sha256,
}

#[derive(Deserialize, JsonSchema)]
pub struct Start {
    offset: Option<u64>,
}

pub async fn offered(hub: &Hub) -> ApiResult<Vec<File>> {
    Ok(Catalog::read(hub).await?.installer_files())
}

pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<File>>> {
    Ok(Json(List::whole(offered(&call.hub).await?)))
}

/// Serves an installer's bytes. The route is public, so it refuses every other asset.
pub async fn content(hub: &Hub, sha256: &str, Query(start): Query<Start>) -> ApiResult<Bytes> {
    let catalog = Catalog::read(hub).await?;
    let asset = catalog.asset(sha256).ok().filter(|_| catalog.is_installer(sha256));
    let asset = asset.ok_or_else(|| ApiError::not_found("agent on offer"))?;
    Ok(Bytes(updates::read_range(hub, asset, start.offset.unwrap_or(0), MAX_RANGE_BYTES).await?))
}

/// Replaces the installers. The old binaries are deleted, unless a release lists them.
pub async fn replace(call: Call, Json(Installers { items }): Json<Installers>) -> ApiResult<Json<List<File>>> {
    if items.len() > MAX_INSTALLERS {
        return Err(ApiError::invalid(format!("the limit is {MAX_INSTALLERS} targets")));
    }
    let change = |catalog: Option<Catalog>| {
        let earlier = catalog.unwrap_or_default();
        let mut catalog = earlier.clone();
        catalog.installers.clear();
        for NewInstaller { target, sha256 } in &items {
            if catalog.installers.iter().any(|other| other.target == target.as_str()) {
                return Err(ApiError::conflict("target_repeated", format!("{target} is listed twice")));
            }
            if catalog.asset(sha256.as_str()).is_err() {
                return Err(ApiError::conflict("asset_missing", format!("the binary for {target} is not uploaded")));
            }
            catalog.installers.push(Installer { target: target.to_string(), sha256: sha256.clone() });
        }
        let files = catalog.installer_files();
        if files == earlier.installer_files() {
            return Ok(Edit::keep((files, Vec::new())));
        }
        let uses = earlier.uses();
        let is_freed = |asset: &mut Asset| {
            let sha256 = asset.sha256.as_str();
            let is_kept = files.iter().any(|file| file.sha256 == sha256) || uses.iter().any(|(used, _)| used == sha256);
            earlier.is_installer(sha256) && !is_kept
        };
        let freed: Vec<_> = catalog.assets.extract_if(.., is_freed).collect();
        let event = call.event("installers.replace", "installers").with(json!({"files": files}));
        Ok(Edit::write(catalog, (files, freed)).audited(event))
    };
    let (items, freed) = audit::commit(&call.hub, &catalog::key(), change).await?;
    for asset in &freed {
        parts::delete(&call.hub, asset).await;
    }
    Ok(Json(List::whole(items)))
}
