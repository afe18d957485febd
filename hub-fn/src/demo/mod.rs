//! A simulated fleet, for trying the pages out. Everything enters through the real router and the real sweep.

mod cast;
mod client;
mod controller;
mod gauges;
mod inventory;
mod machine;
mod manager;
mod noise;
mod operator;
mod past;
mod reporter;
mod rules;
mod storage;

use std::{
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::anyhow;
use cairn_core::{
    platform::{Hub, hub::HubOptions, password::NewPassword},
    sweep,
};
use cairn_protocol::Timestamp;
use cairn_store::{
    DirectoryStore,
    ambient::{Clock, Entropy, System},
};
use tokio::time::{MissedTickBehavior, interval};

use self::reporter::Reporter;
use crate::start;

pub use cast::{USUAL_HOSTS, ordinary};
pub use machine::Machine;

/// Shorter than the usual time between reports and sweeps, so that a visitor sees things move.
const ROUND: Duration = Duration::from_secs(30);

pub struct Demo {
    pub hub: Arc<Hub>,
    pub password: NewPassword,
    reporters: Vec<Reporter>,
}

/// Gives a set time while the fleet's past is simulated, and the system's time afterwards.
#[derive(Default)]
struct StageClock(Mutex<Option<Timestamp>>);

impl StageClock {
    fn set(&self, time: Option<Timestamp>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = time;
    }
}

impl Clock for StageClock {
    fn now(&self) -> Timestamp {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).unwrap_or_else(|| System.now())
    }
}

impl Demo {
    /// Sets a hub up in an empty folder, under a secret that is kept nowhere, and gives it a past.
    pub async fn stage(folder: &Path, hosts: usize) -> anyhow::Result<Self> {
        let (clock, entropy): (_, Arc<dyn Entropy>) = (Arc::new(StageClock::default()), Arc::new(System));
        let secret = hex::encode(entropy.bytes::<32>()).parse().map_err(|fault| anyhow!("the secret {fault}"))?;
        let password = NewPassword::random(&*entropy);
        let options = HubOptions { is_demo: true, ..HubOptions::default() };
        let hub =
            start::open(Arc::new(DirectoryStore::open(folder)?), &secret, options, clock.clone(), entropy).await?;
        let reporters = past::play(&hub, &clock, &password, hosts).await?;
        clock.set(None);
        Ok(Self { hub, password, reporters })
    }

    /// Keeps the hosts reporting and the sweep running.
    pub async fn go_on(mut self) {
        let mut rounds = interval(ROUND);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            rounds.tick().await;
            for reporter in &mut self.reporters {
                // A visitor who deletes a host or rotates its token silences it, as they would a real one.
                if let Err(error) = reporter.catch_up(self.hub.clock.now()).await {
                    tracing::info!(%error, "a simulated host was refused");
                }
            }
            if let Err(error) = sweep::sweep(&self.hub, sweep::Part::WHOLE).await {
                tracing::error!(%error, "the sweep failed");
            }
        }
    }
}
