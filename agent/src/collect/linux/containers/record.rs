//! What has happened to one container, pieced together from the engine's events and from inspections.
//!
//! Either may be the first to tell of an end, and either may be missing. An event knows more: only it shows whether the
//! container was asked to stop.

use cairn_protocol::{
    Timestamp,
    report::{ContainerEnd, cause},
};
use serde::{Deserialize, Serialize};

use crate::engine::events::Action;

pub const DAY: i64 = 86_400;
/// Enough to show the pace of a crash loop.
const MAX_ENDS: usize = 4;
const SIGKILL_CODE: i64 = 137;
const SIGTERM_CODE: i64 = 143;
/// How long after a polite signal an end is still put down to it. A slower stop has an event of its own.
const ASK_SECONDS: i64 = 60;
/// How far apart the events of one blow can be: a kill or a lack of memory, the death, and the removal.
const BLOW_SECONDS: i64 = 10;
/// How long after the time that an inspection gives for an end its event may be dated.
const EVENT_LAG_MS: i64 = 30_000;
/// An engine that shuts down gives its containers 15 s.
const SHUTDOWN_SECONDS: i64 = 20;
/// A restart this soon is not a person's. Docker's own wait for a minute at most.
const AT_ONCE_SECONDS: i64 = 15;
const BACK_OFF_SECONDS: i64 = 90;
/// Someone who runs a container in the foreground sees how it ends, unless that takes longer than this.
const ATTENDED_SECONDS: u64 = 600;
/// At first sight, an older restart is history.
const RECENT_SECONDS: i64 = 600;
/// A full list of crashes, the last two this close, is a loop of which the hub knows.
const LOOP_SECONDS: i64 = 120;

/// What a container's settings say of how it is meant to end.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Intent {
    /// Its restart policy is `always` or `unless-stopped`.
    pub is_kept_running: bool,
    /// Its restart policy is `on-failure`.
    pub is_retried: bool,
    pub has_ports: bool,
    pub is_auto_removed: bool,
    pub is_attached: bool,
    pub memory_limit_bytes: Option<u64>,
}

/// What an inspection shows.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    pub phase: Phase,
    pub intent: Intent,
    pub started_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    pub exit_code: Option<i64>,
    pub restarts: u64,
    pub is_out_of_memory: bool,
    /// Only Podman says.
    pub is_stopped_by_user: bool,
    pub is_unhealthy: bool,
    /// Why it could not be started.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Phase {
    #[default]
    Created,
    Up,
    Restarting,
    Down,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub name: String,
    pub image: Option<String>,
    pub removed_at: Option<Timestamp>,
    /// The time of the last event that it took in.
    pub event_nanos: i64,
    pub intent: Intent,
    is_up: bool,
    is_unhealthy: bool,
    started_at: Option<Timestamp>,
    /// These two are as the last inspection gave them.
    finished_at: Option<Timestamp>,
    restarts: Option<u64>,
    /// Its last crashes, and then its last end of any kind.
    ends: Vec<End>,
    /// What has been done to it in this run, and when.
    blow: Option<(How, Timestamp)>,
    out_of_memory_at: Option<Timestamp>,
    error: Option<(String, Timestamp)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct End {
    at: Timestamp,
    how: How,
    exit_code: Option<i64>,
    ran_seconds: Option<u64>,
    is_out_of_memory: bool,
    /// No event has told of it yet.
    is_guess: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum How {
    Itself,
    Stop,
    Kill,
    Removal,
    Shutdown,
    Unknown,
}

/// It changes whenever an alert could begin or end, and not with each turn of a crash loop.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Mark {
    is_down: bool,
    is_unhealthy: bool,
    crashed_at: Option<Timestamp>,
}

impl Intent {
    fn is_restarted(self) -> bool {
        self.is_kept_running || self.is_retried
    }

    fn is_service(self) -> bool {
        self.is_kept_running || (self.has_ports && !self.is_auto_removed)
    }
}

impl End {
    fn told(&self, intent: Intent) -> ContainerEnd {
        let is_attended = intent.is_auto_removed && intent.is_attached && self.ran_seconds < Some(ATTENDED_SECONDS);
        let cause = match self.how {
            // The engine brings such a container back, unless it had been stopped before.
            How::Shutdown if intent.is_kept_running => cause::STOPPED,
            How::Shutdown => cause::INTERRUPTED,
            How::Stop => cause::STOPPED,
            How::Kill => cause::KILLED,
            How::Removal => cause::REMOVED,
            _ if self.is_out_of_memory => cause::OUT_OF_MEMORY,
            How::Unknown => cause::UNKNOWN,
            How::Itself if is_attended || (self.exit_code == Some(0) && !intent.is_service()) => cause::FINISHED,
            How::Itself => cause::EXITED,
        };
        ContainerEnd {
            cause: Some(cause.into()),
            at: Some(self.at),
            exit_code: self.exit_code,
            ran_seconds: self.ran_seconds,
            memory_limit_bytes: intent.memory_limit_bytes.filter(|_| cause == cause::OUT_OF_MEMORY),
            message: None,
        }
    }

    fn is_same_as(&self, finished_at: Timestamp) -> bool {
        (-500..EVENT_LAG_MS).contains(&self.at.millis_since(finished_at))
    }
}

fn is_within(seconds: i64, earlier: Timestamp, later: Timestamp) -> bool {
    later.seconds_since(earlier).abs() <= seconds
}

impl Record {
    pub fn take_in(&mut self, action: Action, at: Timestamp) {
        let is_stopping = self.blow_at(at) == Some(How::Stop);
        let last = self.ends.last_mut().filter(|_| !self.is_up);
        match (action, last) {
            (Action::Start, _) => self.start(at),
            (Action::Die(exit_code), _) => self.die(exit_code, at),
            (Action::Stop, Some(end)) => end.how = How::Stop,
            (Action::Stop | Action::AskToEnd, _) => self.blow = Some((How::Stop, at)),
            // A stop whose patience runs out ends with SIGKILL too.
            (Action::Kill, _) if !is_stopping => self.blow = Some((How::Kill, at)),
            (Action::OutOfMemory, Some(end)) if is_within(1, end.at, at) => end.is_out_of_memory = true,
            (Action::OutOfMemory, _) => self.out_of_memory_at = Some(at),
            (Action::Destroy, Some(end)) => {
                if end.how == How::Kill && is_within(BLOW_SECONDS, end.at, at) {
                    end.how = How::Removal;
                }
                self.removed_at = Some(at);
            }
            (Action::Destroy, None) => self.vanish(at),
            (Action::Health { is_unhealthy }, _) => self.is_unhealthy = is_unhealthy && self.is_up,
            (Action::Kill | Action::Create | Action::Rename, _) => {}
        }
    }

    fn blow_at(&self, at: Timestamp) -> Option<How> {
        let (how, dealt_at) = self.blow?;
        is_within(if how == How::Stop { ASK_SECONDS } else { BLOW_SECONDS }, dealt_at, at).then_some(how)
    }

    fn start(&mut self, at: Timestamp) {
        // A failure that waited for a person has had an alert of its own, and what came before is history.
        let patience = if self.intent.is_restarted() { BACK_OFF_SECONDS } else { AT_ONCE_SECONDS };
        if !self.is_up && self.ends.last().is_some_and(|end| !is_within(patience, end.at, at)) {
            self.ends.clear();
        }
        (self.is_up, self.started_at, self.error, self.blow) = (true, Some(at), None, None);
    }

    fn die(&mut self, exit_code: Option<i64>, at: Timestamp) {
        let how = match self.blow_at(at) {
            // Podman does not say which signal it sent.
            Some(How::Kill) if exit_code != Some(SIGKILL_CODE) => How::Stop,
            how => how.unwrap_or(How::Itself),
        };
        let is_of_later_run = |end: &End| self.started_at.is_some_and(|started_at| (end.at..at).contains(&started_at));
        let is_near = |end: &End| at.millis_since(end.at).abs() < EVENT_LAG_MS && !is_of_later_run(end);
        let is_guessed = self.ends.last().is_some_and(|end| end.is_guess && (end.how == How::Removal || is_near(end)));
        let guess = self.ends.pop_if(|_| is_guessed);
        let was_short = self.out_of_memory_at.take().is_some_and(|short_at| is_within(BLOW_SECONDS, short_at, at));
        let is_out_of_memory = (was_short && exit_code != Some(0)) || guess.is_some_and(|it| it.is_out_of_memory);
        // An inspection may have seen the next run already.
        let is_up_again = self.is_up && guess.is_some() && self.started_at > guess.map(|guess| guess.at);
        self.end(End { at, how, exit_code, ran_seconds: self.ran_until(at), is_out_of_memory, is_guess: false });
        self.is_up = is_up_again;
    }

    fn ran_until(&self, at: Timestamp) -> Option<u64> {
        at.millis_since(self.started_at?).try_into().ok().map(|millis: u64| millis / 1000)
    }

    fn end(&mut self, end: End) {
        let intent = self.intent;
        self.ends.retain(|earlier| earlier.told(intent).is_crash());
        self.ends.drain(..self.ends.len().saturating_sub(MAX_ENDS - 1));
        self.ends.push(end);
        (self.is_up, self.is_unhealthy, self.blow) = (false, false, None);
    }

    /// The engine has it no more, and no event has said how it ended.
    pub fn vanish(&mut self, now: Timestamp) {
        // A young job has most likely finished.
        let ran_seconds = self.ran_until(now);
        let is_job = !self.intent.is_service() && (self.intent.is_auto_removed || ran_seconds < Some(3600));
        if self.is_up && !is_job {
            let how = How::Removal;
            self.end(End { at: now, how, exit_code: None, ran_seconds, is_out_of_memory: false, is_guess: true });
        } else if self.is_up {
            self.ends.clear();
        }
        (self.is_up, self.removed_at) = (false, Some(now));
    }

    /// The engine lists it. If it had only seemed to be gone, as while another engine answered, that is taken back.
    pub fn reappear(&mut self, asked_at: Timestamp) {
        if self.removed_at.take_if(|at| *at < asked_at).is_some() {
            self.is_up = self.ends.pop_if(|end| end.is_guess && end.how == How::Removal).is_some();
        }
    }

    /// The stream of events has ended. If the engine is shutting down, it was the engine that stopped this container.
    pub fn lose_engine(&mut self, now: Timestamp) {
        let is_just_stopped = |end: &&mut End| end.how == How::Stop && is_within(SHUTDOWN_SECONDS, end.at, now);
        let is_there = self.removed_at.is_none() || self.intent.is_auto_removed;
        if let Some(end) = self.ends.last_mut().filter(is_just_stopped).filter(|_| is_there && !self.is_up) {
            end.how = How::Shutdown;
        }
    }

    /// Podman removed it before it could be asked whether the end was a stop. So go by what a stop leaves.
    pub fn presume_stopped(&mut self) {
        let looks_so = |end: &&mut End| matches!(end.exit_code, Some(SIGKILL_CODE | SIGTERM_CODE));
        if let Some(end) = self.ends.last_mut().filter(looks_so).filter(|end| end.how == How::Itself) {
            end.how = How::Stop;
        }
    }

    pub fn inspected(&mut self, seen: Seen, now: Timestamp, booted_at: Timestamp) {
        self.intent = seen.intent;
        // An event may have overtaken the answer.
        let is_after = |at: Timestamp, shown: Option<Timestamp>| shown < Some(at) && is_within(2, at, now);
        let is_outdated = match seen.phase {
            Phase::Up => !self.is_up && self.ends.last().is_some_and(|end| is_after(end.at, seen.started_at)),
            _ => self.is_up && self.started_at.is_some_and(|at| is_after(at, seen.finished_at)),
        };
        if is_outdated || self.removed_at.is_some() {
            return;
        }
        let is_out_of_memory =
            seen.is_out_of_memory && (seen.phase == Phase::Up || seen.exit_code == Some(SIGKILL_CODE));
        let is_this = |end: &&mut End| seen.finished_at.is_some_and(|at| end.is_same_as(at));
        if let Some(end) = self.ends.last_mut().filter(is_this).filter(|_| !self.is_up || seen.phase == Phase::Up) {
            end.is_out_of_memory |= is_out_of_memory && end.exit_code == Some(SIGKILL_CODE);
            if seen.is_stopped_by_user && end.how == How::Itself {
                end.how = How::Stop;
            }
        } else if let Some(how) = self.guess(&seen, now, booted_at) {
            let at = seen.finished_at.unwrap_or(now);
            let exit_code = seen.exit_code.filter(|_| seen.phase != Phase::Up);
            if seen.phase != Phase::Up {
                self.started_at = seen.started_at;
            }
            self.end(End { at, how, exit_code, ran_seconds: self.ran_until(at), is_out_of_memory, is_guess: true });
        }
        if seen.phase == Phase::Up && !self.is_up {
            self.start(seen.started_at.unwrap_or(now));
        }
        // One that stumbles at each boot is in no loop.
        self.ends.retain(|end| seen.phase != Phase::Up || end.at >= booted_at || seen.started_at < Some(booted_at));
        (self.is_up, self.is_unhealthy) = (seen.phase == Phase::Up, seen.is_unhealthy);
        (self.started_at, self.finished_at, self.restarts) = (seen.started_at, seen.finished_at, Some(seen.restarts));
        let since = self.error.take().map_or(now, |(_, since)| since);
        self.error = seen.error.map(|error| (error, since));
    }

    /// How a run ended of which no event has told. `None` if none has.
    fn guess(&self, seen: &Seen, now: Timestamp, booted_at: Timestamp) -> Option<How> {
        let is_new = seen.finished_at != self.finished_at;
        // After a power cut, the engine dates the end when it starts again.
        let has_ended_by = |seconds| seen.finished_at.is_some_and(|at| at < booted_at.plus_seconds(seconds));
        let has_rebooted = seen.started_at < Some(booted_at) && has_ended_by(RECENT_SECONDS);
        match seen.phase {
            Phase::Created => None,
            Phase::Up => {
                let is_recent = seen.finished_at.is_some_and(|at| is_within(RECENT_SECONDS, at, now));
                let has_restarted = self.restarts.map_or(is_recent, |before| before != seen.restarts);
                (seen.restarts > 0 && has_restarted).then_some(How::Itself)
            }
            _ if !(is_new || self.is_up || self.ends.is_empty()) => None,
            Phase::Restarting => Some(How::Itself),
            Phase::Down if self.is_up && has_rebooted => Some(How::Shutdown),
            Phase::Down => Some(match seen.exit_code {
                _ if seen.is_stopped_by_user => How::Stop,
                Some(SIGTERM_CODE) => How::Stop,
                Some(0) if seen.intent.is_service() => How::Stop,
                Some(SIGKILL_CODE) if !self.is_up => How::Unknown,
                _ => How::Itself,
            }),
        }
    }

    /// See [`cairn_protocol::report::Container::ends`].
    pub fn ends(&self, now: Timestamp) -> Vec<ContainerEnd> {
        let is_why_down = |nth: usize| nth + 1 == self.ends.len() && !self.is_up && self.error.is_none();
        let listed = |(nth, end): (usize, &End)| {
            Some(end.told(self.intent)).filter(|it| is_why_down(nth) || (it.is_crash() && is_within(DAY, end.at, now)))
        };
        let refusal = self.error.iter().map(|(error, at)| ContainerEnd {
            cause: Some(cause::CANNOT_START.into()),
            at: Some(*at),
            message: Some(error.clone()),
            ..ContainerEnd::default()
        });
        self.ends.iter().enumerate().filter_map(listed).chain(refusal).collect()
    }

    /// Whether it is not running, and should be. A removal ends that, unless the removal is part of the failure.
    pub fn has_failed(&self) -> bool {
        let Some(end) = self.ends.last().filter(|_| self.error.is_none() || self.removed_at.is_some()) else {
            return self.error.is_some() && self.removed_at.is_none();
        };
        let is_there = self.removed_at.is_none() || end.how == How::Removal || self.intent.is_auto_removed;
        !self.is_up && is_there && !end.told(self.intent).is_meant()
    }

    /// Whether it would be running, if the engine were.
    pub fn needs_engine(&self) -> bool {
        self.is_up || self.ends.last().is_some_and(|end| end.how == How::Shutdown)
    }

    /// Whether it has been made, and has neither run nor been refused.
    pub fn is_unstarted(&self) -> bool {
        self.started_at.is_none() && self.error.is_none() && self.removed_at.is_none()
    }

    /// When it last failed or crashed.
    pub fn failed_at(&self) -> Option<Timestamp> {
        self.ends.last().filter(|end| !end.told(self.intent).is_meant()).map(|end| end.at)
    }

    pub fn is_unhealthy(&self) -> bool {
        self.is_unhealthy
    }

    pub fn mark(&self) -> Mark {
        let last = self.ends.last().filter(|end| end.told(self.intent).is_crash() && self.removed_at.is_none());
        let is_loop = matches!(&self.ends[..], [_, _, .., one, other] if is_within(LOOP_SECONDS, one.at, other.at));
        Mark {
            is_down: self.has_failed() && !(last.is_some() && self.intent.is_restarted() && self.error.is_none()),
            is_unhealthy: self.is_unhealthy,
            crashed_at: last.map(|end| if is_loop { Timestamp::MIN } else { end.at }),
        }
    }
}
