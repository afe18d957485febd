//! Limits guesses at passwords and passphrases, across instances.
//!
//! An attempt is counted before it is checked, so parallel guesses all count, and a correct one is refunded. The wait
//! is never longer than a minute. A browser that has logged in before has its own limit, which strangers cannot use up.

use cairn_model::{
    ApiError, ApiResult, Prefix,
    rate_limit::{LeakyBucket, Rate},
};
use std::{collections::BTreeMap, net::IpAddr};

use cairn_store::{Edit, ObjectKey, Records, StoreError};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::platform::api::Call;

const PER_CLIENT: Rate = Rate { burst: 10, every_millis: 60_000 };
/// The limit for one user or customer. It is above one client's, so a single client cannot keep a name throttled.
const PER_TARGET: Rate = Rate { burst: 30, every_millis: 20_000 };

/// One of the 256 objects that all limiters share, so that strangers cannot fill the store with new ones.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Slot {
    spent: BTreeMap<String, LeakyBucket>,
}

/// A named rate limit that is kept in the store.
pub struct Limiter {
    digest: String,
    rate: Rate,
}

impl Limiter {
    /// The limit for a client's address. IPv6 is limited by /64, since one subscriber has a whole one.
    pub fn source(purpose: &str, address: Option<IpAddr>) -> Self {
        let network = match address.map(|address| address.to_canonical()) {
            Some(IpAddr::V6(address)) => format!("{:x}", address.to_bits() >> 64),
            other => format!("{other:?}"),
        };
        Self::client(&format!("{purpose} from {network}"))
    }

    pub fn client(name: &str) -> Self {
        Self { digest: hex::encode(&Sha256::digest(name)[..12]), rate: PER_CLIENT }
    }

    pub fn target(name: &str) -> Self {
        Self { rate: PER_TARGET, ..Self::client(&format!("at {name}")) }
    }

    fn key(&self) -> ObjectKey<Slot> {
        ObjectKey::new(format!("{}{}.json", Prefix::Throttle, &self.digest[..2]))
    }

    async fn change(&self, call: &Call, change: impl Fn(LeakyBucket) -> ApiResult<LeakyBucket>) -> ApiResult<()> {
        let edit = |slot: Option<Slot>| {
            let mut slot = slot.unwrap_or_default();
            let rate_limit = change(slot.spent.get(&self.digest).copied().unwrap_or_default())?;
            slot.spent.insert(self.digest.clone(), rate_limit);
            slot.spent.retain(|_, rate_limit| !rate_limit.is_untouched(call.now));
            Ok(Edit::write(slot, ()))
        };
        call.hub.records.update(&self.key(), edit).await
    }

    /// Counts one request. Over the limit, the error says "too many `what`".
    pub async fn spend(&self, call: &Call, what: &str) -> ApiResult<()> {
        let too_many = |wait| ApiError::rate_limited(what, wait);
        self.change(call, |rate_limit| rate_limit.spend(self.rate, call.now).map_err(too_many)).await
    }

    pub async fn clear(&self, records: &Records) -> Result<(), StoreError> {
        records.amend(&self.key(), |slot| slot.spent.remove(&self.digest).is_some()).await
    }
}

/// Runs `guess` if every limiter allows it. `guess` returns `None` for a wrong secret.
pub async fn attempt<T>(
    call: &Call,
    limiters: &[Limiter],
    guess: impl Future<Output = ApiResult<Option<T>>>,
) -> ApiResult<Option<T>> {
    for limiter in limiters {
        limiter.spend(call, "failed attempts").await?;
    }
    let outcome = guess.await?;
    if outcome.is_some() {
        for limiter in limiters {
            limiter.change(call, |rate_limit| Ok(rate_limit.refund(limiter.rate))).await?;
        }
    }
    Ok(outcome)
}
