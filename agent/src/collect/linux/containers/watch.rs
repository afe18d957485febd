//! Follows the engine's events on a thread that blocks between them, and asks for a report when one is news.

use std::{fs, path::PathBuf, sync::Arc, thread, time::Duration};

use super::{
    Shared,
    ledger::Ledger,
    listing::{Inspection, short_id},
    record::Mark,
};
use crate::{
    clock::{self, Moment, steady_ms},
    engine::{
        self, Engine, Fault,
        events::{Action, Event},
    },
    log::WarnOnce,
    settings::collect::Options,
    state,
    threads::{lock, spawn},
};

const RETRY: Duration = Duration::from_secs(2);
/// After that the thread ends. The next scan that reaches the engine starts another.
const MAX_TRIES: u32 = 150;
/// A stream that ends sooner than this has failed.
const STEADY_MS: i64 = 10_000;
const START_CHECK: Duration = Duration::from_secs(3);
const LOG_LINES: u32 = 8;
const LOG_LINE_CHARS: usize = 200;
const LOG_BYTES: usize = 16 << 10;

/// Takes a container's name, and its labels `cairn.owner` and `cairn.guest`.
pub type LogConsent = Box<dyn Fn(&str, Option<(&str, &str)>) -> bool + Send + Sync>;

/// What a run of the agent adds to a bare look at the containers.
pub struct Watch {
    /// Where the ledger is kept from one run to the next.
    pub file: Option<PathBuf>,
    pub may_send_log: LogConsent,
    /// `None` for a run that sends one report, and so follows no events.
    pub ask_for_report: Option<Box<dyn Fn() + Send + Sync>>,
}

/// What was last written, so that a steady host writes nothing.
#[derive(Default)]
pub struct Saved {
    digest: Vec<u8>,
    fault: WarnOnce,
}

impl Watch {
    /// A ledger that is missing or damaged costs only the causes that inspection cannot tell.
    pub(super) fn load(&self) -> Option<Ledger> {
        serde_json::from_slice(&fs::read(self.file.as_ref()?).ok()?).ok()
    }
}

fn nanos_now() -> i64 {
    clock::now().millis().saturating_mul(1_000_000)
}

impl Shared {
    pub(super) fn save(&self) {
        let Some(file) = self.watch.get().and_then(|watch| watch.file.as_ref()) else { return };
        let mut saved = lock(&self.saved);
        let Ok(json) = serde_json::to_vec(&lock(&self.known).ledger) else { return };
        let digest = ring::digest::digest(&ring::digest::SHA256, &json);
        if saved.digest != digest.as_ref() {
            match state::write_atomically(file, &json) {
                Ok(()) => *saved = Saved { digest: digest.as_ref().into(), fault: WarnOnce::default() },
                Err(error) => saved.fault.raise(state::cannot("write", file)(error)),
            }
        }
    }

    /// Takes in the events that came while none were followed, and starts to follow them if that is wanted.
    pub(super) fn catch_up(self: &Arc<Self>, engine: &Engine, options: &Options) {
        let Some(watch) = self.watch.get() else { return };
        let (mut known, now) = (lock(&self.known), nanos_now());
        let since = known.ledger.cursor.filter(|cursor| *cursor <= now && !known.is_following);
        known.ledger.cursor.get_or_insert(now);
        drop(known);
        // An engine that refuses is left to inspection.
        let missed = since.and_then(|since| engine.events(since, Some(now)).ok());
        missed.into_iter().flatten().for_each(|event| _ = self.take_in(engine, event));

        if watch.ask_for_report.is_some() && !std::mem::replace(&mut lock(&self.known).has_follower, true) {
            let (shared, options) = (Arc::clone(self), options.clone());
            let follow = move || {
                shared.keep_following(&options);
                lock(&shared.known).has_follower = false;
            };
            if spawn("engine", Box::new(follow)).is_err() {
                lock(&self.known).has_follower = false;
            }
        }
    }

    fn keep_following(self: &Arc<Self>, options: &Options) {
        // Whether the engine's loss is news, and then whether its return is.
        let (mut tries, mut is_needed, mut is_missed) = (0, false, false);
        while tries < MAX_TRIES {
            let (began_at, now) = (steady_ms(), nanos_now());
            let since = lock(&self.known).ledger.cursor.map_or(now, |cursor| cursor.min(now));
            let engine = engine::sockets(options).iter().find_map(|socket| Engine::open(socket).ok());
            match engine.as_ref().map(|engine| (engine, engine.events(since, None))) {
                Some((engine, Ok(events))) => {
                    lock(&self.known).is_following = true;
                    if std::mem::take(&mut is_missed) {
                        self.ask_for_report();
                    }
                    events.for_each(|event| self.follow(engine, event));
                    let mut known = lock(&self.known);
                    (known.is_following, is_needed) = (false, known.ledger.lose_engine(clock::now()));
                    drop(known);
                    self.save();
                }
                Some((_, Err(Fault::Refused { .. }))) => return,
                _ if std::mem::take(&mut is_needed) => {
                    is_missed = true;
                    self.ask_for_report();
                }
                _ => {}
            }
            tries = if steady_ms() - began_at > STEADY_MS { 0 } else { tries + 1 };
            thread::sleep(RETRY);
        }
    }

    fn follow(self: &Arc<Self>, engine: &Engine, event: Event) {
        let is_new = event.action == Action::Create;
        if self.take_in(engine, event) {
            self.ask_for_report();
        }
        if is_new && !std::mem::replace(&mut lock(&self.known).is_checking_starts, true) {
            let (shared, engine) = (Arc::clone(self), engine.clone());
            if spawn("starts", Box::new(move || shared.check_starts(&engine))).is_err() {
                lock(&self.known).is_checking_starts = false;
            }
        }
    }

    /// Returns whether the event could raise or end an alert.
    fn take_in(&self, engine: &Engine, event: Event) -> bool {
        let Some(id) = short_id(&event.id) else { return false };
        let (event, mut known) = (Event { id: id.clone(), ..event }, lock(&self.known));
        let (before, has_replaced) = (known.ledger.mark(&id), known.ledger.take_in(&event, clock::now()));
        let has_died = matches!(event.action, Action::Die(_));
        // A start shows how the container is meant to end, which cannot be asked once it has been removed.
        let is_worth_a_look = match event.action {
            Action::Start => before == Mark::default(),
            _ => has_died && (engine.is_podman || known.ledger.mark(&id) != before),
        };
        drop(known);
        let outcome = is_worth_a_look.then(|| self.inspect(engine, &id, Some(&event)));
        let mut known = lock(&self.known);
        if has_died && engine.is_podman && matches!(outcome, Some(Err(_))) {
            known.ledger.presume_stopped(&id);
        }
        has_replaced || known.ledger.mark(&id) != before
    }

    fn check_starts(&self, engine: &Engine) {
        loop {
            thread::sleep(START_CHECK);
            let mut known = lock(&self.known);
            let unstarted = known.ledger.unstarted(clock::now());
            if unstarted.is_empty() {
                known.is_checking_starts = false;
                return;
            }
            drop(known);
            for id in unstarted {
                if self.inspect(engine, &id, None).is_ok() && lock(&self.known).ledger.mark(&id) != Mark::default() {
                    self.ask_for_report();
                }
            }
        }
    }

    /// Asks about a container, on its own or `after` an event, and tells the ledger. That includes the end of its log,
    /// if that is wanted.
    pub(super) fn inspect(&self, engine: &Engine, id: &str, after: Option<&Event>) -> Result<Inspection, Fault> {
        // Only Podman's own API says whether a container was asked to stop.
        let is_native = engine.is_podman && after.is_some_and(|event| matches!(event.action, Action::Die(_)));
        let api = if is_native { "/libpod" } else { "" };
        let inspection: Inspection = engine.get(&format!("{api}/containers/{id}/json"))?;
        let (seen, now, mut known) = (inspection.seen(engine.is_podman), Moment::now(), lock(&self.known));
        // In a replay, the events that led to this state are still to come.
        if after.is_some_and(|event| seen.started_at.max(seen.finished_at) > Some(event.at().plus_seconds(1))) {
            known.ledger.learn(id, seen.intent, now.wall);
            return Ok(inspection);
        }
        known.ledger.inspected(id, seen, now.wall, now.origin());
        let lacks_log = known.ledger.lacks_log(id, now.wall);
        drop(known);
        let consents = |watch: &Watch| (watch.may_send_log)(inspection.name(), inspection.owner_and_guest());
        if lacks_log && self.watch.get().is_some_and(consents) {
            // The alert does without a log that cannot be read, as with a logging driver that keeps none.
            let log = engine.log_end(id, LOG_LINES, !inspection.has_terminal(), LOG_BYTES).unwrap_or_default();
            let text = String::from_utf8_lossy(&log);
            let lines = Vec::from_iter(text.lines().filter(|line| !line.trim().is_empty()));
            let last = lines.iter().skip(lines.len().saturating_sub(LOG_LINES as usize));
            lock(&self.known).ledger.keep_log(id, last.map(|line| format!("{line:.LOG_LINE_CHARS$}")).collect());
        }
        Ok(inspection)
    }

    fn ask_for_report(&self) {
        self.watch.get().and_then(|watch| watch.ask_for_report.as_ref()).into_iter().for_each(|ask| ask());
    }
}
