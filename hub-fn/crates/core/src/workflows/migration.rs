//! Migrates what version 0.1.0 stored, once. Every step is safe to repeat.
//!
//! It encrypts the secrets that were in the clear, and removes them from the audit log. It learns from that log who
//! created each credential, and from the hosts what each shared token has registered. It ends the rules and silences
//! that outlived their hosts. Its position is stored with the settings, so once it is done it costs a sweep no read.

use std::time::Duration;

use cairn_model::{
    Actor, Host, Settings,
    access::{account, secrets::Holder},
    host,
};
use cairn_store::{
    Entry, ObjectKey, StoreResult,
    damaged::{read_undamaged, unless_damaged},
};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use crate::{
    platform::{
        Hub,
        access::tokens::{self, registered},
        audit::{self, Event},
        customers, settings,
    },
    workflows::{enrolment, leftovers},
};

/// The folders to migrate, in key order, so that one key records the position.
const FOLDERS: [&str; 3] = [audit::ALL, customers::PREFIX, host::PREFIX];
/// Sorts after every key.
const DONE: &str = "~";
/// No page is begun after this.
const BUDGET: Duration = Duration::from_secs(10);
const PAGE: usize = 250;

/// Continues the migration. True once nothing is left to do.
pub async fn advance(hub: &Hub, settings: &Settings) -> StoreResult<bool> {
    if settings.migrated_to == DONE {
        return Ok(true);
    }
    let reached = walk(hub, settings.migrated_to.clone()).await?;
    if reached == DONE {
        leftovers::end_all(hub).await?;
    }
    settings::note_migration(hub, &reached).await?;
    Ok(reached == DONE)
}

async fn walk(hub: &Hub, mut reached: String) -> StoreResult<String> {
    let deadline = Instant::now() + BUDGET;
    for folder in FOLDERS {
        while reached < format!("{folder}{DONE}") {
            if Instant::now() >= deadline {
                return Ok(reached);
            }
            let after = Some(reached.as_str()).filter(|key| key.starts_with(folder));
            let page = hub.records.store().list(folder, after, PAGE).await?;
            migrate(hub, folder, &page.entries).await?;
            let last = page.entries.last().filter(|_| page.more);
            reached = last.map_or(format!("{folder}{DONE}"), |entry| entry.key.clone());
        }
    }
    Ok(DONE.into())
}

async fn migrate(hub: &Hub, folder: &str, entries: &[Entry]) -> StoreResult<()> {
    match folder {
        audit::ALL => {
            // In order, since the newest event of a kind is the one that counts.
            for event in read_undamaged::<Event>(&hub.records, entries).await? {
                unless_damaged(audit::rewrite_without_secrets(hub, &event).await)?;
                unless_damaged(learn_from(hub, &event).await)?;
            }
        }
        customers::PREFIX => {
            for entry in entries {
                unless_damaged(seal_config(hub, &entry.key).await)?;
            }
        }
        _ => unless_damaged(registered::enter(hub, &read_undamaged::<Host>(&hub.records, entries).await?).await)?,
    }
    Ok(())
}

/// Encrypts a config that a customer's record has in the clear.
async fn seal_config(hub: &Hub, key: &str) -> StoreResult<()> {
    let seal = |customer: &mut Map<String, Value>| {
        let Some(Value::Object(plain)) = customer.remove("config").filter(|config| *config != json!({})) else {
            return false;
        };
        customer.entry("sealed_config").or_insert_with(|| json!(customers::seal(hub, key, &plain)));
        true
    };
    hub.records.amend(&ObjectKey::new(key), seal).await
}

async fn learn_from(hub: &Hub, event: &Event) -> StoreResult<()> {
    let (target, by, at) = (event.target.as_str(), &event.actor, event.at);
    let is_own = by.id == target && matches!(by.kind.as_str(), "host" | "service_account");
    let holder = if is_own { Holder::Itself } else { Holder::Other(by.clone()) };
    let maker = |field: &mut Option<Actor>| {
        let is_unknown = field.is_none();
        field.get_or_insert_with(|| by.clone());
        is_unknown
    };
    match event.action.as_str() {
        "token.create" | "token.import" => amend(hub, target, tokens::key, |it| maker(&mut it.made_by)).await,
        "service_account.create" => amend(hub, target, account::key, |it| maker(&mut it.made_by)).await,
        "enrolment_token.create" => amend(hub, target, enrolment::tokens::key, |it| maker(&mut it.made_by)).await,
        "customer.new_passphrase" => {
            amend(hub, target, customers::key, |it| it.passphrase.is_some() && maker(&mut it.passphrase_by)).await
        }
        "token.rotate" => amend(hub, target, tokens::key, |it| it.secrets.attribute(at, &holder)).await,
        "service_account.renew" => amend(hub, target, account::key, |it| it.secrets.attribute(at, &holder)).await,
        "host.rotate" => amend(hub, target, host::key, |it| it.secrets.attribute(at, &holder)).await,
        "alert_rule.set" | "silence.create" if event.detail["host"].is_string() => {
            leftovers::end_if_inherited(hub, target, at).await
        }
        _ => Ok(()),
    }
}

/// `change` answers whether it changed anything.
async fn amend<Id: std::str::FromStr, T: serde::Serialize + DeserializeOwned>(
    hub: &Hub,
    id: &str,
    key: fn(&Id) -> ObjectKey<T>,
    change: impl Fn(&mut T) -> bool,
) -> StoreResult<()> {
    let Some(key) = id.parse().ok().as_ref().map(key) else { return Ok(()) };
    hub.records.amend(&key, change).await
}
