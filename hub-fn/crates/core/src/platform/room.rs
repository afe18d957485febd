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
const KNOWN_CALLERS_TURNS: usize = 48;
/// One customer's slow uploads leave the rest to the others.
const TURNS_OF_A_CUSTOMER: usize = 32;

pub struct Rooms {
    /// Apart, so that strangers can keep out only strangers.
    pub for_anyone: Room,
    for_known_callers: Room,
    turns_by_customer: Mutex<HashMap<String, Arc<Semaphore>>>,
}

#[derive(Clone)]
pub struct Room {
    /// A customer takes one of these before each of `turns`.
    own_turns: Option<Arc<Semaphore>>,
    /// For large bodies, from their arrival until they have a place.
    turns: Arc<Semaphore>,
    /// By weight, from unpacking until the request is answered.
    places: Arc<Semaphore>,
}

/// Given back when it is dropped.
pub struct Held {
    _permit: Option<OwnedSemaphorePermit>,
}

pub(super) struct Turn {
    _permits: [Option<OwnedSemaphorePermit>; 2],
}

#[derive(Clone, Copy)]
pub(super) struct Weight(u32);

impl Default for Rooms {
    fn default() -> Self {
        let for_known_callers = Room::new(KNOWN_CALLERS_TURNS, 2);
        Self { for_anyone: Room::new(16, 1), for_known_callers, turns_by_customer: Mutex::default() }
    }
}

impl Rooms {
    pub fn for_known_caller(&self, customer: Option<&str>) -> Room {
        let own_turns = customer.map(|customer| {
            let mut turns = self.turns_by_customer.lock().unwrap_or_else(PoisonError::into_inner);
            turns.entry(customer.into()).or_insert_with(|| Semaphore::new(TURNS_OF_A_CUSTOMER).into()).clone()
        });
        Room { own_turns, ..self.for_known_callers.clone() }
    }
}

impl Weight {
    pub fn of(body: &[u8]) -> Self {
        let objects = body.iter().filter(|&&byte| byte == b'{').count();
        Self((body.len() + OBJECT_WEIGHT * objects).min(MAX_DECOMPRESSED_BYTES) as u32)
    }
}

impl Room {
    fn new(turns: usize, heaviest_at_once: usize) -> Self {
        let places = Semaphore::new(heaviest_at_once * MAX_DECOMPRESSED_BYTES);
        Self { own_turns: None, turns: Semaphore::new(turns).into(), places: places.into() }
    }

    pub(super) async fn turn(&self) -> Turn {
        let own = match &self.own_turns {
            Some(turns) => turns.clone().acquire_owned().await.ok(),
            None => None,
        };
        Turn { _permits: [own, self.turns.clone().acquire_owned().await.ok()] }
    }

    pub(super) fn free_place(&self, Weight(weight): Weight) -> Option<Held> {
        self.places.clone().try_acquire_many_owned(weight).ok().map(|permit| Held { _permit: Some(permit) })
    }

    pub(super) async fn place(&self, Weight(weight): Weight) -> Held {
        Held { _permit: self.places.clone().acquire_many_owned(weight).await.ok() }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn one_customers_uploads_leave_turns_for_the_others() {
        let rooms = Rooms::default();
        let take_all = |customer| {
            let room = rooms.for_known_caller(customer);
            Vec::from_iter(std::iter::from_fn(|| room.turn().now_or_never()))
        };
        let held = [Some("acme"), Some("acme"), Some("zenith"), None].map(take_all);
        assert_eq!(held.each_ref().map(Vec::len), [32, 0, 16, 0]);
    }
}
