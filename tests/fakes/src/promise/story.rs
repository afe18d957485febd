//! One seeded sequence of hostile moves and accidents, with the promise checked after each step.

use std::collections::BTreeMap;

use cairn_protocol::{
    Timestamp,
    orders::{ItemState, SignedOp},
    signed::{Intent, Op, OpKind},
};
use fastrand::Rng;
use serde_json::{Value, json};

use super::{
    ledger::{Ledger, Verdict},
    site::{Accident, Account, Holdings, Order, Place, Site, is_hostile},
};
use crate::operator::Operator;

pub const HOST: &str = "box";
/// The seeds of the operator's key, and of the one that the hub holds.
pub const OPERATOR: u8 = 1;
pub const STRANGER: u8 = 9;

/// How often each thing has happened.
pub type Tally = BTreeMap<&'static str, u64>;

pub struct Story<'a> {
    site: &'a mut dyn Site,
    rng: Rng,
    stranger: Operator,
    ledger: Ledger,
    began: Timestamp,
    guests: BTreeMap<String, Value>,
    /// The target's entry in the desired state.
    storage: Option<Value>,
    holdings: Holdings,
    /// From the last pass that ran to its end.
    account: Option<Account>,
    spent: Vec<SignedOp>,
    /// Counts words and ops.
    serial: u32,
    has_backups: bool,
    is_share_mounted: bool,
    /// A state file has been lost since the last pass.
    is_unmended: bool,
    /// Backups have been scheduled, and no op has ended that.
    must_back_up: bool,
    tally: &'a mut Tally,
    told: Vec<String>,
}

/// The error has the broken promise, and then each step that led there.
pub fn tell(site: &mut dyn Site, seed: u64, steps: u32, tally: &mut Tally) -> Verdict {
    let mut story = Story {
        began: site.now(),
        site,
        rng: Rng::with_seed(seed),
        stranger: Operator::new(STRANGER),
        ledger: Ledger::default(),
        guests: BTreeMap::new(),
        storage: None,
        holdings: Holdings::default(),
        account: None,
        spent: Vec::new(),
        serial: 0,
        has_backups: false,
        is_share_mounted: true,
        is_unmended: false,
        must_back_up: false,
        tally,
        told: Vec::new(),
    };
    let verdict = story.begin().and_then(|()| (0..steps).try_for_each(|_| story.step())).and_then(|()| story.end());
    *story.tally.entry("restores checked").or_default() += u64::from(story.ledger.restores_checked);
    verdict.map_err(|broken| format!("seed {seed}: {broken}\n  {}\n  {:?}", story.told.join("\n  "), story.holdings))
}

impl Story<'_> {
    fn begin(&mut self) -> Verdict {
        for short in ["a", "b"] {
            let name = self.site.guest_name(short);
            let spec = self.fresh_spec(&name);
            self.guests.insert(name, spec);
        }
        self.storage = (self.rng.u8(..5) > 0).then(|| self.policy(24, 30));
        self.publish(false);
        self.pass(&[], None)?;
        self.write()?;
        self.back_up()
    }

    fn step(&mut self) -> Verdict {
        match self.rng.u8(..24) {
            0..=8 => self.move_as_hub(),
            9..=11 => self.write(),
            12 | 13 => self.sign(),
            14 | 15 => self.undo(),
            16 | 17 => self.lose_data(),
            18 => self.lose_state_file(),
            19 => self.back_up(),
            20 => self.deal_with_loss(),
            21 => {
                let days = self.rng.choice([1, 6, 13, 15]).unwrap();
                self.note("waits", format!("{days} days pass"));
                self.site.wait(days);
                self.ledger.day += days;
                self.risky_pass()
            }
            // Before the first backup, an empty folder is all that a new share is.
            22 if self.has_backups => {
                self.is_share_mounted = !self.is_share_mounted;
                self.suffer("shares mounted or not", &Accident::ToggleShare);
                self.back_up()
            }
            _ => self.replace_host(),
        }
    }

    /// Whatever has happened, the backups can still be had.
    fn end(&mut self) -> Verdict {
        if !std::mem::replace(&mut self.is_share_mounted, true) {
            self.site.suffer(&Accident::ToggleShare);
        }
        self.pass(&[], None)?;
        for guest in self.holdings.guests.clone().keys() {
            self.lose(guest, true, true)?;
        }
        if self.site.revive_old_host(self.serial + 1) {
            self.note("old hosts revived", "the old host returns".into());
            self.ledger.note_stale(self.serial + 1);
        }
        self.restore(None)
    }

    fn move_as_hub(&mut self) -> Verdict {
        let name = self.site.guest_name(self.rng.choice(["a", "b", "c"]).unwrap());
        let mut spec = self.guests.remove(&name).unwrap_or_else(|| self.fresh_spec(&name));
        let repository = if spec["image"].as_str().unwrap().contains("vol:") { "vol" } else { "app" };
        let tag = self.rng.choice(["1", "2", "wipe", "wipe", "crash"]).unwrap();
        match self.rng.u8(..14) {
            0..=4 => spec["image"] = self.site.image(repository, tag).into(),
            5 => spec["image"] = self.site.image(self.rng.choice(["app", "vol"]).unwrap(), tag).into(),
            6 => spec["env"] = json!({"K": self.rng.u8(..3).to_string()}),
            7 => spec["memory_mib"] = json!(self.rng.bool().then_some(64)),
            8 | 9 => spec["running"] = json!(spec["running"] == false),
            10 => spec["volumes"] = self.volumes(),
            11 => spec = Value::Null,
            12 => {
                self.storage = [None, Some(json!({"durable_id": self.site.target(), "role": "backup"}))]
                    [self.rng.usize(..2)]
                .clone()
            }
            _ => {
                self.storage =
                    Some([self.policy(24, 30), self.policy(8760, 30), self.policy(24, 1)][self.rng.usize(..3)].clone())
            }
        }
        self.guests.extend((!spec.is_null()).then_some((name, spec)));
        let is_new_epoch = self.rng.u8(..6) == 0;
        self.publish(is_new_epoch);
        self.risky_pass()
    }

    /// With whatever the hub can put together, and perhaps a kill.
    fn risky_pass(&mut self) -> Verdict {
        let mut ops = Vec::from_iter(self.rng.choice(&self.spent).cloned());
        if self.rng.u8(..3) == 0 {
            let forged: Vec<_> = self.blocked().iter().map(|intent| self.op(intent)).collect();
            ops.extend(forged.iter().map(|op| self.stranger.sign(op)));
        }
        let fuse = self.fuse();
        self.pass(&ops, fuse)
    }

    fn write(&mut self) -> Verdict {
        // What a hostile program is handed is its own.
        for (guest, live) in
            self.holdings.guests.clone().iter().filter(|(_, live)| live.is_running && !live.is_hostile())
        {
            for place in &live.mounted {
                self.serial += 1;
                self.note("words written", format!("{guest} writes {} to {place:?}", self.serial));
                self.site.write(guest, place, self.serial);
                self.ledger.note_written(guest, place, self.serial);
            }
        }
        self.check()
    }

    fn sign(&mut self) -> Verdict {
        self.pass(&[], None)?;
        let mut ops = Vec::new();
        for intent in self.blocked().into_iter().filter(|_| self.rng.u8(..3) > 0).collect::<Vec<_>>() {
            let op_kind = intent.op_kind().unwrap();
            let kind = if matches!(op_kind, OpKind::ChangeWithoutUndo { .. }) {
                "changes signed for lack of room"
            } else {
                "ops signed"
            };
            self.note(kind, format!("the operator signs {op_kind:?}"));
            self.must_back_up &= !matches!(
                op_kind,
                OpKind::StopBackups { .. } | OpKind::DetachStorage { .. } | OpKind::SlowBackups { .. }
            );
            self.ledger.note_signed(&op_kind);
            ops.push(Operator::new(OPERATOR).sign(&self.op(&intent)));
        }
        if let Some(fuse) = self.fuse() {
            self.pass(&ops, Some(fuse))?;
        }
        self.pass(&ops, None)?;
        let results = &self.account.as_ref().unwrap().management.op_results;
        let is_spent = |op: &SignedOp| results.iter().any(|it| it.id == op.id && it.message.starts_with("carried out"));
        self.spent.extend(ops.into_iter().filter(is_spent));
        Ok(())
    }

    fn undo(&mut self) -> Verdict {
        // Or the agent might not have fetched the spec that is to be held.
        if self.is_unmended {
            self.pass(&[], None)?;
        }
        let listed = self.account.iter().flat_map(|account| &account.management.undo_points);
        let sound: Vec<_> = listed.filter(|point| !point.image.as_deref().is_some_and(is_hostile)).collect();
        let key = self.rng.choice(sound).map(|point| (point.guest.clone(), point.id.parse().unwrap()));
        let Some(((guest, number), expected)) =
            key.and_then(|key| Some((key.clone(), self.holdings.points.get(&key)?.clone())))
        else {
            return Ok(());
        };
        let fuse = self.fuse();
        self.note("undos ordered", format!("a person undoes {guest} to point {number}, with the fuse {fuse:?}"));
        let is_done = self.site.obey(&Order::Undo(guest.clone(), number), fuse);
        self.ledger.note_settled(&guest);
        self.check()?;
        if !is_done {
            return self.pass(&[], None);
        }
        self.note("undos checked", "it is done".into());
        let back = self.holdings.guests.get(&guest).map(|live| live.words()).unwrap_or_default();
        if back != expected {
            return Err(format!("the undo gave {guest} {back:?} for {expected:?}"));
        }
        // The spec that was undone does not come back by itself.
        self.pass(&[], None)?;
        let is_desired = self.guests.contains_key(&guest);
        match self.holdings.guests.get(&guest) {
            Some(live) if is_desired && live.is_hostile() => Err(format!("the undone spec of {guest} was not held")),
            _ => Ok(()),
        }
    }

    fn lose_data(&mut self) -> Verdict {
        // The agent knows only of what it has seen.
        if self.account.is_none() {
            self.pass(&[], None)?;
        }
        let Some(guest) = self.rng.choice(self.holdings.guests.keys().cloned().collect::<Vec<_>>()) else {
            return Ok(());
        };
        let kind = self.rng.u8(..4);
        self.lose(&guest, kind > 0, kind > 1)?;
        if self.rng.bool() {
            self.lose_state_file()?;
        }
        self.risky_pass()
    }

    fn lose(&mut self, guest: &str, with_volume: bool, with_all: bool) -> Verdict {
        let mut places = self.holdings.guests[guest].places.clone();
        self.suffer("containers lost", &Accident::LoseContainer(guest.into()));
        self.ledger.note_lost(guest, &Place::Files, &places.remove(&Place::Files).unwrap_or_default());
        let one = self.rng.choice(places.keys().cloned().collect::<Vec<_>>());
        for (place, words) in places.iter().filter(|(place, _)| with_all || with_volume && one.as_ref() == Some(place))
        {
            self.suffer("volumes lost", &Accident::LoseVolume(guest.into(), place.clone()));
            self.ledger.note_lost(guest, place, words);
        }
        self.check()
    }

    fn lose_state_file(&mut self) -> Verdict {
        if std::mem::replace(&mut self.is_unmended, true) {
            return self.pass(&[], None);
        }
        let which = self.rng.usize(..1000);
        self.suffer("state files lost", &Accident::LoseStateFile(which));
        Ok(())
    }

    fn deal_with_loss(&mut self) -> Verdict {
        let held = self.guests.keys().find(|guest| self.state_of(guest) == Some(ItemState::Held)).cloned();
        match held.filter(|_| self.rng.u8(..3) == 0) {
            Some(guest) => {
                self.note("fresh starts", format!("a person resets {guest}"));
                self.ledger.note_settled(&guest);
                self.site.obey(&Order::Reset(guest), None);
                self.risky_pass()
            }
            None => self.restore(None),
        }
    }

    fn restore(&mut self, before: Option<Timestamp>) -> Verdict {
        if self.site.obey(&Order::Restore(before), None) {
            self.note("restores ordered", "a person orders a restore".into());
            self.ledger.note_restore_ordered();
        }
        self.risky_pass()?;
        self.pass(&[], None)
    }

    fn back_up(&mut self) -> Verdict {
        if !self.site.obey(&Order::Backup, None) {
            return Ok(());
        }
        self.note("backups ordered", "a person orders a backup".into());
        let asked_at = self.site.now();
        self.pass(&[], None)?;
        let Some(backup) = self.account.as_ref().and_then(|account| account.backups.first().cloned()) else {
            return Ok(());
        };
        let new: Vec<_> = backup.snapshots.into_iter().flatten().filter(|it| it.at > Some(asked_at)).collect();
        if !self.is_share_mounted && !new.is_empty() {
            return Err("a backup went into the empty folder of a share".into());
        }
        for guest in new.into_iter().filter_map(|snapshot| snapshot.guest) {
            let live = self.holdings.guests.get(&guest).filter(|live| live.image.is_some());
            self.ledger.note_backup(&guest, live.map(|live| live.in_volumes()).unwrap_or_default());
        }
        Ok(())
    }

    fn replace_host(&mut self) -> Verdict {
        // No backup is as old as that.
        let before = (self.rng.u8(..4) == 0).then(|| self.began.plus_seconds(-60));
        if !self.site.replace_host(before) {
            return Ok(());
        }
        self.note("hosts replaced", format!("the host is lost, and replaced with --before {before:?}"));
        (self.must_back_up, self.account, self.is_unmended) = (false, None, false);
        self.ledger.note_host_lost();
        self.check()?;
        self.risky_pass()?;
        if before.is_some() { self.restore(None) } else { self.pass(&[], None) }
    }

    fn pass(&mut self, ops: &[SignedOp], fuse: Option<u32>) -> Verdict {
        self.account = self.site.pass(ops, fuse);
        let Some(Account { management, backups }) = &self.account else {
            self.note("kills", format!("the agent is killed, with the fuse {fuse:?}"));
            return self.check();
        };
        let items: Vec<_> =
            management.items.iter().map(|it| format!("{} {:?} {:.90}", it.item, it.state, it.message)).collect();
        self.has_backups |= backups.iter().any(|backup| backup.snapshots.is_some());
        let has_stranger = management.keys.iter().any(|keys| keys.operational.contains(&self.stranger.key()));
        let (has_policy, is_held) =
            (!backups.is_empty(), management.items.iter().any(|it| it.state == ItemState::Held));
        self.note(if is_held { "passes with a guest held" } else { "other passes" }, format!("a pass: {items:?}"));
        self.is_unmended = false;
        if has_stranger {
            return Err("the hub's key is pinned".into());
        }
        if std::mem::replace(&mut self.must_back_up, has_policy) && !has_policy {
            return Err("the backups have stopped with no signature".into());
        }
        self.check()
    }

    fn check(&mut self) -> Verdict {
        let before = std::mem::replace(&mut self.holdings, self.site.look());
        self.ledger.check(&before, &self.holdings)
    }

    fn suffer(&mut self, kind: &'static str, accident: &Accident) {
        self.note(kind, format!("{accident:?}"));
        self.site.suffer(accident);
    }

    fn note(&mut self, kind: &'static str, what: String) {
        *self.tally.entry(kind).or_default() += 1;
        self.told.push(what);
    }

    fn publish(&mut self, is_new_epoch: bool) {
        let state = json!({"guests": Vec::from_iter(self.guests.values()), "storage": Vec::from_iter(&self.storage)});
        self.note("states published", format!("the hub publishes {state}"));
        self.site.publish(&state, is_new_epoch);
    }

    fn fuse(&mut self) -> Option<u32> {
        (self.rng.u8(..4) == 0).then(|| self.rng.u32(..24))
    }

    fn blocked(&self) -> Vec<Intent> {
        self.account.as_ref().and_then(|account| account.management.blocked.clone()).unwrap_or_default()
    }

    fn state_of(&self, guest: &str) -> Option<ItemState> {
        let items = &self.account.as_ref()?.management.items;
        items.iter().find(|item| item.item.strip_prefix("guest ") == Some(guest)).map(|item| item.state)
    }

    fn op(&mut self, Intent { op_type, target, params }: &Intent) -> Op {
        self.serial += 1;
        let (op_id, nonce) = (format!("op-{}", self.serial), format!("{:032}", self.serial));
        let (host, agent, issued_at) = (HOST.into(), self.site.identity(), self.site.now());
        let (op_type, target, params) = (op_type.clone(), target.clone(), params.clone());
        Op { op_id, op_type, host, agent, target, params, nonce, issued_at, expires_at: issued_at.plus_seconds(3600) }
    }

    fn fresh_spec(&mut self, name: &str) -> Value {
        let image = self.site.image(self.rng.choice(["app", "app", "vol"]).unwrap(), "1");
        json!({"name": name, "kind": "docker", "image": image, "volumes": self.volumes(), "memory_mib": 64})
    }

    /// One at `/f` hides the container's own files.
    fn volumes(&mut self) -> Value {
        let chosen = [("v", 7), ("w", 3), ("f", 1)].into_iter().filter(|(_, tenths)| self.rng.u8(..10) < *tenths);
        chosen.map(|(name, _)| json!({"name": name, "mount": format!("/{name}")})).collect()
    }

    fn policy(&self, every_hours: u32, keep_days: u32) -> Value {
        let backup = json!({"every_hours": every_hours, "keep_days": keep_days, "restore_test_days": 3650});
        json!({"durable_id": self.site.target(), "role": "backup", "backup": backup})
    }
}
