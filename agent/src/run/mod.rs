//! The running agent. One thread samples, one scans, one sends, and one waits at the hub for news. The main one only
//! waits for the end, so that neither a hung request nor a hung collector can delay a clean stop.

mod allowance;
#[cfg(target_os = "linux")]
mod containers;
mod credentials;
mod early;
#[cfg(feature = "manage")]
mod managing;
mod reboot;
mod sampling;
mod scanning;
pub mod schedule;
mod sending;
mod signals;
mod waiting;

use std::sync::{Arc, mpsc};

use cairn_protocol::delivery::RunId;
pub use signals::stop_on_signals;

use self::{
    credentials::Credentials,
    sampling::{LastSent, Shared},
    schedule::Schedule,
    sending::Sender,
};
#[cfg(feature = "manage")]
use crate::manage::update;
use crate::{
    VERSION,
    clock::Moment,
    collect::Collectors,
    hub::Client,
    log,
    settings::{Environment, Settings},
    spool::{Bounds, Spool},
    state::{self, StateDir, Unavailable},
    threads::spawn,
};

/// What the spool may hold where there is no disk to write to: about a day of an ordinary machine.
const SPOOL_MEMORY_BYTES: u64 = 640 << 10;

/// Ends a run from another thread.
pub struct Stopper(mpsc::SyncSender<Ending>);

impl Stopper {
    pub fn stop(&self) {
        let _ = self.0.try_send(Ending::Stopped);
    }
}

enum Ending {
    Stopped,
    SentOnce(Result<(), String>),
    /// The run is handing over to another version of the agent.
    #[cfg(feature = "manage")]
    HandOver,
}

/// `arrange_stop` is handed the means to end the run. The caller is expected to exit when this returns.
pub fn run(
    settings: &Settings,
    environment: &Environment,
    once: bool,
    arrange_stop: impl FnOnce(Stopper) -> Result<(), String>,
) -> Result<(), String> {
    let client = Client::new(settings, environment)?;
    #[cfg(feature = "local-api")]
    crate::local_api::check(&settings.local_api)?;
    let mut credentials = Credentials::read(settings.required_token()?)?;
    let (end, ending) = mpsc::sync_channel(1);
    arrange_stop(Stopper(end.clone()))?;

    let state_dir = lock_state_dir(settings, once)?;
    #[cfg(feature = "manage")]
    if state_dir.is_some() && update::count_start(settings) {
        return update::hand_over(settings, state_dir, &|| ending.try_recv().is_ok());
    }
    #[cfg(feature = "manage")]
    if state_dir.is_some() && settings.manage.allows_anything() {
        crate::manage::control_loop::mend_state(&settings.state_dir);
    }
    // Beside a running agent, `--once` leaves the token's rotation to that agent.
    if let Some(days) = settings.rotate_days.filter(|_| state_dir.is_some() || !once) {
        credentials.rotate_every(days);
    }
    let identity = match &state_dir {
        Some(dir) => dir.identity().inspect_err(|error| log::warn(&format!("cannot keep an identity: {error}"))).ok(),
        None => state::read_identity(&settings.state_dir).ok(),
    };
    let run_id = RunId::from_random(state::random()?);
    let jitter = fastrand::Rng::with_seed(u64::from_ne_bytes(state::random()?));
    let schedule = Schedule::new(settings.sample_seconds, settings.report_seconds, jitter);
    let bounds = Bounds {
        age_ms: i64::from(settings.spool_hours) * 3_600_000,
        disk_bytes: u64::from(settings.spool_mib) << 20,
        memory_bytes: SPOOL_MEMORY_BYTES,
    };
    let spool = Spool::open(state_dir.as_ref().map(StateDir::spool_dir), run_id.clone(), bounds, Moment::now());
    let route = client.route();
    let backlog = if spool.is_empty() { String::new() } else { format!(", with {} samples waiting", spool.len()) };
    log::info(&format!("cairn-agent {VERSION} reports to {}{route}{backlog}", settings.required_hub_url()?));

    let shared = Arc::new(Shared::new(spool, schedule.sample_ms()));
    let Collectors { mut sampler, scanner } = Collectors::warmed_up_after(&settings.collect, &|_scanner| {
        #[cfg(target_os = "linux")]
        _scanner.containers.watch(containers::watch(
            settings,
            identity.as_deref(),
            state_dir.is_some(),
            (!once).then_some(&shared),
        ));
    })?;
    let mut sender = Sender::new(
        client.clone(),
        credentials,
        schedule,
        Arc::clone(&shared),
        scanner,
        run_id.clone(),
        identity.clone(),
    )?;
    #[cfg(feature = "manage")]
    let manager = managing::attach(settings, identity.as_deref().filter(|_| state_dir.is_some()), &shared, &mut sender);
    sender.scan();
    let first_beat = shared.take_sample(&mut sampler);
    #[cfg(feature = "local-api")]
    let listening = managing::listen(settings, identity.as_deref().filter(|_| !once), &shared, &sender)?;
    if once {
        #[cfg(feature = "manage")]
        let work = move || managing::run_once(sender, manager);
        #[cfg(not(feature = "manage"))]
        let mut work = move || Ending::SentOnce(sender.send_once());
        spawn("sender", Box::new(move || drop(end.send(work()))))?;
    } else {
        #[cfg(feature = "manage")]
        manager.map_or(Ok(()), |manager| manager.keep_working(move || drop(end.send(Ending::HandOver))))?;
        let shared = Arc::clone(&shared);
        spawn("sampler", Box::new(move || shared.keep_sampling(&mut sampler, first_beat)))?;
        spawn("sender", Box::new(move || sender.keep_sending()))?;
    }

    let first = ending.recv().unwrap_or(Ending::Stopped);
    #[cfg(feature = "local-api")]
    drop(listening);
    #[cfg(feature = "manage")]
    crate::manage::wind_down();
    let last_sent = save_spool(&shared);
    match first {
        #[cfg(feature = "manage")]
        Ending::HandOver => update::hand_over(settings, state_dir, &|| ending.try_recv().is_ok()),
        Ending::SentOnce(verdict) => verdict,
        Ending::Stopped if once => Err("stopped before the report was finished".into()),
        Ending::Stopped => {
            if let Some(last_sent) = last_sent {
                reboot::announce(&settings.collect.root, client, run_id, last_sent);
            }
            Ok(())
        }
    }
}

/// Does `work` on a thread of its own, and returns when it ends or a signal asks the process to stop. A container's
/// first process would otherwise ignore that signal.
#[cfg(feature = "manage")]
pub fn until_stopped(work: Box<dyn FnOnce() + Send>) -> Result<(), String> {
    let (end, ending) = mpsc::sync_channel(1);
    stop_on_signals(Stopper(end.clone()))?;
    let work = move || {
        work();
        Stopper(end).stop();
    };
    spawn("work", Box::new(work))?;
    let _ = ending.recv();
    Ok(())
}

/// Locks the state directory. Monitoring matters most when a disk is failing, so only another running agent is a reason
/// not to start.
fn lock_state_dir(settings: &Settings, once: bool) -> Result<Option<StateDir>, String> {
    let path = settings.state_dir.display();
    match StateDir::lock(&settings.state_dir) {
        Ok(dir) => return Ok(Some(dir)),
        Err(Unavailable::InUse) if once => {
            log::info(&format!("another agent is using {path}; leaving its spool alone"))
        }
        Err(Unavailable::InUse) => {
            return Err(format!("another agent is using {path}: stop it, or give this one its own state_dir"));
        }
        Err(Unavailable::Unusable(error)) => {
            log::warn(&format!("cannot use the state directory {path}: {error}; samples stay in memory"));
        }
    }
    Ok(None)
}

/// After this the sender begins no request. Returns its last.
fn save_spool(shared: &Shared) -> Option<LastSent> {
    let mut state = shared.lock();
    let last_sent = state.last_sent.take();
    match (state.spool.flush(Moment::now()), state.spool.len()) {
        (0, 0) => {}
        (0, kept) => log::info(&format!("unsent samples kept for the next run: {kept}")),
        (lost, _) => log::warn(&format!("unsent samples lost for want of a disk to keep them on: {lost}")),
    }
    // Keep the lock for good. The other threads live until the process exits, and must not touch the spool once the
    // directory is unlocked.
    std::mem::forget(state);
    last_sent
}
