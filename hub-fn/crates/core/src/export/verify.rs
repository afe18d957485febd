//! Checks a copy as a hub would use it: its secrets open, and it has what its records name.

use std::collections::BTreeMap;

use cairn_model::{Host, host};
use cairn_store::{ObjectKey, StoreError, StoreResult};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{AT_ONCE, losses, plan::Listing};
use crate::{
    automation::geo,
    control::{config_documents, desired, updates},
    monitor::notify,
    platform::Hub,
};

#[derive(Debug, Default)]
pub struct Findings {
    pub hosts: usize,
    /// Channels, guests' configs and revisions of desired state whose secrets opened.
    pub secrets: usize,
    pub assets: usize,
    /// What is wrong, by key.
    pub faults: BTreeMap<String, String>,
}

pub async fn examine(hub: &Hub, held: &Listing, faults: BTreeMap<String, String>) -> StoreResult<Findings> {
    let mut findings = Findings { faults, ..Findings::default() };
    findings.faults.extend(losses::records_of_heads(held).map(|key| (key, "it is missing".into())));
    let records = held.keys().filter(|key| key.starts_with(host::PREFIX));
    let mut each = stream::iter(records).map(|key| of_host(hub, key, held)).buffer_unordered(AT_ONCE);
    while let Some(host) = each.try_next().await? {
        findings.hosts += host.hosts;
        findings.secrets += host.secrets;
        findings.faults.extend(host.faults);
    }
    let channels = findings.note(notify::check_secrets(hub).await)?;
    findings.secrets += findings.count_undamaged(channels.unwrap_or_default())?;
    let configs = findings.note(config_documents::check_secrets(hub).await)?;
    findings.secrets += findings.count_undamaged(configs.unwrap_or_default())?;
    let token = findings.note(geo::check_secret(hub).await)?;
    findings.secrets += findings.count_undamaged(token.unwrap_or_default())?;
    let assets = findings.note(updates::check_assets(hub).await)?;
    findings.assets = findings.count_undamaged(assets.unwrap_or_default())?;
    Ok(findings)
}

async fn of_host(hub: &Hub, key: &str, held: &Listing) -> StoreResult<Findings> {
    let mut findings = Findings::default();
    let host = findings.note(hub.records.read::<Host>(&ObjectKey::new(key)).await)?.flatten();
    if let Some(host) = host.filter(Host::is_live) {
        findings.hosts = 1;
        findings.secrets = findings.count_undamaged(desired::check_revisions(hub, &host).await)?;
        let missing = host.managed.ops.objects(&host.id).filter(|key| !held.contains_key(key));
        findings.faults.extend(missing.map(|key| (key, "it is missing".into())));
    }
    Ok(findings)
}

impl Findings {
    /// Records damage as a finding. Any other failure ends the check.
    fn note<T>(&mut self, outcome: StoreResult<T>) -> StoreResult<Option<T>> {
        if let Err(StoreError::Corrupt { key, cause }) = outcome {
            self.faults.insert(key, cause);
            return Ok(None);
        }
        outcome.map(Some)
    }

    fn count_undamaged(&mut self, outcomes: Vec<StoreResult<()>>) -> StoreResult<usize> {
        outcomes.into_iter().try_fold(0, |sound, outcome| Ok(sound + usize::from(self.note(outcome)?.is_some())))
    }
}
