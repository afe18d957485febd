//! `cairn-agent sensor`: raises `core.timer` events at the times that the hub's rules ask for.

mod timers;

use std::{fs, path::Path, sync::mpsc, thread, time::Duration};

use cairn_protocol::{Timestamp, credentials::Whoami, timer::TRIGGER, token::Token};
use jiff::tz::TimeZone;
use serde_json::json;

use self::timers::Timers;
use crate::{
    VERSION,
    clock::{self, steady_ms},
    hub::{Client, Fault, FaultKind, Stage},
    log::{self, WarnOnce},
    run,
    settings::{Environment, Settings, TokenSource, token},
};

const REFRESH_MS: i64 = 30_000;
const FIRST_RETRY_MS: i64 = 1000;
/// At a start, timers that fell due within this time still fire, so that a restart loses none.
const LOOK_BACK_SECONDS: i64 = 60;
const WARNING_SECONDS: i64 = 86_400;
const WARN_AGAIN_MS: i64 = 3_600_000;

struct Sensor {
    client: Client,
    source: TokenSource,
    token: Token,
    /// What the hub said of that token, and when by the steady clock.
    holder: Option<(Whoami, i64)>,
    timers: Timers,
    /// When the sensor started. It is `None` once the rules have been read.
    started_at: Option<Timestamp>,
    /// This and the next two are times on the steady clock.
    refresh_at: i64,
    warn_at: i64,
    retry_at: i64,
    retry_ms: i64,
    of_hub: WarnOnce,
    of_file: WarnOnce,
    of_rules: WarnOnce,
}

pub fn run(settings: &Settings, environment: &Environment) -> Result<(), String> {
    let source =
        settings.token.clone().ok_or("no token is set: give a sensor account's, by --token-file or CAIRN_TOKEN")?;
    let sensor = Sensor {
        client: Client::new(settings, environment)?,
        token: source.read()?,
        source,
        holder: None,
        timers: Timers::default(),
        started_at: Some(clock::now()),
        refresh_at: 0,
        warn_at: 0,
        retry_at: 0,
        retry_ms: FIRST_RETRY_MS,
        of_hub: WarnOnce::default(),
        of_file: WarnOnce::default(),
        of_rules: WarnOnce::default(),
    };
    log::info(&format!("cairn-agent {VERSION} runs the timers of {}", settings.required_hub_url()?));
    let (give_up, cause) = mpsc::sync_channel(1);
    run::until_stopped(Box::new(move || drop(give_up.send(sensor.keep_working()))))?;
    cause.try_recv().map_or(Ok(()), Err)
}

impl Sensor {
    /// Runs until the sensor can never work again, and returns why.
    fn keep_working(mut self) -> String {
        loop {
            self.read_token();
            if steady_ms() >= self.retry_at {
                match self.turn() {
                    Ok(()) if self.of_hub.clear() => log::info("the hub takes this sensor's requests again"),
                    Ok(()) => self.retry_ms = FIRST_RETRY_MS,
                    Err(fault) => {
                        if let Some(cause) = self.suffer(&fault) {
                            return cause;
                        }
                    }
                }
            }
            // Timers fall due on whole seconds.
            thread::sleep(Duration::from_millis(1000 - clock::now().millis().rem_euclid(1000).unsigned_abs()));
        }
    }

    /// Reads the token again. If its file is half written, the present token stays in use.
    fn read_token(&mut self) {
        match self.source.read() {
            Ok(token) if token == self.token => drop(self.of_file.clear()),
            Ok(token) => {
                log::info(&format!("took the new token {token}"));
                (self.token, self.holder, self.refresh_at, self.warn_at, self.retry_at) = (token, None, 0, 0, 0);
            }
            Err(fault) => self.of_file.raise(fault),
        }
    }

    fn turn(&mut self) -> Result<(), Fault> {
        if self.holder.is_none() {
            self.holder = Some((self.client.whoami(&self.token)?, steady_ms()));
        }
        self.warn_of_expiry();
        if steady_ms() >= self.refresh_at {
            self.refresh()?;
        }
        for (rule, time) in self.timers.due(clock::now()) {
            let key = format!("{rule}@{}", time.seconds());
            let payload = json!({"rule_id": rule, "scheduled_at": time});
            let event = json!({"trigger_type": TRIGGER, "rule_id": rule, "payload": payload, "idempotency_key": key});
            match self.client.raise(&self.token, &event) {
                Ok(()) => {}
                // The hub refuses this one event, as when its rule has just been deleted. The other events must not
                // wait for it.
                Err(fault)
                    if fault.refusal.is_some() && matches!(fault.stage, Stage::Answered(400 | 404 | 409 | 422)) =>
                {
                    log::warn(&format!("the event of the rule {rule:.100} for {time} is dropped: {}", fault.message));
                    self.refresh_at = 0;
                }
                Err(fault) => return Err(fault),
            }
            self.timers.settle(&rule);
        }
        Ok(())
    }

    fn refresh(&mut self) -> Result<(), Fault> {
        let (rules, count) = (self.client.rules(&self.token, TRIGGER)?, self.timers.count());
        let is_first = self.started_at.is_some();
        let since = self.started_at.take().map_or(clock::now(), |at| at.plus_seconds(-LOOK_BACK_SECONDS));
        match self.timers.follow(&rules, since, &find_zone) {
            faults if faults.is_empty() => drop(self.of_rules.clear()),
            faults => self.of_rules.raise(faults.join("; ")),
        }
        if is_first || count != self.timers.count() {
            log::info(&format!("timers in force: {}", self.timers.count()));
        }
        self.refresh_at = steady_ms() + REFRESH_MS;
        Ok(())
    }

    fn warn_of_expiry(&mut self) {
        let Some((Whoami { expires_at: Some(end), issued_at, now, .. }, asked_at)) = self.holder else { return };
        // The hub's clock decides, not this machine's.
        let now = now.plus_millis(steady_ms() - asked_at);
        let notice = issued_at.map_or(WARNING_SECONDS, |start| WARNING_SECONDS.min(end.seconds_since(start) / 3));
        if steady_ms() >= self.warn_at && end.seconds_since(now) <= notice {
            log::warn(&format!("the token expires at {end}: {}", self.remedy()));
            self.warn_at = steady_ms() + WARN_AGAIN_MS;
        }
    }

    /// Backs off after a fault. It returns the cause if no retry can help, because the token is refused and cannot be
    /// replaced.
    fn suffer(&mut self, fault: &Fault) -> Option<String> {
        let end = self.holder.as_ref().and_then(|(holder, _)| holder.expires_at).map(|end| format!(" at {end}"));
        let cause = match (&fault.refusal, fault.kind) {
            _ if fault.has_code("token_expired") => {
                format!("the token expired{}, and no timer fires: {}", end.unwrap_or_default(), self.remedy())
            }
            (Some(refusal), FaultKind::Credentials) => format!(
                "the hub refuses the token ({}: {}), and no timer fires. It must be a sensor account's that has \
                 {TRIGGER} in its metadata.trigger_types",
                refusal.code, refusal.message
            ),
            _ => fault.message.clone(),
        };
        if fault.refusal.is_some()
            && fault.kind == FaultKind::Credentials
            && matches!(self.source, TokenSource::Given(_))
        {
            return Some(cause);
        }
        self.of_hub.raise(cause);
        self.retry_at = steady_ms() + self.retry_ms.max(fault.retry_after_ms.unwrap_or(0));
        self.retry_ms = REFRESH_MS.min(2 * self.retry_ms);
        None
    }

    fn remedy(&self) -> String {
        match &self.source {
            TokenSource::File(path) => format!("renew it into {}, which needs no restart", token::shown(path)),
            TokenSource::Given(_) => "renew it, and start the sensor with the new one".into(),
        }
    }
}

/// Reads a time zone from the system's database. A copy in the agent would be large, and soon out of date.
fn find_zone(name: &str) -> Result<TimeZone, String> {
    if name == "UTC" {
        return Ok(TimeZone::UTC);
    }
    let path = Path::new(&std::env::var_os("TZDIR").unwrap_or_else(|| "/usr/share/zoneinfo".into())).join(name);
    let zone = fs::read(&path).ok().and_then(|bytes| TimeZone::tzif(name, &bytes).ok());
    zone.ok_or_else(|| format!("{} is not a time zone's file: install tzdata, or set TZDIR", path.display()))
}
