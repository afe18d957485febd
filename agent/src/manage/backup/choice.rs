//! Chooses which of a guest's backups to restore.

use crate::manage::driver::backups::StoredBackup;

/// Orders backups from worst to best. A backup with data beats an empty one. Next the higher line wins, because a
/// machine that was replaced can come back and take new backups of stale data. Last, the newer one wins.
pub fn rank(saved: &StoredBackup) -> impl Ord + use<> {
    (!saved.is_empty(), saved.label.line, saved.label.at)
}

/// Whether this backup is empty though the guest's previous one was not. A guest that was reset has a new id, and so
/// does not count.
pub fn is_newly_empty(saved: &StoredBackup, all: &[StoredBackup]) -> bool {
    let earlier = all.iter().filter(|it| it.label.guest_id == saved.label.guest_id && it.label.at < saved.label.at);
    saved.is_empty() && earlier.max_by_key(|it| it.label.at).is_some_and(|last| !last.is_empty())
}

/// For each guest, the backup with the highest `rank`.
pub fn best_of_each<'a, R: Ord>(
    all: impl Iterator<Item = &'a StoredBackup>,
    rank: impl Fn(&StoredBackup) -> R,
) -> Vec<&'a StoredBackup> {
    let mut best: Vec<&StoredBackup> = Vec::new();
    for saved in all {
        match best.iter_mut().find(|other| other.label.guest == saved.label.guest) {
            Some(other) if rank(other) <= rank(saved) => *other = saved,
            Some(_) => {}
            None => best.push(saved),
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use cairn_protocol::Timestamp;

    use super::*;
    use crate::manage::driver::backups::Label;

    #[test]
    fn a_backup_that_is_stale_or_empty_loses_to_the_real_one_however_new_it_is() {
        let saved = |id: &str, line, at, bytes| {
            let (guest, guest_id, at) = ("db".into(), id.into(), Timestamp::from_seconds(at));
            let label = Label { guest, guest_id, at, keep_days: 1, tunnel: None, line, trust: None };
            StoredBackup { id: id.into(), label, size_bytes: Some(bytes) }
        };
        let all = [saved("older", 7, 1, 5), saved("real", 7, 2, 5), saved("stale", 0, 3, 5), saved("empty", 7, 4, 0)];
        assert_eq!(best_of_each(all.iter(), rank)[0].id, "real");
        assert_eq!(best_of_each(all[3..].iter(), rank)[0].id, "empty");
    }
}
