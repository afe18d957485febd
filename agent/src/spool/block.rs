//! A block: some samples of one run, as gzipped JSON. It is written once and never changed, and gzip's checksum tells
//! a whole one from a torn one.

use std::io;

use cairn_protocol::{Timestamp, delivery::RunId, limits::MAX_DECOMPRESSED_BYTES};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::gzip;

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub seq: u64,
    /// By the steady clock, so that the date can be put right when the wall clock is.
    pub steady_ms: i64,
    /// Kept as text, which takes a fraction of the memory that a map does.
    pub values: Box<RawValue>,
}

impl Entry {
    /// About how many bytes it adds to a request.
    pub fn bytes(&self) -> usize {
        self.values.get().len() + 64
    }
}

#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub run_id: RunId,
    /// The date of the steady clock's zero, as it was known when the block was made.
    pub origin: Timestamp,
    /// Oldest first.
    pub samples: Vec<Entry>,
}

impl Contents {
    pub fn pack(&self) -> io::Result<Vec<u8>> {
        gzip::pack(|out| Ok(serde_json::to_writer(out, self)?))
    }

    pub fn unpack(packed: &[u8]) -> io::Result<Self> {
        Ok(serde_json::from_slice(&gzip::unpack(packed, MAX_DECOMPRESSED_BYTES)?)?)
    }
}
