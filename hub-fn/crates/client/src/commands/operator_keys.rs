//! `cairn operator-keys`.

use cairn_core::control::operator_keys::{KeyRole, NewOperatorKey, OperatorKey, OperatorKeys};
use cairn_protocol::text::trim;

use crate::prelude::*;

const COLUMNS: Columns<OperatorKey> = &[
    ("Id", |key| text(field!(key.id))),
    ("Name", |key| text(field!(key.name))),
    ("Role", |key| text(field!(key.role))),
    ("Fingerprint", |key| text(field!(key.fingerprint))),
];

const HUB_KEY: Columns<OperatorKeys> = &[("The hub's command key", |keys| text(field!(keys.command_key_fingerprint)))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the keys that new hosts pin
    #[default]
    List,
    /// Register a public key
    #[command(visible_alias = "add")]
    Create {
        name: Label,
        /// An OpenSSH .pub file; - is standard input
        file: PathBuf,
        #[arg(long, value_parser = words::<KeyRole>(), default_value = "operational")]
        role: KeyRole,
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
            let keys = api.call(routes::LIST_OPERATOR_KEYS, ())?;
            output.either(&keys, || [table(&field!(keys.items).each(), COLUMNS), fields(&keys, HUB_KEY)].join("\n\n"))
        }
        Command::Create { name, file, role } => {
            let key = NewOperatorKey { name, role, public_key: public_key_in(&file)? };
            output.one(&api.call(routes::CREATE_OPERATOR_KEY, key)?, COLUMNS)
        }
        Command::Delete { key, consent } => {
            let keys = api.call(routes::LIST_OPERATOR_KEYS, ())?;
            let keys = field!(keys.items).each();
            let key = lookup::find(keys, "operator key", &key, |it| (field!(it.id), field!(it.name)))?;
            consent.ask(&format!("Stop offering the key {key} to new hosts?"))?;
            api.call_on(routes::DELETE_OPERATOR_KEY, &key.id, ())?;
            done(&format!("Removed {key}. Hosts that have pinned it still trust it."))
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
