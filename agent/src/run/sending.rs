//! The thread that talks to the hub. It does what the schedule says, and tells the schedule how that went.

use std::sync::Arc;

use cairn_protocol::{
    delivery::{Directives, RunId},
    report::Report,
    series,
};

use super::{
    credentials::Credentials,
    early::{Cause, ChangeDetector, Facts},
    sampling::{LastSent, Shared},
    scanning::Scans,
    schedule::{Remedy, Request, Schedule},
    waiting::Waiter,
};
use crate::{
    clock::{self, Moment, sleep_ms, steady_ms},
    collect::{self, Scanner},
    hub::{Client, Delivery, Fault, FaultKind},
    log::{self, WarnOnce},
    spool::Payload,
};

/// While the token is refused, its file is looked at this often.
const TOKEN_CHECK_MS: i64 = 1000;
/// The longest back-off, with room to spare: a scan's figures must last until the next scan.
const SCAN_GRACE_MS: i64 = 360_000;
/// During a scan, the sender looks this often whether the hub has news, and gives the poll for it this long.
const LOOK_FOR_NEWS_MS: i64 = 50;
const POLL_IN_SCAN_MS: i64 = 3000;

pub struct Sender {
    pub client: Client,
    #[cfg(feature = "manage")]
    pub mailbox: Option<Arc<crate::manage::mailbox::Mailbox>>,
    credentials: Credentials,
    schedule: Schedule,
    shared: Arc<Shared>,
    scans: Scans,
    scan: Report,
    scanned_at: Option<i64>,
    detector: ChangeDetector,
    /// Something has changed, and no scan can begin to see what.
    has_unseen_change: bool,
    /// The next report that is accepted tells of a change on the host.
    tells_of_change: bool,
    /// `None` until the hub has given a ticket.
    waiter: Option<Arc<Waiter>>,
    run_id: RunId,
    identity: Option<String>,
    report_seq: u64,
    /// False for `run --once`, which reports as often as it is started.
    sets_the_pace: bool,
    is_announced: bool,
    outage: WarnOnce,
    refusal: WarnOnce,
}

impl Sender {
    pub fn new(
        client: Client,
        credentials: Credentials,
        schedule: Schedule,
        shared: Arc<Shared>,
        mut scanner: Scanner,
        run_id: RunId,
        identity: Option<String>,
    ) -> Result<Self, String> {
        Ok(Self {
            client,
            #[cfg(feature = "manage")]
            mailbox: None,
            credentials,
            schedule,
            shared,
            scan: Report { host: scanner.host_name(), ..Report::default() },
            scans: Scans::start(Box::new(move || scanner.scan()))?,
            scanned_at: None,
            detector: ChangeDetector::new(),
            has_unseen_change: false,
            tells_of_change: false,
            waiter: None,
            run_id,
            identity,
            report_seq: 0,
            sets_the_pace: false,
            is_announced: false,
            outage: WarnOnce::default(),
            refusal: WarnOnce::default(),
        })
    }

    pub fn keep_sending(mut self) -> ! {
        self.sets_the_pace = true;
        loop {
            self.take_wishes();
            let now = steady_ms();
            let (request, at) = self.schedule.next(now);
            if at <= now {
                match self.perform(request) {
                    Ok(()) => self.credentials.rotate_if_due(&self.client, steady_ms()),
                    Err((fault, Remedy::Wait)) => {
                        self.outage.raise(format!("{}. Sampling goes on, and the agent will try again", fault.message));
                    }
                    Err(_) => {}
                }
            } else if self.credentials.is_refused {
                sleep_ms((at - now).min(TOKEN_CHECK_MS));
                if self.credentials.refresh() {
                    self.schedule.retry_now();
                }
            } else if let Some(cause) = self.cause_to_report(now) {
                self.tells_of_change |= cause == Cause::Change;
                self.scan_afresh();
                self.schedule.report_soon();
            } else {
                self.shared.wait_for_news(at - now);
            }
        }
    }

    fn take_wishes(&mut self) {
        if let Some(scan) = self.scans.late_result(0) {
            self.keep_scan(scan, steady_ms());
            self.schedule.report_soon();
        }
        let wishes = std::mem::take(&mut self.shared.lock().wishes);
        self.has_unseen_change |= wishes.report;
        if !self.scans.is_overdue() && std::mem::take(&mut self.has_unseen_change) {
            self.schedule.note_change();
        }
        if wishes.status_report {
            self.scan_afresh();
            self.schedule.report_soon();
        }
        if wishes.poll {
            self.schedule.poll_now();
        }
    }

    fn cause_to_report(&mut self, now: i64) -> Option<Cause> {
        if !self.schedule.is_open_to_news() {
            return None;
        }
        let facts = Facts::of(&self.shared.lock().latest, &self.scan);
        self.detector.calls_for_report(&facts, self.schedule.thresholds(), self.schedule.report_ms(), now)
    }

    /// Sends one report and then any backlog, and retries nothing. Succeeds if the hub accepted the machine's state.
    pub fn send_once(&mut self) -> Result<(), String> {
        let mut verdict = Ok(());
        let mut next = Some(Request::Report);
        while let Some(request) = next {
            match self.perform(request) {
                outcome if request.has_state() => verdict = outcome.map_err(|(fault, _)| fault.message),
                Err((fault, Remedy::Wait)) if verdict.is_ok() => {
                    log::warn(&format!("{}; older samples wait for the next run", fault.message));
                }
                _ => {}
            }
            next = self.schedule.follow_up();
            if next.is_some() {
                let now = steady_ms();
                sleep_ms(self.schedule.next(now).1 - now);
            }
        }
        verdict.map(|()| self.credentials.rotate_if_due(&self.client, steady_ms()))
    }

    /// Makes the next report scan again, however recent the last scan is.
    pub fn scan_afresh(&mut self) {
        self.scanned_at = None;
    }

    /// Runs the costly collectors, unless they ran within their interval, as they have when a report is retried.
    pub fn scan(&mut self) {
        let now = steady_ms();
        if self.scanned_at.is_some_and(|at| now - at < self.schedule.scan_ms() * 3 / 4) {
            return;
        }
        let scan = self.await_scan().unwrap_or_else(|| {
            let mut bare = Report { host: self.scan.host.take(), os: self.scan.os.take(), ..Report::default() };
            bare.note_problem("scan", "no answer in time from the processes, temperatures, units or containers");
            bare
        });
        self.keep_scan(scan, now);
    }

    /// A scan can take seconds, for which no command should wait.
    fn await_scan(&mut self) -> Option<Report> {
        if self.scans.is_overdue() {
            return None;
        }
        let deadline = steady_ms() + self.schedule.scan_patience_ms();
        let mut scan = self.scans.run(LOOK_FOR_NEWS_MS);
        while scan.is_none() && steady_ms() < deadline {
            let is_wished = std::mem::take(&mut self.shared.lock().wishes.poll);
            if self.schedule.take_news() || is_wished {
                // The request that this scan is for brings the directives, and the orders too if this fails.
                let _ = self.poll(&self.client.hurried(POLL_IN_SCAN_MS), true);
            }
            scan = self.scans.late_result(LOOK_FOR_NEWS_MS);
        }
        scan
    }

    fn keep_scan(&mut self, scan: Report, now: i64) {
        let report_ms = self.schedule.report_ms();
        (self.scan, self.scanned_at) = (scan, Some(now));
        let mut state = self.shared.lock();
        state.temperatures.clone_from(&self.scan.temperatures);
        state.containers = series::containers_with_history(&self.scan).cloned().collect();
        state.scan_expires_ms = now + 2 * report_ms + SCAN_GRACE_MS;
    }

    fn perform(&mut self, request: Request) -> Result<(), (Fault, Remedy)> {
        self.credentials.refresh();
        let started_at = steady_ms();
        let mut payload = Payload::default();
        let outcome = match request {
            Request::Poll => {
                let is_extra = self.schedule.is_poll_extra();
                if !is_extra {
                    self.scan();
                }
                self.poll(&self.client_for(request), is_extra).map(|directives| (directives, false))
            }
            _ => self.report(request, &mut payload),
        };
        self.credentials.is_refused = outcome.as_ref().is_err_and(|fault| fault.kind == FaultKind::Credentials);
        match outcome {
            Ok((directives, has_backlog)) => {
                self.schedule.accepted(request, started_at, directives, has_backlog);
                if request.has_state() && std::mem::take(&mut self.tells_of_change) {
                    self.schedule.confirm_later(steady_ms());
                }
                self.shared.set_sample_ms(self.schedule.sample_ms());
                self.shared.lock().hub_is_away = false;
                if self.outage.clear() {
                    log::info("the hub is answering again");
                }
                if request == Request::Report {
                    self.refusal.clear();
                }
                Ok(())
            }
            Err(fault) => {
                let remedy = self.schedule.failed(request, payload.count(), &fault, steady_ms());
                match remedy {
                    Remedy::Wait => self.shared.lock().hub_is_away = true,
                    Remedy::SendLess if request != Request::StateAlone => {}
                    Remedy::SendLess => self.refusal.raise(format!("the state was refused: {}", fault.message)),
                    Remedy::DropSample => {
                        self.refusal.raise(format!("dropping a sample that was refused: {}", fault.message));
                        self.shared.lock().spool.settle(&payload.ranges());
                    }
                }
                Err((fault, remedy))
            }
        }
    }

    fn client_for(&self, request: Request) -> Client {
        let patience_ms = self.schedule.patience_ms(request).filter(|_| self.sets_the_pace);
        self.client.hurried(patience_ms.unwrap_or(i64::MAX))
    }

    #[cfg_attr(not(feature = "manage"), expect(unused_variables))]
    fn poll(&mut self, client: &Client, is_extra: bool) -> Result<Directives, Fault> {
        let poll = client.poll(&self.credentials.token, self.scan.host.as_deref())?;
        #[cfg(feature = "manage")]
        self.pass_on(&poll.host, poll.orders, poll.ticket.is_some(), is_extra);
        self.wait_with(poll.ticket);
        Ok(poll.directives)
    }

    #[cfg(feature = "manage")]
    fn pass_on(&mut self, host: &str, orders: Option<cairn_protocol::orders::Orders>, can_wait: bool, is_extra: bool) {
        let Some(mailbox) = &self.mailbox else { return };
        if !can_wait && orders.as_ref().is_some_and(|orders| !orders.commands.is_empty()) {
            self.schedule.hurry_polls(steady_ms());
        }
        match is_extra {
            true => mailbox.deliver_if_new(host.into(), orders, &self.credentials.token),
            false => mailbox.deliver(host.into(), orders, &self.credentials.token),
        }
    }

    fn wait_with(&mut self, ticket: Option<String>) {
        let Some(ticket) = ticket.filter(|_| self.sets_the_pace) else { return };
        if self.waiter.is_none() {
            self.waiter = Waiter::start(self.client.clone(), Arc::clone(&self.shared)).ok();
        }
        if let Some(waiter) = &self.waiter {
            waiter.renew(ticket);
        }
    }

    /// Returns the hub's directives, and whether a backlog request should follow.
    fn report(&mut self, request: Request, payload: &mut Payload) -> Result<(Directives, bool), Fault> {
        let report = if request.has_state() {
            let is_for_change = self.schedule.take_change(steady_ms());
            self.tells_of_change |= is_for_change;
            if is_for_change || self.schedule.is_confirming(steady_ms()) {
                self.scan_afresh();
            }
            self.scan();
            let latest = self.shared.lock().latest.clone();
            let report = collect::combine(latest, self.scan.clone(), self.identity.clone());
            #[cfg(feature = "manage")]
            let report = self.mailbox.iter().fold(report, |report, mailbox| mailbox.add_status_to(report));
            report
        } else {
            Report { host: self.scan.host.clone(), ..Report::default() }
        };
        let max_samples = if request.has_samples() { self.schedule.max_samples() } else { 0 };
        self.report_seq += 1;
        let interval = self.sets_the_pace.then(|| self.schedule.interval());
        let (token, host) = (self.credentials.token.clone(), report.host.clone());
        let mut state = self.shared.lock();
        *payload = state.spool.payload(max_samples, Moment::now());
        state.last_sent = Some(LastSent { token, host, report_seq: self.report_seq, interval });
        drop(state);
        let delivery = Delivery {
            run_id: &self.run_id,
            report_seq: self.report_seq,
            sent_at: clock::now(),
            batches: &payload.batches,
            interval,
            rebooting: false,
        };
        let receipt = self.client_for(request).report(&self.credentials.token, &report, &delivery)?;
        #[cfg(feature = "manage")]
        self.pass_on(&receipt.host, receipt.orders, receipt.ticket.is_some(), false);
        self.wait_with(receipt.ticket);
        if request.has_state() {
            self.detector.told(Facts::of(&report, &report));
        }

        if !std::mem::replace(&mut self.is_announced, true) {
            log::info(&format!("the hub accepted a report for {:.200}", receipt.host));
        }
        let spool = &mut self.shared.lock().spool;
        let (stored, discarded) = (spool.settle(&receipt.stored), spool.settle(&receipt.discarded));
        if discarded > 0 {
            let cause = receipt.discarded_because.as_deref().unwrap_or("it did not say why");
            log::warn(&format!("the hub discarded {discarded} samples: {cause:.300}"));
        }
        // A hub that settles nothing would be sent the same samples again and again.
        let is_progress = stored + discarded > 0 || !request.has_samples();
        Ok((receipt.directives, payload.is_partial && is_progress))
    }
}
