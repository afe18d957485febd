//! `cairn storage` and `cairn backups`.

use anyhow::Result;
use cairn_model::storage;
use cairn_protocol::{desired::DEFAULT_RESTORE_TEST_DAYS, report::StorageTarget};
use clap::{Subcommand, ValueEnum};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{convergence::Wait, desired};
use crate::{
    api::{Api, given, member},
    cells::{bytes, share, text, time},
    failure::invalid,
    input::Consent,
    options::Options,
    output::{Column, Output, items, remark, table},
};

const TARGETS: &[Column] = &[
    ("Host", |target| text(&target["host"])),
    ("Durable id", |target| text(&target["durable_id"])),
    ("Name", |target| text(&target["name"])),
    ("Kind", |target| text(&target["kind"])),
    ("State", state),
    ("Role", |target| text(&target["role"])),
    ("Class", |target| text(&target["class"])),
    ("Backups", schedule),
    ("Size", |target| bytes(&target["total_bytes"])),
    ("Used", |target| bytes(&target["used_bytes"])),
    ("Available", |target| bytes(&target["available_bytes"])),
    ("Use%", |target| share(parsed(target).fullness_pct().map(f64::ceil))),
    ("Where", |target| first_of(target, &["location", "device"])),
    ("Note", |target| first_of(target, &["message", "in_use", "contents"])),
];

const BACKUPS: &[Column] = &[
    ("Host", |backup| text(&backup["host"])),
    ("Target", |backup| text(&backup["target"])),
    ("Last backup", |backup| outcome(&backup["last_backup"])),
    ("Last success", |backup| time(&backup["last_success_at"])),
    ("Last restore test", |backup| outcome(&backup["last_restore_test"])),
    ("Guests", |backup| text(&json!(backup["snapshots"].as_array().map(Vec::len)))),
];

const SNAPSHOTS: &[Column] = &[
    ("Guest", |snapshot| text(&snapshot["guest"])),
    ("Target", |snapshot| text(&snapshot["target"])),
    ("Newest snapshot", |snapshot| text(&snapshot["id"])),
    ("Taken", |snapshot| time(&snapshot["at"])),
    ("Size", |snapshot| bytes(&snapshot["size_bytes"])),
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
    customer: Option<String>,
    #[arg(long)]
    tag: Option<String>,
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
    #[arg(long)]
    role: Option<Role>,
    #[arg(long)]
    class: Option<Class>,
    /// The time between backups [at first: 24]
    #[arg(long, value_name = "N")]
    every_hours: Option<u32>,
    /// How long each is kept [at first: 30]
    #[arg(long, value_name = "N")]
    keep_days: Option<u32>,
    /// The time between restore tests; 0 for none [at first: 7]
    #[arg(long, value_name = "N")]
    restore_test_days: Option<u32>,
    #[command(flatten)]
    wait: Wait,
}

#[derive(Clone, Copy, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
enum Role {
    Data,
    Backup,
}

#[derive(Clone, Copy, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
enum Class {
    Fast,
    Slow,
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let publish = |host: &str, route: &str, body, wait: &Wait| {
        let published = api.post(&format!("{}/{route}", member("/hosts", host)?), body)?;
        desired::tell_of_publication(api, output, host, &published)?;
        wait.for_generation(api, host, &published["desired_generation"])
    };
    match command {
        Command::List { whose, waiting } => {
            let mut targets = spread(&whose.read(api, waiting)?, "storage_targets", "host");
            targets.retain(|target| !waiting || storage::is_waiting(&parsed(target)));
            output.list(&json!({"items": targets}), TARGETS)
        }
        Command::Set(policy) => {
            let state = api.get(&format!("{}/desired", member("/hosts", &policy.host)?))?;
            let earlier = items(&state["storage"]).iter().find(|entry| entry["durable_id"] == policy.durable_id);
            publish(&policy.host, "storage", policy.over(earlier.unwrap_or(&Value::Null))?, &policy.wait)
        }
        Command::Detach(Target { host, durable_id, consent, wait }) => {
            consent.ask(&format!("Detach {durable_id} from {host}?"))?;
            publish(&host, "storage/detach", json!({"durable_id": durable_id}), &wait)
        }
        Command::Wipe(Target { host, durable_id, consent, wait }) => {
            consent.ask(&format!("Erase everything on {durable_id} of {host}?"))?;
            publish(&host, "storage", json!({"durable_id": durable_id, "role": "wiped"}), &wait)
        }
    }
}

/// For one host, with each guest's newest snapshot.
pub fn backups(Backups { whose, options }: Backups) -> Result<()> {
    let backups = spread(&whose.read(&options.connect()?, false)?, "backups", "host");
    options.output().either(&json!({"items": backups}), || match spread(&backups, "snapshots", "target") {
        snapshots if whose.host.is_none() || snapshots.is_empty() => table(&backups, BACKUPS),
        snapshots => format!("{}\n\n{}", table(&backups, BACKUPS), table(&snapshots, SNAPSHOTS)),
    })
}

impl Whose {
    /// Each item has `host`, `storage_targets` and `backups`.
    fn read(&self, api: &Api, only_waiting: bool) -> Result<Vec<Value>> {
        let Some(host) = &self.host else {
            let filter = json!({"customer": self.customer, "tag": self.tag, "only": only_waiting.then_some("waiting")});
            let hosts = items(&api.search("/storage", filter, None)?["items"]).to_vec();
            hosts.iter().for_each(|it| remark_if_old(&it["host"], it, it["recovery"]["waiting_for_agent"] == true));
            return Ok(hosts);
        };
        let host = api.get(&member("/hosts", host)?)?;
        remark_if_old(&host["id"], &host, host["convergence"]["state"] == "waiting_for_agent");
        let report = &host["report"];
        Ok(vec![
            json!({"host": host["id"], "storage_targets": report["storage_targets"], "backups": report["backups"]}),
        ])
    }
}

impl Policy {
    /// `earlier` is the target's entry in the desired state, or null.
    fn over(&self, earlier: &Value) -> Result<Value> {
        let role = self.role.map_or_else(|| earlier["role"].clone(), |role| json!(role));
        let class = self.class.map_or_else(|| earlier["class"].clone(), |class| json!(class));
        let asked = [self.every_hours, self.keep_days, self.restore_test_days];
        let backup = match role.as_str() {
            None => return Err(invalid("this target has no role yet: give --role")),
            Some("backup") => {
                let usual = json!({"every_hours": storage::USUAL_HOURS, "keep_days": 30, "restore_test_days": DEFAULT_RESTORE_TEST_DAYS});
                let mut backup = Some(&earlier["backup"]).filter(|it| it.is_object()).cloned().unwrap_or(usual);
                for (field, value) in ["every_hours", "keep_days", "restore_test_days"].into_iter().zip(asked) {
                    backup[field] = value.map_or_else(|| backup[field].clone(), Value::from);
                }
                given(backup)
            }
            Some(_) if asked.iter().any(Option::is_some) => return Err(invalid("a schedule needs --role backup")),
            Some(_) => Value::Null,
        };
        Ok(given(json!({"durable_id": self.durable_id, "role": role, "class": class, "backup": backup})))
    }
}

fn remark_if_old(id: &Value, host: &Value, is_waiting_for_agent: bool) {
    if is_waiting_for_agent || host["status"] != "up" {
        let why = if is_waiting_for_agent { "waiting for its agent".into() } else { text(&host["status"]) };
        remark(&format!("The host {} is {why}. Its last report: {}.", text(id), time(&host["report_at"])));
    }
}

/// The items of each owner's `list`, each with its owner's `label`.
fn spread(owners: &[Value], list: &str, label: &str) -> Vec<Value> {
    let mut all = Vec::new();
    for owner in owners {
        for mut item in items(&owner[list]).iter().filter(|item| item.is_object()).cloned() {
            item[label] = owner[label].clone();
            all.push(item);
        }
    }
    all
}

fn parsed(target: &Value) -> StorageTarget {
    StorageTarget::deserialize(target).unwrap_or_default()
}

fn state(target: &Value) -> String {
    storage::Condition::of(&parsed(target)).words().into()
}

fn schedule(target: &Value) -> String {
    text(&json!(storage::schedule(&parsed(target))))
}

fn first_of(item: &Value, fields: &[&str]) -> String {
    text(fields.iter().map(|field| &item[field]).find(|value| !value.is_null()).unwrap_or(&Value::Null))
}

fn outcome(outcome: &Value) -> String {
    match outcome["ok"].as_bool() {
        Some(true) => format!("succeeded {}", time(&outcome["at"])),
        Some(false) => format!("FAILED {}: {}", time(&outcome["at"]), text(&outcome["message"])),
        None => text(&Value::Null),
    }
}
