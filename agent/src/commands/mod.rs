//! What each command does.

#[cfg(feature = "manage")]
mod manage;
#[cfg(feature = "manage")]
mod plan;

use std::{
    io::{self, Write},
    process::ExitCode,
};

#[cfg(feature = "manage")]
use crate::manage::keys::escrow;
use crate::{
    VERSION, check,
    cli::{self, Command, Invocation},
    collect::{Collectors, Scanner},
    enrol,
    hub::Client,
    log, run,
    settings::{ConfigFile, Environment, Settings, TokenSource},
};

pub fn execute(asked: &Invocation, environment: &Environment) -> Result<ExitCode, String> {
    let named_file = || asked.named_file(environment);
    let any_file = || named_file().or_else(|| environment.default_config());
    let settings = |path: Option<std::path::PathBuf>| {
        Settings::resolve(&asked.flags, environment, path.as_deref().map(ConfigFile::read).transpose()?)
    };
    let done = match asked.command {
        Command::Help => print(&cli::help()),
        Command::Version => print(&format!("cairn-agent {VERSION}\n")),
        // This does not read the service's settings file, which other users cannot open.
        Command::Collect => collect(&settings(named_file())?),
        Command::CheckConfig => check_config(&settings(any_file())?, environment),
        Command::Run { once } => {
            let settings = settings(any_file())?;
            #[cfg(all(unix, feature = "install"))]
            crate::install::close_open_settings(&settings);
            run::run(&settings, environment, once, run::stop_on_signals)
        }
        Command::Plan => print(&plan(&settings(any_file())?, environment)?),
        #[cfg(feature = "manage")]
        Command::Escrow => {
            escrow::make(&settings(any_file())?, environment, &asked.custodians, asked.manage_options.is_new_key)
        }
        #[cfg(feature = "manage")]
        Command::Backup => {
            print(&manage::back_up(&settings(any_file())?, asked.manage_options.waits, asked.manage_options.afresh)?)
        }
        #[cfg(feature = "manage")]
        Command::Undo | Command::Reset => {
            let (settings, manage_options) = (settings(any_file())?, &asked.manage_options);
            print(&match manage_options.guest.as_deref() {
                Some(guest) if asked.command == Command::Reset => manage::reset(&settings, guest),
                Some(guest) if !manage_options.lists => manage::undo(&settings, guest, manage_options.to),
                guest => manage::list_points(&settings, guest),
            }?)
        }
        #[cfg(feature = "manage")]
        Command::Restore => print(&manage::restore(&settings(any_file())?, &asked.enrolment.restoring, asked.ends)?),
        #[cfg(not(feature = "manage"))]
        Command::Escrow | Command::Backup | Command::Restore | Command::Undo | Command::Reset => {
            Err("this build of the agent only reports".into())
        }
        #[cfg(feature = "install")]
        Command::Install => print(&crate::install::install(asked, environment)?),
        #[cfg(feature = "install")]
        Command::Uninstall => print(&crate::install::uninstall(&asked.installation, environment)?),
        #[cfg(not(feature = "install"))]
        Command::Install | Command::Uninstall => Err("this build of the agent cannot install: use the full one".into()),
        #[cfg(windows)]
        Command::Service => crate::service::serve(asked),
        #[cfg(feature = "manage")]
        Command::Guest { once } => crate::guest::report(asked, environment, once),
        #[cfg(feature = "manage")]
        Command::GuestConfig => print(&crate::guest::config(asked, environment)?),
        #[cfg(not(feature = "manage"))]
        Command::Guest { .. } | Command::GuestConfig => {
            Err("this build of the agent is for hosts: use the full one".into())
        }
        // This does not read the service's settings file, since the host's token may not raise events.
        #[cfg(feature = "sensor")]
        Command::Sensor => crate::sensor::run(&settings(named_file())?, environment),
        #[cfg(not(feature = "sensor"))]
        Command::Sensor => Err("this build of the agent has no sensor: use the full one".into()),
        Command::Enrol => print(&enrol::enrol(&settings(any_file())?, environment, &asked.enrolment)?),
        Command::Check { any_scope } => return check(&settings(any_file())?, environment, any_scope),
    };
    done.map(|()| ExitCode::SUCCESS)
}

fn check(settings: &Settings, environment: &Environment, any_scope: bool) -> Result<ExitCode, String> {
    let (client, token) = (Client::new(settings, environment)?, settings.required_token()?.read()?);
    let host = Scanner::new(&settings.collect).host_name();
    let need = if any_scope { check::Need::AnyScope } else { check::Need::ToReportAs(host.as_deref()) };
    let findings = check::examine(&client, settings.required_hub_url()?, &token, need);
    print(&findings.describe())?;
    Ok(findings.exit_status().into())
}

#[cfg(feature = "manage")]
fn plan(settings: &Settings, environment: &Environment) -> Result<String, String> {
    plan::preview(settings, &Client::new(settings, environment)?, &settings.required_token()?.read()?)
}

#[cfg(not(feature = "manage"))]
fn plan(_: &Settings, _: &Environment) -> Result<String, String> {
    Ok("This build of the agent only reports. Nothing would change.\n".into())
}

fn collect(settings: &Settings) -> Result<(), String> {
    let report = Collectors::warmed_up(&settings.collect)?.report();
    print(&format!("{:#}\n", crate::hub::report_json::value(&report).map_err(|error| error.to_string())?))
}

/// Fails on whatever is set wrongly. What is not set is only a warning: a service's own environment may set it.
fn check_config(settings: &Settings, environment: &Environment) -> Result<(), String> {
    let token = settings.token.as_ref().map(TokenSource::read).transpose()?;
    let client = settings.hub_url.is_some().then(|| Client::new(settings, environment)).transpose()?;
    settings.collect.check_root()?;
    #[cfg(feature = "local-api")]
    crate::local_api::check(&settings.local_api)?;
    #[cfg(all(unix, feature = "manage"))]
    settings.manage.storage.env_file.as_deref().map(crate::manage::drivers::docker::read_variables).transpose()?;
    let mut text = settings.describe(token.as_ref());
    #[cfg(feature = "manage")]
    if settings.manage.operator_keys_file.is_some() || settings.manage.recovery_keys_file.is_some() {
        text += &crate::manage::keys::pinned::Pins::new(settings).describe()?;
    }
    if let Some(proxy) = client.as_ref().and_then(Client::proxy) {
        text += &format!("# requests go through {proxy}\n");
    }
    for missing in [settings.required_hub_url().err(), settings.required_token().err()].into_iter().flatten() {
        log::warn(&missing);
    }
    print(&text)
}

fn print(text: &str) -> Result<(), String> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(format!("cannot write the output: {error}")),
        _ => Ok(()),
    }
}
