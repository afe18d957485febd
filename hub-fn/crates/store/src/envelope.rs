//! How a record is laid out in an object: JSON in an envelope, gzipped when its key ends in `.gz`.

use std::{
    io::{Read, Write},
    marker::PhantomData,
};

use cairn_protocol::Timestamp;
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{
    Deserialize, Serialize,
    de::{DeserializeOwned, IgnoredAny},
};
use serde_json::Value;

use crate::{
    newer::NewerFields,
    objects::{Object, StoreError, StoreResult, Version},
};

/// Stops a damaged object from exhausting memory. It is far above any record that the hub writes.
const MAX_RECORD_BYTES: u64 = 128 << 20;
const VACANCY: &str = r#"{"set_aside_as":"#;

/// The name of an object that holds a `T`.
pub struct ObjectKey<T> {
    path: String,
    compression: Compression,
    holds: PhantomData<fn() -> T>,
}

impl<T> ObjectKey<T> {
    pub fn new(path: impl Into<String>) -> Self {
        Self { path: path.into(), compression: Compression::new(4), holds: PhantomData }
    }

    /// A key for an object that is soon replaced. It is compressed for speed rather than size.
    pub fn short_lived(path: impl Into<String>) -> Self {
        Self { compression: Compression::fast(), ..Self::new(path) }
    }

    pub fn as_str(&self) -> &str {
        &self.path
    }

    fn corrupt(&self, cause: impl ToString) -> StoreError {
        StoreError::corrupt(&self.path, cause)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Envelope<T> {
    /// Counts writes, so that no two versions of an object have the same bytes and so the same ETag.
    pub revision: u64,
    /// The ids of the latest writes, oldest first.
    pub writes: Vec<String>,
    /// Follow-up work, such as audit events, that was committed with a change and is not yet copied to its own objects.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outbox: Vec<Value>,
    pub data: T,
}

/// A record with the version at which it was read.
pub struct Stored<T> {
    pub(super) envelope: Envelope<T>,
    /// The stored JSON, decompressed.
    json: Vec<u8>,
    pub(crate) version: Version,
}

impl<T> Stored<T> {
    pub fn data(&self) -> &T {
        &self.envelope.data
    }

    pub fn into_data(self) -> T {
        self.envelope.data
    }

    pub(crate) fn newer_fields(&self, key: &ObjectKey<T>) -> StoreResult<Option<NewerFields>>
    where
        T: Serialize,
    {
        NewerFields::find(&self.json, &self.envelope).map_err(|error| key.corrupt(error))
    }

    pub fn outbox(&self) -> &[Value] {
        &self.envelope.outbox
    }
}

pub fn encode<T: Serialize>(
    key: &ObjectKey<T>,
    envelope: &Envelope<T>,
    newer: Option<&NewerFields>,
) -> StoreResult<Vec<u8>> {
    let mut json = serde_json::to_vec(envelope).map_err(|error| key.corrupt(error))?;
    if let Some(newer) = newer {
        json = newer.add_to(json).map_err(|error| key.corrupt(error))?;
    }
    if !key.path.ends_with(".gz") {
        return Ok(json);
    }
    let mut encoder = GzEncoder::new(Vec::new(), key.compression);
    encoder.write_all(&json).and_then(|()| encoder.finish()).map_err(|error| key.corrupt(error))
}

/// A new record's bytes, for writing in place of an object that cannot be read.
pub fn record_bytes<T: Serialize>(key: &ObjectKey<T>, data: T, write_id: String) -> StoreResult<Vec<u8>> {
    encode(key, &Envelope { revision: 1, writes: vec![write_id], outbox: Vec::new(), data }, None)
}

/// Decodes a record. If it cannot, the object comes back with the cause.
pub fn decode<T: DeserializeOwned>(key: &ObjectKey<T>, object: Object) -> Result<Stored<T>, (Object, String)> {
    match parse(&key.path, &object.bytes) {
        Ok((envelope, json)) => Ok(Stored { envelope, json: json.unwrap_or(object.bytes), version: object.version }),
        Err(cause) => Err((object, cause)),
    }
}

/// The envelope, and its JSON if that had to be decompressed.
fn parse<T: DeserializeOwned>(key: &str, bytes: &[u8]) -> Result<(Envelope<T>, Option<Vec<u8>>), String> {
    if bytes.is_empty() {
        return Err("it is empty".into());
    }
    let mut json = key.ends_with(".gz").then(Vec::new);
    if let Some(json) = &mut json {
        GzDecoder::new(bytes).take(MAX_RECORD_BYTES).read_to_end(json).map_err(|error| error.to_string())?;
    }
    let envelope = serde_json::from_slice(json.as_deref().unwrap_or(bytes)).map_err(|error| error.to_string())?;
    Ok((envelope, json))
}

/// What stands in the place of an object that was set aside. It reads as absent, and is never gzipped.
pub fn vacancy(kept_as: &str, now: Timestamp) -> Vec<u8> {
    format!("{VACANCY}{},\"at\":\"{now}\"}}", Value::from(kept_as)).into_bytes()
}

pub fn is_vacancy(bytes: &[u8]) -> bool {
    bytes.starts_with(VACANCY.as_bytes())
}

/// Whether the object is a record. Other objects, such as assets, hold whatever was uploaded.
pub fn is_record(key: &str) -> bool {
    key.ends_with(".json") || key.ends_with(".json.gz")
}

/// Why the object is not a record of any type, or `None` if it is one or is not meant to be.
pub fn damage(key: &str, bytes: &[u8]) -> Option<String> {
    damage_as::<IgnoredAny>(key, bytes)
}

/// Like [`damage`], for a record that must be a `T`.
pub fn damage_as<T: DeserializeOwned>(key: &str, bytes: &[u8]) -> Option<String> {
    if is_record(key) && !is_vacancy(bytes) { parse::<T>(key, bytes).err() } else { None }
}
