//! One run from start to end.

use std::{
    cell::RefCell,
    fs::File,
    rc::Rc,
    sync::{Arc, Mutex},
};

use cairn_fakes::operator::Operator;
use cairn_protocol::Timestamp;
use cairn_tests::{Mock, MockReply};
use serde_json::{Value, json};
use tokio::task::{LocalSet, spawn_local};

use crate::{
    agent::{Agent, Host},
    audit,
    hubs::Hubs,
    people::{self, Admin},
    world::{RUN_ENDS, Tally, Weather, World},
};

/// The default, for a host that reports each minute.
pub const STALE_SECONDS: i64 = 150;

/// A store with an admin, made once because a password is slow to check. Each run has a copy.
pub struct Stage {
    pub store: cairn_tests::MemoryStore,
    pub cookies: String,
    pub date: Timestamp,
}

pub struct Outcome {
    pub tally: Tally,
    pub broken: Vec<String>,
}

impl Stage {
    pub fn new(settings: Value) -> Self {
        // The agent logs straight to it, past the test harness. A panic's message is still shown.
        rustix::stdio::dup2_stderr(File::create("/dev/null").unwrap()).unwrap();
        let real = cairn_tests::World::default();
        let admin = real.admin();
        admin.patch("/settings", settings).expect(200);
        let login = real.guest.post("/login", json!({"username": "admin", "password": cairn_tests::PASSWORD}));
        let store = cairn_tests::MemoryStore::default();
        real.keys("").iter().for_each(|key| store.put(key, real.place.read(key)));
        Self { store, cookies: login.cookies().join("; "), date: real.now() }
    }

    pub fn run(&self, seed: u64, weather: Weather) -> Outcome {
        on_a_virtual_clock(self.play(seed, weather))
    }

    async fn play(&self, seed: u64, weather: Weather) -> Outcome {
        // The hour turns in the storm, so that heads become chunks.
        let date = self.date.plus_seconds(3000 + (seed % 9 * 60) as i64);
        let world = Arc::new(World::new(seed, weather, date));
        let hubs = Hubs::new(&world, self.store.fork());
        let admin = Admin { hubs: hubs.clone(), cookies: self.cookies.clone() };

        let (hook, heard) = webhook(seed, weather);
        let channel = json!({"name": "hook", "kind": "webhook", "url": hook.url});
        admin.expect("POST", "/channels", channel).await;
        let (signer, mut hosts) = (Rc::new(Operator::new(1)), Vec::new());
        for name in ["north", "south"] {
            let made = admin.expect("POST", "/hosts", json!({"name": name})).await;
            let mut host = Host::default();
            [host.id, host.token] = ["id", "token"].map(|field| made[field].as_str().unwrap().into());
            hosts.push(Rc::new(RefCell::new(host)));
        }

        world.begin_weather();
        let mut tasks = vec![spawn_local(hubs.clone().keep_sweeping())];
        for host in &hosts {
            tasks.push(spawn_local(Agent::new(&hubs, host, &signer).live()));
            tasks.push(spawn_local(people::cause_trouble(hubs.clone(), host.clone())));
        }
        let (managed, rotated) = (&hosts[0], &hosts[seed as usize % 2]);
        tasks.push(spawn_local(admin.clone().remove_a_guest(managed.clone(), signer)));
        tasks.push(spawn_local(admin.clone().rotate_tokens(rotated.clone())));
        tasks.push(spawn_local(people::thieve(hubs.clone(), rotated.clone())));
        tasks.push(spawn_local(admin.clone().revoke_an_api_token()));
        world.sleep_until(RUN_ENDS).await;
        for task in tasks {
            task.abort();
            world.require(!task.await.is_err_and(|error| error.is_panic()), || "a task panicked".into());
        }

        let (hosts, heard) = (Vec::from_iter(hosts.iter().map(|host| host.take())), heard.lock().unwrap().clone());
        for host in &hosts {
            audit::samples(&admin, host).await;
        }
        audit::alerts(&admin, &hosts, &heard).await;
        let (tally, broken) = world.findings();
        Outcome { tally, broken }
    }
}

pub fn on_a_virtual_clock(run: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let played = std::panic::AssertUnwindSafe(|| LocalSet::new().block_on(&runtime, run));
    std::panic::catch_unwind(played).unwrap_or(Outcome { tally: Tally::default(), broken: vec!["a panic".into()] })
}

/// A real receiver on loopback, and the notices that it took. In a storm it turns some of the first messages away.
pub fn webhook(seed: u64, weather: Weather) -> (Mock, Arc<Mutex<Vec<Value>>>) {
    let heard = Arc::<Mutex<Vec<Value>>>::default();
    let (notices, mut dice) = (heard.clone(), fastrand::Rng::with_seed(seed));
    let statuses = Mutex::new(Vec::from_iter((0..3).map(|_| [204, 204, 429, 503][dice.usize(..4)])));
    let hook = Mock::start(move |request| {
        let status = statuses.lock().unwrap().pop().filter(|_| weather == Weather::Storm).unwrap_or(204);
        if status == 204 {
            notices.lock().unwrap().extend(request.json()["notices"].as_array().unwrap().clone());
        }
        Some(MockReply::new(status, ""))
    });
    (hook, heard)
}
