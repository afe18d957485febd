//! Copies one object and reads it back.

use anyhow::{Context, bail};
use cairn_store::{Object, Store, StoreError, Version};
use md5::{Digest, Md5};

use super::plan::Step;

pub const RIVAL: &str = "something else is writing to the destination: stop its hub, or the other copy";

pub enum Outcome {
    Absent,
    Present { written_bytes: Option<u64>, damage: Option<String> },
}

pub async fn carry_out(from: &dyn Store, to: &dyn Store, step: &Step) -> anyhow::Result<Outcome> {
    let (key, mut held) = (step.key.as_str(), None);
    let present =
        |bytes: &[u8], written_bytes| Outcome::Present { written_bytes, damage: cairn_store::damage(key, bytes) };
    let mut wanted = None;
    if let Some(stamp) = &step.stamp {
        if step.is_held {
            held = to.get(key).await.context("the destination")?;
        }
        // Most buckets list an object with its MD5, which spares a resumed copy the download.
        if let Some(held) = held.as_ref().filter(|held| hex::encode(Md5::digest(&held.bytes)) == *stamp) {
            return Ok(present(&held.bytes, None));
        }
        wanted = from.get(key).await.context("the source")?;
    }
    let Some(Object { bytes, .. }) = wanted else {
        if step.is_held {
            to.delete(key).await.context("the destination")?;
        }
        return Ok(Outcome::Absent);
    };
    if held.as_ref().is_some_and(|held| held.bytes == bytes) {
        return Ok(present(&bytes, None));
    }
    write(to, key, &bytes, held.map(|held| held.version)).await?;
    Ok(present(&bytes, Some(bytes.len() as u64)))
}

/// Writes an object, and reads it back to check it.
pub async fn write(to: &dyn Store, key: &str, bytes: &[u8], over: Option<Version>) -> anyhow::Result<Version> {
    let written = match &over {
        Some(version) => to.replace(key, bytes.to_vec(), version).await,
        None => to.create(key, bytes.to_vec()).await,
    };
    // A conflict may be with an earlier try of this write, whose reply was lost.
    let has_conflicted = matches!(written, Err(StoreError::Conflict));
    if !has_conflicted {
        written.context("the destination")?;
    }
    match to.get(key).await.context("the destination")? {
        Some(read) if read.bytes == bytes => Ok(read.version),
        _ if has_conflicted => bail!(RIVAL),
        _ => bail!("the destination gave back other bytes than it was given"),
    }
}
