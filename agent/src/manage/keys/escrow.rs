//! `cairn-agent escrow`, and the wrapped keys that a host has made.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use cairn_protocol::escrow::{Custody, Escrow, WRAPPED_KEY_PREFIX};

use super::{backup::BackupKey, custody, pinned::Pins, recovery_code::RecoveryCode};
use crate::{
    clock,
    hub::Client,
    log,
    manage::records::spare,
    settings::{Environment, Settings, read_file},
    state,
};

/// The file that holds the wrapped keys, in a repository that is a folder.
pub const WRAPPED_KEYS_FILE: &str = "cairn-wrapped-keys.txt";

fn path(state_dir: &Path) -> PathBuf {
    state_dir.join(spare::ESCROWS)
}

/// This host's escrows, oldest first.
pub fn all(state_dir: &Path) -> Result<Vec<Escrow>, String> {
    spare::read(&path(state_dir)).map(Option::unwrap_or_default)
}

pub fn of_key(state_dir: &Path, key: &BackupKey) -> Result<Vec<Escrow>, String> {
    let mut all = all(state_dir)?;
    all.retain(|escrow| escrow.key_fingerprint == key.fingerprint());
    Ok(all)
}

/// Saves an escrow. A damaged file is replaced, since the hub and the backups have copies of what it held.
pub fn keep(state_dir: &Path, escrow: &Escrow) -> Result<(), String> {
    let mut all = all(state_dir).unwrap_or_default();
    all.retain(|other| other.wrapped_key != escrow.wrapped_key);
    all.push(escrow.clone());
    spare::write(&path(state_dir), &all)
}

/// Prints a new code, and nothing else, on standard output. `custodians` are fingerprints of pinned keys.
pub fn make(
    settings: &Settings,
    environment: &Environment,
    custodians: &[String],
    is_new_key: bool,
) -> Result<(), String> {
    let directory = &settings.state_dir;
    // Refuse a directory that no agent uses: a code for a key there would open no backup.
    if !directory.join(state::IDENTITY).exists() && !directory.join(state::PINNED_HOST).exists() {
        let directory = directory.display();
        return Err(format!("no agent has its state in {directory}: run this as root, or give --state-dir"));
    }
    let mut operators = Vec::new();
    for fingerprint in custodians {
        let pinned = Pins::new(settings).keys()?;
        let operator =
            pinned.operational.into_iter().chain(pinned.recovery).find(|it| it.fingerprint() == *fingerprint);
        let operator = operator.ok_or("it is not pinned on this host".into());
        // Test the operator's key first, so that a failure cannot leave a new backup key without a code.
        let usable = operator.and_then(|it| custody::wrap(b"", &it).map(|_| it));
        operators.push(usable.map_err(|fault| format!("{fingerprint} cannot have custody: {fault}"))?);
    }
    let key = if is_new_key { BackupKey::replace(directory)? } else { BackupKey::read_or_make(directory)? };
    let mut copies = Vec::new();
    for operator in operators {
        let wrapped_key = custody::wrap((key.text() + "\n").as_bytes(), &operator)?;
        copies.push(Custody { operator_key: operator.fingerprint(), wrapped_key });
    }
    let code = RecoveryCode::from_random(state::random()?);
    let escrow = Escrow {
        key_fingerprint: key.fingerprint(),
        wrapped_key: key.wrap(&code)?,
        made_at: clock::now(),
        repositories: Vec::new(),
        custody: copies,
    };
    // Show the code before saving the escrow. An escrow whose code nobody has seen would make the host look safe.
    writeln!(io::stdout(), "{}", code.words().join(" ")).map_err(|error| format!("cannot show the code: {error}"))?;
    keep(directory, &escrow).map_err(|fault| format!("that code is void: {fault}"))?;
    log::info("that is the recovery code. It is shown once, and kept nowhere: write it down, away from this machine");
    let sent = Client::new(settings, environment)
        .and_then(|client| client.escrow(&settings.required_token()?.read()?, &escrow));
    match sent {
        Ok(()) => log::info("the hub has the wrapped key, and the agent will put a copy beside the backups"),
        Err(fault) => log::warn(&format!("the running agent will go on trying to hand in the wrapped key: {fault}")),
    }
    Ok(())
}

/// The text of the wrapped keys' file of each repository in this folder.
pub fn wrapped_key_files_in(folder: &Path) -> Vec<String> {
    let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path().join(WRAPPED_KEYS_FILE));
    files.filter_map(|file| String::from_utf8(read_file(&file).ok()?).ok()).collect()
}

pub fn wrapped_keys_in(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c));
    words.filter_map(|word| Some(&word[word.find(WRAPPED_KEY_PREFIX)?..]))
}
