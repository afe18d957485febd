//! The mailbox through which the sending thread and the managing threads pass orders and status. No thread holds its
//! lock while it works.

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
    threads::lock,
};

pub struct Mailbox {
    contents: Mutex<Contents>,
    arrived: Condvar,
    ask_for_report: Box<dyn Fn() + Send + Sync>,
}

/// What the managing threads need from one reply of the hub.
#[derive(Clone, PartialEq)]
pub struct HubReply {
    /// The id that the hub gives this host.
    pub host: String,
    /// `None` from a hub that gives this token none.
    pub orders: Option<Orders>,
}

/// The control loop's reports on storage, the tunnel and recovery.
#[derive(Clone, Default, PartialEq)]
pub struct ResourceStatus {
    pub storage_targets: Option<Vec<StorageTarget>>,
    pub tunnel: Option<Tunnel>,
    pub recovery: Option<Recovery>,
}

#[derive(Default)]
struct Contents {
    reply: Option<HubReply>,
    /// Counts the replies that should wake the managing threads.
    serial: u64,
    token: Option<Token>,
    management: Management,
    guests: Option<Vec<Guest>>,
    resource_status: ResourceStatus,
    /// `None` until the control loop has read the storage policies.
    backup_plan: Option<BackupPlan>,
    backups: Vec<Backup>,
    has_asked_for_report: bool,
}

impl ResourceStatus {
    /// A copy without the figures that always change, which are no reason for an early report.
    pub fn without_usage(&self) -> Self {
        Self {
            storage_targets: self.storage_targets.as_ref().map(|all| all.iter().map(without_usage).collect()),
            tunnel: self.tunnel.clone().map(|tunnel| Tunnel { connections: None, ..tunnel }),
            recovery: self.recovery.clone(),
        }
    }
}

impl Mailbox {
    pub fn new(ask_for_report: impl Fn() + Send + Sync + 'static) -> Self {
        Self { contents: Mutex::default(), arrived: Condvar::new(), ask_for_report: Box::new(ask_for_report) }
    }

    pub fn deliver(&self, host: String, orders: Option<Orders>, token: &Token) {
        let (mut contents, reply) = (self.lock(), Some(HubReply { host, orders }));
        // An unchanged reply to a report that a pass asked for starts no new pass. Otherwise a crashing guest would
        // cause an endless loop of them.
        let is_echo = std::mem::take(&mut contents.has_asked_for_report) && contents.reply == reply;
        (contents.reply, contents.token) = (reply, Some(token.clone()));
        contents.serial += u64::from(!is_echo);
        self.arrived.notify_all();
    }

    /// For a poll outside the usual schedule, which should start no pass unless the orders have changed.
    pub fn deliver_if_new(&self, host: String, orders: Option<Orders>, token: &Token) {
        let (mut contents, reply) = (self.lock(), Some(HubReply { host, orders }));
        contents.serial += u64::from(contents.reply != reply);
        (contents.reply, contents.token) = (reply, Some(token.clone()));
        self.arrived.notify_all();
    }

    /// The hub's latest reply. `None` until the hub has answered.
    pub fn reply(&self) -> Option<HubReply> {
        self.lock().reply.clone()
    }

    /// Waits at most this long for a reply after the one numbered `seen`. If one has come, it updates `seen` and
    /// returns true.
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

    /// The guests as last observed. `None` while they cannot be seen.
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

    /// Waits at most this long for a backup plan that differs from `seen`. If there is one, it updates `seen` and
    /// returns true.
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
        lock(&self.contents)
    }
}

/// The managing threads' way to the hub.
#[derive(Clone)]
pub struct Link {
    pub client: Client,
    pub mailbox: Arc<Mailbox>,
}

impl Link {
    /// The token that the hub last accepted.
    pub fn token(&self) -> Result<Token, String> {
        self.mailbox.token().ok_or_else(|| "the hub has not answered yet".into())
    }
}

/// What the backup worker is to do: each target with its policy, and what goes in each backup's label.
#[derive(Clone, Default, PartialEq)]
pub struct BackupPlan {
    pub jobs: Vec<Job>,
    pub tunnel: Option<String>,
    pub trust: Option<Trust>,
    /// The guests that lack some of their data. They are not backed up, since such a backup would look complete.
    pub incomplete: Vec<String>,
}

#[derive(Clone, PartialEq)]
pub struct Job {
    pub target: StorageTarget,
    pub policy: BackupPolicy,
    pub shortened_at: Option<Timestamp>,
}

impl BackupPlan {
    pub fn new(
        StorageStatus { targets, in_force, .. }: &StorageStatus,
        tunnel: Option<String>,
        trust: Option<Trust>,
    ) -> Self {
        let job = |target: &StorageTarget| {
            let id = target.durable_id.as_ref()?;
            let its = in_force.iter().find(|it| it.storage.durable_id == *id && it.storage.role == Role::Backup)?;
            Some(Job { target: without_usage(target), policy: its.storage.backup?, shortened_at: its.shortened_at })
        };
        Self { jobs: targets.iter().filter_map(job).collect(), tunnel, trust, incomplete: Vec::new() }
    }

    /// The targets that have a backup policy.
    pub fn targets(&self) -> impl Iterator<Item = &StorageTarget> {
        self.jobs.iter().map(|job| &job.target)
    }

    pub fn trust_digest(&self) -> Option<String> {
        Some(digest::sha256(&serde_json::to_vec(self.trust.as_ref()?).ok()?))
    }
}

fn without_usage(target: &StorageTarget) -> StorageTarget {
    StorageTarget { total_bytes: None, used_bytes: None, available_bytes: None, ..target.clone() }
}
