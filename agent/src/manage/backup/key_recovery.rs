//! Recovers a lost host's backup key with its recovery code. The code never leaves this process.

use std::{
    io::{self, IsTerminal, Write},
    path::Path,
};

use cairn_protocol::{Timestamp, credentials::PinnedKeys, escrow::Escrow, text};

use super::restore;
use crate::{
    clock, log,
    manage::{
        driver::{
            Driver,
            repositories::{self, DRIVE_FOLDER},
        },
        drivers,
        keys::{
            backup::{BackupKey, TEXT_PREFIX},
            escrow,
            pinned::{Inheritance, Pins},
            recovery_code::RecoveryCode,
        },
        records::spare,
        storage::drives::Drives,
    },
    settings::{Settings, read_capped, read_file, read_text},
    state::PINNED_KEYS,
};

pub struct RecoveredKey {
    key: BackupKey,
    /// `None` if the key itself was given, from an operator's custody.
    escrow: Option<Escrow>,
}

/// Where the pinned keys came from, on a host that has replaced a lost one.
pub enum Pinned {
    AsNamed,
    FromBackups,
    NotYet,
}

impl RecoveredKey {
    /// Reads the recovery code and unwraps the key with it. It tries the hub's `escrows` first, and then the wrapped
    /// keys beside the backups. Changes nothing.
    pub fn open(
        settings: &Settings,
        code_file: Option<&Path>,
        wrapped_keys: Option<&Path>,
        escrows: &[Escrow],
    ) -> Result<Self, String> {
        let typed = read_code(code_file)?;
        if text::trim(&typed).starts_with(TEXT_PREFIX) {
            let key = BackupKey::parse(text::trim(&typed)).ok_or("that backup key is not whole")?;
            if !escrows.is_empty() && !escrows.iter().any(|escrow| escrow.key_fingerprint == key.fingerprint()) {
                return Err("that backup key is not this host's: the hub has no record of it".into());
            }
            return Ok(Self::from_key(key));
        }
        let code = RecoveryCode::parse(&typed)?;
        let made = |wrapped: &str, earlier: Option<&Escrow>| {
            let key = BackupKey::unwrap(wrapped, &code)?;
            let escrow = Escrow {
                key_fingerprint: key.fingerprint(),
                wrapped_key: wrapped.into(),
                made_at: earlier.map_or_else(clock::now, |earlier| earlier.made_at),
                repositories: Vec::new(),
                custody: earlier.map(|earlier| earlier.custody.clone()).unwrap_or_default(),
            };
            Some(Self { key, escrow: Some(escrow) })
        };
        if let Some(opened) = escrows.iter().find_map(|escrow| made(&escrow.wrapped_key, Some(escrow))) {
            return Ok(opened);
        }
        let texts = beside_the_backups(settings, wrapped_keys)?;
        let found: Vec<_> = texts.iter().flat_map(|text| escrow::wrapped_keys_in(text)).collect();
        found.iter().find_map(|wrapped| made(wrapped, None)).ok_or_else(|| match (escrows.len(), found.len()) {
            (0, 0) => "no wrapped key was found, in the hub or beside any backups: see --wrapped-keys".into(),
            (hub, beside) => format!(
                "the recovery code is well formed, but is not this host's: it opens none of the wrapped keys \
                 ({hub} on record, {beside} beside the backups)"
            ),
        })
    }

    /// For a key that was given as it is, because an operator had custody of it.
    pub fn from_key(key: BackupKey) -> Self {
        Self { key, escrow: None }
    }

    /// Makes this host replace the lost one. It pins the signing keys that the lost host had pinned, since a
    /// compromised hub could have `offered` any keys. `is_named` is true if the person who enrols the host has vouched
    /// for those.
    ///
    /// This reads only the backups that need no drive to be mounted. The running agent reads the rest later.
    pub fn take_over(
        &self,
        settings: &Settings,
        drivers: &mut [Box<dyn Driver>],
        (offered, is_named): (&PinnedKeys, bool),
        before: Option<Timestamp>,
    ) -> Result<Pinned, String> {
        let (directory, pins) = (&settings.state_dir, Pins::new(settings));
        let inheritance = pins.inheritance(is_named);
        self.save(directory, before, inheritance)?;
        let none = PinnedKeys { operational: Vec::new(), recovery: Vec::new(), command: offered.command.clone() };
        spare::write(&directory.join(PINNED_KEYS), if is_named { offered } else { &none })?;
        let Some(inheritance) = inheritance else { return Ok(Pinned::AsNamed) };
        let targets: Vec<_> = drivers.iter_mut().flat_map(|driver| driver.storage().unwrap_or_default()).collect();
        let found = repositories::find(directory, &self.key, &targets, &[], drivers)?;
        let trust = repositories::newest_trust(&found);
        pins.inherit(trust, inheritance)?;
        Ok(match (inheritance, trust) {
            (Inheritance::Changes, _) => Pinned::AsNamed,
            (Inheritance::Keys, Some(_)) => Pinned::FromBackups,
            (Inheritance::Keys, None) => Pinned::NotYet,
        })
    }

    /// Saves the key and begins restore mode, in which the agent restores missing guests instead of creating them.
    pub fn save(
        &self,
        state_dir: &Path,
        before: Option<Timestamp>,
        inheritance: Option<Inheritance>,
    ) -> Result<(), String> {
        // Restore mode comes first, or a running agent would back up empty guests under this key.
        restore::begin(state_dir, before, inheritance)?;
        self.key.save(state_dir)?;
        self.escrow.iter().try_for_each(|opened| escrow::keep(state_dir, opened))
    }
}

fn read_code(file: Option<&Path>) -> Result<String, String> {
    let stdin = io::stdin();
    let bytes = match file.filter(|file| *file != Path::new("-")) {
        Some(file) => read_file(file),
        None if stdin.is_terminal() => {
            let _ = io::stderr().write_all(b"Recovery code: ");
            // People often type a code on several lines.
            let mut typed = String::new();
            while stdin.read_line(&mut typed).is_ok_and(|bytes| bytes > 1)
                && !typed.contains(TEXT_PREFIX)
                && RecoveryCode::is_partial(&typed)
            {}
            Ok(typed.into())
        }
        None => read_capped(stdin),
    };
    // The error leaves out the file's name, which could be the code given by mistake.
    let typed = bytes.map_err(|error| error.to_string()).and_then(|bytes| text::decode(&bytes));
    match typed.map_err(|fault| format!("cannot read the recovery code: {fault}"))? {
        typed if typed.trim().is_empty() => Err("no recovery code was given: type it, or use --code-file".into()),
        typed => Ok(typed),
    }
}

/// The texts in which wrapped keys may be found. A place that cannot be read is skipped with a warning.
fn beside_the_backups(settings: &Settings, wrapped_keys: Option<&Path>) -> Result<Vec<String>, String> {
    let mut texts = Vec::new();
    if let Some(file) = wrapped_keys {
        texts.push(read_text(file).map_err(|fault| format!("cannot read {}: {fault}", file.display()))?);
    }
    let pass_over = |fault: String| log::warn(&format!("looking for wrapped keys: {fault}"));
    for driver in &mut drivers::enabled(settings, "none") {
        for target in driver.storage().map_err(pass_over).unwrap_or_default() {
            let found = driver.backup_driver().map_or(Ok(Vec::new()), |it| it.find_wrapped_keys(&target));
            texts.extend(found.map_err(pass_over).unwrap_or_default());
        }
    }
    let (mut drives, scratch) = (Drives::new(settings), settings.state_dir.join("peek"));
    drives.observe(&|_| true).unwrap_or_else(pass_over);
    for drive in drives.all().iter().filter(|drive| drive.can_be_mounted()) {
        let mut read = |top: &Path| texts.extend(escrow::wrapped_key_files_in(&top.join(DRIVE_FOLDER)));
        drive.peek(&scratch, &mut read).unwrap_or_else(pass_over);
    }
    Ok(texts)
}
