//! What the sending thread and the managing ones leave for each other. Nobody holds its lock while working.

use std::{
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use cairn_protocol::{
    Timestamp,
    desired::{BackupPolicy, Role},
    digest,
    orders::{Management, Orders},
    report::{Backup, Guest, Recovery, Report, StorageTarget, Tunnel},
    token::Token,
};

use crate::{
    hub::Client,
    manage::{keys::pinned::Trust, storage::StorageStatus},
};

pub struct Mailbox {
    contents: Mutex<Contents>,
    arrived: Condvar,
    ask_for_report: Box<dyn Fn() + Send + Sync>,
}

/// From one reply of the hub.
#[derive(Clone, PartialEq)]
pub struct HubReply {
    /// Who the hub says that this host is.
    pub host: String,
    /// `None` from a hub that gives this token none.
    pub orders: Option<Orders>,
}

/// The parts of a report that come from the control loop, besides its account and the guests.
#[derive(Clone, Default, PartialEq)]
pub struct ResourceStatus {
    pub storage_targets: Option<Vec<StorageTarget>>,
    pub tunnel: Option<Tunnel>,
    pub recovery: Option<Recovery>,
}

#[derive(Default)]
struct Contents {
    reply: Option<HubReply>,
    /// Rises with each letter that is worth a look.
    serial: u64,
    token: Option<Token>,
    management: Management,
    guests: Option<Vec<Guest>>,
    resource_status: ResourceStatus,
    /// `None` while it is not known what is in force.
    backup_plan: Option<BackupPlan>,
    backups: Vec<Backup>,
    has_asked_for_report: bool,
}

impl ResourceStatus {
    /// Without what changes all the time, and so is no reason for an early report.
    pub fn without_usage(&self) -> Self {
        let mut steady = self.clone();
        steady
            .storage_targets
            .iter_mut()
            .flatten()
            .for_each(|it| (it.total_bytes, it.used_bytes, it.available_bytes) = (None, None, None));
        steady.tunnel.iter_mut().for_each(|tunnel| tunnel.connections = None);
        steady
    }
}

impl Mailbox {
    pub fn new(ask_for_report: impl Fn() + Send + Sync + 'static) -> Self {
        Self { contents: Mutex::default(), arrived: Condvar::new(), ask_for_report: Box::new(ask_for_report) }
    }

    pub fn deliver(&self, host: String, orders: Option<Orders>, token: &Token) {
        let (mut contents, reply) = (self.lock(), Some(HubReply { host, orders }));
        // Or a guest that keeps crashing would set off pass, report, pass, report without end.
        let is_echo = std::mem::take(&mut contents.has_asked_for_report) && contents.reply == reply;
        (contents.reply, contents.token) = (reply, Some(token.clone()));
        contents.serial += u64::from(!is_echo);
        self.arrived.notify_all();
    }

    /// The newest. `None` until the hub has answered.
    pub fn reply(&self) -> Option<HubReply> {
        self.lock().reply.clone()
    }

    /// Waits at most this long. True if a letter has come since the one numbered `seen`, which it then updates.
    pub fn wait(&self, seen: &mut u64, longest: Duration) -> bool {
        let waited = self.arrived.wait_timeout_while(self.lock(), longest, |contents| contents.serial == *seen);
        std::mem::replace(seen, waited.unwrap_or_else(PoisonError::into_inner).0.serial) != *seen
    }

    pub fn token(&self) -> Option<Token> {
        self.lock().token.clone()
    }

    pub fn report_now(&self) {
        self.lock().has_asked_for_report = true;
        (self.ask_for_report)();
    }

    pub fn set_status(&self, management: Management, guests: Option<Vec<Guest>>) {
        let mut contents = self.lock();
        (contents.management, contents.guests) = (management, guests);
    }

    /// `None` while they cannot be seen.
    pub fn guests(&self) -> Option<Vec<Guest>> {
        self.lock().guests.clone()
    }

    pub fn set_resource_status(&self, resource_status: ResourceStatus, backup_plan: Option<BackupPlan>) {
        let mut contents = self.lock();
        (contents.resource_status, contents.backup_plan) = (resource_status, backup_plan);
        self.arrived.notify_all();
    }

    pub fn backup_plan(&self) -> Option<BackupPlan> {
        self.lock().backup_plan.clone()
    }

    /// Waits at most this long. True if the brief is not the one that was `seen`, which it then updates.
    pub fn wait_for_backup_plan(&self, seen: &mut Option<BackupPlan>, longest: Duration) -> bool {
        let waited = self.arrived.wait_timeout_while(self.lock(), longest, |contents| contents.backup_plan == *seen);
        let (contents, time) = waited.unwrap_or_else(PoisonError::into_inner);
        if !time.timed_out() {
            seen.clone_from(&contents.backup_plan);
        }
        !time.timed_out()
    }

    pub fn set_backups(&self, backups: &[Backup]) {
        self.lock().backups = backups.to_vec();
    }

    pub fn add_status_to(&self, report: Report) -> Report {
        let contents = self.lock();
        let (management, guests) = (Some(contents.management.clone()), contents.guests.clone());
        let ResourceStatus { storage_targets, tunnel, recovery } = contents.resource_status.clone();
        let backups = (recovery.is_some() || !contents.backups.is_empty()).then(|| contents.backups.clone());
        Report { management, guests, storage_targets, backups, recovery, tunnel, ..report }
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The way to the hub, for the threads that manage.
#[derive(Clone)]
pub struct Link {
    pub client: Client,
    pub mailbox: Arc<Mailbox>,
}

impl Link {
    /// The one that the hub last accepted.
    pub fn token(&self) -> Result<Token, String> {
        self.mailbox.token().ok_or_else(|| "the hub has not answered yet".into())
    }
}

/// What the control loop has put in force.
#[derive(Clone, Default, PartialEq)]
pub struct BackupPlan {
    pub jobs: Vec<Job>,
    pub tunnel: Option<String>,
    pub trust: Option<Trust>,
    /// The guests that lack some of their data. A backup of one would pass for the whole.
    pub incomplete: Vec<String>,
}

#[derive(Clone, PartialEq)]
pub struct Job {
    pub target: StorageTarget,
    pub policy: BackupPolicy,
    pub shortened_at: Option<Timestamp>,
}

impl BackupPlan {
    pub fn new(storage_status: &StorageStatus, tunnel: Option<String>, trust: Option<Trust>) -> Self {
        let job = |target: &StorageTarget| {
            let id = target.durable_id.as_ref()?;
            let its = storage_status
                .in_force
                .iter()
                .find(|it| it.storage.durable_id == *id && it.storage.role == Role::Backup)?;
            let target = StorageTarget { used_bytes: None, available_bytes: None, total_bytes: None, ..target.clone() };
            Some(Job { target, policy: its.storage.backup?, shortened_at: its.shortened_at })
        };
        Self { jobs: storage_status.targets.iter().filter_map(job).collect(), tunnel, trust, incomplete: Vec::new() }
    }

    /// Those that have a backup policy.
    pub fn targets(&self) -> impl Iterator<Item = &StorageTarget> {
        self.jobs.iter().map(|job| &job.target)
    }

    pub fn trust_digest(&self) -> Option<String> {
        Some(digest::sha256(&serde_json::to_vec(self.trust.as_ref()?).ok()?))
    }
}
