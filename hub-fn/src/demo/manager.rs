//! The part of a simulated agent that manages guests. It makes each benign change at once, and is never sent a signed op.

use cairn_protocol::{
    desired::{Published, Storage},
    diff::as_observed,
    orders::{Item, ItemState, Management, Policy},
    plan::{Change, plan},
    report::{Guest, Report},
    signed::{KeySet, PublicKey},
};

use super::storage;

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
            account: Management { policy, keys: Some(keys), ..Management::default() },
        }
    }

    pub fn follow(&mut self, Published { stamp, salt, state }: Published) {
        let blocked: Vec<_> = plan(&state, &self.guests, &salt).into_iter().filter(Change::is_destructive).collect();
        let item =
            |name: &str, state, message: &str| Item { item: format!("guest {name}"), state, message: message.into() };
        let mut items: Vec<_> =
            blocked.iter().map(|it| item(&it.guest, ItemState::PendingSignature, &it.detail)).collect();
        items.dedup_by(|a, b| a.item == b.item);
        for wanted in state.guests.iter().filter(|wanted| blocked.iter().all(|it| it.guest != wanted.name.as_str())) {
            let name = wanted.name.as_str();
            if wanted.image.as_ref().is_some_and(|image| self.account.policy.allows(image)) {
                self.guests.retain(|guest| guest.name.as_deref() != Some(name));
                self.guests.push(as_observed(wanted, &salt));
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
