//! The state machine of one alert: raised, escalated, flapping, acknowledged and ended, with the notices for each.

use std::collections::BTreeMap;

use cairn_model::{
    HostId, Settings,
    alerts::{Event, Kind, Notice, Severity},
    keyring::Sealed,
};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{
    levels::Streak,
    view::{Acknowledgement, AlertView},
};

/// By [`AlertState::key`].
pub type AlertStates = BTreeMap<String, AlertState>;

/// The state of one kind and subject. It exists only while a duration is running, an alert is open, or a recent alert
/// still counts towards flapping.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlertState {
    pub kind: Kind,
    pub subject: Option<String>,
    pub(super) streak: Streak,
    /// When a report last had a reading for it.
    pub read_at: Timestamp,
    /// When it was raised within the flap window.
    raises: Vec<Timestamp>,
    /// The worst kind and severity that the previous alert reached.
    last_worst: Option<(Kind, Severity)>,
    alert: Option<Alert>,
    /// For the alert that stands for the subjects beyond the limit: how many they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    left_out: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Alert {
    id: String,
    #[serde(rename = "trouble")]
    finding: Finding,
    worst: (Kind, Severity),
    raised_at: Timestamp,
    flapping: Option<Flapping>,
    acknowledged: Option<Acknowledgement>,
    /// The notice to send as soon as nothing holds it back.
    due: Option<Event>,
    announced: Vec<(Kind, Severity)>,
    notices: u32,
    #[serde(rename = "told_at")]
    notified_at: Option<Timestamp>,
    /// It is kept only until the notice that is due has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    log: Option<Sealed>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Flapping {
    is_well: bool,
    since: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub kind: Kind,
    pub severity: Severity,
    pub since: Timestamp,
    pub value: Option<f64>,
    pub summary: String,
    /// See [`Notice::details`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub details: Vec<String>,
}

/// Notices and ended alerts. They are committed with the change that caused them, and passed on afterwards.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outbox {
    pub notices: Vec<Notice>,
    pub ended: Vec<AlertView>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.notices.is_empty() && self.ended.is_empty()
    }

    pub fn extend(&mut self, more: Self) {
        self.notices.extend(more.notices);
        self.ended.extend(more.ended);
    }
}

/// The context for evaluating one host's alerts, or the alerts that have no host.
pub struct Evaluation<'a> {
    pub host: Option<&'a HostId>,
    pub settings: &'a Settings,
    pub now: Timestamp,
    pub out: &'a mut Outbox,
}

impl AlertState {
    pub fn key(kind: Kind, subject: Option<&str>) -> String {
        format!("{}:{}", kind.name(), subject.unwrap_or_default())
    }

    pub fn new(kind: Kind, subject: Option<String>) -> Self {
        let (streak, read_at) = Default::default();
        Self { kind, subject, streak, read_at, raises: Vec::new(), last_worst: None, alert: None, left_out: None }
    }

    /// What is wrong now. `None` also for a flapping alert that is open but well for the moment.
    pub fn finding(&self) -> Option<&Finding> {
        self.alert.as_ref().filter(|alert| !alert.is_well()).map(|alert| &alert.finding)
    }

    /// The kind and severity of its open alert.
    pub fn open_alert(&self) -> Option<(Kind, Severity)> {
        self.alert.as_ref().map(|alert| (alert.finding.kind, alert.finding.severity))
    }

    /// No alert is open, and no duration is running.
    pub fn is_clear(&self) -> bool {
        self.alert.is_none() && self.streak == Streak::default()
    }

    pub fn is_idle(&self) -> bool {
        self.is_clear() && self.raises.is_empty()
    }

    /// Raises the alert, or updates it if it is open.
    pub fn fire(&mut self, finding: Finding, eval: &Evaluation) {
        let Some(alert) = &mut self.alert else { return self.raise(finding, eval) };
        if alert.is_well() {
            alert.flapping = Some(Flapping { is_well: false, since: eval.now });
        }
        if finding.severity > alert.worst.1 {
            alert.worst = (finding.kind, finding.severity);
        }
        if finding.severity > alert.finding.severity && !alert.has_announced(finding.severity) {
            alert.acknowledged = None;
        }
        alert.finding = Finding { since: alert.finding.since, ..finding };
    }

    /// Gives a container's last log lines to the notice that is due, if one is.
    pub(super) fn attach(&mut self, log: Option<Sealed>) {
        if let Some(alert) = self.alert.as_mut().filter(|alert| alert.due.is_some()) {
            alert.log = log;
        }
    }

    /// Notes how many subjects are beyond the limit, of which some were `displaced` just now and have been told of. Any
    /// other that is new is news.
    pub(super) fn count_left_out(&mut self, count: usize, displaced: usize) {
        let has_grown = self.left_out.replace(count).is_some_and(|before| count > before + displaced);
        if let Some(alert) = self.alert.as_mut().filter(|alert| has_grown && alert.due.is_none()) {
            (alert.due, alert.acknowledged) = (Some(Event::Reminder), None);
        }
    }

    /// Resolves the alert. One that is flapping stays open until it settles.
    pub fn clear(&mut self, value: Option<f64>, summary: String, eval: &mut Evaluation) {
        match &mut self.alert {
            Some(Alert { flapping: Some(flapping), .. }) if !flapping.is_well => {
                *flapping = Flapping { is_well: true, since: eval.now };
            }
            Some(Alert { flapping: None, .. }) => self.resolve(value, summary, eval),
            _ => {}
        }
    }

    /// Ends an alert that has not recovered but no longer applies. Only services that hold an incident open hear of it.
    pub fn withdraw(&mut self, host: Option<&HostId>, now: Timestamp, out: &mut Outbox) {
        out.ended.extend(self.ended(host, now).map(|ended| AlertView { withdrawn: true, ..ended }));
        if let Some(mut alert) = self.alert.take().filter(|alert| alert.notified_at.is_some()) {
            (alert.finding.details, alert.log) = (Vec::new(), None);
            out.notices.push(alert.notice(Event::Withdrawn, &self.subject, host, now));
        }
        *self = Self::new(self.kind, self.subject.take());
    }

    /// Settles flapping, and sends the notice or reminder that is due unless the alert `is_held`.
    pub fn tick(&mut self, is_held: bool, eval: &mut Evaluation) {
        let (settings, now) = (eval.settings, eval.now);
        self.raises.retain(|at| (0..settings.flap_window_seconds.wide()).contains(&now.seconds_since(*at)));
        let Some(alert) = &mut self.alert else { return };
        // If the clock has been set back, a time in the future would delay the reminder or the end of flapping.
        alert.notified_at = alert.notified_at.map(|at| at.min(now));
        alert.flapping.iter_mut().for_each(|flapping| flapping.since = flapping.since.min(now));
        let has_settled =
            |flapping: &Flapping| now.seconds_since(flapping.since) >= settings.flap_settle_seconds.wide();
        if let Some(Flapping { is_well, .. }) = alert.flapping.filter(has_settled) {
            self.raises.clear();
            if is_well {
                return self.resolve(None, "It has stopped flapping, and is well".into(), eval);
            }
            (alert.flapping, alert.due) = (None, Some(Event::Raised));
        }
        if is_held || alert.is_well() || alert.acknowledged.is_some() {
            return;
        }
        let every = settings.remind_after_seconds.wide();
        let is_overdue = |notified_at: Timestamp| every > 0 && now.seconds_since(notified_at) >= every;
        // This compares with what was announced, because nobody heard of a peak that a silence held back.
        let escalation = (!alert.has_announced(alert.finding.severity)).then_some(Event::Escalated);
        let reminder = alert.notified_at.is_some_and(is_overdue).then_some(Event::Reminder);
        if let Some(event) = alert.due.take().or(escalation).or(reminder.filter(|_| alert.flapping.is_none())) {
            eval.out.notices.push(alert.notice(event, &self.subject, eval.host, now));
        }
    }

    /// `None` removes the acknowledgement. Returns false if the open alert does not have this id.
    pub fn acknowledge(&mut self, id: &str, acknowledgement: Option<Acknowledgement>) -> bool {
        self.alert.as_mut().filter(|alert| alert.id == id).map(|alert| alert.acknowledged = acknowledgement).is_some()
    }

    pub fn view(&self, host: Option<&HostId>) -> Option<AlertView> {
        let alert = self.alert.clone()?;
        Some(AlertView {
            id: alert.id,
            kind: alert.finding.kind,
            severity: alert.finding.severity,
            host: host.cloned(),
            subject: self.subject.clone(),
            value: alert.finding.value,
            summary: alert.finding.summary,
            since: alert.finding.since,
            raised_at: alert.raised_at,
            resolved_at: None,
            withdrawn: false,
            flapping: alert.flapping.is_some(),
            silenced: false,
            notified: alert.notified_at.is_some(),
            acknowledged: alert.acknowledged,
        })
    }

    fn raise(&mut self, finding: Finding, eval: &Evaluation) {
        let now = eval.now;
        self.raises.push(now);
        let count = eval.settings.flap_count.get() as usize;
        let flapping = (count > 1 && self.raises.len() >= count).then_some(Flapping { is_well: false, since: now });
        let origin = (eval.host.map(HostId::key), self.kind, &self.subject, &self.raises);
        let id = hex::encode(&Sha256::digest(serde_json::json!(origin).to_string())[..10]);
        self.raises.drain(..self.raises.len().saturating_sub(count.max(1)));
        let earlier = self.last_worst.filter(|worst| flapping.is_some() && worst.1 > finding.severity);
        self.alert = Some(Alert {
            id,
            worst: earlier.unwrap_or((finding.kind, finding.severity)),
            finding,
            raised_at: now,
            flapping,
            acknowledged: None,
            due: Some(if flapping.is_some() { Event::Flapping } else { Event::Raised }),
            announced: Vec::new(),
            notices: 0,
            notified_at: None,
            log: None,
        });
    }

    /// A recovery is sent if and only if the alert was announced, even during a silence.
    fn resolve(&mut self, value: Option<f64>, summary: String, eval: &mut Evaluation) {
        eval.out.ended.extend(self.ended(eval.host, eval.now));
        self.last_worst = self.alert.as_ref().map(|alert| alert.worst);
        if let Some(mut alert) = self.alert.take().filter(|alert| alert.notified_at.is_some()) {
            let (kind, severity) = alert.worst;
            let kind = if kind.family() == Kind::HostDown { Kind::HostRecovered } else { kind };
            alert.finding = Finding { kind, severity, value, summary, details: Vec::new(), ..alert.finding };
            alert.log = None;
            eval.out.notices.push(alert.notice(Event::Resolved, &self.subject, eval.host, eval.now));
        }
    }

    fn ended(&self, host: Option<&HostId>, now: Timestamp) -> Option<AlertView> {
        let (kind, severity) = self.alert.as_ref()?.worst;
        Some(AlertView { kind, severity, resolved_at: Some(now), ..self.view(host)? })
    }
}

impl Alert {
    fn is_well(&self) -> bool {
        self.flapping.is_some_and(|flapping| flapping.is_well)
    }

    fn has_announced(&self, severity: Severity) -> bool {
        self.announced.iter().any(|(_, announced)| *announced >= severity)
    }

    fn notice(&mut self, event: Event, subject: &Option<String>, host: Option<&HostId>, now: Timestamp) -> Notice {
        let Finding { kind, severity, since, value, summary, details } = self.finding.clone();
        // Each flap starts as a warning. The notice has the worst severity, so that channels for critical alerts get it
        // too.
        let (kind, severity) = if event == Event::Flapping { self.worst } else { (kind, severity) };
        (self.notices, self.notified_at) = (self.notices.wrapping_add(1), Some(now));
        let notice = Notice {
            id: format!("{}-{}", self.id, self.notices),
            alert_id: self.id.clone(),
            at: now,
            event,
            kind,
            severity,
            host: host.cloned(),
            subject: subject.clone(),
            value,
            since,
            summary,
            details,
            log: self.log.take(),
            announced: self.announced.clone(),
            hold_until: None,
        };
        if !self.announced.contains(&(kind, severity)) {
            self.announced.push((kind, severity));
        }
        notice
    }
}
