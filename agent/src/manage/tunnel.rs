//! Keeps cloudflared running with the token that an operator has signed for.
//!
//! The process is known by its id, not held as a child, so the tunnel stays up while the agent is updated.

use std::{
    fs,
    io::{Read, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use cairn_protocol::{
    desired::{Published, Salt},
    digest,
    orders::{Item, ItemState},
    report::Tunnel,
    signed::{Intent, OpKind},
    token::Token,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    log,
    manage::{
        gate::Gate,
        system::{self, Signal},
    },
    settings::Settings,
    state::{self, cannot},
};

const ANSWER_LIMIT: Duration = Duration::from_secs(5);
/// cloudflared is given this many pauses to begin answering, and as many to exit.
const PAUSES: u32 = 50;
const PAUSE: Duration = Duration::from_millis(100);
const MAX_LOG_BYTES: u64 = 1 << 20;

pub struct TunnelManager {
    program: Option<PathBuf>,
    path: PathBuf,
    log_path: PathBuf,
}

#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// The last token that an op allowed. It stays allowed when the tunnel is stopped.
    token: Option<Token>,
    is_wanted: bool,
    process: Option<Running>,
}

#[derive(Serialize, Deserialize)]
struct Running {
    id: u32,
    #[serde(rename = "birthmark")]
    start_stamp: String,
    /// The loopback port of its metrics.
    port: u16,
    version: Option<String>,
}

#[derive(Default)]
pub struct TunnelStatus {
    pub item: Option<Item>,
    pub blocked: Option<Intent>,
    pub health: Option<Tunnel>,
    /// The digest of the token in force, for backups to keep.
    pub digest: Option<String>,
}

impl TunnelManager {
    pub fn new(settings: &Settings) -> Self {
        let (program, folder) = (settings.manage.tunnel_program.clone(), &settings.state_dir);
        Self { program, path: folder.join("tunnel.json"), log_path: folder.join("tunnel.log") }
    }

    /// `restored` is the token's digest from a backup. That token needs no op, since it was signed for on the host that
    /// was lost.
    pub fn pass(&self, published: Option<&Published>, restored: Option<&str>, gate: &mut Gate) -> TunnelStatus {
        let mut record = self.read();
        let wanted = published.and_then(|it| Some((&it.state.tunnel.as_ref()?.token, &it.salt)));
        gate.account_for_crash(|intent| match intent.op_kind() {
            Ok(OpKind::ChangeTunnel { token, .. }) => Some(
                record.token.as_ref().map(|it| published.map(|with| with.salt.conceal(it.expose())))
                    == Some(Some(token)),
            ),
            _ => None,
        });
        let mut status = TunnelStatus::default();
        let mut outcome = Ok(());
        match wanted.filter(|(token, _)| self.program.is_some() && record.token.as_ref() != Some(token)) {
            None => {}
            Some((token, _)) if record.token.is_none() && restored == Some(&digest_of(token)) => {
                outcome = self.change(&mut record, token);
            }
            Some((token, salt)) => match intent(record.token.as_ref(), token, salt) {
                Err(fault) => outcome = Err(fault),
                Ok(intent) => {
                    if let Some(permit) = gate.permit(&intent) {
                        outcome = self.change(&mut record, token);
                        gate.finish(permit, &outcome);
                    }
                    status.blocked = Some(intent).filter(|_| record.token.as_ref() != Some(token));
                }
            },
        }
        let is_wanted = self.program.is_some() && published.map_or(record.is_wanted, |_| wanted.is_some());
        let (state, message) = match outcome.and(self.keep(&mut record, is_wanted)) {
            _ if wanted.is_some() && self.program.is_none() => {
                (ItemState::Refused, "this agent has no manage.tunnel.program".into())
            }
            Err(fault) => (ItemState::Failed, fault),
            Ok(()) if status.blocked.is_some() => (ItemState::PendingSignature, "run it with a new token".into()),
            Ok(()) => (ItemState::Converged, String::new()),
        };
        status.item = (wanted.is_some() || is_wanted).then(|| Item { item: "tunnel".into(), state, message });
        status.health = (is_wanted && record.token.is_some()).then(|| health(record.process.as_ref()));
        TunnelStatus { digest: record.token.as_ref().map(digest_of), ..status }
    }

    /// What a pass would do to the tunnel, and whether that needs a signature. Changes nothing.
    pub fn preview(&self, published: &Published) -> Option<(&'static str, String)> {
        let (record, wanted) = (self.read(), published.state.tunnel.as_ref());
        let (class, what) = match wanted {
            Some(_) if self.program.is_none() => ("refused", "this agent has no manage.tunnel.program"),
            Some(new) if record.token.as_ref() != Some(&new.token) => ("needs a signature", "run it with a new token"),
            Some(_) if record.process.is_none() => ("benign", "start it"),
            None if record.process.is_some() => ("benign", "stop it"),
            _ => return None,
        };
        Some((class, format!("tunnel: {what}")))
    }

    /// With a damaged record no token is in force, so the next needs a signature.
    fn read(&self) -> Record {
        let mut record: Record = state::read_json(&self.path).ok().flatten().unwrap_or_default();
        record.process.take_if(|process| !process.is_alive());
        record
    }

    fn change(&self, record: &mut Record, token: &Token) -> Result<(), String> {
        state::check_writable(&self.path).map_err(cannot("write", &self.path))?;
        record.process.take().inspect(Running::stop);
        let changed = Record { token: Some(token.clone()), is_wanted: true, process: None };
        state::write_json(&self.path, &changed).map(|()| *record = changed)
    }

    fn keep(&self, record: &mut Record, is_wanted: bool) -> Result<(), String> {
        if !is_wanted {
            record.process.take().inspect(Running::stop);
        }
        if std::mem::replace(&mut record.is_wanted, is_wanted) != is_wanted {
            state::write_json(&self.path, record)?;
        }
        if fs::metadata(&self.log_path).is_ok_and(|log| log.len() > MAX_LOG_BYTES) {
            let _ = fs::write(&self.log_path, "");
        }
        let (Some(program), Some(token), None, true) =
            (&self.program, record.token.clone(), &record.process, is_wanted)
        else {
            return Ok(());
        };
        record.process = self.start(program, &token).map_err(|error| format!("cannot start cloudflared: {error}"))?;
        // Stop a process that cannot be recorded, or every pass would start another.
        state::write_json(&self.path, record).inspect_err(|_| drop(record.process.take().inspect(Running::stop)))?;
        if let Some(process) = &record.process {
            wait_until(&|| process.connections().is_some() || !process.is_alive());
        }
        record.process.take_if(|process| !process.is_alive());
        if record.process.is_some() {
            log::info("done: tunnel: start it");
            return Ok(());
        }
        let said = fs::read_to_string(&self.log_path).unwrap_or_default().replace(token.expose(), "(the token)");
        Err(format!("cloudflared ended at once: {:.300}", said.trim().lines().next_back().unwrap_or_default()))
    }

    /// Starts cloudflared. `None` if it has exited already.
    fn start(&self, program: &Path, token: &Token) -> std::io::Result<Option<Running>> {
        let command = || {
            let mut command = system::command(program.as_os_str());
            system::give_up_root(command.env_remove("HOME"));
            command
        };
        let said =
            system::run(command().arg("--version"), ANSWER_LIMIT).map(|output| output.stdout).unwrap_or_default();
        let version = String::from_utf8_lossy(&said).split_whitespace().nth(2).map(|word| format!("{word:.40}"));
        let port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        let _ = fs::remove_file(&self.log_path);
        let log = state::private_file().append(true).open(&self.log_path)?;
        let mut tunnel = command();
        tunnel.args(["tunnel", "--no-autoupdate", "--metrics", &format!("127.0.0.1:{port}"), "run"]);
        // The token goes in the environment, since any user can read a command line.
        let id = tunnel.env("TUNNEL_TOKEN", token.expose()).stdout(log.try_clone()?).stderr(log).spawn()?.id();
        Ok(system::start_stamp(id).map(|start_stamp| Running { id, start_stamp, port, version }))
    }
}

impl Running {
    fn is_alive(&self) -> bool {
        system::start_stamp(self.id).as_ref() == Some(&self.start_stamp)
    }

    fn stop(&self) {
        for signal in [Signal::Terminate, Signal::Kill] {
            if self.is_alive() {
                system::end_group(self.id, signal);
                wait_until(&|| !self.is_alive());
            }
        }
        log::info("done: tunnel: stop it");
    }

    /// The number of connections to Cloudflare's edge. `None` if cloudflared does not say.
    fn connections(&self) -> Option<u32> {
        let mut stream = TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, self.port).into(), ANSWER_LIMIT).ok()?;
        stream.set_read_timeout(Some(ANSWER_LIMIT)).ok()?;
        stream.write_all(b"GET /ready HTTP/1.0\r\n\r\n").ok()?;
        let mut answer = String::new();
        stream.take(4096).read_to_string(&mut answer).ok()?;
        let body: Value = serde_json::from_slice(answer.split_once("\r\n\r\n")?.1.as_bytes()).ok()?;
        body["readyConnections"].as_u64()?.try_into().ok()
    }
}

fn wait_until(holds: &dyn Fn() -> bool) {
    for _ in (0..PAUSES).take_while(|_| !holds()) {
        thread::sleep(PAUSE);
    }
}

fn health(process: Option<&Running>) -> Tunnel {
    let connections = process.map_or(Some(0), Running::connections);
    Tunnel { healthy: Some(connections > Some(0)), connections, version: process.and_then(|it| it.version.clone()) }
}

fn digest_of(token: &Token) -> String {
    digest::sha256(token.expose().as_bytes())
}

/// A signer cannot check a digest by eye, so the op also names the account and the tunnel that the token is for.
fn intent(old: Option<&Token>, new: &Token, salt: &Salt) -> Result<Intent, String> {
    let json = BASE64_STANDARD_NO_PAD.decode(new.expose().trim_end_matches('=')).unwrap_or_default();
    let claims: Value = serde_json::from_slice(&json).unwrap_or_default();
    // cloudflared ignores the case of JSON keys, so an `A` could override the `a` that the signer is shown.
    let is_plain =
        claims.as_object().is_some_and(|all| all.keys().all(|key| ["a", "e", "s", "t"].contains(&key.as_str())));
    let claim = |key| claims[key].as_str().filter(|text| is_plain && (1..=64).contains(&text.len())).map(String::from);
    let (Some(account), Some(tunnel)) = (claim("a"), claim("t")) else {
        return Err("that is not a tunnel's token, which is one long word that starts with eyJ".into());
    };
    let target = old.map_or("none".into(), |old| salt.conceal(old.expose()));
    Ok(OpKind::ChangeTunnel { account, tunnel, token: salt.conceal(new.expose()) }.on(&target))
}
