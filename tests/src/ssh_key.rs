//! An operator's key, made and used by the real `ssh-keygen`.

use std::{
    fs,
    path::{Path, PathBuf},
};

use cairn_protocol::signed::PublicKey;

use crate::{Client, Home, Process, command, process::outside_command};

pub struct SshKey {
    pub path: PathBuf,
    /// The public half, without its comment.
    pub line: String,
}

impl SshKey {
    /// The key in this file. If there is none, an Ed25519 key is made there.
    pub fn at(path: PathBuf) -> Self {
        if !path.with_added_extension("pub").exists() {
            let options = ["-q", "-N", "", "-C", "ops@laptop", "-t", "ed25519", "-f"];
            Process::run(outside_command("ssh-keygen").args(options).arg(&path)).succeeded();
        }
        let mut key = Self { path, line: String::new() };
        key.line = key.public_file().split(' ').take(2).collect::<Vec<_>>().join(" ");
        key
    }

    /// The text of the `.pub` file, with the comment and the line end.
    pub fn public_file(&self) -> String {
        fs::read_to_string(self.path.with_added_extension("pub")).unwrap()
    }

    pub fn public(&self) -> PublicKey {
        self.line.parse().unwrap()
    }

    pub fn fingerprint(&self) -> String {
        fingerprint_of(&self.path.with_added_extension("pub"))
    }

    pub fn sign(&self, message: &str, namespace: &str) -> String {
        let mut keygen = outside_command("ssh-keygen");
        Home::default().feed(message, keygen.args(["-Y", "sign", "-n", namespace, "-f"]).arg(&self.path)).succeeded()
    }

    /// Has `cairn-sign` sign every op that waits, with a token that can do nothing else. Returns what it showed.
    #[track_caller]
    pub fn sign_pending(&self, admin: &Client) -> String {
        let (token, mut signer) = (admin.add_token(&["ops:sign"]), command("cairn-sign"));
        signer.args(["--pending", "--yes", "--key"]).arg(&self.path);
        let finished = Process::run(signer.env("CAIRN_HUB_URL", &admin.url).env("CAIRN_TOKEN", token.token()));
        admin.delete(&token.path);
        finished.stderr.clone() + &finished.succeeded()
    }
}

/// As `ssh-keygen` prints it.
pub fn fingerprint_of(public_key: &Path) -> String {
    let listed = Process::run(outside_command("ssh-keygen").arg("-lf").arg(public_key)).succeeded();
    listed.split(' ').nth(1).unwrap().into()
}
