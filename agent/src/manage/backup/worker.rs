//! Sees to the backups and their escrows, on a thread of its own: a backup can take hours.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use cairn_protocol::escrow::Escrow;

use super::take::{Backups, Occasion};
use crate::{
    clock::{now, steady_ms},
    log::Complaint,
    manage::{
        driver::{Driver, backups::Shelf},
        keys::{backup::BackupKey, escrow},
        mailbox::{Brief, Link},
        records::requests::{Answer, Slot, Wish},
    },
};

const UNPROMPTED: Duration = Duration::from_secs(60);
/// A hub that was restored may have lost them.
const ESCROW_AGAIN_MS: i64 = 86_400_000;

pub struct Keeper {
    state_dir: PathBuf,
    backups: Backups,
    link: Link,
    slot: Slot,
    /// What the hub last took, and when.
    escrowed: (Vec<Escrow>, i64),
    complaint: Complaint,
}

impl Keeper {
    pub fn new(state_dir: &Path, drivers: Vec<Box<dyn Driver>>, link: Link) -> Self {
        let (backups, slot) = (Backups::new(state_dir, drivers), Slot::for_backups(state_dir));
        link.desk.leave_backups(&backups.records);
        let (escrowed, complaint) = Default::default();
        Self { state_dir: state_dir.into(), backups, link, slot, escrowed, complaint }
    }

    pub fn keep_working(mut self) {
        let mut seen = None;
        loop {
            self.slot.idle(UNPROMPTED, &mut |longest| self.link.desk.wait_for_brief(&mut seen, longest));
            if self.pass() {
                self.link.desk.report_now();
            }
        }
    }

    /// Returns whether there is news for the hub.
    pub fn pass(&mut self) -> bool {
        let Some(brief) = self.link.desk.brief() else { return false };
        let (before, request) = (self.backups.records.clone(), self.slot.waiting());
        request.iter().for_each(|_| self.slot.clear());
        let answer = self.work(&brief, request.as_ref().map(|request| &request.wish));
        let has_news = before != self.backups.records;
        if has_news {
            self.link.desk.leave_backups(&self.backups.records);
            self.backups.save().unwrap_or_else(|fault| self.complaint.raise(fault));
        }
        request.iter().for_each(|request| self.slot.answer(request, &answer));
        has_news
    }

    fn work(&mut self, brief: &Brief, wish: Option<&Wish>) -> Answer {
        self.backups.keep_only(brief);
        let key = match brief.targets().next() {
            None => BackupKey::read(&self.state_dir),
            Some(_) => BackupKey::read_or_make(&self.state_dir).map(Some),
        };
        let key =
            key.inspect_err(|fault| self.complaint.raise(fault.clone()))?.ok_or("no storage has a backup policy")?;
        let escrows = escrow::of_key(&self.state_dir, &key);
        let sent = escrows.clone().and_then(|escrows| self.hand_in(escrows, brief, &key));
        sent.unwrap_or_else(|fault| self.complaint.raise(fault));
        if wish == Some(&Wish::Backup { afresh: true }) {
            self.backups.begin_afresh(brief)?;
        }
        let wrapped_keys: Vec<_> = escrows.into_iter().flatten().map(|escrow| escrow.wrapped_key).collect();
        self.backups.pass(Occasion {
            brief,
            key: &key,
            wrapped_keys: &wrapped_keys,
            last_seen: self.link.desk.guests().as_deref(),
            is_asked: wish.is_some(),
            clock: &now,
            on_progress: &|records| self.link.desk.leave_backups(records),
        })
    }

    fn hand_in(&mut self, mut escrows: Vec<Escrow>, brief: &Brief, key: &BackupKey) -> Result<(), String> {
        for shelf in brief.targets().map(|target| Shelf { target, key }) {
            for repository in self.backups.drivers.iter_mut().filter_map(|driver| driver.vault()?.repository(shelf)) {
                let place = format!("{} {repository}", shelf.target.durable_id.as_deref().unwrap_or_default());
                escrows.iter_mut().for_each(|escrow| escrow.repositories.push(place.clone()));
            }
        }
        if escrows != self.escrowed.0 || steady_ms() - self.escrowed.1 > ESCROW_AGAIN_MS {
            escrows.iter().try_for_each(|escrow| self.link.client.escrow(&self.link.token()?, escrow))?;
            self.escrowed = (escrows, steady_ms());
        }
        Ok(())
    }
}
