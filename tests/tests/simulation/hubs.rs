//! The hubs, each the real router and sweep, and the network that leads to them.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use axum::{
    Router,
    body::{Body, to_bytes},
    http::Request,
};
use cairn_agent::hub::Reply;
use cairn_core::{
    platform::{Hub, hub::HubOptions},
    sweep::{Part, sweep},
};
use cairn_hub::{router::router, start};
use cairn_protocol::{API_PREFIX, Timestamp};
use cairn_store::ambient::Clock;
use cairn_tests::{MemoryStore, SECRET};
use serde_json::Value;
use tokio::time::timeout;
use tower::ServiceExt;

use crate::{
    store::Link,
    world::{MINUTE, World},
};

const PATIENCE: Duration = Duration::from_secs(30);

pub struct Hubs {
    pub world: Arc<World>,
    pub store: Arc<MemoryStore>,
    places: [Place; 3],
}

struct Place {
    clock: Arc<Skewed>,
    life: Mutex<Option<Arc<Life>>>,
}

struct Life {
    link: Arc<Link>,
    hub: Arc<Hub>,
    router: Router,
}

struct Skewed {
    world: Arc<World>,
    by_ms: AtomicI64,
}

impl Clock for Skewed {
    fn now(&self) -> Timestamp {
        let by_ms = if self.world.is_calm() { 0 } else { self.by_ms.load(Ordering::Relaxed) };
        self.world.true_time().plus_millis(by_ms)
    }
}

#[derive(Clone)]
pub struct Call {
    pub method: &'static str,
    pub path: String,
    /// Or a login's cookies.
    pub token: String,
    pub body: Value,
}

impl Call {
    pub fn new(method: &'static str, path: impl Into<String>, token: &str, body: Value) -> Self {
        Self { method, path: path.into(), token: token.into(), body }
    }

    pub fn request(&self) -> Request<Body> {
        let request = Request::builder().method(self.method).uri(format!("{API_PREFIX}{}", self.path));
        let request = match self.token.starts_with("crn_") {
            true => request.header("authorization", format!("Bearer {}", self.token)),
            false => request.header("cookie", &self.token),
        };
        let body = if self.body.is_null() { Body::empty() } else { self.body.to_string().into() };
        request.header("content-type", "application/json").body(body).unwrap()
    }
}

impl Hubs {
    pub fn new(world: &Arc<World>, store: MemoryStore) -> Arc<Self> {
        let place = |()| Place { clock: Arc::new(Skewed { world: world.clone(), by_ms: 0.into() }), life: None.into() };
        Arc::new(Self { world: world.clone(), store: Arc::new(store), places: [(); 3].map(place) })
    }

    /// `None` if no answer came, which says nothing of whether a hub acted.
    pub async fn send(self: &Arc<Self>, call: Call) -> Option<Reply> {
        let world = &self.world;
        if world.strikes("requests repeated", 0.08) {
            let (hubs, call) = (self.clone(), call.clone());
            tokio::spawn(async move {
                // At once, to race the first; or much later, as from a proxy's queue.
                hubs.world.pause(if hubs.world.roll(0..2) == 0 { 1..60 } else { 1..2 * MINUTE }).await;
                hubs.answer(&call).await;
            });
        }
        world.pause(1..50).await;
        if world.strikes("requests lost", 0.04) {
            return None;
        }
        self.answer(&call).await.filter(|_| !world.strikes("replies lost", 0.08))
    }

    /// One hub sweeps each minute. Now and then a second does so at the same time.
    pub async fn keep_sweeping(self: Arc<Self>) {
        for minute in 0.. {
            self.world.sleep_until(minute * MINUTE + 5000).await;
            for _ in 0..=u8::from(self.world.strikes("sweeps that overlap", 0.25)) {
                let hubs = self.clone();
                tokio::spawn(async move {
                    hubs.world.pause(1..400).await;
                    drop(sweep(&hubs.any().await?.hub, Part::WHOLE).await);
                    Some(())
                });
            }
            if self.world.strikes("clock jumps", 0.1) {
                let place = &self.places[self.world.roll(0..3) as usize];
                place.clock.by_ms.store(self.world.roll(-2 * MINUTE..2 * MINUTE), Ordering::Relaxed);
            }
        }
    }

    async fn answer(&self, call: &Call) -> Option<Reply> {
        let asked = async {
            let life = self.any().await?;
            let (head, body) = life.router.clone().oneshot(call.request()).await.unwrap().into_parts();
            let (status, body) = (head.status.as_u16(), to_bytes(body, usize::MAX).await.unwrap().to_vec());
            self.world.note("requests answered", 1);
            self.world.require(status != 500, || format!("{} {} was answered with 500", call.method, call.path));
            let retry_after = head.headers.get("retry-after").map(|value| value.to_str().unwrap().to_owned());
            (!life.link.is_dead()).then_some(Reply { status, retry_after, location: None, body })
        };
        timeout(PATIENCE, asked).await.ok()?
    }

    /// Starts the hub if it is dead, which may fail.
    async fn any(&self) -> Option<Arc<Life>> {
        let place = &self.places[self.world.roll(0..3) as usize];
        if let Some(life) = place.life.lock().unwrap().clone().filter(|life| !life.link.is_dead()) {
            return Some(life);
        }
        let (link, secret) = (Link::new(&self.world, &self.store), SECRET.parse().unwrap());
        let opened = start::open(link.clone(), &secret, HubOptions::default(), place.clock.clone(), self.world.clone());
        let hub = opened.await.ok()?;
        let life = Arc::new(Life { link, router: router(hub.clone()), hub });
        *place.life.lock().unwrap() = Some(life.clone());
        Some(life)
    }
}
