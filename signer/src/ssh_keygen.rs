//! Keys whose secret is elsewhere. OpenSSH reaches them, and asks for a PIN or a touch itself.

use std::{
    fs,
    io::{self, Write},
    path::Path,
    process::Command,
};

use cairn_protocol::signed::{Namespace, PublicKey};

use crate::Result;

pub fn sign_in_agent(key: &PublicKey, namespace: Namespace, message: &str) -> Result<String> {
    let signed = sign(namespace, message, |command, folder| {
        // A clean copy: the operator's file may be in an encoding that OpenSSH does not read.
        let file = folder.join("key.pub");
        command.arg("-Uf").arg(&file);
        fs::write(file, format!("{key}\n"))
    });
    signed?.ok_or_else(|| "ssh-agent did not sign with it: add the key with `ssh-add`, or give its private file".into())
}

/// `handle` is what `path` holds, as OpenSSH writes it. It is copied only if OpenSSH could not read the original.
pub fn sign_on_hardware(path: &Path, handle: &[u8], namespace: Namespace, message: &str) -> Result<String> {
    let signed = sign(namespace, message, |command, folder| {
        if path.is_file() && fs::read(path)? == handle {
            command.arg("-f").arg(path);
            return Ok(());
        }
        let (mut copy, path) = tempfile::NamedTempFile::new_in(folder)?.keep()?;
        command.arg("-f").arg(path);
        copy.write_all(handle)
    });
    signed?.ok_or_else(|| "the hardware key did not sign: plug it in, and touch it when asked".into())
}

/// None if `ssh-keygen` failed, in which case it has said why.
fn sign(
    namespace: Namespace,
    message: &str,
    name_key: impl FnOnce(&mut Command, &Path) -> io::Result<()>,
) -> Result<Option<String>> {
    let run = || -> io::Result<Option<String>> {
        #[cfg_attr(not(unix), allow(unused_mut))]
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = builder.tempdir()?;
        // In a file, since standard input must stay the terminal for OpenSSH to ask on it.
        let file = folder.path().join("message");
        fs::write(&file, message)?;
        let mut command = Command::new("ssh-keygen");
        command.args(["-q", "-Y", "sign", "-n", namespace.name()]).env_remove("CAIRN_TOKEN");
        name_key(&mut command, folder.path())?;
        let has_signed = command.arg(&file).status()?.success();
        has_signed.then(|| fs::read_to_string(file.with_extension("sig"))).transpose()
    };
    run().map_err(|error| format!("it signs through OpenSSH's `ssh-keygen`, which cannot be run: {error}"))
}
