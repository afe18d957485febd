//! Signing a release of the agent. Each signer hashes the binaries again, and never trusts an earlier signer's digests.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    digest,
    release::{File, MAX_BINARY_BYTES, Manifest, Release, Version, binary_name, is_target},
    signed::{MAX_SIGNATURES, Namespace, signer_of},
};

use crate::{
    Result,
    arguments::Arguments,
    files,
    key::Keys,
    terminal::{self, say},
};

pub fn sign(version: Version, binaries: &[PathBuf], arguments: &Arguments) -> Result<()> {
    let mut keys = Keys::load(&arguments.keys)?;
    let mut files = binaries.iter().map(|binary| measure(binary)).collect::<Result<Vec<_>>>()?;
    files.sort_by(|one, other| one.target.cmp(&other.target));
    let manifest = Manifest { version, files };
    let text = manifest.to_text().map_err(|refusal| refusal.to_string())?;
    let out = arguments.out.as_deref().unwrap_or(Path::new("release.json"));
    let mut release = match out.exists() {
        true => files::json(out, "a release")?,
        false => Release { manifest: text, signatures: Vec::new() },
    };
    check_same(&release, &manifest).map_err(|fault| files::fault_in(out, fault))?;
    let signer = |signature: &String| signer_of(signature, Namespace::Release, release.manifest.as_bytes());
    let signers: Vec<_> = release
        .signatures
        .iter()
        .map(signer)
        .collect::<std::result::Result<_, _>>()
        .map_err(|it| files::fault_in(out, it))?;

    terminal::show(&describe(&manifest))?;
    for key in keys.public().into_iter().cloned().collect::<Vec<_>>() {
        if signers.contains(&key) {
            say(&format!("{} has signed it already.", key.fingerprint()))?;
            continue;
        }
        if release.signatures.len() >= MAX_SIGNATURES {
            return Err(files::fault_in(out, format!("it is at the limit of {MAX_SIGNATURES} signatures")));
        }
        release.signatures.push(keys.sign(&key, Namespace::Release, &release.manifest)?);
        files::save_json(out, &release)?;
        say(&format!("Signed with {}.", key.fingerprint()))?;
    }
    say(&format!("{} has {} signature(s).", out.display(), release.signatures.len()))
}

fn measure(binary: &Path) -> Result<File> {
    let (target, path) = locate(binary).ok_or_else(|| {
        files::fault_in(binary, "its target is not known: give dist/<target>/cairn-agent[.exe], or TARGET=FILE")
    })?;
    let bytes = files::bytes(path, MAX_BINARY_BYTES)?;
    Ok(File { target: target.into(), sha256: digest::sha256(&bytes), size_bytes: bytes.len() as u64 })
}

fn locate(binary: &Path) -> Option<(&str, &Path)> {
    if let Some((target, path)) = binary.to_str().and_then(|it| it.split_once('=')).filter(|it| is_target(it.0)) {
        return Some((target, Path::new(path)));
    }
    let target = binary.parent()?.file_name()?.to_str()?;
    (is_target(target) && binary.file_name()? == binary_name(target)).then_some((target, binary))
}

fn check_same(release: &Release, ours: &Manifest) -> Result<()> {
    let theirs = Manifest::from_text(&release.manifest).map_err(|refusal| refusal.to_string())?;
    if theirs.version != ours.version {
        return Err(format!("it is the release of version {}: delete it, or use --out", theirs.version));
    }
    let mut targets = theirs.files.iter().chain(&ours.files).map(|file| file.target.as_str());
    let Some(target) = targets.find(|target| theirs.file_for(target) != ours.file_for(target)) else { return Ok(()) };
    Err(match (theirs.file_for(target), ours.file_for(target)) {
        (Some(_), Some(_)) => format!("it lists a different binary for {target}"),
        (Some(_), None) => format!("it also lists {target}: give that binary too"),
        (None, _) => format!("it does not list {target}"),
    })
}

fn describe(Manifest { version, files }: &Manifest) -> Vec<String> {
    let line = |File { target, sha256, size_bytes }: &File| format!("{target}: {size_bytes} bytes, SHA-256 {sha256}");
    [format!("Release version {version} of the agent")].into_iter().chain(files.iter().map(line)).collect()
}
