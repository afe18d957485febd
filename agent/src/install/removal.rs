//! `cairn-agent uninstall`.

use std::{fs, path::Path, time::Duration};

use super::{backup_keys, config, files, retry, service, service::Layout};
use crate::{
    cli::Installation,
    settings::Environment,
    state::{self, StateDir, Unavailable},
};

/// launchd and Windows count a service as stopped a moment before its process has ended.
const TIME_TO_END: Duration = Duration::from_secs(if cfg!(target_os = "linux") { 1 } else { 20 });

/// Returns the text to print.
pub fn uninstall(options: &Installation, environment: &Environment) -> Result<String, String> {
    let service = service(options, environment)?;
    service.permit()?;
    let layout = service.layout();
    let escrowed = if options.purge { backup_keys::escrowed(&layout, environment) } else { Ok(None) };
    let escrowed = escrowed.map_err(|fault| format!("nothing was removed, as {fault}"))?;
    service.remove()?;
    retry(TIME_TO_END, || check_stopped(&layout.state_dir))?;
    if !options.purge {
        let (config, state) = (layout.config.display(), layout.state_dir.display());
        return Ok(format!("The service is removed. {config} and {state} are kept; --purge deletes those too.\n"));
    }
    // Set the keys aside only now, when no agent is left to make another.
    let kept = backup_keys::set_aside(&layout, escrowed.as_ref());
    let mut text =
        kept.map_err(|fault| format!("the service is removed, but its settings and state are not: {fault}"))?;
    text += &remove_files(&layout)?;
    service.purge()?;
    // The folder stays if it holds any of the operator's own files.
    let _ = fs::remove_dir(state::directory_of(&layout.config));
    Ok(text + "The hub lists this host until it is deleted there.\n")
}

/// Fails if an agent that something else started is running. It would go on reporting, and write its state again.
fn check_stopped(state_dir: &Path) -> Result<(), String> {
    if state_dir.join(state::LOCK).exists() && matches!(StateDir::lock(state_dir), Err(Unavailable::InUse)) {
        return Err(format!(
            "an agent that `install` did not set up is still running on {}: stop it, and run this again",
            state_dir.display()
        ));
    }
    Ok(())
}

/// Returns the text to print.
fn remove_files(Layout { config, state_dir, .. }: &Layout) -> Result<String, String> {
    // If the state directory is a link, its target is kept, since other things may share it.
    let elsewhere = fs::canonicalize(state_dir).ok().filter(|_| state_dir.is_symlink());
    let copies = config::names_of_copies().map(|name| state::directory_of(config).join(name));
    let own = [state_dir.clone(), config.clone(), config::backup_of(config)];
    own.into_iter().chain(copies).try_for_each(|path| files::remove(&path))?;
    Ok(match elsewhere {
        None => "The service, its settings and its state are removed. ".into(),
        Some(place) => {
            format!(
                "The service and its settings are removed. The state was a link to {}, which is kept. ",
                place.display()
            )
        }
    })
}
