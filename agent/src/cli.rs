//! The command line.

use std::{ffi::OsString, path::PathBuf};

use lexopt::Arg::{Long, Short, Value};

use crate::{
    enrol,
    settings::{self, Environment, Key, Kind, nearest},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Command {
    Run {
        once: bool,
    },
    Install,
    Uninstall,
    /// For Windows to start, so the help leaves it out.
    #[cfg(windows)]
    Service,
    Enrol,
    Check {
        any_scope: bool,
    },
    Guest {
        once: bool,
    },
    GuestConfig,
    Sensor,
    Plan,
    Escrow,
    Backup,
    Restore,
    Undo,
    Reset,
    Collect,
    CheckConfig,
    Version,
    #[default]
    Help,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Invocation {
    pub command: Command,
    pub config: Option<PathBuf>,
    pub flags: Vec<(Key, String)>,
    pub enrolment: enrol::Options,
    pub installation: Installation,
    /// Fingerprints, for `escrow`.
    pub custodians: Vec<String>,
    /// For `restore`.
    pub ends: bool,
    pub guest: GuestFiles,
    pub manage_options: ManageOptions,
}

impl Invocation {
    /// The settings file that `--config` or `CAIRN_CONFIG` names.
    pub fn named_file(&self, environment: &Environment) -> Option<PathBuf> {
        self.config.clone().or_else(|| environment.get("CAIRN_CONFIG").map(Into::into))
    }
}

/// For the commands that act on guests and their backups.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ManageOptions {
    /// For `undo` and `reset`.
    pub guest: Option<String>,
    pub lists: bool,
    /// The number of an undo point.
    pub to: Option<u32>,
    pub waits: bool,
    pub afresh: bool,
    pub is_new_key: bool,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct GuestFiles {
    pub apps_file: Option<PathBuf>,
    /// Each `FILE` or `APP=FILE`.
    pub follow: Vec<String>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Installation {
    pub no_start: bool,
    pub purge: bool,
    pub init: Option<String>,
    /// Files go below this, and the running system is left alone.
    pub destdir: Option<PathBuf>,
}

const COMMANDS: &[(&str, Command)] = &[
    ("run", Command::Run { once: false }),
    ("install", Command::Install),
    ("uninstall", Command::Uninstall),
    #[cfg(windows)]
    ("service", Command::Service),
    ("enrol", Command::Enrol),
    ("enroll", Command::Enrol),
    ("check", Command::Check { any_scope: false }),
    ("plan", Command::Plan),
    ("escrow", Command::Escrow),
    ("backup", Command::Backup),
    ("restore", Command::Restore),
    ("undo", Command::Undo),
    ("reset", Command::Reset),
    ("collect", Command::Collect),
    ("check-config", Command::CheckConfig),
    ("guest", Command::Guest { once: false }),
    ("guest-config", Command::GuestConfig),
    ("sensor", Command::Sensor),
    ("help", Command::Help),
];

/// With the options of the features that are built in.
pub fn help() -> String {
    let help = include_str!("help.txt").replace("{settings}", &settings::help());
    #[cfg(feature = "manage")]
    let help = help + include_str!("manage/help.txt");
    help
}

/// The long options that a text names, without their dashes.
fn options_in(help: &str) -> impl Iterator<Item = &str> {
    help.split(|c: char| !c.is_ascii_lowercase() && c != '-').filter_map(|word| word.strip_prefix("--"))
}

/// An error never repeats a bare argument, which may be a token pasted in the wrong place.
pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Invocation, String> {
    let mut parser = lexopt::Parser::from_args(arguments);
    let (mut command, mut once, mut any_scope) = (None, false, false);
    let mut asked = Invocation::default();
    while let Some(argument) = parser.next().map_err(|error| error.to_string())? {
        match argument {
            Short('h') | Long("help") => return Ok(asked),
            Short('V') | Long("version") => return Ok(Invocation { command: Command::Version, ..asked }),
            Long("once") => once = true,
            Long("any-scope") => any_scope = true,
            Long("apps-file") => asked.guest.apps_file = Some(value(&mut parser)?.into()),
            Long("follow") => asked.guest.follow.push(value(&mut parser)?.to_string_lossy().into()),
            Long("no-start") => asked.installation.no_start = true,
            Long("purge") => asked.installation.purge = true,
            Long("init") => asked.installation.init = Some(value(&mut parser)?.to_string_lossy().into()),
            Long("destdir") => asked.installation.destdir = Some(value(&mut parser)?.into()),
            Long("config") => asked.config = Some(value(&mut parser)?.into()),
            Long("secret-file") => asked.enrolment.secret_file = Some(value(&mut parser)?.into()),
            Long("customer") => asked.enrolment.customer = Some(value(&mut parser)?.to_string_lossy().into()),
            Long("operational-key") => asked.enrolment.expected().operational.push(fingerprint(&mut parser)?),
            Long("recovery-key") => asked.enrolment.expected().recovery.push(fingerprint(&mut parser)?),
            Long("command-key") => {
                if asked.enrolment.expected().command.replace(fingerprint(&mut parser)?).is_some() {
                    return Err("a hub has one command key: give --command-key once".into());
                }
            }
            Long("restore") => asked.enrolment.restore = true,
            Long("code-file") => asked.enrolment.restoring.code_file = Some(value(&mut parser)?.into()),
            Long("wrapped-keys") => asked.enrolment.restoring.wrapped_keys = Some(value(&mut parser)?.into()),
            Long("before") => {
                let time = value(&mut parser)?.to_string_lossy().parse();
                asked.enrolment.restoring.before =
                    Some(time.map_err(|_| "--before takes a time such as 2026-01-31T18:00:00Z")?);
            }
            Long("end") => asked.ends = true,
            #[cfg(feature = "manage")]
            Long("list") => asked.manage_options.lists = true,
            #[cfg(feature = "manage")]
            Long("to") => {
                let number = value(&mut parser)?.to_string_lossy().parse();
                asked.manage_options.to =
                    Some(number.map_err(|_| "--to takes the number of a point, as `undo --list` shows it")?);
            }
            #[cfg(feature = "manage")]
            Long("wait") => asked.manage_options.waits = true,
            #[cfg(feature = "manage")]
            Long("afresh") => asked.manage_options.afresh = true,
            #[cfg(feature = "manage")]
            Long("new-key") => asked.manage_options.is_new_key = true,
            Long("custody") => asked.custodians.push(fingerprint(&mut parser)?),
            Long("code" | "recovery-code") => {
                return Err("a recovery code is never a flag, since any user can read those: type it when asked, or \
                            use --code-file"
                    .into());
            }
            Long("secret" | "passphrase" | "enrolment-token") => {
                return Err("a secret is never a flag, since any user can read those: use standard input, \
                            --secret-file or CAIRN_ENROL_SECRET"
                    .into());
            }
            Long(flag) => {
                let key = key_of(flag)?;
                asked.flags.push((key, value_of(key, &mut parser)?));
            }
            Short(letter) => return Err(format!("there is no option -{letter}")),
            Value(word) if command.is_none() => command = Some(command_of(&word.to_string_lossy())?),
            Value(word)
                if matches!(command, Some(Command::Undo | Command::Reset)) && asked.manage_options.guest.is_none() =>
            {
                asked.manage_options.guest = Some(word.to_string_lossy().into());
            }
            Value(_) => return Err("there is an argument too many (put a path with spaces in quotes)".into()),
        }
    }
    asked.command =
        match command.ok_or("name a command: run, install, uninstall, enrol, check, plan, collect or check-config")? {
            Command::Run { .. } => Command::Run { once },
            Command::Guest { .. } => Command::Guest { once },
            Command::Check { .. } => Command::Check { any_scope },
            other => other,
        };
    check_options(&asked, once, any_scope).map(|()| asked)
}

/// Refuses an option that does not belong to the command, or does not go with another.
fn check_options(asked: &Invocation, once: bool, any_scope: bool) -> Result<(), String> {
    let Invocation { command, enrolment, installation, manage_options: manage, .. } = asked;
    let refuse = |is_wrong: bool, fault: &str| if is_wrong { Err(fault.to_owned()) } else { Ok(()) };
    let only_for = |commands: &[Command], is_given: bool, fault| refuse(is_given && !commands.contains(command), fault);

    only_for(&[Command::Run { once }, Command::Guest { once }], once, "--once belongs to run and guest")?;
    let names_files = asked.guest != GuestFiles::default();
    only_for(&[Command::Guest { once }], names_files, "--apps-file and --follow belong to guest")?;
    only_for(&[Command::Check { any_scope }], any_scope, "--any-scope belongs to check")?;
    only_for(&[Command::Restore], asked.ends, "--end belongs to restore")?;
    let is_for_escrow = !asked.custodians.is_empty() || manage.is_new_key;
    only_for(&[Command::Escrow], is_for_escrow, "--custody and --new-key belong to escrow")?;
    if cfg!(feature = "manage") {
        only_for(&[Command::Undo], manage.lists || manage.to.is_some(), "--list and --to belong to undo")?;
        only_for(&[Command::Backup], manage.waits || manage.afresh, "--wait and --afresh belong to backup")?;
        refuse(manage.lists && manage.to.is_some(), "give --list or --to, not both")?;
        let needs_guest = matches!(command, Command::Undo | Command::Reset) && !manage.lists;
        refuse(needs_guest && manage.guest.is_none(), "name the guest, as its desired state does")?;
    }
    only_for(
        &[Command::Restore],
        enrolment.restoring != enrol::Restoring::default() && !enrolment.restore,
        "--code-file, --wrapped-keys and --before belong to enrol --restore, and to restore",
    )?;
    only_for(&[Command::Uninstall], installation.purge, "--purge belongs to uninstall")?;
    only_for(
        &[Command::Install, Command::Uninstall],
        *installation != Installation::default(),
        "--no-start, --init and --destdir belong to install",
    )?;
    only_for(
        &[Command::Enrol, Command::Install],
        *enrolment != enrol::Options { restoring: enrolment.restoring.clone(), ..Default::default() },
        "--secret-file, --customer, --restore and fingerprints belong to enrol and install",
    )?;
    let is_stdin = |path: &Option<PathBuf>| path.as_ref().is_some_and(|path| path.as_os_str() == "-");
    let is_read_twice = is_stdin(&asked.config) && is_stdin(&enrolment.secret_file);
    refuse(is_read_twice, "standard input can hold the settings or the secret, not both")
}

fn value(parser: &mut lexopt::Parser) -> Result<OsString, String> {
    parser.value().map_err(|error| error.to_string())
}

fn fingerprint(parser: &mut lexopt::Parser) -> Result<String, String> {
    enrol::parse_fingerprint(&value(parser)?.to_string_lossy())
}

fn command_of(word: &str) -> Result<Command, String> {
    COMMANDS.iter().find(|(name, _)| *name == word).map(|&(_, command)| command).ok_or_else(|| {
        format!("there is no such command; the nearest is {}", nearest(word, COMMANDS.iter().map(|&(name, _)| name)))
    })
}

fn key_of(flag: &str) -> Result<Key, String> {
    match Key::all().find(|key| key.flag() == flag) {
        Some(key) if key.kind() == Kind::Secret => {
            Err("a token is never a flag, since any user can read those: use --token-file or CAIRN_TOKEN".into())
        }
        Some(key) => Ok(key),
        None => Err(format!("there is no option --{flag}; the nearest is --{}", nearest(flag, options_in(&help())))),
    }
}

fn value_of(key: Key, parser: &mut lexopt::Parser) -> Result<String, String> {
    let value = match key.kind() {
        Kind::Switch => parser.optional_value().unwrap_or_else(|| "true".into()),
        _ => value(parser)?,
    };
    value.into_string().map_err(|_| format!("the value of --{} is not Unicode", key.flag()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(line: &str) -> Result<Invocation, String> {
        parse(line.split_whitespace().map(OsString::from))
    }

    #[test]
    fn options_go_anywhere_and_in_either_form() {
        let expected = Invocation {
            command: Command::Run { once: true },
            config: Some("-".into()),
            flags: vec![(Key::InsecureHttp, "true".into()), (Key::Root, "/host".into())],
            enrolment: enrol::Options::default(),
            installation: Installation::default(),
            guest: GuestFiles::default(),
            custodians: Vec::new(),
            ends: false,
            manage_options: ManageOptions::default(),
        };
        assert_eq!(parsed("--config - --insecure-http run --once --root=/host"), Ok(expected));
    }

    #[test]
    fn misuse_is_named_without_repeating_a_secret() {
        let cases = [
            ("run --token=hunter2", "--token-file"),
            ("run hunter2", "too many"),
            ("hunter2", "no such command"),
            ("colect", "nearest is collect"),
            ("run --hub-ur x", "nearest is --hub-url"),
            ("run --root", "missing argument"),
            ("collect --once", "belongs to run"),
            ("enrol --passphrase=hunter2", "never a flag"),
            ("enrol --recovery-key hunter2", "as `ssh-keygen -l` prints"),
            ("enrol --config - --secret-file -", "not both"),
            ("run --customer acme", "belong to enrol"),
            ("run --follow a.log", "belong to guest"),
            ("enrol --restore --code hunter2", "never a flag"),
            ("enrol --code-file x", "belong to enrol --restore"),
            ("restore --before hunter2", "takes a time"),
            ("undo", "name the guest"),
            ("undo db web", "too many"),
            ("undo db --to hunter2", "number of a point"),
            ("reset db --list", "belong to undo"),
            ("restore --wait", "belong to backup"),
            ("run --any-scope", "belongs to check"),
            ("install --purge", "belongs to uninstall"),
            ("run --destdir x", "belong to install"),
            ("", "name a command"),
        ];
        for (line, cause) in cases {
            let message = parsed(line).unwrap_err();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{line}: {message}");
        }
    }

    #[test]
    fn every_option_in_the_help_is_taken() {
        let help = help();
        for option in options_in(&help) {
            let fault = parsed(&format!("run --{option}")).err().unwrap_or_default();
            assert!(!fault.contains("no option") && !fault.contains("never a flag"), "{option}: {fault}");
        }
        assert!(help.contains(" time allowed for one request [30]\n"), "{help}");
    }

    #[test]
    fn the_help_and_the_manual_name_every_collector() {
        for name in <settings::collect::Part as strum::VariantArray>::VARIANTS.iter().map(|part| part.name()) {
            assert!(help().contains(name) && Key::DisabledCollectors.manual().contains(name), "{name}");
        }
    }
}
