//! The settings under `manage.proxmox`.

use std::path::PathBuf;

use cairn_protocol::{base_url::BaseUrl, digest, orders::Policy};
use serde_json::Value;

use super::{Key, boolean, manage::each, number};

#[derive(Clone, Debug, PartialEq)]
pub struct ProxmoxSettings {
    pub url: Option<BaseUrl>,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Of the node's certificate, in lower-case hexadecimal.
    pub fingerprint: Option<String>,
    pub node: Option<String>,
    /// For guests' disks.
    pub storage: Option<String>,
    pub bridge: String,
    pub root_gib: u32,
    pub disposable_roots: bool,
    pub boot_seconds: u32,
    pub backup_storages: Vec<String>,
}

impl Default for ProxmoxSettings {
    fn default() -> Self {
        Self {
            url: None,
            token_file: None,
            ca_file: None,
            fingerprint: None,
            node: None,
            storage: None,
            bridge: "vmbr0".into(),
            root_gib: 8,
            disposable_roots: false,
            boot_seconds: 180,
            backup_storages: Vec::new(),
        }
    }
}

impl ProxmoxSettings {
    pub(super) fn apply(
        &mut self,
        policy: &mut Policy,
        key: Key,
        value: &str,
        path: Result<PathBuf, &str>,
    ) -> Result<(), String> {
        match key {
            Key::ProxmoxUrl => {
                let url = Some(value.parse::<BaseUrl>()?).filter(BaseUrl::is_https);
                self.url = Some(url.ok_or("Proxmox's API is at an https:// address")?);
            }
            Key::ProxmoxTokenFile if value.contains('!') && value.contains('=') => {
                return Err("this is a token: put it in a file, and name the file".into());
            }
            Key::ProxmoxTokenFile => self.token_file = Some(path?),
            Key::ProxmoxCaFile => self.ca_file = Some(path?),
            Key::ProxmoxFingerprint => {
                let digits = Some(value.replace(':', "").to_ascii_lowercase()).filter(|it| digest::is_sha256(it));
                self.fingerprint = Some(digits.ok_or("expected a SHA-256 in 64 hexadecimal digits")?);
            }
            Key::ProxmoxNode => self.node = Some(name(value)?),
            Key::ProxmoxStorage => self.storage = Some(name(value)?),
            Key::ProxmoxBridge => self.bridge = name(value)?,
            Key::ProxmoxLxcImage => {
                let (storage, file) = value.split_once(":vztmpl/").ok_or("expected STORAGE:vztmpl/FILE")?;
                policy.lxc_image = Some(format!("{}:vztmpl/{}", name(storage)?, pattern(file)?));
            }
            Key::ProxmoxQemuImage => policy.qemu_image = Some(pattern(value)?),
            Key::ProxmoxRootGib => self.root_gib = number(value, 1..=1 << 16)?,
            Key::ProxmoxDisposableRoots => self.disposable_roots = boolean(value)?,
            Key::ProxmoxBootSeconds => self.boot_seconds = number(value, 1..=3600)?,
            Key::ProxmoxBackupStorages => self.backup_storages = each(value, name)?,
            _ => {}
        }
        Ok(())
    }

    pub(super) fn shown(&self, policy: &Policy, key: Key) -> Value {
        let path = |path: &Option<PathBuf>| path.as_ref().map(|path| path.display().to_string()).into();
        match key {
            Key::ProxmoxUrl => self.url.as_ref().map(BaseUrl::to_string).into(),
            Key::ProxmoxTokenFile => path(&self.token_file),
            Key::ProxmoxCaFile => path(&self.ca_file),
            Key::ProxmoxFingerprint => self.fingerprint.clone().into(),
            Key::ProxmoxNode => self.node.clone().into(),
            Key::ProxmoxStorage => self.storage.clone().into(),
            Key::ProxmoxBridge => self.bridge.clone().into(),
            Key::ProxmoxLxcImage => policy.lxc_image.clone().into(),
            Key::ProxmoxQemuImage => policy.qemu_image.clone().into(),
            Key::ProxmoxRootGib => self.root_gib.into(),
            Key::ProxmoxDisposableRoots => self.disposable_roots.into(),
            Key::ProxmoxBootSeconds => self.boot_seconds.into(),
            Key::ProxmoxBackupStorages => self.backup_storages.clone().into(),
            _ => Value::Null,
        }
    }
}

fn name(typed: &str) -> Result<String, String> {
    let is_plain = typed.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    let is_name = is_plain && typed.starts_with(|c: char| c.is_ascii_alphanumeric());
    is_name.then(|| typed.into()).ok_or_else(|| "expected a name of letters, digits, '-', '_' or '.'".into())
}

/// The hub chooses the version, so the name must begin with something that it does not choose.
fn pattern(typed: &str) -> Result<String, String> {
    let is_pattern = typed.contains("{version}") && name(&typed.replace("{version}", "-")).is_ok();
    is_pattern.then(|| typed.into()).ok_or_else(|| "expected a name such as controller-{version}".into())
}
