//! Bounds the memory that all request bodies take together. Each has its own size limit, but thousands can come at
//! once.
//!
//! A large body needs an upload slot while it arrives. Every body then reserves memory until its request is answered.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use cairn_protocol::limits::MAX_DECOMPRESSED_BYTES;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A body of up to this size needs no upload slot, so slow uploads never block a usual report or a login.
pub(super) const SMALL_BYTES: usize = 16 << 10;
/// The bytes added for each JSON object. An empty one is two bytes of JSON, and hundreds once parsed.
const OBJECT_WEIGHT: usize = 64;
const SLOTS_OF_KNOWN_CALLERS: usize = 48;
/// The most slots that one customer can hold, so that its slow uploads leave some for the others.
const SLOTS_OF_A_CUSTOMER: usize = 32;

pub struct BodyBudgets {
    /// Public routes have their own budget, so that anonymous callers cannot block authenticated ones.
    pub for_anyone: BodyBudget,
    for_known_callers: BodyBudget,
    slots_by_customer: Mutex<HashMap<String, Arc<Semaphore>>>,
}

#[derive(Clone)]
pub struct BodyBudget {
    /// The customer's own limit, which is taken before each of `slots`.
    own_slots: Option<Arc<Semaphore>>,
    /// Upload slots, each held from when a large body starts to arrive until its memory is reserved.
    slots: Arc<Semaphore>,
    /// One permit for each estimated byte, held from decompression until the request is answered.
    memory: Arc<Semaphore>,
}

/// Reserved memory, which is released when this is dropped.
pub struct Reservation {
    _permit: Option<OwnedSemaphorePermit>,
}

pub(super) struct UploadSlot {
    _permits: [Option<OwnedSemaphorePermit>; 2],
}

#[derive(Clone, Copy)]
pub(super) struct Weight(u32);

impl Default for BodyBudgets {
    fn default() -> Self {
        let for_known_callers = BodyBudget::new(SLOTS_OF_KNOWN_CALLERS, 2);
        Self { for_anyone: BodyBudget::new(16, 1), for_known_callers, slots_by_customer: Mutex::default() }
    }
}

impl BodyBudgets {
    pub fn for_known_caller(&self, customer: Option<&str>) -> BodyBudget {
        let own_slots = customer.map(|customer| {
            let mut slots = self.slots_by_customer.lock().unwrap_or_else(PoisonError::into_inner);
            slots.entry(customer.into()).or_insert_with(|| Semaphore::new(SLOTS_OF_A_CUSTOMER).into()).clone()
        });
        BodyBudget { own_slots, ..self.for_known_callers.clone() }
    }
}

impl Weight {
    pub fn of(body: &[u8]) -> Self {
        let objects = body.iter().filter(|&&byte| byte == b'{').count();
        Self((body.len() + OBJECT_WEIGHT * objects).min(MAX_DECOMPRESSED_BYTES) as u32)
    }
}

impl BodyBudget {
    fn new(slots: usize, heaviest_at_once: usize) -> Self {
        let memory = Semaphore::new(heaviest_at_once * MAX_DECOMPRESSED_BYTES);
        Self { own_slots: None, slots: Semaphore::new(slots).into(), memory: memory.into() }
    }

    pub(super) async fn upload_slot(&self) -> UploadSlot {
        let own = match &self.own_slots {
            Some(slots) => slots.clone().acquire_owned().await.ok(),
            None => None,
        };
        UploadSlot { _permits: [own, self.slots.clone().acquire_owned().await.ok()] }
    }

    pub(super) fn try_reserve(&self, Weight(weight): Weight) -> Option<Reservation> {
        self.memory.clone().try_acquire_many_owned(weight).ok().map(|permit| Reservation { _permit: Some(permit) })
    }

    pub(super) async fn reserve(&self, Weight(weight): Weight) -> Reservation {
        Reservation { _permit: self.memory.clone().acquire_many_owned(weight).await.ok() }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn one_customers_uploads_leave_slots_for_the_others() {
        let body_budgets = BodyBudgets::default();
        let take_all = |customer| {
            let budget = body_budgets.for_known_caller(customer);
            Vec::from_iter(std::iter::from_fn(|| budget.upload_slot().now_or_never()))
        };
        let held = [Some("acme"), Some("acme"), Some("zenith"), None].map(take_all);
        assert_eq!(held.each_ref().map(Vec::len), [32, 0, 16, 0]);
    }
}
