//! `cairn operator-keys`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use cairn_protocol::text::trim;
use clap::Subcommand;
use serde_json::json;

use crate::{
    api::Api,
    cells::text,
    input::{self, Consent},
    output::{Column, Output, fields, items, remark, table},
};

const KEYS: &str = "/operator-keys";

const COLUMNS: &[Column] = &[
    ("Id", |key| text(&key["id"])),
    ("Name", |key| text(&key["name"])),
    ("Role", |key| text(&key["role"])),
    ("Fingerprint", |key| text(&key["fingerprint"])),
];

const HUB_KEY: &[Column] = &[("The hub's command key", |keys| text(&keys["command_key_fingerprint"]))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the keys that new hosts pin
    #[default]
    List,
    /// Register a public key
    #[command(visible_alias = "add")]
    Create {
        name: String,
        /// An OpenSSH .pub file; - is standard input
        file: PathBuf,
        #[arg(long, value_parser = ["operational", "recovery"], default_value = "operational")]
        role: String,
    },
    /// Stop offering a key to new hosts, by id or name
    Delete {
        key: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => {
            let keys = api.list(KEYS)?;
            output.either(&keys, || [table(items(&keys["items"]), COLUMNS), fields(&keys, HUB_KEY)].join("\n\n"))
        }
        Command::Create { name, file, role } => {
            let public_key = public_key_in(&file)?;
            output.one(&api.post(KEYS, json!({"name": name, "role": role, "public_key": public_key}))?, COLUMNS)
        }
        Command::Delete { key, consent } => {
            let key = api.find(KEYS, "operator key", &key)?;
            consent.ask(&format!("Stop offering the key {} to new hosts?", key.label()))?;
            api.delete(&key.path)?;
            remark(&format!("Removed {}. Hosts that have pinned it still trust it.", key.label()));
            Ok(())
        }
    }
}

pub fn public_key_in(file: &Path) -> Result<String> {
    let saved = input::text(file)?;
    let public_key = trim(&saved);
    // The hub would refuse a private key too, but it must never see one.
    if public_key.contains('\n') || !["ssh-", "sk-", "ecdsa-"].iter().any(|kind| public_key.starts_with(kind)) {
        return Err(input::fault_in(file, "expected the one line of a .pub file; nothing was sent"));
    }
    Ok(public_key.into())
}
