//! Finds `CAIRN_SECRET`. On loopback it may be left unset, and is then kept in a file outside the store.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow, bail};
use cairn_client::environment::variable;
use cairn_model::keyring::HubSecret;
use cairn_store::{
    Location,
    ambient::{Entropy, System},
    sync_folder,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exposure {
    Loopback,
    Network,
    Lambda,
}

pub fn from_environment(name: &str) -> anyhow::Result<Option<HubSecret>> {
    variable(name)?.map(|secret| secret.parse().map_err(|fault| anyhow!("{name} {fault}"))).transpose()
}

pub(super) fn required_at(exposure: Exposure) -> anyhow::Result<Option<HubSecret>> {
    let secret = from_environment("CAIRN_SECRET")?;
    if secret.is_none() && exposure != Exposure::Loopback {
        bail!("off loopback and on Lambda, CAIRN_SECRET must be set: 32 characters or more, kept outside the store");
    }
    Ok(secret)
}

/// The secret of a store that has one already.
pub fn resolve(store: &Location) -> anyhow::Result<HubSecret> {
    from_environment("CAIRN_SECRET")?.map_or_else(|| local(store, true), Ok)
}

pub(super) fn local(store: &Location, store_has_keys: bool) -> anyhow::Result<HubSecret> {
    let places = places(store)?;
    if !places.iter().any(|path| path.exists()) && !store_has_keys {
        let secret = hex::encode((&System as &dyn Entropy).bytes::<32>());
        if let Some(path) = places.iter().find(|path| publish(path, &secret).is_ok() || path.exists()) {
            tracing::info!(file = %path.display(), "CAIRN_SECRET is not set, so one was made; back it up");
        }
    }
    let Some(path) = places.iter().find(|path| path.exists()) else {
        let places: Vec<_> = places.iter().map(|path| path.display().to_string()).collect();
        bail!("set CAIRN_SECRET: it is not in the environment, and there is no {}", places.join(" or "));
    };
    let text = fs::read(path)
        .map_err(anyhow::Error::from)
        .and_then(|bytes| cairn_protocol::text::decode(&bytes).map_err(anyhow::Error::msg));
    text.and_then(|text| text.parse().map_err(anyhow::Error::msg))
        .with_context(|| format!("the secret in {}", path.display()))
}

/// Where the secret's file may be: beside a directory store, or else in the user's state directory.
fn places(store: &Location) -> anyhow::Result<Vec<PathBuf>> {
    let beside = match store {
        Location::Directory(path) => Some(path.canonicalize()?.with_added_extension("secret")),
        Location::S3 { .. } => None,
    };
    let state =
        variable("XDG_STATE_HOME")?.map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    Ok(beside.into_iter().chain(state.map(|folder| folder.join("cairn/secret"))).collect())
}

/// Writes the secret's file atomically, and never over the file of a hub that started at the same moment.
fn publish(path: &Path, secret: &str) -> io::Result<()> {
    let folder = path.parent().ok_or(io::ErrorKind::NotFound)?;
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{secret}")?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    sync_folder(folder)
}
