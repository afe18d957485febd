//! A state as an agent gets it: without what only the hub acts on, since an agent refuses a field that it does not know.

use cairn_protocol::{desired::Desired, diff::Difference};

use super::config_version;

pub fn as_served(state: Desired, config_sha256: Option<&str>) -> Desired {
    let mut state = config_version::as_served(state, config_sha256);
    state.guests.iter_mut().for_each(|guest| guest.needs_backup = true);
    for policy in state.storage.iter_mut().filter_map(|entry| entry.backup.as_mut()) {
        policy.restore_test_days = Some(policy.test_days().unwrap_or(0));
    }
    state
}

/// Adapts a state for agent 0.1.0, which refuses a `restore_test_days` of 0 and runs no tests if it is absent.
pub fn in_first_format(state: &mut Desired) {
    for policy in state.storage.iter_mut().filter_map(|entry| entry.backup.as_mut()) {
        policy.restore_test_days = policy.test_days();
    }
}

/// The changes that only the hub acts on, which a diff of served states cannot show.
pub fn changes_for_the_hub(old: &Desired, new: &Desired) -> Vec<Difference> {
    let changed = new.guests.iter().filter(|guest| {
        old.guests.iter().find(|it| it.name == guest.name).is_none_or(|it| it.needs_backup) != guest.needs_backup
    });
    let changes = changed.map(|guest| Difference {
        item: format!("guest {}", guest.name),
        detail: if guest.needs_backup { "alert if it has no backup" } else { "do not alert if it has no backup" }
            .into(),
        destructive: false,
    });
    changes.collect()
}
