//! Fetching a binary in ranges. It cannot be run until its digest has been found to be the signed one.

use std::{fs, io::Write, path::PathBuf};

use cairn_protocol::{digest, release::File};
use ring::digest::{Context, SHA256};

use super::files::Program;
use crate::{manage::mailbox::Link, state::cannot};

/// Small enough for the agent's memory, and for a slow line within `timeout_seconds`.
const RANGE_BYTES: u64 = 512 << 10;

/// A partial download. Dropping it removes the file.
pub struct Download {
    sha256: String,
    path: PathBuf,
    file: fs::File,
    hash: Context,
    offset: u64,
}

impl Drop for Download {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Downloads the binary, checks it and stages it. After a failed request, `held` keeps the part that has come, for the
/// next call.
pub fn fetch(held: &mut Option<Download>, link: &Link, wanted: &File, program: &Program) -> Result<(), String> {
    let path = program.partial();
    let unwritable = cannot("write", &path);
    let mut download = match held.take().filter(|download| download.sha256 == wanted.sha256) {
        Some(download) => download,
        None => Download {
            sha256: wanted.sha256.clone(),
            path: path.clone(),
            file: program.create_partial().map_err(unwritable)?,
            hash: Context::new(&SHA256),
            offset: 0,
        },
    };
    while download.offset < wanted.size_bytes {
        let length = RANGE_BYTES.min(wanted.size_bytes - download.offset);
        let bytes = match link.token().and_then(|token| link.client.range(&token, wanted, download.offset, length)) {
            Ok(bytes) => bytes,
            Err(fault) => {
                *held = Some(download);
                return Err(fault);
            }
        };
        download.file.write_all(&bytes).map_err(unwritable)?;
        download.hash.update(&bytes);
        download.offset += length;
    }
    let found = digest::hex(download.hash.clone().finish().as_ref());
    if found != wanted.sha256 {
        return Err(format!("the binary's SHA-256 is {found}, and not the signed {}", wanted.sha256));
    }
    download.file.sync_all().and_then(|()| program.stage_partial()).map_err(unwritable)
}
