//! `cairn-agent install` and `uninstall`. Whatever step is cut short, running it again finishes the job.

mod backup_keys;
mod config;
pub mod files;
mod removal;
mod secret;
pub mod service;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::{
    thread,
    time::{Duration, Instant},
};

use cairn_protocol::token::Token;

use self::config::Draft;
pub use self::removal::uninstall;
#[cfg(unix)]
pub use self::unix::close_open_settings;
#[cfg(unix)]
use self::unix::service;
#[cfg(windows)]
use self::windows::service;
use crate::{
    check,
    cli::Invocation,
    collect::Scanner,
    enrol::{self, Secret},
    hub::Client,
    log,
    settings::{Environment, Settings, TokenSource, collect::Part, token},
};

const PROXY_VARIABLES: [&str; 8] =
    ["https_proxy", "HTTPS_PROXY", "http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY", "no_proxy", "NO_PROXY"];

/// Returns the text to print.
pub fn install(asked: &Invocation, environment: &Environment) -> Result<String, String> {
    let options = &asked.installation;
    let service = service(options, environment)?;
    service.permit()?;
    let layout = service.layout();
    let program = std::env::current_exe().map_err(|error| format!("cannot find this program's file: {error}"))?;

    let mut draft = Draft::read(&layout, asked, environment)?;
    let secret = secret::find(asked, environment, &draft.settings()?)?;
    // A token file that the settings name stays in use until another secret is given.
    if secret.is_some() {
        draft.forget_token();
    }
    let settings = draft.settings()?;
    if settings.collect.container_socket.is_some() && settings.collect.disabled.contains(&Part::Containers) {
        log::warn("no containers are reported while disabled_collectors names them");
    }
    let client = Client::new(&settings, environment)?;
    let enrols = matches!(secret, Some(Secret::Passphrase(_) | Secret::EnrolmentToken(_)))
        || asked.enrolment.fingerprints.is_some()
        || asked.enrolment.restore;
    let token = match &secret {
        Some(Secret::Token(_)) if enrols => {
            return Err("--restore and fingerprints need a passphrase or an enrolment token".into());
        }
        Some(Secret::Token(token)) => Some(token.clone()),
        Some(Secret::Passphrase(_) | Secret::EnrolmentToken(_)) => None,
        None => settings.token.as_ref().map(TokenSource::read).transpose()?,
    };
    if let Some(token) = token.filter(|_| !options.no_start) {
        prove(&client, &settings, &token)?;
    }

    #[cfg(feature = "local-api")]
    crate::local_api::check(&settings.local_api)?;
    service.prepare(&settings)?;
    // Check before saving, so that a service which works now still works after its next restart.
    draft.files_left_in_place().try_for_each(|file| service.may_read(&file))?;
    let mut text = String::new();
    if let Some(Secret::Token(token)) = &secret {
        token::save(&settings.default_token_file(), token)?;
    } else if enrols {
        let secret = secret.as_ref().map(|secret| ("CAIRN_ENROL_SECRET", secret.expose()));
        let environment = proxy_variables(environment).chain(secret).collect();
        let enrolment = enrol::Options { secret_file: None, ..asked.enrolment.clone() };
        text += &enrol::enrol(&settings, &environment, &enrolment)?;
    } else if settings.token.is_none() {
        log::warn("there is no token yet: the service reports once `cairn-agent enrol` has saved one");
    }
    text += &draft.save()?;
    text += &service.register(&settings, &program)?;
    if !options.no_start {
        text += &service.start()?;
    }
    Ok(text)
}

/// Checks that this host can report. A wrong clock is only a warning, since reports still work.
fn prove(client: &Client, settings: &Settings, token: &Token) -> Result<(), String> {
    let host = Scanner::new(&settings.collect).host_name();
    let findings =
        check::examine(client, settings.required_hub_url()?, token, check::Need::ToReportAs(host.as_deref()));
    match findings.first_fault() {
        Some((true, fault)) => Err(format!("nothing was changed, as this host could not report. {fault}")),
        Some((false, fault)) => {
            log::warn(&fault);
            Ok(())
        }
        None => Ok(()),
    }
}

fn proxy_variables(environment: &Environment) -> impl Iterator<Item = (&str, &str)> {
    PROXY_VARIABLES.into_iter().filter_map(|name| Some((name, environment.get(name)?)))
}

fn retry<T>(patience: Duration, mut attempt: impl FnMut() -> Result<T, String>) -> Result<T, String> {
    let deadline = Instant::now() + patience;
    loop {
        match attempt() {
            Err(_) if Instant::now() < deadline => thread::sleep(Duration::from_millis(100)),
            outcome => return outcome,
        }
    }
}
