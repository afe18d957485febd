//! The settings under `manage.proxmox`.

use std::path::PathBuf;

use cairn_protocol::{base_url::BaseUrl, digest, text};

use super::value::Input;

#[derive(Clone, Debug, Default, PartialEq)]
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

pub(super) fn url(typed: &str) -> Result<BaseUrl, String> {
    let url = Some(typed.parse::<BaseUrl>()?).filter(BaseUrl::is_https);
    url.ok_or_else(|| "Proxmox's API is at an https:// address".into())
}

pub(super) fn token_file(input: Input) -> Result<PathBuf, String> {
    if input.text.contains('!') && input.text.contains('=') {
        return Err("this is a token: put it in a file, and name the file".into());
    }
    input.path()
}

pub(super) fn fingerprint(typed: &str) -> Result<String, String> {
    let digits = Some(typed.replace(':', "").to_ascii_lowercase()).filter(|it| digest::is_sha256(it));
    digits.ok_or_else(|| "expected a SHA-256 in 64 hexadecimal digits".into())
}

pub(super) fn container_template(typed: &str) -> Result<String, String> {
    let (storage, file) = typed.split_once(":vztmpl/").ok_or("expected STORAGE:vztmpl/FILE")?;
    Ok(format!("{}:vztmpl/{}", name(storage)?, template_name(file)?))
}

pub(super) fn name(typed: &str) -> Result<String, String> {
    let is_name = text::is_plain(typed, b"-_.") && typed.starts_with(|c: char| c.is_ascii_alphanumeric());
    is_name.then(|| typed.into()).ok_or_else(|| "expected a name of letters, digits, '-', '_' or '.'".into())
}

/// The hub chooses the version, so the name must begin with something that it does not choose.
pub(super) fn template_name(typed: &str) -> Result<String, String> {
    let is_pattern = typed.contains("{version}") && name(&typed.replace("{version}", "-")).is_ok();
    is_pattern.then(|| typed.into()).ok_or_else(|| "expected a name such as controller-{version}".into())
}
