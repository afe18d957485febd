//! Decides which backups are no longer needed. A driver deletes only those.

use cairn_protocol::Timestamp;

use super::backups::StoredBackup;

const DAY: i64 = 86_400;

/// A backup that the retention in force no longer needs. Only [`expired`] can make one.
pub struct Expired(StoredBackup);

impl Expired {
    pub fn saved(&self) -> &StoredBackup {
        &self.0
    }
}

/// The backups to delete. One expires only once a later backup of the same guest is itself `keep_days` old. So the
/// backups reach that far back however seldom they are taken, and a guest's last one stays even if the clock is wrong.
/// An empty backup never replaces one that holds data.
///
/// A backup that was taken under a longer retention keeps it, unless an op has shortened it since. A new agent does not
/// know the old policy, and must not trust the hub for it.
pub fn expired(all: &[StoredBackup], keep_days: u32, shortened_at: Option<Timestamp>, now: Timestamp) -> Vec<Expired> {
    let is_expired = |saved: &&StoredBackup| {
        let its_own = if shortened_at >= Some(saved.label.at) { 0 } else { saved.label.keep_days };
        let horizon = now.plus_seconds(-DAY * i64::from(keep_days.max(its_own)));
        let mut same_guest = all.iter().filter(|other| other.label.guest_id == saved.label.guest_id);
        same_guest.any(|other| {
            other.label.at > saved.label.at && other.label.at <= horizon && (saved.is_empty() || !other.is_empty())
        })
    };
    all.iter().filter(is_expired).cloned().map(Expired).collect()
}

#[cfg(test)]
mod tests {
    use super::{super::backups::Label, *};

    fn day(number: i64) -> Timestamp {
        Timestamp::from_seconds(1_728_000_000 + number * DAY)
    }

    fn saved(guest_id: &str, on: i64, keep_days: u32) -> StoredBackup {
        let label = Label {
            guest: "db".into(),
            guest_id: guest_id.into(),
            at: day(on),
            keep_days,
            tunnel: None,
            line: 0,
            trust: None,
        };
        StoredBackup { id: format!("{guest_id}{on}"), label, size_bytes: None }
    }

    fn ids(expired: &[Expired]) -> Vec<&str> {
        expired.iter().map(|it| it.saved().id.as_str()).collect()
    }

    #[test]
    fn a_hub_cannot_shorten_what_an_earlier_agent_kept_but_an_op_can() {
        let all = [saved("a", 0, 30), saved("a", 1, 30), saved("a", 2, 30), saved("b", 3, 1)];
        assert_eq!(ids(&expired(&all, 1, None, day(20))), [""; 0]);
        assert_eq!(ids(&expired(&all, 1, None, day(31))), ["a0"]);
        assert_eq!(ids(&expired(&all, 1, Some(day(19)), day(20))), ["a0", "a1"]);
    }

    #[test]
    fn the_last_backup_with_data_outlasts_any_number_of_empty_ones() {
        let empty = |on| StoredBackup { size_bytes: Some(0), ..saved("a", on, 1) };
        let all = [saved("a", 0, 1), saved("a", 1, 1), empty(2), empty(3)];
        assert_eq!(ids(&expired(&all, 1, None, day(99))), ["a0", "a2"]);
    }

    #[test]
    fn whatever_the_schedule_backups_reach_as_far_back_as_promised() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut all, mut today, keep_days) = (vec![saved("a", 0, 1), saved("gone", 0, 1)], 0, random.u32(1..40));
            for _ in 0..60 {
                today += if random.u8(..) < 10 { random.i64(1..400) } else { random.i64(1..3) };
                all.push(saved("a", today, keep_days));
                let gone = expired(&all, keep_days, None, day(today));
                all.retain(|saved| !gone.iter().any(|it| it.saved() == saved));
                let horizon = day((today - i64::from(keep_days)).max(0));
                let old = all.iter().filter(|it| it.label.guest_id == "a" && it.label.at <= horizon);
                assert_eq!(old.count(), 1, "seed {seed}");
                assert!(all.iter().any(|it| it.id == "gone0"));
            }
        }
    }
}
