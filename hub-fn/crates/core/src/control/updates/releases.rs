//! `/releases`: manifests, as `cairn-sign release` writes them.

use cairn_model::{ApiError, ApiResult};
use cairn_protocol::{
    Timestamp,
    release::{File, Manifest, Release, Version},
    signed::{MAX_SIGNATURES, Namespace, PublicKey, signer_of},
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use super::{
    Catalog,
    catalog::{self, Published},
    parts,
};
use crate::platform::{
    Call, Created, Json, List, NoContent,
    audit::{self, Audited},
    quota, settings,
};

/// The limit is low because every range of a download reads the whole catalog.
const MAX_RELEASES: usize = 50;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Release")]
pub struct ReleaseView {
    pub version: Version,
    pub files: Vec<File>,
    /// Fingerprints. Whether a host has pinned them, only its agent decides.
    pub signers: Vec<String>,
    pub created_at: Timestamp,
}

impl ReleaseView {
    fn of(published: &Published) -> Self {
        let signers = signed_by(&published.release).unwrap_or_default();
        Self {
            version: published.version.clone(),
            files: published.manifest().map(|manifest| manifest.files).unwrap_or_default(),
            signers: signers.iter().map(|(key, _)| key.fingerprint()).collect(),
            created_at: published.created_at,
        }
    }
}

fn signed_by(release: &Release) -> ApiResult<Vec<(PublicKey, String)>> {
    if release.signatures.len() > MAX_SIGNATURES {
        return Err(ApiError::invalid(format!("the limit is {MAX_SIGNATURES} signatures on a manifest")));
    }
    let each = release.signatures.iter().map(|signature| {
        let key = signer_of(signature, Namespace::Release, release.manifest.as_bytes());
        Ok((key.map_err(|fault| ApiError::invalid(format!("the manifest's signatures: {fault}")))?, signature.clone()))
    });
    each.collect()
}

/// Lists the releases, highest version first.
pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<ReleaseView>>> {
    let mut items: Vec<_> = Catalog::read(&call.hub).await?.releases.iter().map(ReleaseView::of).collect();
    items.sort_by(|one, other| other.version.cmp(&one.version));
    Ok(Json(List::whole(items)))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Release>> {
    Ok(Json(Catalog::read(&call.hub).await?.release(&call.id)?.release.clone()))
}

/// Publishing the same manifest again adds the signatures of other keys.
pub async fn publish(call: Call, Json(release): Json<Release>) -> ApiResult<Created<ReleaseView>> {
    let manifest = Manifest::from_text(&release.manifest).map_err(|refusal| ApiError::invalid(refusal.to_string()))?;
    let (offered, version) = (signed_by(&release)?, &manifest.version);
    let enter = |catalog: Option<Catalog>| {
        let mut catalog = catalog.unwrap_or_default();
        check_files(&catalog, &manifest)?;
        let earlier = catalog.release(&version.to_string()).ok().cloned();
        let mut published = earlier.clone().unwrap_or_else(|| Published {
            version: version.clone(),
            release: Release { manifest: release.manifest.clone(), signatures: Vec::new() },
            created_at: call.now,
        });
        if published.release.manifest != release.manifest {
            let message = format!("the release {version} exists, with other files: delete it, or use a new version");
            return Err(ApiError::conflict("release_exists", message));
        }
        published.release.signatures = merged(signed_by(&published.release)?, &offered)?;
        let view = ReleaseView::of(&published);
        if earlier.is_some_and(|earlier| earlier.release == published.release) {
            return Ok(Edit::keep(view));
        }
        catalog.releases.retain(|other| other.version != *version);
        quota::check_room(catalog.releases.len(), MAX_RELEASES, "releases: delete an old one")?;
        catalog.releases.push(published);
        let event = call.event("release.publish", version).with(json!({"files": view.files, "signers": view.signers}));
        Ok(Edit::write(catalog, view).audited(event))
    };
    audit::commit(&call.hub, &catalog::key(), enter).await.map(Created)
}

fn check_files(catalog: &Catalog, manifest: &Manifest) -> ApiResult<()> {
    let is_held = |file: &&File| catalog.asset(&file.sha256).is_ok_and(|asset| asset.size_bytes == file.size_bytes);
    let Some(File { target, sha256, size_bytes }) = manifest.files.iter().find(|file| !is_held(file)) else {
        return Ok(());
    };
    let message = format!("the binary for {target} is not uploaded: {size_bytes} bytes, with the SHA-256 {sha256}");
    Err(ApiError::conflict("asset_missing", message))
}

fn merged(mut held: Vec<(PublicKey, String)>, offered: &[(PublicKey, String)]) -> ApiResult<Vec<String>> {
    for signature in offered {
        if !held.iter().any(|(key, _)| *key == signature.0) {
            held.push(signature.clone());
        }
    }
    if held.len() > MAX_SIGNATURES {
        return Err(ApiError::limit_exceeded(format!("the limit is {MAX_SIGNATURES} signatures")));
    }
    Ok(held.into_iter().map(|(_, signature)| signature).collect())
}

/// Deletes a release and its binaries, except those that another release or an installer uses.
pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let settings = settings::fresh(&call.hub).await?;
    if let Some(target) = settings.version_targets.iter().find(|target| target.version.to_string() == call.id) {
        let message = format!("it is the version set for {}: change or clear that first", target.whom());
        return Err(ApiError::conflict("release_in_use", message));
    }
    let remove = |catalog: &mut Catalog| {
        let version = catalog.release(&call.id)?.version.clone();
        let (own, others): (Vec<_>, Vec<_>) = catalog.uses().into_iter().partition(|(_, user)| **user == version);
        let freed: Vec<String> = own
            .into_iter()
            .map(|it| it.0)
            .filter(|sha256| others.iter().all(|other| other.0 != *sha256) && !catalog.is_installer(sha256))
            .collect();
        catalog.releases.retain(|other| other.version != version);
        let is_freed = |asset: &mut super::Asset| freed.iter().any(|sha256| sha256 == asset.sha256.as_str());
        let assets: Vec<_> = catalog.assets.extract_if(.., is_freed).collect();
        Ok((assets, call.event("release.delete", version).with(json!({"assets": freed}))))
    };
    for asset in audit::change(&call.hub, &catalog::key(), remove).await? {
        parts::delete(&call.hub, &asset).await;
    }
    Ok(NoContent)
}
