//! Copies a whole hub from one store to another, while it runs if need be. The source is only read.

mod destination;
mod losses;
mod plan;
mod transfer;
mod verify;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::{Context, bail};
use cairn_model::{
    Prefix,
    keyring::{HubSecret, KeyringError},
    layout::LastPass,
};
use cairn_store::{
    MAX_PAGE, Records, RetryingStore, Store,
    ambient::{Clock, Entropy},
    format,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use self::{
    plan::{Listing, Step},
    transfer::Outcome,
    verify::Findings,
};
use crate::platform::{
    Hub,
    audit::{self, Event},
    hub::HubOptions,
    keyring,
};

/// Objects in flight at once: few enough that each gets through a slow uplink within the store's time limit.
const AT_ONCE: usize = 8;
const MAX_PASSES: usize = 6;

pub struct Copy<'a> {
    pub from: Arc<dyn Store>,
    pub to: Arc<dyn Store>,
    pub secret: &'a HubSecret,
    /// Whether an earlier copy of this hub, or a hub that has no hosts, may be replaced.
    pub overwrite: bool,
    /// For an import: the source's name, for the audit log of the copy.
    pub imported_from: Option<String>,
    /// The pause before each retry of a request that went unanswered.
    pub pauses: &'a [Duration],
    pub clock: Arc<dyn Clock>,
    pub entropy: Arc<dyn Entropy>,
    pub watch: &'a dyn Fn(Progress),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    Listing { found: usize },
    Copying { done: usize, total: usize, written_bytes: u64 },
    Verifying,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Source {
    /// The source did not change: its last listing showed nothing new.
    #[default]
    Still,
    /// The source was written to, and the copy caught up with everything but the readings.
    Running,
    /// The source's records changed during every pass.
    Busy,
}

#[derive(Debug, Default)]
pub struct Copied {
    pub objects: usize,
    pub written: usize,
    pub written_bytes: u64,
    pub deleted: usize,
    pub source: Source,
    pub findings: Findings,
}

impl Copy<'_> {
    /// Runs the copy. One that fails stays marked as unfinished, and the next run resumes it.
    pub async fn run(&self) -> anyhow::Result<Copied> {
        let from = Arc::new(RetryingStore::new(self.from.clone(), self.pauses));
        let to = Arc::new(RetryingStore::new(self.to.clone(), self.pauses));
        let (from_records, to_records) =
            (Records::new(from.clone(), self.entropy.clone()), Records::new(to.clone(), self.entropy.clone()));
        let marker = format::contents(&*from).await.context("the source")?;
        let (marker, hub_id) = marker.zip(keyring::hub_id(&from_records).await?).context("the source holds no hub")?;
        let source = self.open(from_records).await?;

        let (claim, held) = destination::claim(self, &source, &to_records, &hub_id).await?;
        let mut run = Run { copy: self, from: &from, to: &to, held, damage: BTreeMap::new(), tally: Copied::default() };
        run.catch_up().await?;
        let Run { held, damage, mut tally, .. } = run;

        (self.watch)(Progress::Verifying);
        let hub = self.open(to_records).await.context("the copy's keys do not open")?;
        tally.findings = verify::examine(&hub, &held, damage).await?;
        if let Some((key, fault)) = tally.findings.faults.first_key_value().filter(|_| tally.source == Source::Busy) {
            bail!("the hub changed too fast to be copied whole ({key}: {fault}); try again, or stop it first");
        }
        tally.objects = held.len();
        if let Some(source) = &self.imported_from {
            let event = Event::of_store_holder(&hub, "store.import", source).with(json!({"objects": held.len()}));
            audit::append(&hub, &event).await?;
        }
        claim.finish(&*to, marker, self.clock.now()).await?;
        Ok(tally)
    }

    async fn open(&self, records: Records) -> Result<Hub, KeyringError> {
        let keys = keyring::open(&records, self.secret).await?.ok_or(KeyringError::WrongSecret)?;
        Ok(Hub::new(records, keys, HubOptions::default(), self.clock.clone(), self.entropy.clone()))
    }

    /// Fails if the copy would delete from `held` what the source has lost.
    async fn refuse_losses(&self, source: &Hub, held: &Listing) -> anyhow::Result<()> {
        let listing = self.list(source.records.store(), "").await.context("the source")?;
        let listing = plan::own_objects(listing).context("the source has gone")?;
        let mut lost = losses::evident(&listing, held, self.imported_from.is_some());
        let possible = losses::possible(&listing, held);
        if lost.is_empty() && !possible.is_empty() {
            let faults = verify::examine(source, &listing, BTreeMap::new()).await.context("the source")?.faults;
            // An asset's fault is keyed by the folder of its parts.
            let is_missed = |key: &&String| faults.keys().any(|fault| key.starts_with(fault));
            lost.extend(possible.into_iter().filter(is_missed).cloned());
        }
        let Some(first) = lost.first() else { return Ok(()) };
        bail!(
            "the source is damaged: it has lost {} of the objects that the destination has, such as {first}. Nothing \
             was changed; put them back from the destination, or choose an empty directory or prefix",
            lost.len()
        )
    }

    async fn list(&self, store: &dyn Store, prefix: &str) -> anyhow::Result<Listing> {
        let (mut listing, mut page) = (Listing::new(), store.list(prefix, None, MAX_PAGE).await?);
        loop {
            listing.extend(page.entries.iter().map(|entry| (entry.key.clone(), entry.stamp.clone())));
            if !page.more {
                return Ok(listing);
            }
            (self.watch)(Progress::Listing { found: listing.len() });
            page = store.list_on(prefix, &page, MAX_PAGE).await?;
        }
    }
}

struct Run<'a> {
    copy: &'a Copy<'a>,
    from: &'a RetryingStore,
    to: &'a RetryingStore,
    /// The destination's objects, each with its stamp in the source. The stamp is empty where it is unknown.
    held: Listing,
    damage: BTreeMap<String, String>,
    tally: Copied,
}

impl Run<'_> {
    /// Copies until two listings in a row agree. The objects read between them then all existed at one moment.
    async fn catch_up(&mut self) -> anyhow::Result<()> {
        for pass in 1..=MAX_PASSES {
            let listing = self.copy.list(self.from, "").await.context("the source")?;
            // An unmounted disk lists as empty, and must not empty the copy.
            let listing = plan::own_objects(listing).context("the source has gone")?;
            let steps = plan::steps(&listing, &self.held);
            if pass > 1 && steps.is_empty() {
                self.tally.source = Source::Still;
                return Ok(());
            }
            let has_settled = steps.iter().all(|step| plan::is_always_changing(&step.key));
            self.take(steps).await?;
            if pass > 1 {
                self.tally.source = if has_settled { Source::Running } else { Source::Busy };
                if has_settled {
                    break;
                }
            }
        }
        // Each prefix is listed only after the earlier ones are copied, so it has every object that they name.
        for prefix in Prefix::ALL.iter().filter(|prefix| prefix.last_pass() != LastPass::Nothing) {
            let listing = self.copy.list(self.from, prefix.as_str()).await.context("the source")?;
            self.take(plan::additions(&listing, &self.held, prefix.last_pass())).await?;
        }
        format::read(self.from).await?.map(drop).context("the source has gone")
    }

    async fn take(&mut self, steps: Vec<Step>) -> anyhow::Result<()> {
        let (from, to, total, mut done) = (self.from, self.to, steps.len(), 0);
        let one = |step: Step| async move {
            let outcome = transfer::carry_out(from, to, &step).await;
            outcome.with_context(|| format!("cannot copy {}", step.key)).map(|outcome| (step, outcome))
        };
        let mut outcomes = stream::iter(steps).map(one).buffer_unordered(AT_ONCE);
        while let Some((Step { key, stamp, is_held }, outcome)) = outcomes.try_next().await? {
            self.damage.remove(&key);
            match outcome {
                Outcome::Absent => {
                    self.tally.deleted += usize::from(is_held);
                    self.held.remove(&key);
                }
                Outcome::Present { written_bytes, damage } => {
                    self.tally.written += usize::from(written_bytes.is_some());
                    self.tally.written_bytes += written_bytes.unwrap_or(0);
                    self.damage.extend(damage.map(|cause| (key.clone(), cause)));
                    self.held.insert(key, stamp.unwrap_or_default());
                }
            }
            done += 1;
            (self.copy.watch)(Progress::Copying { done, total, written_bytes: self.tally.written_bytes });
        }
        Ok(())
    }
}
