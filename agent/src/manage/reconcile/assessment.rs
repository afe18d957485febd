//! One observation of the host's guests, with the changes, refusals and holds that follow from it.

use std::collections::BTreeSet;

use cairn_protocol::{
    desired::{self, Desired, Kind},
    iter::IterExt,
    orders::{Item, ItemState},
    plan::{self, Change},
    report::Guest,
    signed::{Intent, OpKind},
};

use super::backoff::Backoff;
use crate::manage::records::data_history::Loss;

#[derive(Default)]
pub struct Assessment {
    /// What is desired, except that a guest whose change was undone has the program that it was put back to.
    pub state: Desired,
    pub observed: Vec<Guest>,
    /// The kinds of each driver that could not observe, and why. Nothing is planned for those kinds.
    pub failures: Vec<(&'static [Kind], String)>,
    /// The data that existing guests have lost, by their names.
    pub losses: Vec<(String, Loss)>,
    /// The planned changes, less those to a guest that is refused or held.
    pub changes: Vec<Change>,
    /// Why the local settings refuse a guest, by its name.
    pub refusals: Vec<(String, String)>,
    pub holds: Vec<Hold>,
    /// The intents of the ops that would let a change go ahead without its undo point.
    pub waivers: Vec<Intent>,
}

/// A guest to which nothing may be done for now, and why.
#[derive(Clone)]
pub struct Hold {
    pub guest: String,
    pub state: ItemState,
    pub message: String,
    /// What an op must say for it to start afresh, if it is held for data that is missing.
    pub reset: Option<Intent>,
}

impl Hold {
    pub fn new(guest: &str, state: ItemState, message: String) -> Self {
        Self { guest: guest.into(), state, message, reset: None }
    }

    pub fn for_loss(guest: &str, loss: &Loss, is_any_left: bool, has_points: bool) -> Self {
        let restore = match is_any_left {
            true => "remove what is left of it and run `cairn-agent restore` if it has a backup",
            false => "run `cairn-agent restore` if it has a backup",
        };
        let undo = if has_points { format!(", or see `cairn-agent undo --list {guest}`") } else { String::new() };
        let message = format!(
            "it has lost {}, and is not started empty. On the host, {restore}{undo}. To start afresh, run \
             `cairn-agent reset {guest}` or sign its op",
            loss.what.join(" and ")
        );
        let reset = OpKind::ResetGuest { guest: guest.into(), lost: loss.what.clone() }.on(&loss.id);
        Self { reset: Some(reset), ..Self::new(guest, ItemState::Held, message) }
    }
}

impl Assessment {
    /// The observed guests. `None` unless every driver could observe, since a partial list would say that the rest are
    /// gone.
    pub fn guests(&self) -> Option<&[Guest]> {
        self.failures.is_empty().then_some(&self.observed)
    }

    pub fn blocked(&self) -> Option<Vec<Intent>> {
        let resets = self.holds.iter().filter_map(|hold| hold.reset.clone());
        let destructive = self.changes.iter().filter_map(Change::intent);
        self.guests().map(|_| destructive.chain(resets).chain(self.waivers.clone()).collect())
    }

    pub fn guest(&self, name: &str) -> Option<&Guest> {
        self.observed.iter().find(|guest| guest.name.as_deref() == Some(name))
    }

    pub fn spec(&self, name: &str) -> Option<&desired::Guest> {
        self.state.guest(name)
    }

    pub fn hold(&self, name: &str) -> Option<&Hold> {
        self.holds.iter().find(|hold| hold.guest == name)
    }

    pub fn loss(&self, name: &str) -> Option<&Loss> {
        self.losses.iter().find(|(guest, _)| guest == name).map(|(_, loss)| loss)
    }

    pub fn refusal(&self, name: &str) -> Option<&String> {
        self.refusals.iter().find(|(refused, _)| refused == name).map(|(_, why)| why)
    }

    /// The guests that are there without all their data.
    pub fn incomplete(&self) -> Vec<String> {
        let held = self.holds.iter().filter(|hold| hold.state != ItemState::Undone).map(|hold| &hold.guest);
        held.chain(self.losses.iter().map(|(guest, _)| guest)).cloned().collect()
    }

    /// Whether the driver of these kinds could look.
    pub fn has_seen(&self, kinds: &[Kind]) -> bool {
        !self.failures.iter().any(|(blind, _)| *blind == kinds)
    }

    /// Why guests of this kind cannot be seen.
    pub fn why_unseen(&self, kind: Kind) -> Option<&String> {
        self.failures.iter().find(|(kinds, _)| kinds.contains(&kind)).map(|(_, fault)| fault)
    }

    /// A status item for each guest that is desired or owned.
    pub(super) fn items(&self, backoff: &Backoff) -> Vec<Item> {
        let desired = self.state.guests.iter().map(|guest| guest.name.as_str());
        let owned = self.observed.iter().filter_map(|guest| guest.name.as_deref());
        let names: BTreeSet<_> = desired.chain(owned).collect_by_insert();
        let guests = names.into_iter().map(|name| {
            let (state, message) = self.standing(name, self.spec(name), backoff);
            Item { item: format!("guest {name}"), state, message: format!("{message:.700}") }
        });
        guests.collect()
    }

    fn standing(&self, name: &str, spec: Option<&desired::Guest>, backoff: &Backoff) -> (ItemState, String) {
        // While an undone guest is being repaired, its item shows the repair and not the hold.
        let is_changing = self.changes.iter().any(|change| change.guest == name);
        let held = self.hold(name).filter(|_| !is_changing).map(|hold| (hold.state, hold.message.clone()));
        let refused = self.refusal(name).map(|why| (ItemState::Refused, why.clone()));
        let unseen = spec.and_then(|spec| self.why_unseen(spec.kind)).map(|fault| (ItemState::Unknown, fault.clone()));
        if let Some(worst) = held.max(refused).or(unseen) {
            return worst;
        }
        let of_change = |change: &Change| match backoff.setback(change, spec) {
            Some(it) if it.waiver.is_some() => {
                (ItemState::PendingSignature, format!("{}: {}", change.detail, it.message))
            }
            Some(it) => (ItemState::Failed, format!("cannot {}: {}", change.detail, it.message)),
            None if change.is_destructive() => (ItemState::PendingSignature, change.detail.clone()),
            None => (ItemState::Working, change.detail.clone()),
        };
        let each: Vec<_> = self.changes.iter().filter(|change| change.guest == name).map(of_change).collect();
        let worst = each.iter().map(|(state, _)| *state).max().unwrap_or(ItemState::Converged);
        (worst, each.into_iter().map(|(_, message)| message).collect::<Vec<_>>().join("; "))
    }

    /// Whether what this intent asks for has happened. `None` if it is not about guests, or if that cannot be told.
    pub(super) fn shows_done(&self, intent: &Intent) -> Option<bool> {
        let (guests, target) = (self.guests()?, Some(&intent.target));
        let guest = guests.iter().find(|guest| guest.durable_id.as_ref() == target);
        let mut volumes = guests.iter().filter_map(|guest| guest.spec.as_ref()?.volumes.as_ref()).flatten();
        let volume = volumes.find(|volume| volume.durable_id.as_ref() == target);
        match intent.op_kind().ok()? {
            OpKind::RemoveGuest { .. } => Some(guest.is_none()),
            OpKind::DropVolume { .. } => Some(volume.is_none()),
            OpKind::ShrinkVolume { size_gib, .. } => Some(volume?.size_bytes == Some(u64::from(size_gib) << 30)),
            OpKind::RebuildGuest { image, .. } => {
                let is_alike = |other: &Intent| (&other.op_type, &other.target) == (&intent.op_type, &intent.target);
                let has_image = guest.is_some_and(|guest| plan::image_of(guest) == image);
                Some(has_image && !self.blocked()?.iter().any(is_alike))
            }
            OpKind::ChangeWithoutUndo { guest, change, .. } => {
                Some(!self.changes.iter().any(|it| it.guest == guest && it.detail == change))
            }
            OpKind::ResetGuest { .. } => Some(!self.blocked()?.contains(intent)),
            _ => None,
        }
    }
}
