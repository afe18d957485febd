//! Whether a store may be copied into, and the marker that keeps hubs off it until the copy is whole.

use anyhow::{Context, bail};
use cairn_model::host;
use cairn_protocol::Timestamp;
use cairn_store::{
    Records, Store, Version,
    damaged::unless_damaged,
    format::{self, COPIED_AT, COPYING, FORMAT, FormatError, MARKER},
    probe::{self, prove_conditions},
};
use serde::Deserialize;
use serde_json::json;

use super::{
    Copy,
    plan::{self, Listing},
    transfer,
};
use crate::platform::{Hub, heartbeat, keyring};

/// A hub that swept this recently counts as running: two sweeps at the usual rate, and some slack.
const RUNNING_SECONDS: i64 = 150;
/// A sweep dated further ahead than this had a wrong clock, and must not block a restore until that date.
const WRONG_CLOCK_SECONDS: i64 = 3600;

#[derive(Default, Deserialize)]
struct Marker {
    format: Option<u64>,
    /// The id of the hub that an unfinished copy is of.
    copying: Option<String>,
    copied_at: Option<Timestamp>,
}

enum Occupant {
    Nobody,
    Stranger { key: String },
    UnfinishedCopy { is_same_hub: bool },
    Hub { is_same: bool, has_hosts: bool, swept_seconds_ago: Option<i64> },
}

pub struct Claim(Version);

/// Marks the destination as an unfinished copy, and returns the hub's objects that are in it already.
pub async fn claim(copy: &Copy<'_>, source: &Hub, to: &Records, hub_id: &str) -> anyhow::Result<(Claim, Listing)> {
    let store = to.store();
    let marker = store.get(MARKER).await.context("the destination")?;
    let mut listing = copy.list(store, "").await.context("the destination")?;
    let occupant = match &marker {
        Some(marker) => {
            listing = plan::own_objects(listing).context(transfer::RIVAL)?;
            occupant(to, &serde_json::from_slice(&marker.bytes).unwrap_or_default(), &listing, hub_id, copy).await?
        }
        None => {
            listing.retain(|key, _| !key.starts_with(probe::PREFIX));
            listing.keys().next().map_or(Occupant::Nobody, |key| Occupant::Stranger { key: key.clone() })
        }
    };
    admit(&occupant, copy.overwrite)?;
    listing.retain(|key, _| plan::is_a_hubs(key));
    if matches!(occupant, Occupant::Hub { is_same: true, .. } | Occupant::UnfinishedCopy { is_same_hub: true }) {
        copy.refuse_losses(source, &listing).await?;
    }
    // A hub that finds a marker skips the probe, so the store must pass it now.
    prove_conditions(&*copy.to, &*copy.entropy).await.context("the destination")?;
    // The run's id makes the marker unique, so an earlier run that is still going cannot mark the copy finished.
    let claim = format!("{}\n", json!({COPYING: hub_id, "run": copy.entropy.id()}));
    let version = transfer::write(store, MARKER, claim.as_bytes(), marker.map(|marker| marker.version)).await?;
    Ok((Claim(version), listing.into_keys().map(|key| (key, String::new())).collect()))
}

async fn occupant(
    to: &Records,
    marker: &Marker,
    listing: &Listing,
    hub_id: &str,
    copy: &Copy<'_>,
) -> anyhow::Result<Occupant> {
    if let Some(copying) = &marker.copying {
        return Ok(Occupant::UnfinishedCopy { is_same_hub: copying == hub_id });
    }
    match marker.format {
        None => return Ok(Occupant::Stranger { key: MARKER.into() }),
        Some(format) if format > FORMAT => return Err(FormatError::Newer(format)).context("the destination"),
        Some(_) => {}
    }
    // A sweep from before the last copy ran on the source, and does not show a hub running here.
    let now = copy.clock.now();
    let swept_at = unless_damaged(heartbeat::status(to, now).await.map(|status| status.swept_at))?;
    let own_sweep = swept_at.filter(|at| Some(*at) > marker.copied_at && at.seconds_since(now) < WRONG_CLOCK_SECONDS);
    Ok(Occupant::Hub {
        is_same: unless_damaged(keyring::hub_id(to).await)?.is_some_and(|id| id == hub_id),
        has_hosts: listing.keys().any(|key| key.starts_with(host::PREFIX)),
        swept_seconds_ago: own_sweep.map(|at| now.seconds_since(at).max(0)),
    })
}

fn admit(occupant: &Occupant, overwrite: bool) -> anyhow::Result<()> {
    const ELSEWHERE: &str = "choose an empty directory or prefix";
    match *occupant {
        Occupant::Stranger { ref key } => {
            bail!("the destination is not empty, and is no hub's: it has {key}; {ELSEWHERE}")
        }
        Occupant::Hub { is_same: false, has_hosts: true, .. } => {
            bail!("the destination holds another hub, with hosts of its own; {ELSEWHERE}")
        }
        Occupant::Hub { is_same: true, .. } if !overwrite => {
            bail!("the destination holds this hub already; {ELSEWHERE}, or replace what is there with --overwrite")
        }
        Occupant::Hub { is_same: false, .. } if !overwrite => {
            bail!("the destination holds another hub, which has no hosts; replace it with --overwrite")
        }
        Occupant::UnfinishedCopy { is_same_hub: false } if !overwrite => {
            bail!("the destination holds an unfinished copy of another hub; {ELSEWHERE}, or pass --overwrite")
        }
        Occupant::Hub { swept_seconds_ago: Some(ago), .. } if ago < RUNNING_SECONDS => {
            let wait = RUNNING_SECONDS - ago;
            bail!(
                "a hub swept the destination {ago} s ago; stop every hub and sweep on it (with the Terraform module, \
                 apply `paused = true`), and try again in {wait} s"
            )
        }
        Occupant::Nobody | Occupant::UnfinishedCopy { .. } | Occupant::Hub { .. } => Ok(()),
    }
}

impl Claim {
    /// Lets hubs start on the copy. `marker` is the source's.
    pub async fn finish(self, to: &dyn Store, mut marker: format::Marker, now: Timestamp) -> anyhow::Result<()> {
        marker.insert(COPIED_AT.into(), json!(now));
        transfer::write(to, MARKER, format!("{}\n", json!(marker)).as_bytes(), Some(self.0)).await.map(drop)
    }
}
