//! Two listings tell which host records and heads have changed, without reading any.

use std::collections::BTreeMap;

use cairn_model::host;
use cairn_store::StoreResult;
use sha2::{Digest, Sha256};

use crate::{monitor::fleet::Span, platform::Hub, telemetry::reports::head};

/// Short digests of the objects' stamps, by host key. Guests' heads are among the heads.
#[derive(Default)]
pub struct Listing {
    pub records: BTreeMap<String, u64>,
    pub heads: BTreeMap<String, u64>,
}

impl Listing {
    pub async fn of(hub: &Hub, spans: &[Span]) -> StoreResult<Self> {
        let (Some(first), Some(last)) = (spans.first(), spans.last()) else { return Ok(Self::default()) };
        let (start, end) = (first.start(), last.end());
        let (records, heads) = tokio::try_join!(
            stamps(hub, host::PREFIX, ".json", start, end),
            stamps(hub, head::PREFIX, ".json.gz", start, end)
        )?;
        Ok(Self { records, heads })
    }
}

async fn stamps(
    hub: &Hub,
    prefix: &str,
    suffix: &str,
    start: &str,
    end: Option<&str>,
) -> StoreResult<BTreeMap<String, u64>> {
    // `web` sorts before `web-2`, but `web.json` after `web-2.json`. So the listing must run past `end`, as far as the
    // object of the shortest name that `end` begins with.
    let before = end.map(|end| {
        let name_start = end.find('~').map_or(0, |at| at + 1);
        let marks = end.match_indices(['-', '.']).map(|(at, _)| at);
        format!("{prefix}{}/", &end[..marks.filter(|at| *at > name_start).min().unwrap_or(end.len())])
    });
    let after = (!start.is_empty()).then(|| format!("{prefix}{start}"));
    let entries = hub.records.list_range(prefix, after.as_deref(), before.as_deref()).await?;
    let digest = |stamp: &str| Sha256::digest(stamp)[..6].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    let stamps = entries.iter().filter_map(|entry| {
        Some((entry.key.strip_prefix(prefix)?.strip_suffix(suffix)?.to_owned(), digest(&entry.stamp)))
    });
    Ok(stamps.collect())
}
