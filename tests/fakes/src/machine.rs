//! A driver that does whatever it is handed. It judges nothing, so any harm that the gate lets by shows here.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
};

use cairn_agent::manage::{
    driver::Driver,
    gate::Cleared,
    undo::point::{Point, Points, Room},
};
use cairn_protocol::{
    desired::{self, Kind, Salt},
    diff::as_observed,
    plan::{Change, Step},
    report::Guest,
    signed::OpKind,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Simulated {
    pub id: String,
    /// As it runs now.
    pub spec: desired::Guest,
    /// The durable id of each volume, by name.
    pub volumes: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Mood {
    #[default]
    Sound,
    Blind,
    Refusing,
    DiesBeforeActing,
    DiesAfterActing,
}

#[derive(Default)]
pub struct State {
    pub guests: BTreeMap<String, Simulated>,
    pub mood: Mood,
    /// How many changes it has been handed.
    pub attempts: usize,
    points: Vec<(Point, Simulated)>,
    ids: u32,
}

#[derive(Clone, Default)]
pub struct Machine(Arc<Mutex<State>>);

impl Machine {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl State {
    fn id(&mut self) -> String {
        self.ids += 1;
        format!("id-{}", self.ids)
    }

    fn make(&mut self, name: &str, step: &Step, wanted: Option<&desired::Guest>) {
        let mut guest = self.guests.remove(name).unwrap_or_else(|| {
            let spec = desired::Guest { running: false, volumes: vec![], ..wanted.unwrap().clone() };
            Simulated { id: self.id(), spec, volumes: BTreeMap::new() }
        });
        match step {
            Step::Create | Step::Replace | Step::Destructive(OpKind::RebuildGuest { .. }, _) => {
                let old = std::mem::replace(&mut guest.spec, wanted.unwrap().clone());
                let is_named =
                    |volume: &desired::Volume| wanted.unwrap().volumes.iter().any(|it| it.name == volume.name);
                guest.spec.volumes.extend(old.volumes.into_iter().filter(|volume| !is_named(volume)));
                guest.spec.running = old.running;
                for volume in &guest.spec.volumes {
                    guest.volumes.entry(volume.name.to_string()).or_insert_with(|| self.id());
                }
            }
            Step::Resize => {
                (guest.spec.cpus, guest.spec.memory_mib) = wanted.map(|it| (it.cpus, it.memory_mib)).unwrap()
            }
            Step::Start | Step::Stop => guest.spec.running = *step == Step::Start,
            Step::Destructive(OpKind::RemoveGuest { .. }, _) => return,
            Step::Destructive(OpKind::DropVolume { volume, .. }, _) => {
                guest.volumes.remove(volume);
                guest.spec.volumes.retain(|it| it.name.as_str() != volume);
            }
            other => panic!("a container cannot do {other:?}"),
        }
        self.guests.insert(name.into(), guest);
    }
}

impl Driver for Machine {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Docker]
    }

    fn refusal(&self, guest: &desired::Guest) -> Option<String> {
        guest.image.as_ref()?.explicit().contains("forbidden").then(|| "not allowed".into())
    }

    fn observe(&mut self, salt: &Salt) -> Result<Vec<Guest>, String> {
        let observed = |guest: &Simulated| {
            let mut seen = Guest { durable_id: Some(guest.id.clone()), ..as_observed(&guest.spec, salt) };
            for volume in seen.spec.as_mut().unwrap().volumes.as_mut().unwrap() {
                volume.durable_id = guest.volumes.get(volume.name.as_ref().unwrap()).cloned();
            }
            seen
        };
        let state = self.state();
        if state.mood == Mood::Blind {
            Err("no answer".into())
        } else {
            Ok(state.guests.values().map(observed).collect())
        }
    }

    fn unnamed_data(&self, _: &Guest) -> Vec<String> {
        Vec::new()
    }

    fn clean_up(&mut self) -> Result<bool, String> {
        Ok(false)
    }

    fn prepare(&mut self, _: &desired::Guest) -> Result<(), String> {
        Ok(())
    }

    fn apply(&mut self, cleared: &Cleared) -> Result<(), String> {
        let mut state = self.state();
        state.attempts += 1;
        let mood = state.mood;
        if matches!(mood, Mood::Sound | Mood::DiesAfterActing) {
            state.make(&cleared.change().guest, &cleared.change().step, cleared.spec().ok());
        }
        drop(state);
        match mood {
            // Unwinds as a panic does, and prints nothing.
            Mood::DiesBeforeActing | Mood::DiesAfterActing => std::panic::resume_unwind(Box::new(())),
            Mood::Refusing => Err("the disk is full".into()),
            Mood::Sound | Mood::Blind => Ok(()),
        }
    }
}

/// Its guests have no files and no network. The tests of the promise have a machine with both.
impl Points for Machine {
    fn kept(&self) -> Vec<Point> {
        self.state().points.iter().map(|(point, _)| point.clone()).collect()
    }

    fn loses_files(&self, _: &Change, _: Option<&desired::Guest>) -> bool {
        false
    }

    fn has_run(&self, _: &str) -> bool {
        true
    }

    fn neighbours(&self, _: &str, _: bool) -> Vec<String> {
        Vec::new()
    }

    fn room(&mut self, _: &str) -> Result<Room, String> {
        Ok(Room { needed_bytes: 0, free_bytes: u64::MAX })
    }

    fn keep(&mut self, point: &Point, _: Option<&str>) -> Result<(), String> {
        let guest = self.state().guests[&point.guest].clone();
        self.state().points.push((point.clone(), guest));
        Ok(())
    }

    fn failed_harmlessly(&self) -> bool {
        true
    }

    fn check_whole(&self, _: &Point) -> Result<(), String> {
        Ok(())
    }

    fn put_back(&mut self, point: &Point, _: Option<&desired::Guest>) -> Result<(), String> {
        let (_, guest) = self.state().points.iter().find(|(kept, _)| kept == point).cloned().unwrap();
        self.state().guests.insert(point.guest.clone(), guest);
        Ok(())
    }

    fn stop(&mut self, guest: &str) -> Result<(), String> {
        self.state().make(guest, &Step::Stop, None);
        Ok(())
    }

    fn discard(&mut self, point: &Point) -> Result<(), String> {
        self.state().points.retain(|(kept, _)| kept != point);
        Ok(())
    }
}
