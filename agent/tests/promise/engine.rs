//! A container engine in memory, with a driver that does whatever it is handed and can be killed between any two steps.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use cairn_agent::manage::{
    driver::{Driver, backups::BackupDriver},
    gate::Cleared,
    undo::point::{Cause, Point, Points, Room},
};
use cairn_fakes::promise::site::{Live, Place, Words, is_hostile};
use cairn_protocol::{
    desired::{self, Kind, Salt},
    diff::as_observed,
    plan::{ABSENT, Change, RUNNING, STOPPED, Step},
    report::{Guest, GuestVolume, StorageTarget},
    signed::OpKind,
};

use crate::share::{Share, TARGET};

/// So that a few dozen fill the disk.
pub const WORD_BYTES: u64 = 1 << 20;

#[derive(Clone)]
pub struct Simulated {
    pub id: String,
    pub owner: String,
    /// What runs on its volumes, or last did. Its volumes are those that are mounted.
    pub spec: desired::Guest,
    pub container: Option<Container>,
    /// By name, each with its durable id.
    pub volumes: BTreeMap<String, (String, Words)>,
    pub unnamed: Option<Words>,
}

#[derive(Clone, Default)]
pub struct Container {
    pub files: Words,
    pub is_running: bool,
    has_run: bool,
}

#[derive(Default)]
pub struct State {
    pub guests: BTreeMap<String, Simulated>,
    pub points: Vec<(Point, Simulated)>,
    pub disk_bytes: u64,
    pub is_one_network: bool,
    /// The steps that are left before the agent is killed.
    pub fuse: Option<u32>,
    has_acted: bool,
    /// Of the guest that was last put back.
    should_run: bool,
    has_left_damage: bool,
    ids: u32,
}

#[derive(Clone, Default)]
pub struct Engine {
    state: Arc<Mutex<State>>,
    pub share: Share,
    pub owner: String,
}

impl Engine {
    pub fn for_owner(&self, identity: &str) -> Self {
        Self { owner: identity.into(), ..self.clone() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Simulated {
    pub fn live(&self) -> Live {
        let volumes = self.volumes.iter().map(|(name, (_, words))| (Place::Volume(name.clone()), words.clone()));
        let files = self.container.iter().map(|container| (Place::Files, container.files.clone()));
        let places: BTreeMap<_, _> =
            volumes.chain(files).chain(self.unnamed.clone().map(|it| (Place::Unnamed, it))).collect();
        let has = |name: &str| self.spec.volumes.iter().any(|volume| volume.name.as_str() == name);
        let is_mounted = |place: &&Place| match place {
            Place::Volume(name) => has(name),
            Place::Files => !has("f"),
            Place::Unnamed => true,
        };
        Live {
            is_running: self.container.as_ref().is_some_and(|container| container.is_running),
            image: self.container.as_ref().map(|_| self.image()),
            mounted: places.keys().filter(is_mounted).cloned().collect(),
            places,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.live().words().len() as u64 * WORD_BYTES
    }

    fn image(&self) -> String {
        self.spec.image.as_ref().unwrap().explicit()
    }

    fn wipe(&mut self) {
        self.volumes.values_mut().for_each(|(_, words)| words.clear());
        self.unnamed.iter_mut().for_each(Words::clear);
    }
}

impl State {
    /// Unwinds as a panic does, and prints nothing.
    pub fn tick(&mut self) {
        match &mut self.fuse {
            Some(0) => std::panic::resume_unwind(Box::new(())),
            fuse => fuse.iter_mut().for_each(|left| *left -= 1),
        }
    }

    pub fn id(&mut self) -> String {
        self.ids += 1;
        format!("id-{}", self.ids)
    }

    pub fn free_bytes(&self) -> u64 {
        let used = self.guests.values().chain(self.points.iter().map(|(_, kept)| kept)).map(Simulated::bytes);
        self.disk_bytes.saturating_sub(used.sum())
    }

    fn guest(&mut self, name: &str) -> &mut Simulated {
        self.guests.get_mut(name).unwrap()
    }

    fn stop(&mut self, name: &str) {
        self.guest(name).container.iter_mut().for_each(|container| container.is_running = false);
        self.tick();
    }

    /// The first start of this image in a container. Returns whether it goes on running.
    fn launch(&mut self, name: &str, image: &str) -> bool {
        self.has_acted = true;
        if is_hostile(image) {
            let is_one_network = self.is_one_network;
            let is_reached =
                |other: &Simulated| is_one_network && other.live().is_running && !is_hostile(&other.image());
            self.guests.iter_mut().filter(|(its, it)| *its == name || is_reached(it)).for_each(|(_, it)| it.wipe());
        }
        !image.ends_with(":crash")
    }

    fn start(&mut self, name: &str) {
        let (image, has_run) = (self.guest(name).image(), self.guest(name).container.as_ref().unwrap().has_run);
        let is_running = if has_run { !image.ends_with(":crash") } else { self.launch(name, &image) };
        self.guest(name).container.iter_mut().for_each(|it| (it.is_running, it.has_run) = (is_running, true));
        self.tick();
    }

    /// As the real driver does: the old container goes only when the new one has shown that it runs.
    fn replace(&mut self, name: &str, mut spec: desired::Guest, should_run: bool) -> Result<(), String> {
        for volume in spec.volumes.clone() {
            let id = self.id();
            self.guest(name).volumes.entry(volume.name.to_string()).or_insert((id, Words::new()));
            self.tick();
        }
        let (image, old) = (spec.image.as_ref().unwrap().explicit(), self.guest(name).clone());
        let is_left = |it: &&desired::Volume| old.volumes.contains_key(it.name.as_str()) && !spec.volumes.contains(it);
        spec.volumes.extend(old.spec.volumes.iter().filter(is_left).cloned().collect::<Vec<_>>());
        let is_tried = should_run && old.container.is_some();
        self.stop(name);
        let has_failed = is_tried && !self.launch(name, &image);
        self.tick();
        if has_failed {
            self.has_left_damage = true;
            return Err("the new container ended at once".into());
        }
        self.has_acted = true;
        let guest = self.guest(name);
        guest.unnamed = old.unnamed.and(guest.unnamed.take()).or(image.contains("vol:").then(Words::new));
        (guest.spec, guest.container) =
            (spec, Some(Container { files: Words::new(), is_running: is_tried, has_run: is_tried }));
        self.tick();
        Ok(())
    }
}

impl Driver for Engine {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Docker]
    }

    fn refusal(&self, _: &desired::Guest) -> Option<String> {
        None
    }

    fn observe(&mut self, salt: &Salt) -> Result<Vec<Guest>, String> {
        let observed = |guest: &Simulated| {
            let mut seen = Guest { durable_id: Some(guest.id.clone()), ..as_observed(&guest.spec, salt) };
            let state = guest.container.as_ref().map_or(ABSENT, |it| if it.is_running { RUNNING } else { STOPPED });
            let volume = |(name, (id, _)): (&String, &(String, Words))| {
                let mount =
                    guest.spec.volumes.iter().find(|it| it.name.as_str() == name).and_then(|it| it.mount.clone());
                GuestVolume { name: Some(name.clone()), durable_id: Some(id.clone()), size_bytes: None, mount }
            };
            let spec = seen.spec.as_mut().unwrap();
            (spec.volumes, spec.has_other_data) =
                (Some(guest.volumes.iter().map(volume).collect()), Some(guest.unnamed.is_some()));
            Guest { state: Some(state.into()), ..seen }
        };
        let mut state = self.state();
        state.tick();
        state.guests.retain(|_, it| it.container.is_some() || !it.volumes.is_empty() || it.unnamed.is_some());
        Ok(state.guests.values().filter(|guest| guest.owner == self.owner).map(observed).collect())
    }

    fn unnamed_data(&self, guest: &Guest) -> Vec<String> {
        Vec::from_iter(
            self.state().guest(guest.name.as_ref().unwrap()).unnamed.as_ref().map(|_| "the volume at /u".into()),
        )
    }

    fn clean_up(&mut self) -> Result<bool, String> {
        Ok(false)
    }

    fn prepare(&mut self, _: &desired::Guest) -> Result<(), String> {
        self.state().tick();
        Ok(())
    }

    fn apply(&mut self, cleared: &Cleared) -> Result<(), String> {
        let (mut state, Change { guest: name, step, .. }) = (self.state(), cleared.change());
        (state.has_acted, state.has_left_damage) = (false, false);
        state.tick();
        match step {
            Step::Create if state.guests.contains_key(name) => return Err("another agent's guest has that name".into()),
            Step::Create => {
                let (id, owner, spec) = (state.id(), self.owner.clone(), cleared.spec()?.clone());
                let guest = Simulated { id, owner, spec, container: None, volumes: BTreeMap::new(), unnamed: None };
                state.guests.insert(name.clone(), guest);
                state.replace(name, cleared.spec()?.clone(), false)?;
            }
            Step::Replace | Step::Destructive(OpKind::RebuildGuest { .. }, _) => {
                state.replace(name, cleared.spec()?.clone(), cleared.spec()?.running)?;
            }
            Step::Resize => {
                let (memory_mib, old) = (cleared.spec()?.memory_mib, state.guest(name).clone());
                let is_up = old.live().is_running;
                match memory_mib {
                    None => state.replace(name, desired::Guest { memory_mib, ..old.spec }, is_up)?,
                    Some(_) => state.guest(name).spec.memory_mib = memory_mib,
                }
            }
            Step::Start => state.start(name),
            Step::Stop => state.stop(name),
            Step::Destructive(OpKind::RemoveGuest { .. }, _) => drop(state.guests.remove(name)),
            Step::Destructive(OpKind::DropVolume { volume, .. }, _) => {
                state.has_acted = true;
                state.guest(name).container.iter_mut().for_each(|container| *container = Container::default());
                state.guest(name).spec.volumes.retain(|it| it.name.as_str() != volume);
                state.tick();
                state.guest(name).volumes.remove(volume);
            }
            other => panic!("a container cannot do {other:?}"),
        }
        state.tick();
        Ok(())
    }

    fn storage(&mut self) -> Result<Vec<StorageTarget>, String> {
        let (durable_id, kind) = (Some(TARGET.into()), Some("restic".into()));
        Ok(vec![StorageTarget { durable_id, kind, reachable: Some(true), ..StorageTarget::default() }])
    }

    fn backup_driver(&mut self) -> Option<&mut dyn BackupDriver> {
        Some(self)
    }
}

impl Points for Engine {
    fn kept(&self) -> Vec<Point> {
        self.state()
            .points
            .iter()
            .filter(|(_, kept)| kept.owner == self.owner)
            .map(|(point, _)| point.clone())
            .collect()
    }

    fn loses_files(&self, change: &Change, spec: Option<&desired::Guest>) -> bool {
        let is_lifted = change.step == Step::Resize && spec.is_some_and(|spec| spec.memory_mib.is_none());
        let is_dropped = matches!(change.step, Step::Destructive(OpKind::DropVolume { .. }, _));
        (is_lifted || is_dropped) && self.state().guest(&change.guest).container.is_some()
    }

    fn has_run(&self, guest: &str) -> bool {
        self.state().guests.get(guest).and_then(|it| it.container.as_ref()).is_some_and(|container| container.has_run)
    }

    fn neighbours(&self, guest: &str, _: bool) -> Vec<String> {
        let state = self.state();
        state.guests.keys().filter(|other| state.is_one_network && *other != guest).cloned().collect()
    }

    fn room(&mut self, guest: &str) -> Result<Room, String> {
        let state = self.state();
        Ok(Room { needed_bytes: state.guests[guest].bytes(), free_bytes: state.free_bytes() })
    }

    fn keep(&mut self, point: &Point, except: Option<&str>) -> Result<(), String> {
        let mut state = self.state();
        let mut kept = state.guest(&point.guest).clone();
        kept.volumes.retain(|_, (id, _)| Some(id.as_str()) != except);
        kept.spec.volumes.retain(|volume| kept.volumes.contains_key(volume.name.as_str()));
        if !matches!(point.cause, Cause::Neighbours(_)) {
            state.stop(&point.guest);
        }
        state.points.push((point.clone(), kept));
        state.tick();
        Ok(())
    }

    fn failed_harmlessly(&self) -> bool {
        !self.state().has_acted
    }

    fn has_left_damage(&self) -> bool {
        self.state().has_left_damage
    }

    fn start_again(&mut self, guest: &str) -> Result<(), String> {
        let mut state = self.state();
        state.tick();
        if state.should_run {
            state.start(guest);
        }
        Ok(())
    }

    fn check_whole(&self, _: &Point) -> Result<(), String> {
        Ok(())
    }

    fn put_back(&mut self, point: &Point, _: Option<&desired::Guest>) -> Result<(), String> {
        let mut state = self.state();
        let (_, kept) = state.points.iter().find(|(other, _)| other == point).cloned().unwrap();
        let mut half = Simulated { container: None, ..kept.clone() };
        half.wipe();
        state.guests.insert(point.guest.clone(), half);
        state.tick();
        state.should_run = kept.live().is_running;
        state.guests.insert(point.guest.clone(), kept);
        state.stop(&point.guest);
        Ok(())
    }

    fn stop(&mut self, guest: &str) -> Result<(), String> {
        self.state().stop(guest);
        Ok(())
    }

    fn discard(&mut self, point: &Point) -> Result<(), String> {
        self.state().points.retain(|(kept, _)| kept != point);
        self.state().tick();
        Ok(())
    }
}
