//! The thread that takes backups and sends escrows to the hub. It is apart from the control loop because a backup can
//! take hours.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use cairn_protocol::escrow::Escrow;

use super::take::{Backups, PassContext};
use crate::{
    clock::{now, steady_ms},
    log::WarnOnce,
    manage::{
        driver::{Driver, backups::Repository},
        keys::{backup::BackupKey, escrow},
        mailbox::{BackupPlan, Link},
        records::requests::{Answer, RequestFile, RequestKind},
    },
};

const UNPROMPTED: Duration = Duration::from_secs(60);
/// Escrows are sent again this often, since a hub that was restored may have lost them.
const ESCROW_AGAIN_MS: i64 = 86_400_000;

pub struct BackupWorker {
    state_dir: PathBuf,
    backups: Backups,
    link: Link,
    request_file: RequestFile,
    /// The escrows that the hub last accepted, and when.
    escrowed: (Vec<Escrow>, i64),
    complaint: WarnOnce,
}

impl BackupWorker {
    pub fn new(state_dir: &Path, drivers: Vec<Box<dyn Driver>>, link: Link) -> Self {
        let (backups, request_file) = (Backups::new(state_dir, drivers), RequestFile::for_backups(state_dir));
        link.mailbox.set_backups(&backups.records);
        let (escrowed, complaint) = Default::default();
        Self { state_dir: state_dir.into(), backups, link, request_file, escrowed, complaint }
    }

    pub fn keep_working(mut self) {
        let mut seen = None;
        loop {
            self.request_file
                .idle(UNPROMPTED, &mut |longest| self.link.mailbox.wait_for_backup_plan(&mut seen, longest));
            if self.pass() {
                self.link.mailbox.report_now();
            }
        }
    }

    /// Returns whether there is news for the hub.
    pub fn pass(&mut self) -> bool {
        let Some(backup_plan) = self.link.mailbox.backup_plan() else { return false };
        let (before, request) = (self.backups.records.clone(), self.request_file.waiting());
        request.iter().for_each(|_| self.request_file.clear());
        let answer = self.work(&backup_plan, request.as_ref().map(|request| &request.kind));
        let has_news = before != self.backups.records;
        if has_news {
            self.link.mailbox.set_backups(&self.backups.records);
            self.backups.save().unwrap_or_else(|fault| self.complaint.raise(fault));
        }
        request.iter().for_each(|request| self.request_file.answer(request, &answer));
        has_news
    }

    fn work(&mut self, backup_plan: &BackupPlan, kind: Option<&RequestKind>) -> Answer {
        self.backups.keep_only(backup_plan);
        let key = match backup_plan.targets().next() {
            None => BackupKey::read(&self.state_dir),
            Some(_) => BackupKey::read_or_make(&self.state_dir).map(Some),
        };
        let key =
            key.inspect_err(|fault| self.complaint.raise(fault.clone()))?.ok_or("no storage has a backup policy")?;
        let escrows = escrow::of_key(&self.state_dir, &key);
        let sent = escrows.clone().and_then(|escrows| self.hand_in(escrows, backup_plan, &key));
        sent.unwrap_or_else(|fault| self.complaint.raise(fault));
        if kind == Some(&RequestKind::Backup { afresh: true }) {
            self.backups.begin_afresh(backup_plan)?;
        }
        let wrapped_keys: Vec<_> = escrows.into_iter().flatten().map(|escrow| escrow.wrapped_key).collect();
        self.backups.pass(PassContext {
            backup_plan,
            key: &key,
            wrapped_keys: &wrapped_keys,
            last_seen: self.link.mailbox.guests().as_deref(),
            is_asked: kind.is_some(),
            clock: &now,
            on_progress: &|records| self.link.mailbox.set_backups(records),
        })
    }

    fn hand_in(&mut self, mut escrows: Vec<Escrow>, backup_plan: &BackupPlan, key: &BackupKey) -> Result<(), String> {
        for repo in backup_plan.targets().map(|target| Repository { target, key }) {
            for repository in
                self.backups.drivers.iter_mut().filter_map(|driver| driver.backup_driver()?.location(repo))
            {
                let place = format!("{} {repository}", repo.target.durable_id.as_deref().unwrap_or_default());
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
