//! One `cairn serve`: the real router, with the real loops that sweep and that evaluate hosts between sweeps.

use std::{
    cell::RefCell,
    future::ready,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use axum::{Router, body::to_bytes};
use cairn_agent::hub::Reply;
use cairn_core::{
    platform::{
        heartbeat,
        hub::{BetweenSweeps, HubOptions},
    },
    sweep,
};
use cairn_hub::{router::router, start};
use cairn_protocol::Timestamp;
use cairn_store::ambient::Clock;
use cairn_tests::{MemoryStore, SECRET};
use tokio::{
    task::{JoinHandle, spawn_local},
    time::timeout,
};
use tower::ServiceExt;

use crate::{hubs::Call, store::Link, world::World};

const PATIENCE: Duration = Duration::from_secs(15);

pub struct Server {
    world: Arc<World>,
    store: Arc<MemoryStore>,
    clock: Arc<Stepped>,
    life: RefCell<Option<Life>>,
}

struct Life {
    link: Arc<Link>,
    router: Router,
    loops: [JoinHandle<()>; 2],
}

struct Stepped {
    world: Arc<World>,
    by_ms: AtomicI64,
}

impl Clock for Stepped {
    fn now(&self) -> Timestamp {
        self.world.true_time().plus_millis(self.by_ms.load(Ordering::Relaxed))
    }
}

impl Server {
    pub fn new(world: &Arc<World>, store: MemoryStore) -> Self {
        let clock = Arc::new(Stepped { world: world.clone(), by_ms: 0.into() });
        Self { world: world.clone(), store: Arc::new(store), clock, life: None.into() }
    }

    pub async fn start(&self) {
        let (link, secret) = (Link::new(&self.world, &self.store), SECRET.parse().unwrap());
        let options = HubOptions { between_sweeps: BetweenSweeps::NewsAndSilence, ..HubOptions::default() };
        let hub = start::open(link.clone(), &secret, options, self.clock.clone(), self.world.clone()).await.unwrap();
        heartbeat::note_start(&hub).await;
        let (router, current) = (router(hub.clone()), move || hub.clone());
        let confirmed = {
            let current = current.clone();
            move || ready(Ok(current()))
        };
        let loops = [
            spawn_local(sweep::repeat(confirmed.clone(), Duration::from_secs(60))),
            spawn_local(sweep::prompt::repeat(current, confirmed)),
        ];
        *self.life.borrow_mut() = Some(Life { link, router, loops });
    }

    pub fn kill(&self) {
        if let Some(life) = self.life.take() {
            life.link.kill();
            life.loops.iter().for_each(JoinHandle::abort);
        }
    }

    pub fn set_store_cut(&self, is_cut: bool) {
        self.life.borrow().iter().for_each(|life| life.link.set_cut(is_cut));
    }

    pub fn step_clock(&self, millis: i64) {
        self.clock.by_ms.fetch_add(millis, Ordering::Relaxed);
    }

    /// `None` if no answer came.
    pub async fn send(&self, call: Call) -> Option<Reply> {
        self.world.pause(1..50).await;
        let router = self.life.borrow().as_ref()?.router.clone();
        let (head, body) = timeout(PATIENCE, router.oneshot(call.request())).await.ok()?.unwrap().into_parts();
        let retry_after = head.headers.get("retry-after").map(|value| value.to_str().unwrap().to_owned());
        let body = to_bytes(body, usize::MAX).await.unwrap().to_vec();
        Some(Reply { status: head.status.as_u16(), retry_after, location: None, body })
    }
}
