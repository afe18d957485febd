//! The sweep: everything that happens because time passes. Sweeps may overlap, be skipped or die half-way.

mod leftovers;
mod retention;

use std::{fmt, sync::Arc, time::Duration};

use tokio::time::MissedTickBehavior;

use crate::{hub::Hub, store::StoreResult};

#[derive(Debug, Default)]
pub struct Swept {
    pub leftovers: usize,
}

impl fmt::Display for Swept {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Swept: {} pieces of leftover work finished.", self.leftovers)
    }
}

pub async fn sweep(hub: &Arc<Hub>) -> StoreResult<Swept> {
    let leftovers = leftovers::finish(hub).await?;
    retention::hourly(hub).await?;
    Ok(Swept { leftovers })
}

pub async fn repeat(hub: Arc<Hub>, every: Duration) {
    let mut ticks = tokio::time::interval(every);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        if let Err(error) = sweep(&hub).await {
            tracing::error!(%error, "the sweep failed");
        }
    }
}
