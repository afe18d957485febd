//! A log of work that must never be done twice: ops, commands, executions and signed local requests.
//!
//! An entry is saved before its work begins, so a crash can lose the work but never repeat it. The log cannot grow for
//! ever. When it drops an entry it remembers that entry's date, and from then on refuses whatever is not newer.
//!
//! Each user of the log has its own file format, and so passes in the function that saves it.

use cairn_protocol::Timestamp;

pub trait Entry: Clone {
    type Id: PartialEq + ?Sized;

    /// How many entries the log may hold.
    const LIMIT: usize = usize::MAX;

    fn id(&self) -> &Self::Id;

    /// A date that the sender cannot change without making it another request. `None` if it has no such date.
    fn date(&self) -> Option<Timestamp>;

    /// Whether a full log may drop this entry to make room.
    fn is_evictable(&self) -> bool {
        false
    }

    /// Whether the two entries count towards the same [`Self::LIMIT`].
    fn shares_limit_with(&self, _other: &Self) -> bool {
        true
    }
}

/// Why the work must not begin.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    /// The log has an entry with this id.
    Repeated,
    /// The log has forgotten what was dated up to this time, so the work may have been done.
    TooOld(Timestamp),
    /// The log is at its limit, and may drop no entry.
    Full,
    Unsaved(String),
}

pub struct Log<E> {
    /// Oldest first.
    entries: Vec<E>,
    forgotten_until: Option<Timestamp>,
}

type Save<'a, E> = &'a dyn Fn(&Log<E>) -> Result<(), String>;

impl<E: Entry> Log<E> {
    pub fn new(entries: Vec<E>, forgotten_until: Option<Timestamp>) -> Self {
        Self { entries, forgotten_until }
    }

    pub fn entries(&self) -> &[E] {
        &self.entries
    }

    pub fn forgotten_until(&self) -> Option<Timestamp> {
        self.forgotten_until
    }

    pub fn find(&self, id: &E::Id) -> Option<&E> {
        self.entries.iter().find(|entry| entry.id() == id)
    }

    /// Fails if work with this id and date has been begun, or may have been.
    pub fn check(&self, id: &E::Id, date: Option<Timestamp>) -> Result<(), Refusal> {
        match date.zip(self.forgotten_until) {
            _ if self.find(id).is_some() => Err(Refusal::Repeated),
            Some((date, until)) if date <= until => Err(Refusal::TooOld(until)),
            _ => Ok(()),
        }
    }

    /// The work may begin only if this returns `Ok`, and by then its entry is saved.
    pub fn begin(&mut self, entry: E, save: Save<E>) -> Result<(), Refusal> {
        self.check(entry.id(), entry.date())?;
        let rivals = || self.entries.iter().enumerate().filter(|(_, other)| other.shares_limit_with(&entry));
        if rivals().count() >= E::LIMIT {
            let (oldest, _) = rivals().find(|(_, other)| other.is_evictable()).ok_or(Refusal::Full)?;
            self.forgotten_until = self.forgotten_until.max(self.entries.remove(oldest).date());
        }
        self.entries.push(entry);
        save(self).inspect_err(|_| drop(self.entries.pop())).map_err(Refusal::Unsaved)
    }

    /// Records how far the work has come. If that cannot be saved, the entry stays as it was.
    pub fn update(&mut self, id: &E::Id, edit: impl FnOnce(&mut E), save: Save<E>) -> Result<(), String> {
        let Some(at) = self.entries.iter().position(|entry| entry.id() == id) else { return Ok(()) };
        let before = self.entries[at].clone();
        edit(&mut self.entries[at]);
        save(self).inspect_err(|_| self.entries[at] = before)
    }

    /// Drops the entries whose date `has_lapsed`. Their work stays refused, even if the clock is set back.
    pub fn forget(&mut self, has_lapsed: impl Fn(Timestamp) -> bool) {
        self.entries.retain(|entry| {
            let lapsed = entry.date().filter(|date| has_lapsed(*date));
            self.forgotten_until = self.forgotten_until.max(lapsed);
            lapsed.is_none()
        });
    }

    /// From now on, refuses whatever is dated at or before `time`.
    pub fn refuse_until(&mut self, time: Timestamp) {
        self.forgotten_until = self.forgotten_until.max(Some(time));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The id is also the date, in seconds.
    #[derive(Clone, Debug, PartialEq)]
    struct Work {
        id: i64,
        is_done: bool,
    }

    impl Entry for Work {
        type Id = i64;

        const LIMIT: usize = 2;

        fn id(&self) -> &i64 {
            &self.id
        }

        fn date(&self) -> Option<Timestamp> {
            Some(Timestamp::from_seconds(self.id))
        }

        fn is_evictable(&self) -> bool {
            self.is_done
        }
    }

    const WORKING_DISK: Save<Work> = &|_| Ok(());
    const FULL_DISK: Save<Work> = &|_| Err("no room".into());

    fn work(id: i64) -> Work {
        Work { id, is_done: false }
    }

    fn too_old(until: i64) -> Result<(), Refusal> {
        Err(Refusal::TooOld(Timestamp::from_seconds(until)))
    }

    #[test]
    fn an_entry_is_saved_before_its_work_may_begin_and_only_once() {
        let mut log = Log::new(Vec::new(), None);
        assert_eq!(log.begin(work(1), FULL_DISK), Err(Refusal::Unsaved("no room".into())));
        let needs_entry: Save<Work> = &|log| log.find(&1).map(drop).ok_or("not there".into());
        assert_eq!(log.begin(work(1), needs_entry), Ok(()));
        assert_eq!(log.begin(work(1), WORKING_DISK), Err(Refusal::Repeated));
    }

    #[test]
    fn a_result_that_cannot_be_saved_is_not_remembered() {
        let mut log = Log::new(vec![work(1)], None);
        assert!(log.update(&1, |work| work.is_done = true, FULL_DISK).is_err());
        assert_eq!(log.entries(), [work(1)]);
    }

    #[test]
    fn a_full_log_drops_only_what_it_may_and_goes_on_refusing_that() {
        let mut log = Log::new(vec![work(1), work(2)], None);
        assert_eq!(log.begin(work(3), WORKING_DISK), Err(Refusal::Full));
        log.update(&2, |work| work.is_done = true, WORKING_DISK).unwrap();
        assert_eq!(log.begin(work(3), WORKING_DISK), Ok(()));
        assert_eq!(log.entries(), [work(1), work(3)]);
        assert_eq!(log.begin(work(2), WORKING_DISK), too_old(2));
    }

    #[test]
    fn the_time_up_to_which_work_is_refused_never_goes_back() {
        let mut log = Log::new(vec![work(7), work(5)], None);
        log.forget(|_| true);
        log.refuse_until(Timestamp::from_seconds(3));
        assert_eq!([7, 8].map(|id| log.begin(work(id), WORKING_DISK)), [too_old(7), Ok(())]);
    }
}
