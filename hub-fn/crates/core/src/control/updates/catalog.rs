//! The one record that lists uploads, assets and releases, so that no release can name an asset that is gone.

use cairn_model::{ApiError, ApiResult, Label, Prefix, RecordId, fields::checked_text};
use cairn_protocol::{
    Timestamp, digest,
    release::{File, Manifest, Release, Version},
};
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::Hub;

/// An upload that is not finished within this time is abandoned.
pub const UPLOAD_SECONDS: i64 = 6 * 3600;

checked_text! {
    Sha256,
    schema: {"pattern": "^[0-9a-f]{64}$"},
    rule: "a SHA-256 is 64 hexadecimal digits in lower case",
    check: digest::is_sha256
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Catalog {
    /// Uploads whose digest is not verified yet. They are never served.
    pub(super) uploads: Vec<Asset>,
    pub(super) assets: Vec<Asset>,
    pub(super) releases: Vec<Published>,
    /// What the install scripts hand out, to anyone: one asset for each target.
    pub(super) installers: Vec<Installer>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Asset {
    /// The upload's id, which names the folder of its parts and is never reused.
    pub(super) upload: RecordId,
    pub name: Label,
    pub sha256: Sha256,
    pub size_bytes: u64,
    pub created_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Published {
    pub version: Version,
    pub release: Release,
    pub created_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Installer {
    pub target: String,
    pub sha256: Sha256,
}

pub(super) fn key() -> ObjectKey<Catalog> {
    Prefix::Catalog.key()
}

impl Catalog {
    pub async fn read(hub: &Hub) -> StoreResult<Self> {
        Ok(hub.records.read(&key()).await?.unwrap_or_default())
    }

    pub fn binary(&self, version: &Version, target: &str) -> Option<&Asset> {
        let manifest = self.release(&version.to_string()).ok()?.manifest()?;
        self.asset(&manifest.file_for(target)?.sha256).ok()
    }

    /// The highest version that is not a pre-release.
    pub fn newest(&self) -> Option<&Version> {
        self.releases.iter().map(|it| &it.version).filter(|version| !version.to_string().contains('-')).max()
    }

    pub(super) fn asset(&self, sha256: &str) -> ApiResult<&Asset> {
        self.assets.iter().find(|asset| asset.sha256.as_str() == sha256).ok_or_else(|| ApiError::not_found("asset"))
    }

    pub(super) fn upload(&self, id: &str, now: Timestamp) -> ApiResult<&Asset> {
        let upload = self.uploads.iter().find(|upload| upload.upload.as_str() == id && !upload.is_given_up(now));
        upload.ok_or_else(|| ApiError::not_found("upload under way"))
    }

    pub(super) fn release(&self, version: &str) -> ApiResult<&Published> {
        self.releases.iter().find(|it| it.version.to_string() == version).ok_or_else(|| ApiError::not_found("release"))
    }

    pub(super) fn is_installer(&self, sha256: &str) -> bool {
        self.installers.iter().any(|installer| installer.sha256.as_str() == sha256)
    }

    pub(super) fn installer_files(&self) -> Vec<File> {
        let file = |Installer { target, sha256, .. }: &Installer| {
            let size_bytes = self.asset(sha256.as_str()).ok()?.size_bytes;
            Some(File { target: target.clone(), sha256: sha256.to_string(), size_bytes })
        };
        self.installers.iter().filter_map(file).collect()
    }

    /// Each asset's digest, once for every release that lists it.
    pub(super) fn uses(&self) -> Vec<(String, &Version)> {
        let files = |it: &Published| it.manifest().into_iter().flat_map(|manifest| manifest.files);
        self.releases.iter().flat_map(|it| files(it).map(|file| (file.sha256, &it.version))).collect()
    }
}

impl Asset {
    pub(super) fn is_given_up(&self, now: Timestamp) -> bool {
        now.seconds_since(self.created_at) >= UPLOAD_SECONDS
    }
}

impl Published {
    /// The parsed manifest, or `None` if only a newer hub can read it.
    pub fn manifest(&self) -> Option<Manifest> {
        Manifest::from_text(&self.release.manifest).ok()
    }
}
