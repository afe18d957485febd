//! Bounds the memory that all request bodies take together. Each has limits of its own, but thousands can come at once.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use cairn_protocol::limits::MAX_DECOMPRESSED_BYTES;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A body of up to this size arrives without a turn, so slow uploads never keep out a usual report or a login.
pub(super) const SMALL_BYTES: usize = 16 << 10;
/// An empty object is two bytes of JSON, and hundreds as a structure.
const OBJECT_WEIGHT: usize = 64;
const SLOTS_OF_KNOWN_CALLERS: usize = 48;
/// One customer's slow uploads leave the rest to the others.
const SLOTS_OF_A_CUSTOMER: usize = 32;

pub struct BodyBudgets {
    /// Apart, so that strangers can keep out only strangers.
    pub for_anyone: BodyBudget,
    for_known_callers: BodyBudget,
    slots_by_customer: Mutex<HashMap<String, Arc<Semaphore>>>,
}

#[derive(Clone)]
pub struct BodyBudget {
    /// A customer takes one of these before each of `turns`.
    own_slots: Option<Arc<Semaphore>>,
    /// For large bodies, from their arrival until they have a place.
    slots: Arc<Semaphore>,
    /// By weight, from unpacking until the request is answered.
    memory: Arc<Semaphore>,
}

/// Given back when it is dropped.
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
