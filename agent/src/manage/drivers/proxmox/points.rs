//! Undo points. Each is a full clone of its guest that never starts, with its record in its mark.
//!
//! Snapshots would not do: ZFS rolls back only to the newest, a volume that has one cannot be handed to a new root, and
//! they go with the guest.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use cairn_protocol::{
    desired,
    plan::{Change, STOPPED},
};

use super::{
    Done, Executor, Proxmox,
    actions::check_unprotected,
    api::{Form, number, text},
    copies::check_copyable,
    inventory::Inventory,
    machine::{Machine, host_name},
    mark::{self, Mark},
    roots::is_under_test,
};
use crate::{
    clock, log,
    manage::undo::point::{Cause, Point, Points, Room, size_in_words},
};

const UNPLUG: &str = ",link_down=1";

impl Points for Proxmox {
    fn kept(&self) -> Vec<Point> {
        let mut all: Vec<_> = self.seen.iter().flat_map(|(_, seen)| points(seen)).map(|(point, _)| point).collect();
        all.sort_by(|a, b| (&a.guest, a.number).cmp(&(&b.guest, b.number)));
        all
    }

    /// Only a move discards a root, and a move keeps a point anyway because it brings in another program.
    fn loses_files(&self, _: &Change, _: Option<&desired::Guest>) -> bool {
        false
    }

    fn has_run(&self, guest: &str) -> bool {
        let mut all = self.seen.iter().flat_map(|(_, inventory)| inventory.guests());
        all.any(|(it, state)| it.name() == guest && (it.mark.get(mark::UNSTARTED).is_empty() || *state != STOPPED))
    }

    /// A new root takes over the old one's network cards, so it is on the same bridges.
    fn neighbours(&self, guest: &str, _: bool) -> Vec<String> {
        let Some((_, inventory)) = &self.seen else { return Vec::new() };
        let own = inventory.guest(guest).map_or(vec![self.settings.bridge.as_str()], Machine::bridges);
        let is_reached = |other: &&Machine| other.name() != guest && other.bridges().iter().any(|it| own.contains(it));
        let reached = inventory.guests().map(|(other, _)| other).filter(is_reached);
        reached.map(|other| other.name().to_owned()).filter(|name| !self.newcomers.contains(name)).collect()
    }

    fn room(&mut self, guest: &str) -> Result<Room, String> {
        let executor = self.executor()?;
        let machine = executor.inventory.guest(guest).ok_or("it is gone")?;
        Ok(Room { needed_bytes: machine.size_bytes(), free_bytes: executor.free_bytes()? })
    }

    fn sets_aside_in_place(&self) -> bool {
        true
    }

    /// The point always has every volume, since dropping a volume needs no point on Proxmox.
    fn keep(&mut self, point: &Point, _: Option<&str>) -> Done {
        if matches!(point.cause, Cause::Undo(_)) {
            self.clean_up_guest(&point.guest)?;
            let executor = self.executor()?;
            return executor.set_aside(point).inspect_err(|_| executor.reload_and_clean_up(Some(&point.guest_id)));
        }
        let executor = self.executor()?;
        let made = executor.copy(point).inspect_err(|_| executor.reload_and_clean_up(Some(&point.guest_id)))?;
        self.seen.iter_mut().for_each(|(_, inventory)| inventory.owned.push((made.clone(), STOPPED)));
        Ok(())
    }

    fn failed_harmlessly(&self) -> bool {
        !self.has_acted.get()
    }

    fn check_whole(&self, point: &Point) -> Done {
        let executor = self.executor()?;
        let kept = find(executor.inventory, point).ok_or("the point is gone")?;
        if let Some(slot) = kept.mark.get(mark::DISKS).split(',').find(|slot| !kept.has(slot)) {
            return Err(format!("the point has lost its disk {slot}, in guest {}", kept.vmid));
        }
        match executor.inventory.guest(&point.guest) {
            Some(guest) => check_unprotected(guest)?,
            None => executor.inventory.check_name_is_free(&point.guest)?,
        }
        check_copyable(executor.api, kept)?;
        let (needed, free) = (kept.size_bytes(), executor.free_bytes()?);
        if needed > free {
            let [needed, free] = [needed, free].map(size_in_words);
            return Err(format!("a copy of the point needs {needed}, and {free} are free"));
        }
        Ok(())
    }

    fn put_back(&mut self, point: &Point, spec: Option<&desired::Guest>) -> Done {
        self.clean_up_guest(&point.guest)?;
        let executor = self.executor()?;
        executor.put_back(point, spec).inspect_err(|_| executor.reload_and_clean_up(None))
    }

    fn stop(&mut self, guest: &str) -> Done {
        let executor = self.executor()?;
        executor.inventory.guest(guest).map_or(Ok(()), |machine| executor.stop(machine).map(drop))
    }

    fn discard(&mut self, point: &Point) -> Done {
        let executor = self.executor()?;
        let Some(kept) = find(executor.inventory, point) else { return Ok(()) };
        let (fresh, vmid) = (executor.reread(kept)?, kept.vmid);
        if fresh.mark != kept.mark {
            return Err(format!("guest {vmid} has changed since it was observed"));
        }
        check_unprotected(&fresh)?;
        // Make it a draft first, so that a half-destroyed point is never listed.
        executor.destroy(&executor.remark(&fresh, mark::STAGE, mark::DRAFT)?)?;
        self.seen.iter_mut().for_each(|(_, inventory)| inventory.owned.retain(|(machine, _)| machine.vmid != vmid));
        Ok(())
    }
}

impl Proxmox {
    /// Cleans up after a crash, for one guest. An undo can run with no hub, and then no pass has done that.
    fn clean_up_guest(&mut self, guest: &str) -> Done {
        let executor = self.executor()?;
        if executor.clean_up_matching(&|machine| machine.name() == guest && !is_under_test(machine))? {
            let fresh = Inventory::take(executor.api, executor.owner, executor.vmid_file)?;
            if let Some((_, inventory)) = &mut self.seen {
                *inventory = fresh;
            }
        }
        Ok(())
    }
}

impl Executor<'_> {
    fn free_bytes(&self) -> Result<u64, String> {
        let storage = self.storage()?;
        self.api.prove("Datastore.AllocateSpace", &format!("/storage/{storage}"), false)?;
        let status = self.api.list("storage")?.into_iter().find(|status| text(&status["storage"]) == storage);
        status.and_then(|status| number(&status["avail"])).ok_or_else(|| format!("the node has no storage {storage}"))
    }

    /// Clones the guest into an undo point, and returns the clone.
    fn copy(&self, point: &Point) -> Result<Machine, String> {
        let (guest, runs_on) = (self.settled(&point.guest)?, matches!(point.cause, Cause::Neighbours(_)));
        check_copyable(self.api, &guest)?;
        let guest = self.let_go(&guest, true)?;
        let mut mark = with_record(&guest, point, self.state(&guest)? != STOPPED)?;
        let held = self.hold_still(&guest, runs_on)?;
        let draft = self.clone_of(&held, &mut mark, &name_of(point))?;
        let made = self.make_point(&draft, mark, &guest)?;
        self.let_go(&held, runs_on).map(|_| made.clone()).inspect_err(|_| drop(self.destroy(&made)))
    }

    /// The guest is not copied, but becomes the point once its successor is whole. So whatever a clone would leave out
    /// is set aside too, such as snapshots and detached disks.
    fn set_aside(&self, point: &Point) -> Done {
        let guest = self.settled(&point.guest)?;
        let (mark, held) = (with_record(&guest, point, self.was_up(&guest)?)?, self.hold_still(&guest, false)?);
        self.write(&held, &mark, &mut Form::default()).map(drop)
    }

    /// Turns a stopped machine into an undo point. A clone gets new MAC addresses, so it is given the network cards of
    /// `guest`, unplugged in case somebody starts it.
    fn make_point(&self, machine: &Machine, mut mark: Mark, guest: &Machine) -> Result<Machine, String> {
        let (mut form, mut unplugged) = (Form::default(), Vec::new());
        for (card, setting) in guest.cards() {
            if setting.contains(UNPLUG) {
                form.set(card, &setting);
            } else {
                form.set(card, &(setting.replace(",link_down=0", "") + UNPLUG));
                unplugged.push(card);
            }
        }
        let name = name_of(&record_of(&mark).ok_or("its record cannot be read")?);
        mark.set(mark::STAGE, mark::POINT).set(mark::UNPLUGGED, &unplugged.join(","));
        mark.set(mark::DISKS, &machine.attached_disks().join(","));
        self.write(machine, &mark, form.set(machine.name_setting(), &name).set("onboot", &0).set("protection", &0))
    }

    /// Replaces the guest with a clone of the point. The guest is set aside only once the clone is whole.
    fn put_back(&self, point: &Point, spec: Option<&desired::Guest>) -> Done {
        let kept = self.reread(find(self.inventory, point).ok_or("the point is gone")?)?;
        let (old, mut mark, mut form) = (self.inventory.guest(&point.guest), kept.mark.clone(), Form::default());
        for name in [mark::RECORD, mark::WAS_UP, mark::DISKS, mark::UNPLUGGED] {
            mark.set(name, "");
        }
        mark.set(mark::ID, old.map_or(&point.guest_id, Machine::id));
        let draft = self.clone_of(&kept, &mut mark, &host_name(&point.guest))?;
        for (card, setting) in kept.cards() {
            let was_plugged = kept.mark.get(mark::UNPLUGGED).split(',').any(|it| it == card);
            form.set(card, &if was_plugged { setting.replace(UNPLUG, "") } else { setting.to_owned() });
        }
        self.note(draft.vmid)?;
        if let Some(old) = old {
            self.give_way(old, point)?;
        }
        let guest = self.write(&draft, mark.set(mark::STAGE, ""), form.set("protection", &0))?;
        if !kept.mark.get(mark::WAS_UP).is_empty() {
            let started = match spec.filter(|_| !guest.mark.get(mark::OWED).is_empty()) {
                Some(spec) => self.start(&guest, spec),
                None => self.set_onboot(&guest, true).and_then(|()| self.power_on(&guest)),
            };
            started.unwrap_or_else(|fault| log::warn(&format!("{} is back, and does not start: {fault}", point.guest)));
        }
        Ok(())
    }

    /// Turns the guest into an undo point, to make way for the undo to the point `to`.
    fn give_way(&self, old: &Machine, to: &Point) -> Done {
        let (was_up, old) = (self.was_up(&self.reread(old)?)?, &self.stop(old)?);
        // A guest with no record is the clone from an earlier try at this undo. It may have run since, so it is kept
        // too.
        let mut aside = record_of(&old.mark).unwrap_or_else(|| {
            let (cause, before) = (Cause::Undo(to.number), format!("the undo to point {}", to.number));
            let image = Some(old.mark.get(mark::VERSION).to_owned());
            Point { taken_at: clock::now(), cause, before, image, size_bytes: old.size_bytes(), ..to.clone() }
        });
        // A point for a neighbour's change may have taken this number meanwhile.
        let own = points(self.inventory).filter(|(point, _)| point.guest == aside.guest);
        aside.number = own.map(|(point, _)| point.number + 1).fold(aside.number, u32::max);
        self.make_point(old, with_record(old, &aside, was_up)?, old).map(|point| self.forget(point.vmid))
    }

    /// Whether the guest is running, or was before an undo stopped it.
    fn was_up(&self, guest: &Machine) -> Result<bool, String> {
        Ok(self.state(guest)? != STOPPED || !guest.mark.get(mark::WAS_UP).is_empty())
    }
}

fn points(inventory: &Inventory) -> impl Iterator<Item = (Point, &Machine)> {
    let stored = inventory.owned.iter().filter(|(machine, _)| machine.stage() == mark::POINT);
    stored.filter_map(|(machine, _)| Some((record_of(&machine.mark)?, machine)))
}

fn find<'a>(inventory: &'a Inventory, point: &Point) -> Option<&'a Machine> {
    points(inventory).find(|(it, _)| (&it.guest, it.number) == (&point.guest, point.number)).map(|(_, machine)| machine)
}

fn name_of(point: &Point) -> String {
    format!("{}.undo-{}", host_name(&point.guest), point.number)
}

fn record_of(mark: &Mark) -> Option<Point> {
    serde_json::from_slice(&BASE64.decode(mark.get(mark::RECORD)).ok()?).ok()
}

/// The guest's mark, with the record of this point added.
fn with_record(guest: &Machine, point: &Point, was_up: bool) -> Result<Mark, String> {
    // A description holds at most 8 KiB.
    let point = Point { before: format!("{:.200}", point.before), ..point.clone() };
    let (record, mut mark) = (serde_json::to_vec(&point).map_err(|error| error.to_string())?, guest.mark.clone());
    mark.set(mark::RECORD, &BASE64.encode(record)).set(mark::WAS_UP, if was_up { mark::YES } else { "" });
    Ok(mark)
}
