//! Which of a host's guests need a backup: those that have data, unless their desired state says otherwise.

use std::collections::BTreeSet;

use cairn_protocol::{
    Timestamp,
    desired::{Desired, MAX_GUESTS, Name},
    report::{Backup, Guest, Report},
};
use serde::{Deserialize, Serialize};

/// What a desired state says about backups. The host's record and its fleet row keep a copy, so that the sweep never
/// reads a revision.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Needs {
    /// The guests with `needs_backup: false`.
    exempt: BTreeSet<Name>,
    /// Whether every guest in the state is exempt.
    has_no_other: bool,
}

impl Needs {
    /// The needs once `state` is published. A guest that has left the state stays exempt while it waits to be removed.
    /// `present` is the guests that the host last reported.
    #[must_use]
    pub fn after(&self, state: &Desired, present: Option<&[Guest]>) -> Self {
        let has_left = |name: &&Name| state.guests.iter().all(|guest| guest.name != **name);
        let is_present = |name: &&Name| {
            present.is_none_or(|guests| guests.iter().any(|guest| guest.name.as_deref() == Some(name.as_str())))
        };
        let leaving = self.exempt.iter().filter(has_left).filter(is_present).take(MAX_GUESTS);
        let stated = state.guests.iter().filter(|guest| !guest.needs_backup).map(|guest| &guest.name);
        Self {
            exempt: stated.chain(leaving).cloned().collect(),
            has_no_other: state.guests.iter().all(|guest| !guest.needs_backup),
        }
    }

    pub fn is_blank(&self) -> bool {
        *self == Self::default()
    }

    pub fn exempts_the_same(&self, other: &Self) -> bool {
        self.exempt == other.exempt
    }

    /// Whether the guest needs a backup. `None` if the report does not say whether it has data.
    pub fn of(&self, guest: &Guest) -> Option<bool> {
        if self.exempts(guest) { Some(false) } else { has_data(guest) }
    }

    pub fn exempts(&self, guest: &Guest) -> bool {
        self.exempt.iter().any(|name| guest.name.as_deref() == Some(name.as_str()))
    }

    /// Whether any guest may need a backup. If the report does not list them all, the desired state decides.
    pub fn may_be_any(&self, report: &Report) -> bool {
        match all_guests(report) {
            Some(guests) => guests.iter().any(|guest| self.of(guest) != Some(false)),
            None => !self.has_no_other,
        }
    }
}

/// The host's guests, or `None` if the report's list is incomplete.
pub fn all_guests(report: &Report) -> Option<&[Guest]> {
    report.guests.as_deref().filter(|_| report.is_whole("guests"))
}

/// Whether the guest has data. A container without volumes can be rebuilt from its image; a machine always has a disk.
pub fn has_data(guest: &Guest) -> Option<bool> {
    let kind = guest.kind.as_deref();
    let Some(spec) = &guest.spec else { return matches!(kind, Some("lxc" | "qemu")).then_some(true) };
    Some(spec.has_other_data.unwrap_or(kind != Some("docker")) || spec.volumes.iter().flatten().next().is_some())
}

/// Each snapshot in the report, as its guest, its time and the backup that holds it.
pub fn snapshots(report: &Report) -> impl Iterator<Item = (&str, Timestamp, &Backup)> {
    report.backups.iter().flatten().flat_map(|backup| {
        backup.snapshots.iter().flatten().filter_map(move |it| Some((it.guest.as_deref()?, it.at?, backup)))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn state(guests: &[(&str, bool)]) -> Desired {
        let guest = |(name, needs): &(&str, bool)| json!({"name": name, "kind": "lxc", "needs_backup": needs});
        serde_json::from_value(json!({"guests": Vec::from_iter(guests.iter().map(guest))})).unwrap()
    }

    #[test]
    fn an_exemption_lasts_until_it_is_taken_back_or_its_guest_is_gone() {
        let cache = [Guest { name: Some("cache".into()), kind: Some("lxc".into()), ..Guest::default() }];
        let exempt = Needs::default().after(&state(&[("cache", false)]), None);
        let then = |guests, present| exempt.after(&state(guests), present).of(&cache[0]);
        assert_eq!([Needs::default().of(&cache[0]), exempt.of(&cache[0])], [Some(true), Some(false)]);
        assert_eq!(then(&[("cache", true)], Some(&cache)), Some(true));
        assert_eq!([then(&[], Some(&cache)), then(&[], None)], [Some(false); 2]);
        assert_eq!(then(&[], Some(&[])), Some(true));
    }
}
