//! The agent's own gate, reconciler, restorer and backups, with a real state directory, over the engine in memory.

use std::{
    cell::Cell,
    fs,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
};

use cairn_agent::{
    manage::{
        backup::{
            key_recovery::RecoveredKey,
            restore,
            take::{Backups, PassContext},
        },
        control_loop::{host_resources::HostResources, mend_state},
        driver::{
            Driver,
            backups::{Label, StoredBackup},
        },
        gate::{Gate, journal::Journal},
        keys::{backup::BackupKey, pinned::Pins},
        reconcile::Reconciler,
        records::{
            desired::DesiredState,
            requests::{RequestFile, RequestKind},
        },
        undo::point::Cause,
    },
    settings::{Environment, Key, Settings},
    state::{self, StateDir},
};
use cairn_fakes::{
    operator::Operator,
    promise::{
        site::{Accident, Account, Holdings, Order, Place, Site},
        story::{HOST, OPERATOR, STRANGER},
    },
};
use cairn_protocol::{
    Timestamp,
    credentials::PinnedKeys,
    desired::{Published, Salt, Stamp},
    orders::{Management, SignedOp},
    signed::Addressee,
    token::Token,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    engine::{Engine, Simulated, WORD_BYTES},
    share::TARGET,
};

pub struct Memory {
    engine: Engine,
    directory: TempDir,
    settings: Settings,
    /// `None` while no agent runs.
    process: Option<Process>,
    published: Option<Published>,
    now: Timestamp,
    is_backup_asked: bool,
    /// What the lost machine would back up: its key's fingerprint, and each guest with its last label.
    old_host: Option<(String, Vec<(Label, Simulated)>)>,
}

struct Process {
    identity: String,
    held: DesiredState,
    reconciler: Reconciler,
    resources: HostResources,
    backups: Backups,
}

fn keys_of(seed: u8) -> PinnedKeys {
    let [operator, command] = [seed, 5].map(|seed| Operator::new(seed).key().to_string());
    PinnedKeys { operational: vec![operator], recovery: Vec::new(), command }
}

/// Each write is synced, which costs nothing there.
fn new_home() -> (TempDir, Settings) {
    let directory = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
    let flags = [(Key::StateDir, directory.path().display().to_string())];
    (directory, Settings::resolve(&flags, &Environment::default(), None).unwrap())
}

impl Memory {
    pub fn new(seed: u64) -> Self {
        let (engine, (directory, settings)) = (Engine::default(), new_home());
        engine.state().is_one_network = seed.is_multiple_of(2);
        engine.state().disk_bytes = if seed.is_multiple_of(3) { 40 } else { 4000 } * WORD_BYTES;
        state::write_json(&directory.path().join(state::PINNED_KEYS), &keys_of(OPERATOR)).unwrap();
        let now = Timestamp::from_seconds(1_800_000_000);
        Self {
            engine,
            directory,
            settings,
            process: None,
            published: None,
            now,
            is_backup_asked: false,
            old_host: None,
        }
    }

    fn home(&self) -> &Path {
        self.directory.path()
    }

    fn start(&self) -> Process {
        mend_state(self.home());
        let identity = StateDir::lock(self.home()).unwrap().identity().unwrap();
        let drivers = || -> Vec<Box<dyn Driver>> { vec![Box::new(self.engine.for_owner(&identity))] };
        Process {
            held: DesiredState::load(self.home()),
            reconciler: Reconciler::new(drivers(), self.home(), self.settings.manage.undo_days),
            resources: HostResources::new(&self.settings),
            backups: Backups::new(self.home(), drivers()),
            identity,
        }
    }

    /// `None` if it was killed.
    fn run<T>(&mut self, fuse: Option<u32>, work: impl FnOnce(&Self, &mut Process) -> T) -> Option<T> {
        // Enough for a change that failed to be tried again.
        self.now = self.now.plus_seconds(1000);
        let mut process = self.process.take().unwrap_or_else(|| self.start());
        self.engine.state().fuse = fuse;
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self, &mut process)));
        self.engine.state().fuse = None;
        match outcome {
            Ok(_) => self.process = Some(process),
            Err(ref kill) if kill.is::<()>() => {}
            Err(panic) => std::panic::resume_unwind(panic),
        }
        outcome.ok()
    }

    /// The steps of the steward's pass and the keeper's, without the hub's client.
    fn work(
        &self,
        Process { identity, held, reconciler, resources, backups }: &mut Process,
        ops: &[SignedOp],
    ) -> Account {
        let (home, published, time) = (self.home(), self.published.clone().unwrap(), Cell::new(self.now));
        let clock = || time.replace(time.get().plus_millis(1));
        mend_state(home);
        reconciler.serve(&RequestFile::for_guests(home), held.published(), clock(), &|_| {});
        held.follow(Some(&published.stamp.clone()), || Ok(published)).unwrap();
        let keys = Pins::new(&self.settings).keys().unwrap();
        let to = Addressee { host: HOST, agent: identity, keys: &keys, longest_window_seconds: 86_400 };
        let (mut gate, wanted) =
            (Gate::open(ops, &to, Journal::open(home, clock()).unwrap(), &clock), held.published().unwrap());
        let round = resources.pass(Some(wanted), reconciler, &mut gate, &|_| {});
        let assessment = reconciler.converge(wanted, &mut gate, &|| self.now.millis(), |_, _| {});

        let mut backup_plan = round.backup_plan.unwrap();
        backup_plan.incomplete = assessment.incomplete();
        backups.keep_only(&backup_plan);
        if backup_plan.targets().next().is_some() {
            let (key, is_asked) = (&BackupKey::read_or_make(home).unwrap(), self.is_backup_asked);
            let (backup_plan, last_seen, clock) = (&backup_plan, assessment.guests(), &clock);
            let _ = backups.pass(PassContext {
                backup_plan,
                key,
                wrapped_keys: &[],
                last_seen,
                is_asked,
                clock,
                on_progress: &|_| {},
            });
            backups.save().unwrap();
        }
        let management = Management {
            keys: Pins::new(&self.settings).keys().ok(),
            items: reconciler.items(&assessment),
            blocked: assessment.blocked().map(|blocked| [blocked, round.blocked].concat()),
            op_results: gate.close(|_, _| false),
            undo_points: reconciler.undo_points(),
            ..Management::default()
        };
        Account { management, backups: backups.records.clone() }
    }

    fn ask(&mut self, wish: RequestKind, fuse: Option<u32>) -> bool {
        let slot = RequestFile::for_guests(self.home());
        let request = slot.submit(wish).unwrap();
        self.run(fuse, |site, it| it.reconciler.serve(&slot, it.held.published(), site.now, &|_| {}));
        slot.answer_to(&request).is_some_and(|answer| answer.is_ok())
    }
}

impl Site for Memory {
    fn guest_name(&self, short: &str) -> String {
        short.into()
    }

    fn image(&self, repository: &str, tag: &str) -> String {
        format!("{repository}:{tag}")
    }

    fn target(&self) -> String {
        TARGET.into()
    }

    fn identity(&self) -> String {
        self.process.as_ref().map(|process| process.identity.clone()).unwrap_or_default()
    }

    /// A pass takes less than this.
    fn now(&self) -> Timestamp {
        self.now.plus_seconds(1)
    }

    fn publish(&mut self, state: &Value, is_new_epoch: bool) {
        let last = self.published.as_ref().map(|published| &published.stamp).filter(|_| !is_new_epoch);
        let epoch = last.map_or_else(|| self.engine.state().id(), |last| last.epoch.clone());
        let stamp = Stamp { generation: last.map_or(1, |last| last.generation + 1), revision: "r".into(), epoch };
        let (salt, state) = (Salt(Token::new(&stamp.epoch)), serde_json::from_value(state.clone()).unwrap());
        self.published = Some(Published { stamp, salt, state });
    }

    fn pass(&mut self, ops: &[SignedOp], fuse: Option<u32>) -> Option<Account> {
        let account = self.run(fuse, |site, process| site.work(process, ops));
        self.is_backup_asked = false;
        account
    }

    fn look(&mut self) -> Holdings {
        let state = self.engine.state();
        let guests = state.guests.iter().map(|(name, guest)| (name.clone(), guest.live()));
        let points =
            state.points.iter().map(|(point, kept)| ((point.guest.clone(), point.number), kept.live().words()));
        let unasked = state.points.iter().filter(|(point, _)| !matches!(point.cause, Cause::Undo(_)));
        let has_too_many_points = 2 * unasked.map(|(_, kept)| kept.bytes()).sum::<u64>() > state.disk_bytes;
        Holdings {
            has_too_many_points,
            guests: guests.filter(|(_, live)| !live.places.is_empty()).collect(),
            points: points.collect(),
        }
    }

    fn write(&mut self, guest: &str, place: &Place, word: u32) {
        let mut state = self.engine.state();
        let guest = state.guests.get_mut(guest).unwrap();
        match place {
            Place::Volume(name) => &mut guest.volumes.get_mut(name).unwrap().1,
            Place::Unnamed => guest.unnamed.as_mut().unwrap(),
            Place::Files => &mut guest.container.as_mut().unwrap().files,
        }
        .insert(word);
    }

    fn suffer(&mut self, accident: &Accident) {
        let mut state = self.engine.state();
        match accident {
            Accident::LoseStateFile(which) => {
                let mut files: Vec<_> = fs::read_dir(self.home()).unwrap().map(|entry| entry.unwrap().path()).collect();
                files.sort();
                fs::remove_file(&files[which % files.len()]).unwrap();
                self.process = None;
            }
            Accident::LoseContainer(guest) => state.guests.get_mut(guest).unwrap().container = None,
            Accident::LoseVolume(guest, Place::Volume(name)) => {
                drop(state.guests.get_mut(guest).unwrap().volumes.remove(name))
            }
            Accident::LoseVolume(guest, _) => state.guests.get_mut(guest).unwrap().unnamed = None,
            Accident::ToggleShare => {
                let folder = &mut *self.engine.share.folder();
                std::mem::swap(&mut folder.backups, &mut folder.hidden);
            }
        }
    }

    fn obey(&mut self, order: &Order, fuse: Option<u32>) -> bool {
        match order {
            Order::Undo(guest, to) => self.ask(RequestKind::Undo { guest: guest.clone(), to: *to }, fuse),
            Order::Reset(guest) => self.ask(RequestKind::Reset { guest: guest.clone() }, fuse),
            Order::Restore(before) => {
                BackupKey::read(self.home()).unwrap().is_some() && restore::begin(self.home(), *before, None).is_ok()
            }
            Order::Backup => {
                self.is_backup_asked = true;
                true
            }
        }
    }

    fn wait(&mut self, days: i64) {
        self.now = self.now.plus_seconds(days * 86_400);
    }

    fn replace_host(&mut self, before: Option<Timestamp>) -> bool {
        let Some(key) = BackupKey::read(self.home()).unwrap() else { return false };
        let guests = std::mem::take(&mut self.engine.state().guests);
        self.engine.state().points.clear();
        let last_label = |guest: &Simulated| {
            let folder = self.engine.share.folder();
            folder.backups.iter().map(|(_, saved, _)| &saved.label).rfind(|it| it.guest_id == guest.id).cloned()
        };
        self.old_host =
            Some((key.fingerprint(), guests.into_values().filter_map(|it| Some((last_label(&it)?, it))).collect()));
        ((self.directory, self.settings), self.process) = (new_home(), None);
        let drivers: &mut [Box<dyn Driver>] = &mut [Box::new(self.engine.clone())];
        RecoveredKey::from_key(key).take_over(&self.settings, drivers, (&keys_of(STRANGER), false), before).unwrap();
        true
    }

    /// It runs an agent from before backups had lines, and so does not hold back.
    fn revive_old_host(&mut self, word: u32) -> bool {
        let Some((fingerprint, guests)) = self.old_host.take() else { return false };
        self.now = self.now.plus_seconds(1000);
        let mut was_any = false;
        for (label, mut guest) in guests {
            // Until its successor has a backup with data, the old host's is the best that there is.
            let is_carried_on = |saved @ StoredBackup { label: its, .. }: &StoredBackup| {
                its.guest == label.guest && its.line > label.line && !saved.is_empty()
            };
            if !guest.volumes.is_empty()
                && self.engine.share.folder().backups.iter().any(|(_, it, _)| is_carried_on(it))
            {
                guest.volumes.values_mut().for_each(|(_, words)| words.extend([word]));
                self.engine.share.add(fingerprint.clone(), Label { at: self.now, ..label }, guest);
                was_any = true;
            }
        }
        was_any
    }
}
