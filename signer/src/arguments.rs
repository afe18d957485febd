//! The command line.

use std::{ffi::OsString, path::PathBuf};

use cairn_protocol::release::Version;
use lexopt::{Error, Parser, prelude::*};

use crate::{access::HubFlags, files, waiting::Filter};

pub const USAGE: &str = "\
Signs Cairn's destructive operations and releases.

Usage:
  cairn-sign --pending --key FILE     Show each op that waits on the hub, ask, sign and post
  cairn-sign export OPS               Save the waiting ops in a new file
  cairn-sign sign OPS --key FILE      Sign the ops in that file, with no network
  cairn-sign import OPS               Post the signatures in that file
  cairn-sign release --key FILE --version V BINARY...
                                      Make or co-sign a release of the agent. A BINARY is
                                      dist/<target>/cairn-agent[.exe] or TARGET=FILE

Options:
  --key FILE         An OpenSSH Ed25519 key, or the .pub of one in ssh-agent. May repeat
  -y, --yes          Do not ask: sign whatever the hub lists, even if it is hostile
  --host ID          Only this host's ops. May repeat
  --op ID            Only this op. May repeat
  --out FILE         Where the release is written [default: release.json]
  --hub-url URL      The hub, if not that of `cairn login` [env: CAIRN_HUB_URL]
  --token-file FILE  A token to use in place of that login [env: CAIRN_TOKEN_FILE, or CAIRN_TOKEN]
  --ca-file FILE     Trust these certificates in place of the public ones [env: CAIRN_CA_FILE]
  --client-cert FILE Present this certificate, to a hub that requires one [env: CAIRN_CLIENT_CERT]
  --client-key FILE  Its key, unless that is in the same file [env: CAIRN_CLIENT_KEY]
  --insecure-http    Allow plain HTTP to a hub that is not on this machine [env: CAIRN_INSECURE_HTTP]
  -h, --help         Print this
  -V, --version      Print the version";

pub enum Task {
    Help,
    Version,
    Pending,
    Export(PathBuf),
    Sign(PathBuf),
    Import(PathBuf),
    Release { version: Version, binaries: Vec<PathBuf> },
}

#[derive(Default)]
pub struct Arguments {
    pub keys: Vec<PathBuf>,
    pub yes: bool,
    pub filter: Filter,
    pub hub: HubFlags,
    pub out: Option<PathBuf>,
}

pub fn parse(line: Vec<OsString>) -> Result<(Task, Arguments), Error> {
    line.iter().try_for_each(|word| files::refuse_secret(word))?;
    let mut parser = Parser::from_args(line);
    let mut found = Arguments::default();
    let (mut pending, mut version, mut words) = (false, None, Vec::<PathBuf>::new());
    while let Some(argument) = parser.next()? {
        match argument {
            Long("pending") => pending = true,
            Long("key") => found.keys.push(parser.value()?.into()),
            Long("yes") | Short('y') => found.yes = true,
            Long("host") => found.filter.hosts.push(parser.value()?.string()?),
            Long("op") => found.filter.ops.push(parser.value()?.string()?),
            Long("out") => found.out = Some(parser.value()?.into()),
            Long("hub-url") => found.hub.destination.hub_url = Some(parser.value()?.string()?),
            Long("token-file") => found.hub.token_file = Some(parser.value()?.into()),
            Long("ca-file") => found.hub.destination.ca_file = Some(parser.value()?.into()),
            Long("client-cert") => found.hub.destination.client_cert = Some(parser.value()?.into()),
            Long("client-key") => found.hub.destination.client_key = Some(parser.value()?.into()),
            Long("insecure-http") => found.hub.destination.insecure_http = true,
            Long("version") if !words.is_empty() => version = Some(parser.value()?.parse()?),
            Long("version") | Short('V') => {
                return match parser.next()? {
                    None => Ok((Task::Version, found)),
                    Some(_) => Err("a release's --version goes after the word `release`".into()),
                };
            }
            Long("help") | Short('h') => return Ok((Task::Help, found)),
            Value(word) => words.push(word.into()),
            _ => return Err(argument.unexpected()),
        }
    }
    let command = (!words.is_empty()).then(|| words.remove(0).to_string_lossy().into_owned());
    let task = match (pending, command.as_deref(), &words[..], version) {
        (true, None, ..) => Task::Pending,
        (true, Some(word), ..) => return Err(format!("--pending does not go with `{word}`").into()),
        (_, None, ..) => return Err("give --pending, or a command".into()),
        (_, Some("release"), [_, ..], Some(version)) => Task::Release { version, binaries: words },
        (_, Some("release"), ..) => return Err("`release` needs --version and at least one binary".into()),
        (_, Some(_), _, Some(_)) => return Err("only `release` takes --version".into()),
        (_, Some("export"), [file], _) => Task::Export(file.clone()),
        (_, Some("sign"), [file], _) => Task::Sign(file.clone()),
        (_, Some("import"), [file], _) => Task::Import(file.clone()),
        (_, Some(word @ ("export" | "sign" | "import")), ..) => return Err(format!("`{word}` takes one file").into()),
        (_, Some(word), ..) => return Err(format!("there is no command `{word}`").into()),
    };
    check(&task, &found)?;
    Ok((task, found))
}

fn check(task: &Task, arguments: &Arguments) -> Result<(), &'static str> {
    let signs = !matches!(task, Task::Export(_) | Task::Import(_));
    let is_release = matches!(task, Task::Release { .. });
    if signs == arguments.keys.is_empty() {
        Err(if signs { "--key is needed" } else { "`export` and `import` sign nothing, and take no --key" })
    } else if is_release && !arguments.filter.is_empty() {
        Err("`release` takes neither --host nor --op")
    } else if !is_release && arguments.out.is_some() {
        Err("only `release` takes --out")
    } else {
        Ok(())
    }
}
