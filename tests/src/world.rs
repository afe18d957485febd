//! The real router on loopback inside the test process, with a clock that the test moves and a store that it watches.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use cairn_core::{
    platform::{Hub, access::users, heartbeat, hub::HubOptions},
    sweep,
};
use cairn_hub::{router::router, serve::serve, start};
use cairn_protocol::Timestamp;
use cairn_store::ambient::{Clock, System};
use tokio::{net::TcpListener, sync::oneshot};

use crate::{Client, Emulator, PASSWORD, Place, RUNTIME, SECRET, Spy, SshKey, block_on, is_lambda_pass, leaks, now};

pub struct ManualClock(AtomicI64);

impl Clock for ManualClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_millis(self.0.load(Ordering::SeqCst))
    }
}

pub struct World {
    pub hub: Arc<Hub>,
    pub store: Arc<Spy>,
    pub url: String,
    /// Has no credential.
    pub guest: Client,
    pub place: Arc<Place>,
    clock: Arc<ManualClock>,
    door: Door,
}

/// How requests reach the hub. Dropping it closes it.
enum Door {
    Listener { _stop: oneshot::Sender<()> },
    Lambda(Emulator),
}

impl Default for World {
    fn default() -> Self {
        Self::on(Place::directory(), HubOptions::default())
    }
}

impl World {
    /// The clock starts at 12:00:00 on Monday 2 March 2026, UTC.
    pub fn on(place: Place, front: HubOptions) -> Self {
        leaks::capture_hub_log();
        let start: Timestamp = "2026-03-02T12:00:00Z".parse().unwrap();
        let world = Self::instance(Arc::new(place), Arc::new(ManualClock(start.millis().into())), front);
        block_on(users::create_first_admin(&world.hub, &PASSWORD.to_owned().try_into().unwrap())).unwrap();
        world
    }

    /// Its clock starts at the real time, and then stands still.
    pub fn at_real_time() -> Self {
        let world = Self::default();
        world.set_time(now());
        world
    }

    /// Another instance on the same store and clock, which shares no memory with this one.
    pub fn twin(&self) -> Self {
        Self::instance(self.place.clone(), self.clock.clone(), self.hub.options.clone())
    }

    pub fn admin(&self) -> Client {
        self.guest.log_in("admin", PASSWORD)
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn advance(&self, seconds: i64) {
        self.set_time(self.now().plus_seconds(seconds));
    }

    /// Lets time pass under the hub's eyes, so that things grow old in it. To the hub, a long [`Self::advance`] is an
    /// outage or a jump of its clock. Of each sweep only the heartbeat is played, on a schedule that slows to a week.
    pub fn live_through(&self, seconds: i64) {
        let mut passed = 0;
        loop {
            block_on(heartbeat::record_sweep(&self.hub, self.now(), 180)).unwrap();
            if passed >= seconds {
                return;
            }
            let step = (passed / 2).clamp(3600, 7 * 86_400).min(seconds - passed);
            self.advance(step);
            passed += step;
        }
    }

    pub fn set_time(&self, time: Timestamp) {
        self.clock.0.store(time.millis(), Ordering::SeqCst);
    }

    #[track_caller]
    pub fn sweep(&self) {
        self.try_sweep().unwrap();
    }

    pub fn try_sweep(&self) -> Result<sweep::Swept, String> {
        let Door::Lambda(emulator) = &self.door else {
            return block_on(sweep::sweep(&self.hub, sweep::Part::WHOLE)).map_err(|error| error.to_string());
        };
        let said = emulator.schedule("{}")?;
        let counts: Vec<usize> = said.split([' ', ',', '.']).filter_map(|word| word.parse().ok()).collect();
        let [hosts, notices, delivered, rolled_up, leftovers] = counts.try_into().unwrap();
        Ok(sweep::Swept { hosts, notices, delivered, rolled_up, leftovers })
    }

    /// The operator's key with this name, which is made at its first use.
    pub fn ssh_key(&self, name: &str) -> SshKey {
        SshKey::at(self.place.scratch.path().join(name))
    }

    /// Replaces an object's text behind the hub's back.
    pub fn rewrite(&self, key: &str, change: impl FnOnce(&str) -> String) {
        self.place.overwrite(key, change(std::str::from_utf8(&self.place.read(key)).unwrap()));
    }

    /// The keys under a prefix.
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        block_on(self.hub.records.list_all(prefix)).unwrap().into_iter().map(|entry| entry.key).collect()
    }

    fn instance(place: Arc<Place>, clock: Arc<ManualClock>, front: HubOptions) -> Self {
        let store = Spy::new(place.open());
        let hub =
            block_on(start::open(store.clone(), &SECRET.parse().unwrap(), front, clock.clone(), Arc::new(System)));
        let hub = hub.unwrap();
        let (url, door) = if is_lambda_pass() { behind_emulator(&hub) } else { listening(&hub) };
        Self { hub, store, guest: Client::new(&url), url, place, clock, door }
    }
}

fn listening(hub: &Arc<Hub>) -> (String, Door) {
    let listener = block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (stop, stopped) = oneshot::channel();
    RUNTIME.spawn(serve(listener, None, router(hub.clone()), async { stopped.await.unwrap_or_default() }));
    (url, Door::Listener { _stop: stop })
}

fn behind_emulator(hub: &Arc<Hub>) -> (String, Door) {
    let emulator = Emulator::start();
    emulator.run_in_process(hub);
    (emulator.url.clone(), Door::Lambda(emulator))
}

impl Drop for World {
    fn drop(&mut self) {
        leaks::check("the hub's log", leaks::take_hub_log);
    }
}
