//! Gzipped JSON, the form of both a request and a spool file.

use std::io::{self, BufWriter, Read, Write};

use flate2::{Compression, bufread::GzDecoder, write::GzEncoder};

pub fn pack(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Vec<u8>> {
    let mut writer = BufWriter::new(GzEncoder::new(Vec::new(), Compression::default()));
    write(&mut writer)?;
    let mut packed = writer.into_inner()?.finish()?;
    packed.shrink_to_fit();
    Ok(packed)
}

/// Fails on a wrong checksum, and on text longer than `limit`.
pub fn unpack(packed: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    GzDecoder::new(packed).take(limit as u64 + 1).read_to_end(&mut text)?;
    if text.len() > limit { Err(io::ErrorKind::FileTooLarge.into()) } else { Ok(text) }
}
