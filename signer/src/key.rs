//! The operator's keys. A private key is not decrypted or used until there is something to sign.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    signed::{Namespace, PublicKey, signer_of},
    text,
};
use ssh_key::{Algorithm, HashAlg, LineEnding, PrivateKey};
use zeroize::Zeroizing;

use crate::{Result, files, ssh_keygen, terminal};

const MAX_KEY_FILE_BYTES: u64 = 1 << 20;
const PASSPHRASE_ATTEMPTS: usize = 3;
const BEGIN: &str = "-----BEGIN OPENSSH PRIVATE KEY-----";
const END: &str = "-----END OPENSSH PRIVATE KEY-----";
const MAKE_ONE: &str = "make one with `ssh-keygen -t ed25519` or `-t ed25519-sk`";

pub struct Keys(Vec<Key>);

struct Key {
    path: PathBuf,
    public: PublicKey,
    secret: Secret,
}

enum Secret {
    /// Encrypted, if its file is, until it first signs.
    InMemory(Box<PrivateKey>),
    InAgent,
    /// The file of its handle, as OpenSSH writes it.
    OnHardware(Zeroizing<Vec<u8>>),
}

impl Keys {
    /// A key that is named twice counts once.
    pub fn load(paths: &[PathBuf]) -> Result<Self> {
        let mut keys = Vec::<Key>::new();
        for path in paths {
            let bytes = Zeroizing::new(files::bytes(path, MAX_KEY_FILE_BYTES)?);
            let (public, secret) = parse(&bytes).map_err(|fault| files::fault_in(path, fault))?;
            if matches!(&secret, Secret::InMemory(key) if !key.is_encrypted()) {
                #[cfg(unix)]
                warn_if_shared(path);
            }
            if keys.iter().all(|key| key.public != public) {
                keys.push(Key { path: path.clone(), public, secret });
            }
        }
        Ok(Self(keys))
    }

    pub fn public(&self) -> Vec<&PublicKey> {
        self.0.iter().map(|key| &key.public).collect()
    }

    /// An armored signature, which has passed the check that an agent makes.
    pub fn sign(&mut self, public: &PublicKey, namespace: Namespace, message: &str) -> Result<String> {
        let key = self.0.iter_mut().find(|key| key.public == *public).ok_or("that key was not given")?;
        key.sign(namespace, message).map_err(|fault| files::fault_in(&key.path, fault))
    }
}

impl Key {
    fn sign(&mut self, namespace: Namespace, message: &str) -> Result<String> {
        let signature = match &mut self.secret {
            Secret::InMemory(key) => {
                if key.is_encrypted() {
                    **key = unlock(key, &self.path)?;
                }
                let signature = key.sign(namespace.name(), HashAlg::Sha512, message.as_bytes());
                signature
                    .and_then(|it| it.to_pem(LineEnding::LF))
                    .map_err(|error| format!("it cannot sign: {error}"))?
            }
            Secret::InAgent => ssh_keygen::sign_in_agent(&self.public, namespace, message)?,
            Secret::OnHardware(handle) => ssh_keygen::sign_on_hardware(&self.path, handle, namespace, message)?,
        };
        match signer_of(&signature, namespace, message.as_bytes()) {
            Ok(signer) if signer == self.public => Ok(signature),
            Ok(other) => Err(format!("another key signed, {}", other.fingerprint())),
            Err(fault) => Err(fault.to_string()),
        }
    }
}

fn unlock(key: &PrivateKey, path: &Path) -> Result<PrivateKey> {
    let mut prompt = format!("Passphrase for {}: ", path.display());
    for _ in 0..PASSPHRASE_ATTEMPTS {
        let passphrase = terminal::passphrase(&prompt).map_err(|error| {
            format!(
                "its passphrase cannot be asked for on a terminal ({error}): add it to ssh-agent, and give its .pub"
            )
        })?;
        match key.decrypt(passphrase.as_bytes()) {
            Ok(key) => return Ok(key),
            Err(_) => prompt = "That is not it. Passphrase: ".into(),
        }
    }
    Err("the passphrase is wrong, or the file is damaged".into())
}

#[cfg(unix)]
fn warn_if_shared(path: &Path) {
    use std::os::unix::fs::PermissionsExt;
    if path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o044 != 0) {
        terminal::complain(&files::fault_in(path, "warning: it has no passphrase, and other users can read it"));
    }
}

/// No error quotes the file.
fn parse(bytes: &[u8]) -> Result<(PublicKey, Secret)> {
    let saved = Zeroizing::new(text::decode(bytes).map_err(|fault| format!("it is not a key in text: {fault}"))?);
    let saved = text::trim(&saved);
    if let Some((_, rest)) = saved.split_once(BEGIN) {
        return parse_private(rest.split_once(END).ok_or("the key is cut short")?.0);
    }
    let words: Vec<_> = saved.split_whitespace().take(2).collect();
    match words[..] {
        [first, ..] if first.starts_with("PuTTY-User-Key-File") => {
            Err("it is a PuTTY key: in PuTTYgen, use Conversions > Export OpenSSH key".into())
        }
        ["----", "BEGIN"] => Err("it is an SSH2 public key: convert it with `ssh-keygen -i -f`".into()),
        _ if saved.contains("-----BEGIN ") => Err(format!("it is PEM, not an OpenSSH Ed25519 key: {MAKE_ONE}")),
        [algorithm, encoded] if ["ssh-", "ecdsa-", "sk-"].iter().any(|start| algorithm.starts_with(start)) => {
            if saved.contains('\n') {
                return Err("it has several lines, and should hold one public key".into());
            }
            Ok((public_key(&format!("{algorithm} {encoded}"))?, Secret::InAgent))
        }
        _ => Err(format!("it is not an OpenSSH key: {MAKE_ONE}")),
    }
}

fn parse_private(body: &str) -> Result<(PublicKey, Secret)> {
    // The parser takes only lines as OpenSSH breaks them, which pasting does not keep.
    let encoded = Zeroizing::new(body.split_whitespace().map(text::trim).collect::<String>());
    let lines: Vec<_> =
        [BEGIN.as_bytes()].into_iter().chain(encoded.as_bytes().chunks(70)).chain([END.as_bytes(), b""]).collect();
    let clean = Zeroizing::new(lines.join(&b'\n'));
    let damaged = |error| format!("the key is damaged, or is not Ed25519 ({error})");
    let key = PrivateKey::from_openssh(&*clean).map_err(damaged)?;
    let line = ssh_key::PublicKey::from(key.public_key().key_data().clone()).to_openssh().map_err(damaged)?;
    let secret =
        if key.algorithm() == Algorithm::Ed25519 { Secret::InMemory(key.into()) } else { Secret::OnHardware(clean) };
    Ok((public_key(&line)?, secret))
}

fn public_key(line: &str) -> Result<PublicKey> {
    line.parse().map_err(|_| match line.split(' ').next().unwrap_or_default() {
        "ssh-ed25519" | "sk-ssh-ed25519@openssh.com" => "the key is damaged".into(),
        algorithm => format!("its type is {algorithm:.60}, and only Ed25519 keys sign: {MAKE_ONE}"),
    })
}
