//! The life of an alert: raised, escalated, flapping, acknowledged, ended, and what is said of each.

use std::collections::BTreeMap;

use cairn_model::{
    alerts::{Event, Kind, Notice, Severity},
    ids::HostId,
    settings::Settings,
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

/// One thing that is wrong, nearly wrong or lately wrong. All is well with whatever has no watch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlertState {
    pub kind: Kind,
    pub subject: Option<String>,
    pub(super) streak: Streak,
    /// When a report last said anything about it.
    pub read_at: Timestamp,
    raises: Vec<Timestamp>,
    /// The worst that its previous alert reached.
    last_worst: Option<(Kind, Severity)>,
    alert: Option<Alert>,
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
    /// What is to be said as soon as nothing holds it back.
    due: Option<Event>,
    announced: Vec<(Kind, Severity)>,
    notices: u32,
    told_at: Option<Timestamp>,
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
}

/// What is committed together with a change of alerts, and then handed on.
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

/// One look at one host's watches, or with no host at the tokens'.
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
        Self { kind, subject, streak, read_at, raises: Vec::new(), last_worst: None, alert: None }
    }

    /// What is wrong at this moment. A flapping alert stays open through moments when nothing is.
    pub fn finding(&self) -> Option<&Finding> {
        self.alert.as_ref().filter(|alert| !alert.is_well()).map(|alert| &alert.finding)
    }

    /// The kind and severity of its open alert.
    pub fn open_alert(&self) -> Option<(Kind, Severity)> {
        self.alert.as_ref().map(|alert| (alert.finding.kind, alert.finding.severity))
    }

    pub fn is_idle(&self) -> bool {
        self.alert.is_none() && self.raises.is_empty() && self.streak == Streak::default()
    }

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

    pub fn clear(&mut self, value: Option<f64>, summary: String, eval: &mut Evaluation) {
        match &mut self.alert {
            Some(Alert { flapping: Some(flapping), .. }) if !flapping.is_well => {
                *flapping = Flapping { is_well: true, since: eval.now };
            }
            Some(Alert { flapping: None, .. }) => self.resolve(value, summary, eval),
            _ => {}
        }
    }

    /// Ends the alert without a word, since saying that it had recovered would be false.
    pub fn withdraw(&mut self, host: Option<&HostId>, now: Timestamp, out: &mut Outbox) {
        out.ended.extend(self.ended(host, now).map(|ended| AlertView { withdrawn: true, ..ended }));
        *self = Self::new(self.kind, self.subject.take());
    }

    /// Does what the passing of time calls for, and says what is due unless the alert `is_held`.
    pub fn tick(&mut self, is_held: bool, eval: &mut Evaluation) {
        let (settings, now) = (eval.settings, eval.now);
        self.raises.retain(|at| (0..settings.flap_window_seconds.wide()).contains(&now.seconds_since(*at)));
        let Some(alert) = &mut self.alert else { return };
        // A time from a clock that was ahead would put off the reminder, or the end of flapping, until then.
        alert.told_at = alert.told_at.map(|at| at.min(now));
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
        let is_overdue = |told_at: Timestamp| every > 0 && now.seconds_since(told_at) >= every;
        // By what was said, not by the worst that it reached: a peak that was held back has told nobody.
        let escalation = (!alert.has_announced(alert.finding.severity)).then_some(Event::Escalated);
        let reminder = alert.told_at.is_some_and(is_overdue).then_some(Event::Reminder);
        if let Some(event) = alert.due.take().or(escalation).or(reminder.filter(|_| alert.flapping.is_none())) {
            alert.tell(event, &self.subject, eval);
        }
    }

    /// With `None`, takes an acknowledgement back. False if this is not that alert.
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
            notified: alert.told_at.is_some(),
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
            told_at: None,
        });
    }

    /// Nothing holds a recovery back: whoever was told of the trouble is told of its end, and nobody else.
    fn resolve(&mut self, value: Option<f64>, summary: String, eval: &mut Evaluation) {
        eval.out.ended.extend(self.ended(eval.host, eval.now));
        self.last_worst = self.alert.as_ref().map(|alert| alert.worst);
        if let Some(mut alert) = self.alert.take().filter(|alert| alert.told_at.is_some()) {
            let (kind, severity) = alert.worst;
            let kind = if kind.family() == Kind::HostDown { Kind::HostRecovered } else { kind };
            alert.finding = Finding { kind, severity, value, summary, ..alert.finding };
            alert.tell(Event::Resolved, &self.subject, eval);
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

    fn tell(&mut self, event: Event, subject: &Option<String>, eval: &mut Evaluation) {
        let Finding { kind, severity, since, value, summary } = self.finding.clone();
        // A turn begins as a warning. Whoever hears only of what is critical must still learn why it has gone quiet.
        let (kind, severity) = if event == Event::Flapping { self.worst } else { (kind, severity) };
        (self.notices, self.told_at) = (self.notices.wrapping_add(1), Some(eval.now));
        eval.out.notices.push(Notice {
            id: format!("{}-{}", self.id, self.notices),
            alert_id: self.id.clone(),
            at: eval.now,
            event,
            kind,
            severity,
            host: eval.host.cloned(),
            subject: subject.clone(),
            value,
            since,
            summary,
            announced: self.announced.clone(),
            hold_until: None,
        });
        if !self.announced.contains(&(kind, severity)) {
            self.announced.push((kind, severity));
        }
    }
}
