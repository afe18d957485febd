//! The command line.

use std::{ffi::OsString, path::PathBuf};

use lexopt::Arg::{Long, Short, Value};

use crate::{
    enrol,
    settings::{Key, nearest},
};

pub const HELP: &str = "\
cairn-agent reports this machine to a Cairn hub.

Usage:
  cairn-agent run [--once] [OPTIONS]   report until stopped; with --once, fail unless the hub accepts one report
  cairn-agent install [OPTIONS]        save these settings, and start a service with just the rights that they need
  cairn-agent uninstall [--purge]      remove the service; with --purge, its settings, token and state too
  cairn-agent enrol [OPTIONS]          trade a passphrase or an enrolment token for this host's own token
  cairn-agent check [OPTIONS]          find what stands between this host and the hub; changes nothing
  cairn-agent plan [OPTIONS]           print what the desired state would change here; changes nothing
  cairn-agent collect [OPTIONS]        print one report as JSON; needs no hub
  cairn-agent check-config [OPTIONS]   print the settings in force; needs no hub
  cairn-agent guest [--once] [OPTIONS] inside a guest: report its CPU, memory, apps and log issues
  cairn-agent guest-config [OPTIONS]   inside a guest: fetch its config, verify it and print it
  cairn-agent --version | --help

Options:
  --config FILE|-              settings in YAML or JSON; - is standard input
  --hub-url URL                where the hub is, such as https://hub.example
  --token-file FILE            a file that holds the token (or set CAIRN_TOKEN)
  --rotate-days N              replace the token when it is this old [never]
  --state-dir DIR              where the identity and the spool are kept
  --ca-file FILE               trust these certificates in place of the public ones
  --insecure-http              allow plain HTTP to a hub that is not on this machine
  --sample-seconds N           time between samples, whatever the hub asks
  --report-seconds N           time between reports, whatever the hub asks
  --timeout-seconds N          time allowed for one request [30]
  --spool-hours N              how long unsent samples are kept [24]
  --spool-mib N                the most disk that they may take; 0 for memory only [32]
  --host-name NAME             report this name in place of the machine's own
  --root DIR                   read the Linux host that is mounted here [/]
  --container-socket FILE      Docker's or Podman's socket [DOCKER_HOST, else the usual places]
  --disabled-collectors A,B    any of: cpu, load, memory, disks, disk_io, network,
                               temperatures, processes, failed_units, containers

What the hub may change. Without these the agent only reports:
  --manage-docker-images A,B   run guests from these repositories; A/* allows all below A
  --manage-docker-network NAME put guests on this network [the engine's default]
  --manage-guest-hub-url URL   where guests find the hub [--hub-url]
  --manage-commands A,B        take these commands: start, stop, restart, logs, report
  --manage-containers A,B      the containers that a command may name [its own guests]
  --manage-updates             replace this program with releases that the operators' keys have signed
  --operator-keys-file FILE    the keys that sign ops, as in OpenSSH's allowed_signers [pinned by enrol]
  --recovery-keys-file FILE    the keys that can only change the keys
  --manage-signatures-needed N how many different keys must sign [1]
  --manage-max-op-hours N      the longest that an op may be valid for [72]

Each option is also a variable (CAIRN_HUB_URL) and a key in the file (hub_url, manage.docker.images).
Flags beat the environment, which beats the file.

For enrol, which reads the secret from standard input unless a file or CAIRN_ENROL_SECRET has it:
  --secret-file FILE|-         a file that holds the passphrase or enrolment token
  --customer ID                whose passphrase it is [default]
  --operational-key SHA256:..  refuse unless the hub's keys have these fingerprints;
  --recovery-key SHA256:..       given any, every operational and recovery key must be named
  --command-key SHA256:..

For install, which also takes enrol's options, and any kind of token as its secret:
  --no-start                   neither try the token nor start the service, as when making an image
  --init systemd|openrc|launchd  the service manager [the one that is running]
  --destdir DIR                only write the files, below this directory

For guest:
  --apps-file FILE             JSON with any of controller_version, apps and allowed_countries
  --follow [APP=]FILE          report the warnings and errors in this log; once for each log

For check, which exits 3 for dns, 4 connection, 5 tls, 6 hub, 7 token, 8 scope, 9 clock:
  --any-scope                  pass a token that may not report, such as a service account's
";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    Plan,
    Collect,
    CheckConfig,
    Version,
    Help,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Invocation {
    pub command: Command,
    pub config: Option<PathBuf>,
    pub flags: Vec<(Key, String)>,
    pub enrolment: enrol::Options,
    pub installation: Installation,
    pub guest: GuestFiles,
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
    ("collect", Command::Collect),
    ("check-config", Command::CheckConfig),
    ("guest", Command::Guest { once: false }),
    ("guest-config", Command::GuestConfig),
    ("help", Command::Help),
];

/// The options that are not settings.
const OTHER_FLAGS: [&str; 16] = [
    "apps-file",
    "follow",
    "once",
    "config",
    "help",
    "version",
    "any-scope",
    "secret-file",
    "customer",
    "operational-key",
    "recovery-key",
    "command-key",
    "no-start",
    "purge",
    "init",
    "destdir",
];

/// An error never repeats a bare argument, which may be a token pasted in the wrong place.
pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Invocation, String> {
    let mut parser = lexopt::Parser::from_args(arguments);
    let (mut command, mut once, mut any_scope) = (None, false, false);
    let mut asked = Invocation {
        command: Command::Help,
        config: None,
        flags: Vec::new(),
        enrolment: enrol::Options::default(),
        installation: Installation::default(),
        guest: GuestFiles::default(),
    };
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
    let is_stdin = |path: &PathBuf| path.as_os_str() == "-";
    match asked.command {
        command if once && !matches!(command, Command::Run { .. } | Command::Guest { .. }) => {
            Err("--once belongs to run and guest".into())
        }
        command if asked.guest != GuestFiles::default() && command != Command::Guest { once } => {
            Err("--apps-file and --follow belong to guest".into())
        }
        command if any_scope && command != Command::Check { any_scope } => Err("--any-scope belongs to check".into()),
        command if asked.installation.purge && command != Command::Uninstall => {
            Err("--purge belongs to uninstall".into())
        }
        command
            if !matches!(command, Command::Install | Command::Uninstall)
                && asked.installation != Installation::default() =>
        {
            Err("--no-start, --init and --destdir belong to install".into())
        }
        command
            if !matches!(command, Command::Enrol | Command::Install)
                && asked.enrolment != enrol::Options::default() =>
        {
            Err("--secret-file, --customer and fingerprints belong to enrol and install".into())
        }
        _ if asked.config.as_ref().is_some_and(is_stdin)
            && asked.enrolment.secret_file.as_ref().is_some_and(is_stdin) =>
        {
            Err("standard input can hold the settings or the secret, not both".into())
        }
        _ => Ok(asked),
    }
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
        Some(Key::Token) => {
            Err("a token is never a flag, since any user can read those: use --token-file or CAIRN_TOKEN".into())
        }
        Some(key) => Ok(key),
        None => {
            let flags: Vec<_> = Key::all().filter(|&key| key != Key::Token).map(Key::flag).collect();
            let known = flags.iter().map(String::as_str).chain(OTHER_FLAGS);
            Err(format!("there is no option --{flag}; the nearest is --{}", nearest(flag, known)))
        }
    }
}

fn value_of(key: Key, parser: &mut lexopt::Parser) -> Result<String, String> {
    let value = match key {
        Key::InsecureHttp | Key::Updates => parser.optional_value().unwrap_or_else(|| "true".into()),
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
    fn the_help_names_every_option_and_collector() {
        let flags = Key::all().filter(|&key| key != Key::Token).map(|key| format!("--{} ", key.flag()));
        let flags = flags.chain(OTHER_FLAGS.map(|flag| format!("--{flag}")));
        for word in flags.chain(crate::collect::Part::ALL.map(|part| part.name().to_owned())) {
            assert!(HELP.contains(&word), "{word}");
        }
    }
}
