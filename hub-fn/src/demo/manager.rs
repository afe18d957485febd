//! The part of a simulated agent that manages guests. It makes each benign change at once, and is never sent a signed op.

use cairn_model::{DAY, storage::needs::has_data};
use cairn_protocol::{
    Timestamp,
    desired::{Published, Storage},
    diff::as_observed,
    orders::{Item, ItemState, Management, Policy, UndoPoint},
    plan::{Change, plan},
    report::{Guest, Report},
    signed::{KeySet, PublicKey},
};

use super::{machine::GIB, storage};

const UNDO_SECONDS: i64 = 14 * DAY;

pub struct Manager {
    guests: Vec<Guest>,
    storage: Vec<Storage>,
    account: Management,
}

impl Manager {
    pub fn new(pinned: PublicKey) -> Self {
        let docker_images = ["docker.io/library/*", "registry.example.com/shop/*"].map(Into::into).into();
        let keys = KeySet { operational: vec![pinned], signatures_needed: 1, ..KeySet::default() };
        let policy = Policy { docker_images, max_op_hours: 72, ..Policy::default() };
        Self {
            guests: Vec::new(),
            storage: Vec::new(),
            account: Management { policy, keys: Some(keys), undo_days: Some(14), ..Management::default() },
        }
    }

    pub fn follow(&mut self, Published { stamp, salt, state }: Published, now: Timestamp) {
        self.account.undo_points.retain(|point| point.kept_until > now);
        let blocked: Vec<_> = plan(&state, &self.guests, &salt).into_iter().filter(Change::is_destructive).collect();
        let item =
            |name: &str, state, message: &str| Item { item: format!("guest {name}"), state, message: message.into() };
        let mut items: Vec<_> =
            blocked.iter().map(|it| item(&it.guest, ItemState::PendingSignature, &it.detail)).collect();
        items.dedup_by(|a, b| a.item == b.item);
        for wanted in state.guests.iter().filter(|wanted| blocked.iter().all(|it| it.guest != wanted.name.as_str())) {
            let name = wanted.name.as_str();
            if wanted.image.as_ref().is_some_and(|image| self.account.policy.allows(image)) {
                let new = as_observed(wanted, &salt);
                for old in self.guests.extract_if(.., |guest| guest.name == new.name) {
                    let points = &mut self.account.undo_points;
                    points.extend(undo_point(&old, &new, points.len() + 1, now));
                }
                self.guests.push(new);
                items.push(item(name, ItemState::Converged, ""));
            } else {
                items.push(item(name, ItemState::Refused, "its image is not in manage.docker.images"));
            }
        }
        if items.iter().all(|item| item.state == ItemState::Converged) {
            self.account.converged_generation = Some(stamp.generation);
        }
        self.storage = state.storage;
        self.account.blocked = Some(blocked.iter().filter_map(Change::intent).collect());
        (self.account.desired, self.account.items) = (Some(stamp), items);
    }

    pub fn add_to(&self, report: &mut Report) {
        (report.guests, report.management) = (Some(self.guests.clone()), Some(self.account.clone()));
        storage::apply(&self.storage, report);
    }
}

/// For a guest with data that moves to another image.
fn undo_point(old: &Guest, new: &Guest, number: usize, now: Timestamp) -> Option<UndoPoint> {
    let (from, to) = (old.spec.as_ref()?.image.as_ref()?, new.spec.as_ref()?.image.as_ref()?);
    (from != to && has_data(old)?).then_some(UndoPoint {
        id: number.to_string(),
        guest: old.name.clone()?,
        taken_at: now,
        kept_until: now.plus_seconds(UNDO_SECONDS),
        before: format!("move it to {to}"),
        image: Some(from.clone()),
        size_bytes: Some(7 * GIB / 2),
    })
}
