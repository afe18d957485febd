//! `cairn-agent guest`: reports for a guest that has no controller of its own. And `guest-config`.

mod logs;

use std::{path::Path, thread, time::Duration};

use cairn_protocol::{
    digest,
    guest_env::{CONFIG_VARIABLE, HUB_URL_VARIABLE, INSECURE_HTTP_VARIABLE, KEY_VARIABLE},
    limits::MAX_INTERVAL_SECONDS,
    token::Token,
};
use serde_json::{Value, json};

use self::logs::Logs;
use crate::{
    VERSION,
    cli::Invocation,
    clock::steady_ms,
    collect::guest::Gauge,
    hub::{Client, Fault, FaultKind, Stage},
    log::{self, WarnOnce},
    run,
    settings::{ConfigFile, Environment, Key, Settings, read_text, token},
};

const FILE_PARTS: [&str; 3] = ["controller_version", "apps", "allowed_countries"];
/// A new guest's key works only once its host's agent has reported it, which is moments away.
const FIRST_RETRY_SECONDS: u64 = 1;
const LONGEST_RETRY_SECONDS: u64 = 60;

struct Reporter {
    client: Client,
    key: Token,
    gauge: Gauge,
    apps_file: Option<std::path::PathBuf>,
    logs: Logs,
    report_seconds: Option<u32>,
}

pub fn report(asked: &Invocation, environment: &Environment, once: bool) -> Result<(), String> {
    let (settings, client, key) = connect(asked, environment)?;
    let mut reporter = Reporter {
        client,
        key,
        gauge: Gauge::warmed_up(&settings.collect)?,
        apps_file: asked.guest.apps_file.clone(),
        logs: Logs::resume(&asked.guest.follow, &settings.state_dir),
        report_seconds: settings.report_seconds,
    };
    if once {
        let mut troubles = Vec::new();
        reporter.send(&mut troubles).map_err(|fault| fault.message)?;
        return if troubles.is_empty() { Ok(()) } else { Err(format!("reported, but {}", troubles.join("; "))) };
    }
    log::info(&format!("cairn-agent {VERSION} reports for this guest to {}", settings.required_hub_url()?));
    run::until_stopped(Box::new(move || reporter.keep_reporting()))
}

/// Rewords the advice on a refused token, which is written for a host.
fn as_for_guest(mut fault: Fault) -> Fault {
    if let (Stage::Answered(401), Some(refusal)) = (fault.stage, &fault.refusal) {
        fault.message = format!(
            "the hub refused this guest's key ({:.40}). A key works once its host has reported it, until the guest is \
             made again",
            refusal.code
        );
    }
    fault
}

/// The config that this guest was made with, as JSON. Whatever else the hub sends is refused.
pub fn config(asked: &Invocation, environment: &Environment) -> Result<String, String> {
    let sha256 = environment.get(CONFIG_VARIABLE).filter(|it| digest::is_sha256(it));
    let sha256 = sha256.ok_or("CAIRN_CONFIG_SHA256 holds no digest: give this guest's spec `config: true`")?;
    let (settings, client, key) = connect(asked, environment)?;
    let deadline = steady_ms() + i64::from(settings.timeout_seconds) * 1000;
    let body = loop {
        match client.guest_config(&key, sha256) {
            Err(fault) if !fault.has_code("not_found") && steady_ms() + 1000 < deadline => pause(FIRST_RETRY_SECONDS),
            answer => break answer.map_err(|fault| format!("cannot fetch the config: {}", fault.message))?,
        }
    };
    let document = serde_json::from_slice::<Value>(&body).ok().filter(|_| digest::sha256(&body) == sha256);
    let document = document.ok_or("the hub's config is refused: it is not the one that CAIRN_CONFIG_SHA256 names")?;
    Ok(format!("{}\n", document["config"]))
}

/// Builds the settings and the client. The guest's own variables override the agent's usual ones, which may be meant
/// for another agent. Flags override both.
fn connect(asked: &Invocation, environment: &Environment) -> Result<(Settings, Client, Token), String> {
    let mut flags = Vec::new();
    for (key, variable) in [(Key::HubUrl, HUB_URL_VARIABLE), (Key::InsecureHttp, INSECURE_HTTP_VARIABLE)] {
        flags.extend(environment.get(variable).map(|value| (key, value.to_owned())));
    }
    flags.extend_from_slice(&asked.flags);
    let settings = Settings::resolve(&flags, environment, asked.config.as_deref().map(ConfigFile::read).transpose()?)?;
    let key = match environment.get(KEY_VARIABLE) {
        _ if flags.iter().any(|(key, _)| *key == Key::TokenFile) => settings.required_token()?.read()?,
        Some(key) => token::parse(key)?,
        None => return Err("CAIRN_GUEST_KEY is not set: an agent gives it to each guest that it makes".into()),
    };
    let client = Client::new(&settings, environment)?;
    Ok((settings, client, key))
}

impl Reporter {
    fn keep_reporting(mut self) {
        let (mut complaint, mut retry_seconds) = (WarnOnce::default(), FIRST_RETRY_SECONDS);
        loop {
            let mut troubles = Vec::new();
            let seconds = match self.send(&mut troubles) {
                Ok(seconds) => {
                    retry_seconds = FIRST_RETRY_SECONDS;
                    seconds
                }
                Err(fault) => {
                    troubles.push(fault.message);
                    retry_seconds = LONGEST_RETRY_SECONDS.min(retry_seconds * 2);
                    retry_seconds.max(fault.retry_after_ms.unwrap_or(0).unsigned_abs() / 1000)
                }
            };
            if !troubles.is_empty() {
                complaint.raise(troubles.join("; "));
            } else if complaint.clear() {
                log::info("all is reported again");
            }
            pause(seconds);
        }
    }

    /// Sends one report, and returns the seconds until the next. A part that cannot be read is left out, and added to
    /// `troubles`.
    fn send(&mut self, troubles: &mut Vec<String>) -> Result<u64, Fault> {
        let (cpu, memory) = self.gauge.read();
        let mut bare = self.logs.batch(troubles);
        (bare["cpu"], bare["memory"]) = (json!(cpu), json!(memory));
        let mut whole = bare.clone();
        if let Some(path) = &self.apps_file
            && let Err(fault) = add_file(&mut whole, path)
        {
            troubles.push(format!("{} is left out: {fault}", path.display()));
            whole = bare.clone();
        }
        let receipt = match self.client.guest_report(&self.key, &whole) {
            Err(fault) if fault.kind == FaultKind::Content && whole != bare => {
                troubles.push(format!("the apps file is left out: {}", fault.message));
                self.client.guest_report(&self.key, &bare)
            }
            answer => answer,
        }
        .map_err(as_for_guest)?;
        self.logs.settle();
        let seconds = self.report_seconds.map(u64::from).or(receipt["report_seconds"].as_u64());
        Ok(seconds.unwrap_or(LONGEST_RETRY_SECONDS).clamp(1, MAX_INTERVAL_SECONDS.into()))
    }
}

/// Adds the apps file to the report. Only its keys are checked here, and the hub checks the values.
fn add_file(report: &mut Value, path: &Path) -> Result<(), String> {
    let file: Value = serde_json::from_slice(read_text(path)?.as_bytes()).map_err(|error| error.to_string())?;
    for (name, value) in file.as_object().ok_or("it is not a JSON object")? {
        if !FILE_PARTS.contains(&name.as_str()) {
            return Err(format!("`{name:.40}` is none of {}", FILE_PARTS.join(", ")));
        }
        report[name.as_str()] = value.clone();
    }
    Ok(())
}

fn pause(seconds: u64) {
    thread::sleep(Duration::from_secs(seconds));
}
