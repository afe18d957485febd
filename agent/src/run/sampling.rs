//! The thread that takes samples, and what it shares with the one that sends them. It never waits for the network.

use std::{
    sync::{Condvar, Mutex, MutexGuard},
    time::Duration,
};

use cairn_protocol::{
    delivery::ReportInterval,
    report::{Container, Report, Temperature},
    series,
    token::Token,
};

use crate::{
    clock::{Moment, steady_ms},
    collect::Sampler,
    spool::Spool,
    threads::lock,
};

pub struct Shared {
    state: Mutex<SharedState>,
    interval_changed: Condvar,
    sampled: Condvar,
}

pub struct SharedState {
    pub spool: Spool,
    /// The newest sample, in full.
    pub latest: Report,
    pub hub_is_away: bool,
    /// These come from the last scan. They are too costly to read for each sample, which repeats them instead.
    pub temperatures: Option<Vec<Temperature>>,
    /// The containers that have series.
    pub containers: Vec<Container>,
    pub scan_expires_ms: i64,
    pub wishes: Wishes,
    pub last_sent: Option<LastSent>,
    sample_ms: i64,
}

/// What other threads have asked of the sender since it last looked.
#[derive(Default, PartialEq)]
pub struct Wishes {
    pub report: bool,
    pub status_report: bool,
    pub poll: bool,
}

/// Enough of the sender's last request for another thread to send one after it.
pub struct LastSent {
    pub token: Token,
    pub host: Option<String>,
    pub report_seq: u64,
    pub interval: Option<ReportInterval>,
}

impl Shared {
    pub fn new(spool: Spool, sample_ms: i64) -> Self {
        let state = SharedState {
            spool,
            latest: Report::default(),
            hub_is_away: false,
            temperatures: None,
            containers: Vec::new(),
            scan_expires_ms: 0,
            wishes: Wishes::default(),
            last_sent: None,
            sample_ms,
        };
        Self { state: Mutex::new(state), interval_changed: Condvar::new(), sampled: Condvar::new() }
    }

    /// Never hold this across a request or a collector.
    pub fn lock(&self) -> MutexGuard<'_, SharedState> {
        lock(&self.state)
    }

    pub fn set_sample_ms(&self, sample_ms: i64) {
        if std::mem::replace(&mut self.lock().sample_ms, sample_ms) != sample_ms {
            self.interval_changed.notify_all();
        }
    }

    /// Returns the steady time of the sample.
    pub fn take_sample(&self, sampler: &mut Sampler) -> i64 {
        let now = Moment::now();
        let mut sample = sampler.sample(now);
        let mut state = self.lock();
        if now.steady_ms < state.scan_expires_ms {
            sample.temperatures.clone_from(&state.temperatures);
            sample.containers = Some(state.containers.clone());
        }
        let hub_is_away = state.hub_is_away;
        state.spool.push(&series::values_of(&sample), now, hub_is_away);
        state.latest = sample;
        drop(state);
        self.sampled.notify_all();
        now.steady_ms
    }

    /// Something has changed on the host. Ask as often as it does: the sender spaces the reports, and one always
    /// follows the last call.
    #[cfg(target_os = "linux")]
    pub fn ask_for_report(&self) {
        self.wish(|wishes| wishes.report = true);
    }

    /// The agent has done what it was told to, and someone may be waiting to see that.
    #[cfg(feature = "manage")]
    pub fn ask_for_status_report(&self) {
        self.wish(|wishes| wishes.status_report = true);
    }

    pub fn ask_for_poll(&self) {
        self.wish(|wishes| wishes.poll = true);
    }

    fn wish(&self, add: fn(&mut Wishes)) {
        add(&mut self.lock().wishes);
        self.sampled.notify_all();
    }

    /// Returns at the next sample, when there is a wish, or after this long.
    pub fn wait_for_news(&self, millis: i64) {
        let state = self.lock();
        if state.wishes == Wishes::default() {
            drop(self.sampled.wait_timeout(state, Duration::from_millis(millis.try_into().unwrap_or(0))));
        }
    }

    pub fn keep_sampling(&self, sampler: &mut Sampler, mut last_beat: i64) -> ! {
        loop {
            let state = self.lock();
            let now = steady_ms();
            match next_beat(last_beat, state.sample_ms, now) {
                beat if beat > now => {
                    drop(self.interval_changed.wait_timeout(state, Duration::from_millis(beat.abs_diff(now))));
                }
                beat => {
                    drop(state);
                    self.take_sample(sampler);
                    last_beat = beat;
                }
            }
        }
    }
}

/// When the next sample is due. It is counted from when the last was due, so samples do not drift. After a suspend the
/// count starts afresh, since a burst of samples could not fill the gap.
fn next_beat(last_beat: i64, interval_ms: i64, now: i64) -> i64 {
    let beat = last_beat + interval_ms;
    if now - beat >= interval_ms { now } else { beat }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_sample_keeps_the_beat_and_a_long_pause_restarts_it() {
        assert_eq!(next_beat(0, 1000, 400), 1000);
        assert_eq!(next_beat(0, 1000, 1400), 1000);
        assert_eq!(next_beat(0, 1000, 60_500), 60_500);
    }
}
