//! `cairn-agent backup` and `cairn-agent restore`, which leave word for the running agent.

use super::{escrow, keeper, key::BackupKey, reclaim::Reclaimed, restore};
use crate::{enrol::Restoring, settings::Settings};

/// Each returns the text to print.
pub fn back_up(settings: &Settings) -> Result<&'static str, String> {
    keeper::ask_for_backup(&settings.state_dir)?;
    Ok("Asked. If the agent is running, it starts within a minute, for each target that has a backup policy.\n")
}

pub fn restore(settings: &Settings, options: &Restoring, ends: bool) -> Result<&'static str, String> {
    let directory = &settings.state_dir;
    if ends {
        restore::end(directory)?;
        return Ok("The agent no longer restores: it makes a missing guest empty, and takes backups.\n");
    }
    if options.code_file.is_none() && options.wrapped_keys.is_none() {
        BackupKey::read(directory)?.ok_or("this host has no backup key: give its recovery code with --code-file")?;
        restore::begin(directory, options.before)?;
    } else {
        Reclaimed::open(settings, options, &escrow::all(directory).unwrap_or_default())?
            .save(directory, options.before)?;
    }
    Ok("The agent restores each desired guest that is not there. It overwrites none that is.\n")
}
