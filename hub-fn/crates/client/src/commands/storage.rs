//! `cairn storage` and `cairn backups`.

use cairn_core::control::{
    desired::{api::Which, convergence::State},
    storage::{
        listing::{Choice, Only},
        policy::Detachment,
    },
};
use cairn_model::{host::status::Status, storage};
use cairn_protocol::{
    Timestamp,
    desired::{BackupPolicy, Class, DEFAULT_RESTORE_TEST_DAYS, Role, Storage},
    duration::{DAYS, HOURS, count},
    report::{Backup, Outcome, Snapshot, StorageTarget},
};
use serde_json::Value;

use super::{convergence::Wait, desired};
use crate::prelude::*;

const USUAL_SCHEDULE: BackupPolicy = BackupPolicy {
    every_hours: storage::USUAL_HOURS,
    keep_days: 30,
    restore_test_days: Some(DEFAULT_RESTORE_TEST_DAYS),
};

/// A part of a report, after the host or the storage target that it belongs to.
type Row<T> = (String, Reply<T>);

const TARGETS: &[Column<(String, StorageTarget)>] = &[
    ("Host", |(host, _)| text(host)),
    ("Durable id", |(_, target)| text(&target.durable_id)),
    ("Name", |(_, target)| text(&target.name)),
    ("Kind", |(_, target)| text(&target.kind)),
    ("State", |(_, target)| storage::Condition::of(target).words().into()),
    ("Role", |(_, target)| text(&target.role)),
    ("Class", |(_, target)| text(&target.class)),
    ("Backups", |(_, target)| text(storage::schedule(target))),
    ("Size", |(_, target)| bytes(target.total_bytes)),
    ("Used", |(_, target)| bytes(target.used_bytes)),
    ("Available", |(_, target)| bytes(target.available_bytes)),
    ("Use%", |(_, target)| percent(target.fullness_pct().map(f64::ceil))),
    ("Where", |(_, target)| text(target.location.as_ref().or(target.device.as_ref()))),
    ("Note", |(_, target)| text(target.message.as_ref().or(target.in_use.as_ref()).or(target.contents.as_ref()))),
];

const BACKUPS: &[Column<Row<Backup>>] = &[
    ("Host", |(host, _)| text(host)),
    ("Target", |(_, backup)| text(field!(backup.target))),
    ("Last backup", |(_, backup)| outcome(field!(backup.last_backup?))),
    ("Last success", |(_, backup)| time(field!(backup.last_success_at))),
    ("Last restore test", |(_, backup)| outcome(field!(backup.last_restore_test?))),
    ("Guests", |(_, backup)| text(field!(backup.snapshots?).get().map(|snapshots| snapshots.len()))),
];

const SNAPSHOTS: &[Column<Row<Snapshot>>] = &[
    ("Guest", |(_, snapshot)| text(field!(snapshot.guest))),
    ("Target", |(target, _)| text(target)),
    ("Newest snapshot", |(_, snapshot)| text(field!(snapshot.id))),
    ("Taken", |(_, snapshot)| time(field!(snapshot.at))),
    ("Size", |(_, snapshot)| bytes(field!(snapshot.size_bytes))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the storage that hosts report
    List {
        #[command(flatten)]
        whose: Whose,
        /// Only what waits for a policy
        #[arg(long)]
        waiting: bool,
    },
    /// Give a target a role, a class and a backup schedule; what is left out stays as it is
    Set(Policy),
    /// Have a host let go of a target, once that is signed; its data stays
    Detach(Target),
    /// Have a host erase a drive, once that is signed
    Wipe(Target),
}

impl Default for Command {
    fn default() -> Self {
        Self::List { whose: Whose::default(), waiting: false }
    }
}

#[derive(clap::Args)]
pub struct Backups {
    #[command(flatten)]
    whose: Whose,
    #[command(flatten)]
    options: Options,
}

#[derive(Default, clap::Args)]
pub struct Whose {
    /// Only this one: a name, or customer~name
    #[arg(conflicts_with_all = ["customer", "tag"])]
    host: Option<String>,
    #[arg(long, value_name = "ID")]
    customer: Option<CustomerId>,
    #[arg(long)]
    tag: Option<Tag>,
}

#[derive(clap::Args)]
pub struct Target {
    /// A name, or customer~name
    host: String,
    /// As `cairn storage list` gives it
    durable_id: String,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    wait: Wait,
}

#[derive(clap::Args)]
pub struct Policy {
    /// A name, or customer~name
    host: String,
    /// As `cairn storage list` gives it
    durable_id: String,
    #[arg(long, value_parser = among::<Role>(&["data", "backup"]))]
    role: Option<Role>,
    #[arg(long, value_parser = words::<Class>())]
    class: Option<Class>,
    /// The time between backups [at first: 24]
    #[arg(long, value_name = "N", value_parser = |text: &str| count(text, HOURS, 0..=u32::MAX))]
    every_hours: Option<u32>,
    /// How long each is kept [at first: 30]
    #[arg(long, value_name = "N", value_parser = |text: &str| count(text, DAYS, 0..=u32::MAX))]
    keep_days: Option<u32>,
    /// The time between restore tests; 0 for none [at first: 7]
    #[arg(long, value_name = "N", value_parser = |text: &str| count(text, DAYS, 0..=u32::MAX))]
    restore_test_days: Option<u32>,
    #[command(flatten)]
    wait: Wait,
}

/// What one host last reported of its storage.
struct Reported {
    host: String,
    targets: Reply<Vec<StorageTarget>>,
    backups: Reply<Vec<Backup>>,
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let follow = |host: &str, published, wait: Wait| {
        wait.for_generation(api, host, desired::tell_of_publication(api, output, host, &published)?)
    };
    match command {
        Command::List { whose, waiting } => {
            let mut rows: Vec<_> =
                whose.read(api, waiting)?.iter().flat_map(|it| rows(&it.host, &it.targets)).collect();
            rows.retain(|(_, target)| !waiting || storage::is_waiting(&target.get().unwrap_or_default()));
            let parsed = rows.iter().map(|(host, target)| (host.clone(), target.get().unwrap_or_default()));
            output.either(&with_hosts(&rows), || table(&Vec::from_iter(parsed), TARGETS))
        }
        Command::Set(policy) => {
            let desired = api.call_on(routes::SHOW_DESIRED, &policy.host, Which::default())?;
            let mut entries = field!(desired.state.storage).each().into_iter();
            let earlier = entries.find(|entry| field!(entry.durable_id).is(policy.durable_id.clone()));
            let entry = policy.over(&earlier.unwrap_or(Reply::new(Value::Null)))?;
            follow(&policy.host, api.call_on(routes::SET_STORAGE, &policy.host, entry)?, policy.wait)
        }
        Command::Detach(Target { host, durable_id, consent, wait }) => {
            consent.ask(&format!("Detach {durable_id} from {host}?"))?;
            follow(&host, api.call_on(routes::DETACH_STORAGE, &host, Detachment { durable_id })?, wait)
        }
        Command::Wipe(Target { host, durable_id, consent, wait }) => {
            consent.ask(&format!("Erase everything on {durable_id} of {host}?"))?;
            let entry = Storage { durable_id, role: Role::Wiped, class: None, backup: None };
            follow(&host, api.call_on(routes::SET_STORAGE, &host, entry)?, wait)
        }
    }
}

/// For one host, it also lists each guest's newest snapshot.
pub fn backups(Backups { whose, options }: Backups) -> Result<()> {
    let hosts = whose.read(&options.connect()?, false)?;
    let backups: Vec<_> = hosts.iter().flat_map(|it| rows(&it.host, &it.backups)).collect();
    let snapshots = backups.iter().flat_map(|(_, it)| rows(&text(field!(it.target)), &field!(it.snapshots?)));
    let snapshots = whose.host.and_then(|_| table_if_any(&Vec::from_iter(snapshots), SNAPSHOTS));
    options.output().either(&with_hosts(&backups), || sections([Some(table(&backups, BACKUPS)), snapshots]))
}

impl Whose {
    fn read(&self, api: &Api, only_waiting: bool) -> Result<Vec<Reported>> {
        let Some(host) = &self.host else {
            let (customer, tag) = (self.customer.clone(), self.tag.clone());
            let filter = Choice { customer, tag, only: only_waiting.then_some(Only::Waiting), ..Choice::default() };
            let list = api.list(routes::LIST_STORAGE, filter, NO_LIMIT)?;
            return Ok(field!(list.items).map(|it| {
                let (host, is_waiting) = (text(field!(it.host)), field!(it.recovery.waiting_for_agent).is(true));
                remark_if_old(&host, field!(it.status), field!(it.report_at?), is_waiting);
                Reported { host, targets: field!(it.storage_targets), backups: field!(it.backups) }
            }));
        };
        let it = api.call_on(routes::SHOW_HOST, host, ())?;
        let (host, is_waiting) = (text(field!(it.view.id)), field!(it.convergence.state).is(State::WaitingForAgent));
        remark_if_old(&host, field!(it.view.liveness.status), field!(it.report_at?), is_waiting);
        Ok(vec![Reported { host, targets: field!(it.report?.storage_targets?), backups: field!(it.report?.backups?) }])
    }
}

impl Policy {
    /// `earlier` is the target's entry in the desired state, or null.
    fn over(&self, earlier: &Reply<Storage>) -> Result<Storage> {
        let role = match self.role {
            Some(role) => role,
            None if earlier.is_null() => return Err(invalid("this target has no role yet: give --role")),
            None => field!(earlier.role).read()?,
        };
        let class = if self.class.is_some() { self.class } else { field!(earlier.class).read()? };
        let backup = if role == Role::Backup {
            let earlier = field!(earlier.backup).read()?.unwrap_or(USUAL_SCHEDULE);
            Some(BackupPolicy {
                every_hours: self.every_hours.unwrap_or(earlier.every_hours),
                keep_days: self.keep_days.unwrap_or(earlier.keep_days),
                restore_test_days: self.restore_test_days.or(earlier.restore_test_days),
            })
        } else if self.every_hours.or(self.keep_days).or(self.restore_test_days).is_some() {
            return Err(invalid("a schedule needs --role backup"));
        } else {
            None
        };
        Ok(Storage { durable_id: self.durable_id.clone(), role, class, backup })
    }
}

fn remark_if_old(host: &str, status: Reply<Status>, report_at: Reply<Timestamp>, is_waiting_for_agent: bool) {
    if is_waiting_for_agent || !status.is(Status::Up) {
        let why = if is_waiting_for_agent { "waiting for its agent".into() } else { text(status) };
        remark(&format!("The host {host} is {why}. Its last report: {}.", time(report_at)));
    }
}

fn rows<T>(owner: &str, parts: &Reply<Vec<T>>) -> Vec<Row<T>> {
    parts.map(|part| (owner.into(), part.clone()))
}

fn with_hosts<T>(rows: &[Row<T>]) -> Items<Vec<Reply<T>>> {
    Items { items: rows.iter().map(|(host, part)| part.clone().with("host", host.as_str())).collect() }
}

fn outcome(outcome: Reply<Outcome>) -> String {
    let at = time(field!(outcome.at));
    text(field!(outcome.ok?).get().map(|ok| match ok {
        true => format!("succeeded {at}"),
        false => format!("FAILED {at}: {}", field!(outcome.message)),
    }))
}
