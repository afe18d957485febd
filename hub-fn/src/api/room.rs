//! Bounds the memory that all request bodies take together. Each has limits of its own, but thousands can come at once.

use std::sync::Arc;

use cairn_protocol::limits::MAX_DECOMPRESSED_BYTES;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A body of up to this size arrives without a turn, so slow uploads never keep out a usual report or a login.
pub(super) const SMALL_BYTES: usize = 16 << 10;
/// An empty object is two bytes of JSON, and hundreds as a structure.
const OBJECT_WEIGHT: usize = 64;

pub struct Rooms {
    /// Apart, so that strangers can keep out only strangers.
    pub for_anyone: Room,
    pub for_known_callers: Room,
}

pub struct Room {
    /// For large bodies, from their arrival until they have a place.
    turns: Arc<Semaphore>,
    /// By weight, from unpacking until the request is answered.
    places: Arc<Semaphore>,
}

/// Given back when it is dropped.
pub struct Held {
    _permit: Option<OwnedSemaphorePermit>,
}

#[derive(Clone, Copy)]
pub(super) struct Weight(u32);

impl Default for Rooms {
    fn default() -> Self {
        Self { for_anyone: Room::new(16, 1), for_known_callers: Room::new(48, 2) }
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
        Self { turns: Semaphore::new(turns).into(), places: places.into() }
    }

    pub(super) async fn turn(&self) -> Held {
        Held { _permit: self.turns.clone().acquire_owned().await.ok() }
    }

    pub(super) fn free_place(&self, Weight(weight): Weight) -> Option<Held> {
        self.places.clone().try_acquire_many_owned(weight).ok().map(|permit| Held { _permit: Some(permit) })
    }

    pub(super) async fn place(&self, Weight(weight): Weight) -> Held {
        Held { _permit: self.places.clone().acquire_many_owned(weight).await.ok() }
    }
}
