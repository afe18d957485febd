//! Raises `sweep_failing` and `store_failing`. Other alerts need the store and the sweep, so these two are decided in
//! memory and sent straight to the channels.
//!
//! While the store works, their states and undelivered notices are also kept in the first shard. There pages and other instances see them, and
//! a process that has just started goes on from them.

use std::{
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use cairn_model::alerts::{Kind, rule::Applicable};
use cairn_protocol::Timestamp;
use cairn_store::{StoreError, StoreResult, format, probe};
use tokio::time::{Instant, sleep, timeout};

use super::part::Part;
use crate::{
    monitor::{
        alerts::{
            evaluate,
            readings::{Reading, ReadingSet},
            silences,
            state::{AlertState, AlertStates, Evaluation, Outbox},
        },
        fleet::{
            self,
            health::{self, Known, is_watched},
        },
        notify::direct::{self, Unsent},
    },
    platform::{Hub, heartbeat},
};

const LOOK_EVERY: Duration = Duration::from_secs(5);
const CHANNELS_READ_EVERY: Duration = Duration::from_secs(300);
/// The store may hang, and that must not keep this from telling so.
const STORE_TIMEOUT: Duration = Duration::from_secs(4);
/// For a failure that the probe does not meet, as when only one folder cannot be written: it is over once it has not
/// come again for this long.
const QUIET_SECONDS: i64 = 300;
/// Sweeps that run elsewhere have stopped if none has begun for this long.
const STOPPED_SECONDS: i64 = 600;

#[derive(Default)]
struct Watch {
    state: tokio::sync::Mutex<State>,
    /// Whether the last sweep saw one of these alerts in the store.
    is_stored: AtomicBool,
    sweep_ended_at: Mutex<Option<Instant>>,
    channels_read_at: Mutex<Option<Instant>>,
}

#[derive(Default)]
struct State {
    alerts: AlertStates,
    /// The alerts that have ended, if the store lacks some of what is here.
    unsaved: Option<Outbox>,
    unsent: Unsent,
    /// The last failure that the probe did not meet, and its time.
    unconfirmed: Option<(Timestamp, StoreError)>,
}

/// How a sweep went.
struct Verdict {
    part: Part,
    /// What is wrong, as a sentence.
    trouble: Option<String>,
}

/// Takes note of how a sweep ended.
pub async fn note_sweep<T>(hub: &Hub, part: Part, outcome: &StoreResult<T>) {
    *hub.memory::<Watch>().sweep_ended_at.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    let trouble = outcome.as_ref().err().map(|error| format!("The sweep fails, so alerts may be missed: {error}"));
    look(hub, Some(Verdict { part, trouble })).await;
    hub.memory::<Known>().expire();
}

/// Tells of the store's failures since the last look. With none, it makes no request.
pub async fn look_at_store(hub: &Hub) {
    look(hub, None).await;
}

/// Call it with the first shard's alerts.
pub(super) fn note_stored(hub: &Hub, alerts: &fleet::HostlessAlerts) {
    let is_open = alerts.states.values().any(|state| is_watched(state.kind) && !state.is_clear());
    let is_stored = is_open || !alerts.undelivered.is_empty();
    hub.memory::<Watch>().is_stored.store(is_stored, Ordering::Relaxed);
}

/// Reads the channels every few minutes, so that they are in memory when the store fails.
pub async fn keep_channels_at_hand(hub: &Hub) {
    let watch = hub.memory::<Watch>();
    let read_at = || watch.channels_read_at.lock().unwrap_or_else(PoisonError::into_inner);
    let is_due = read_at().is_none_or(|at| at.elapsed() >= CHANNELS_READ_EVERY);
    if is_due {
        *read_at() = Some(Instant::now());
        drop(within(direct::has_any_channel(hub)).await);
    }
}

/// Watches a server for ever, apart from its sweeps, so that it notices when they hang. `every` is the time between
/// them, or `None` if they run elsewhere.
pub async fn keep(hub: impl Fn() -> Arc<Hub>, every: Option<Duration>) {
    let (mut ended_at, mut asked_at) = (Instant::now(), Instant::now());
    loop {
        let hub = hub();
        keep_channels_at_hand(&hub).await;
        sleep(LOOK_EVERY).await;
        let has_stopped = match every {
            Some(every) => {
                let last = *hub.memory::<Watch>().sweep_ended_at.lock().unwrap_or_else(PoisonError::into_inner);
                ended_at = last.unwrap_or(ended_at);
                ended_at.elapsed() > (3 * every).max(Duration::from_secs(60))
            }
            None if ended_at.elapsed().as_secs() > STOPPED_SECONDS.unsigned_abs()
                && asked_at.elapsed().as_secs() >= 60 =>
            {
                asked_at = Instant::now();
                let is_old = |at: Timestamp| hub.clock.now().seconds_since(at) > STOPPED_SECONDS;
                within(heartbeat::last_sweep(&hub)).await.is_ok_and(|at| at.is_none_or(is_old))
            }
            None => false,
        };
        let trouble = Some("Sweeps have stopped, or hang, so no alert is raised or sent".to_owned());
        look(&hub, has_stopped.then_some(Verdict { part: Part::WHOLE, trouble })).await;
    }
}

async fn look(hub: &Hub, verdict: Option<Verdict>) {
    let watch = hub.memory::<Watch>();
    let mut state = watch.state.lock().await;
    let (failure, now) = (hub.records.take_failure(), hub.clock.now());
    // Only the first part reads the first shard, so another cannot know that an earlier process left an alert there.
    let may_change_sweeps = verdict.as_ref().is_some_and(|verdict| {
        verdict.trouble.is_some()
            || state.is_running(Kind::SweepFailing)
            || watch.is_stored.load(Ordering::Relaxed)
            || !verdict.part.is_first()
    });
    let has_work = state.is_running(Kind::StoreFailing) || state.unsaved.is_some() || state.unsent.is_due(now);
    if failure.is_none() && !may_change_sweeps && !has_work {
        return;
    }

    if state.unsaved.is_none()
        && let Ok(stored) = within(fleet::hostless(hub)).await
    {
        state.alerts = stored.states.into_iter().filter(|(_, state)| is_watched(state.kind)).collect();
        state.unsent.by_channel = stored.undelivered;
    }
    let must_probe = failure.is_some() || state.is_running(Kind::StoreFailing);
    let probed = if must_probe { within(probe::prove_room(hub.records.store())).await } else { Ok(()) };
    let can_write = probed.is_ok();
    let store_trouble = state.store_trouble(failure, probed, now);
    let silences = within(silences::read(hub)).await.unwrap_or_default();

    let (settings, mut out) = (hub.settings.last().unwrap_or_default(), Outbox::default());
    let (before, rules) = (state.alerts.clone(), Applicable::to(None, &[], &settings.alert_rules));
    let mut eval = Evaluation { host: None, settings: &settings, now, out: &mut out };
    evaluate::apply_rules(
        &mut state.alerts,
        readings(store_trouble, verdict),
        (now, &|_| Vec::new()),
        &rules,
        &mut eval,
    );
    evaluate::tick(&mut state.alerts, false, &[], &rules, &silences, &mut eval);
    // A reading that changes nothing is not worth a write.
    for (key, alert) in &mut state.alerts {
        alert.read_at = before.get(key).map_or(now, |earlier| earlier.read_at);
    }
    if state.alerts != before {
        state.unsaved.get_or_insert_default().ended.extend(out.ended);
    }
    state.show(hub);
    let undelivered = state.unsent.by_channel.clone();
    if !state.unsent.send(hub, &out.notices).await && !out.notices.is_empty() {
        // They go the usual way, once the store works.
        state.unsaved.get_or_insert_default().notices.extend(out.notices);
    }
    if state.unsent.by_channel != undelivered {
        state.unsaved.get_or_insert_default();
    }
    if can_write
        && let Some(unsaved) = &state.unsaved
        && within(save(hub, &state, unsaved)).await.is_ok()
    {
        state.unsaved = None;
        state.show(hub);
    }
}

impl State {
    /// Whether an alert of this kind is open, or on its way to being raised.
    fn is_running(&self, kind: Kind) -> bool {
        self.alerts.values().any(|state| state.kind == kind && !AlertState::is_clear(state))
    }

    /// What is wrong with the store, given the last failure that a request met and how the probe went.
    fn store_trouble(
        &mut self,
        failure: Option<StoreError>,
        probed: StoreResult<()>,
        now: Timestamp,
    ) -> Option<StoreError> {
        if let Err(error) = probed {
            self.unconfirmed = None;
            return Some(error);
        }
        // If the probe failed until now, a request's failure is from before the store recovered.
        let has_recovered = self.is_running(Kind::StoreFailing) && self.unconfirmed.is_none();
        if let Some(error) = failure.filter(|error| error.is_lasting() && !has_recovered) {
            self.unconfirmed = Some((now, error));
        }
        self.unconfirmed.take_if(|(at, _)| now.seconds_since(*at).abs() >= QUIET_SECONDS);
        self.unconfirmed.clone().map(|(_, error)| error)
    }

    fn show(&self, hub: &Hub) {
        let known = hub.memory::<Known>();
        known.set_unsaved(self.unsaved.as_ref().map(|_| self.alerts.clone()));
        known.expire();
    }
}

fn readings(store: Option<StoreError>, verdict: Option<Verdict>) -> Vec<ReadingSet> {
    let set = |kind, subject: Option<String>, trouble: Option<String>, recovery: &str, is_complete| {
        let value = Some(f64::from(trouble.is_some()));
        let reading = Reading::figure(subject.as_deref(), value, |_| trouble.unwrap_or_else(|| recovery.into()));
        ReadingSet { kind, readings: vec![reading, Reading::of_the_rest("works again")], is_complete }
    };
    // A sweep cannot work without the store, and one message is enough.
    let sweep =
        verdict.filter(|verdict| verdict.trouble.is_none() || store.is_none()).map(|Verdict { part, trouble }| {
            let is_all_well = part.share().is_none() && trouble.is_none();
            set(Kind::SweepFailing, part.share(), trouble, "The sweep works again", is_all_well)
        });
    let store = set(Kind::StoreFailing, None, store.as_ref().map(health::of_store), "The store works again", true);
    [store].into_iter().chain(sweep).collect()
}

async fn save(hub: &Hub, state: &State, unsaved: &Outbox) -> StoreResult<()> {
    // Nothing may be written into a store that an import is filling.
    if matches!(format::read(hub.records.store()).await, Ok(None) | Err(format::FormatError::Unfinished)) {
        return Err(StoreError::Unavailable("the store is being replaced".into()));
    }
    let replace = |shard: &mut fleet::Shard| {
        let before = shard.hostless.clone();
        shard.hostless.states.retain(|_, state| !is_watched(state.kind));
        shard.hostless.states.extend(state.alerts.clone());
        shard.hostless.undelivered.clone_from(&state.unsent.by_channel);
        shard.unsent.extend(unsaved.clone());
        shard.hostless != before || !unsaved.is_empty()
    };
    fleet::edit_first_shard(hub, replace).await
}

async fn within<T>(request: impl Future<Output = StoreResult<T>>) -> StoreResult<T> {
    let late = |_| StoreError::Unavailable(format!("no answer within {} s", STORE_TIMEOUT.as_secs()));
    timeout(STORE_TIMEOUT, request).await.map_err(late)?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_that_the_probe_does_not_meet_counts_only_if_it_is_of_a_lasting_kind() {
        let (mut state, at) = (State::default(), Timestamp::from_seconds);
        assert!(state.store_trouble(Some(StoreError::Unavailable("reset".into())), Ok(()), at(0)).is_none());
        assert!(state.store_trouble(Some(StoreError::Denied("heads".into())), Ok(()), at(0)).is_some());
        assert!(state.store_trouble(None, Ok(()), at(QUIET_SECONDS - 1)).is_some());
        assert!(state.store_trouble(None, Ok(()), at(QUIET_SECONDS)).is_none());
        assert!(state.store_trouble(None, Err(StoreError::Full("data".into())), at(400)).is_some());
    }
}
