//! One channel's queue, and every decision about it. Nothing here does I/O or reads a clock.

use std::collections::BTreeMap;

use cairn_model::{Prefix, RecordId, TrustedTime, alerts::Notice};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use serde::{Deserialize, Serialize};

use super::{
    announced::Announced,
    channel::Channel,
    compose::{self, Composer},
    event_notice::{self, EventNotice},
    grouping::{self, Waiting},
    log::{Attempt, Log, Outcome},
    message::{Blame, LONGEST_WAIT_SECONDS, Message, Recipient, Sent},
    owners::Owners,
    seen::Seen,
    trouble::{self, Ended, Trouble},
};
use crate::platform::{Hub, quota};

/// A lease lasts for the longest attempt, and this long for the writes on both sides of it.
const LEASE_MARGIN_SECONDS: i64 = 20;
/// A time further ahead than this was written by a wrong clock, and holds nothing up.
pub const SKEW_SECONDS: i64 = 600;
const FIRST_PAUSE_SECONDS: i64 = 5;
const LONGEST_PAUSE_SECONDS: i64 = 300;
/// A message that is refused for what it holds must not block those behind it for ever. This is about an hour.
const MAX_REFUSALS: u32 = 18;
/// How often a message is sent to a receiver that may have taken it.
const MAX_COPIES: u32 = 3;
const MAX_WAITING: usize = 50_000;
const MAX_EVENTS: usize = 2000;
const MAX_EVENT_BYTES: usize = 4 << 20;
/// No customer has this name, and it sorts last, so alerts go first.
const EVENTS_BACKLOG: &str = "~rules";

#[derive(Default, Serialize, Deserialize)]
pub struct Queue {
    /// By customer, and the operators' under the empty name. One bad address must not hold up other people's mail.
    #[serde(rename = "lines")]
    backlogs: BTreeMap<String, Backlog>,
    lease: Option<Lease>,
    /// Set when the service as a whole has failed, or has asked for a wait.
    paused_until: Timestamp,
    /// A new notice cuts that pause short, but not to before this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    earliest_retry: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    trouble: Option<Trouble>,
    /// Of the notices that wait.
    #[serde(default)]
    pub owners: Owners,
    channel_revision: u64,
    seen: Seen,
    #[serde(rename = "told")]
    announced: Announced,
    pub log: Log,
}

/// What waits for one recipient.
#[derive(Default, Serialize, Deserialize)]
struct Backlog {
    #[serde(rename = "reader")]
    recipient: Option<Recipient>,
    waiting: Vec<Waiting>,
    #[serde(rename = "bulletins", default, skip_serializing_if = "Vec::is_empty")]
    events: Vec<EventNotice>,
    sending: Option<Sending>,
    /// When the cooldown began.
    released_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct Sending {
    message: Message,
    attempts: u32,
    refusals: u32,
    #[serde(default)]
    unconfirmed: u32,
    retry_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct Lease {
    holder: String,
    #[serde(rename = "line")]
    backlog: String,
    since: Timestamp,
}

/// A notice for a customer, or with `None` for the operators.
pub type Routed<'a> = (Option<&'a Recipient>, &'a Notice);

/// What a sweep brings to a queue when it comes to send.
pub struct Visit<'a> {
    /// For its keys and its address.
    pub hub: &'a Hub,
    pub channel: &'a Channel,
    pub holder: &'a str,
    pub now: Timestamp,
    /// Old log entries and ids expire by this time, and not by `now`.
    pub time: &'a TrustedTime,
    /// The id for a new message, if one is made.
    pub fresh_id: String,
    pub has_time: bool,
}

pub enum Next {
    Send(Box<Message>),
    /// Another sweep is sending, and will also send whatever has come in meanwhile. Its lease ends at this time.
    Taken(Timestamp),
    SleepUntil(Option<Timestamp>),
}

pub fn key<T>(channel: &RecordId) -> ObjectKey<T> {
    ObjectKey::new(format!("{}{channel}.json.gz", Prefix::ChannelQueues))
}

/// The channel whose queue has this key.
pub fn channel_of(key: &str) -> Option<RecordId> {
    key.strip_prefix(Prefix::ChannelQueues.as_str())?.strip_suffix(".json.gz")?.parse().ok()
}

fn backlog_name(recipient: Option<&Recipient>) -> String {
    recipient.map(|recipient| recipient.customer.to_string()).unwrap_or_default()
}

impl Queue {
    /// True if any of the notices was new.
    pub fn accept(&mut self, routed: &[Routed], now: Timestamp) -> bool {
        let name = |routed: &'_ Routed| format!("{}/{}", backlog_name(routed.0), routed.1.id);
        let named: Vec<_> = routed.iter().map(|routed| (name(routed), routed)).collect();
        let fresh = self.seen.keep_new(named, |named| named.0.as_str(), now);
        for &(_, &(recipient, notice)) in &fresh {
            if recipient.is_some() && !self.announced.admit(notice, now) {
                continue;
            }
            let backlog = self.backlogs.entry(backlog_name(recipient)).or_default();
            backlog.recipient = recipient.cloned();
            backlog.waiting.push(Waiting::new(notice.clone(), now));
        }
        self.shed(now);
        if !fresh.is_empty() {
            self.cut_pause_short();
        }
        !fresh.is_empty()
    }

    /// The service may be back, and news must not wait out a back-off of minutes.
    fn cut_pause_short(&mut self) {
        let Some(earliest) = self.earliest_retry.filter(|at| *at < self.paused_until) else { return };
        let sending = self.backlogs.values_mut().filter_map(|backlog| backlog.sending.as_mut());
        sending.filter(|it| it.retry_at == self.paused_until).for_each(|it| it.retry_at = earliest);
        self.paused_until = earliest;
    }

    /// A test was delivered. That ends the trouble, unless a message that failed is still there to decide it.
    pub fn passed_test(&mut self) {
        let is_stuck = self.backlogs.values().any(|backlog| backlog.recipient.is_none() && backlog.sending.is_some());
        self.trouble.take_if(|_| !is_stuck);
        self.cut_pause_short();
    }

    pub fn is_failing(&self) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| trouble.is_lasting)
    }

    /// True if it was new. Past the limits, the customer who has the most loses the oldest.
    pub fn accept_event(&mut self, event: &EventNotice, now: Timestamp) -> bool {
        if self.seen.keep_new(vec![event.id()], |id| id, now).is_empty() {
            return false;
        }
        let waiting = &mut self.backlogs.entry(EVENTS_BACKLOG.into()).or_default().events;
        waiting.push(event.clone());
        let weight = |event: &EventNotice| event.bytes().max(MAX_EVENT_BYTES / MAX_EVENTS);
        let dropped = quota::evict(waiting, MAX_EVENT_BYTES, |event| event.customer.clone(), weight);
        if dropped > 0 {
            self.log.add(Attempt::overflow(dropped, waiting.len(), now));
        }
        true
    }

    /// Records how an attempt went, and ends the lease that it was made under.
    pub fn record(&mut self, visit: &Visit, message: &Message, result: &Sent) {
        self.lease.take_if(|lease| lease.holder == visit.holder);
        let is_it =
            |backlog: &&mut Backlog| backlog.sending.as_ref().is_some_and(|sending| sending.message.id == message.id);
        let mut attempt = Attempt::of(message, 0, visit.now, result);
        if let Some(backlog) = self.backlogs.values_mut().find(is_it)
            && let Some(mut sending) = backlog.sending.take()
        {
            attempt.attempt = sending.attempts;
            if let Err(failure) = result {
                sending.refusals += u32::from(failure.blame == Blame::Message);
                sending.unconfirmed += u32::from(failure.blame == Blame::Unconfirmed);
                sending.retry_at = visit.now.plus_seconds(pause(sending.attempts, failure.retry_after_seconds));
                if failure.blame.stops_the_channel() {
                    self.earliest_retry = Some(visit.now.plus_seconds(pause(1, failure.retry_after_seconds)));
                    self.paused_until = sending.retry_at;
                }
                if sending.refusals >= MAX_REFUSALS || sending.unconfirmed >= MAX_COPIES {
                    attempt.outcome = Outcome::GivenUp;
                } else {
                    attempt.retry_at = Some(sending.retry_at);
                    backlog.sending = Some(sending);
                }
            }
            let (failure, is_for_customer) = (result.as_ref().err(), message.customer.is_some());
            let ended = Ended { failure, is_for_customer, retry_at: attempt.retry_at };
            self.trouble = trouble::after(self.trouble.take(), &ended, visit.now);
        }
        self.log.add(attempt);
    }

    /// Whether anything in it is old enough to expire, going by the clock.
    pub fn has_old(&self, now: Timestamp) -> bool {
        self.log.has_old(now) || self.seen.has_old(now) || self.announced.has_old(now)
    }

    /// What to do next, and whether the queue must be written first.
    pub fn advance(&mut self, visit: &Visit) -> (Next, bool) {
        let lease_seconds = visit.channel.kind.service().patience().as_secs() as i64 + LEASE_MARGIN_SECONDS;
        let is_live = |lease: &Lease| (-SKEW_SECONDS..lease_seconds).contains(&visit.now.seconds_since(lease.since));
        if let Some(lease) = self.lease.as_ref().filter(|lease| is_live(lease)) {
            return (Next::Taken(lease.since.plus_seconds(lease_seconds)), false);
        }
        let changed =
            self.end_expired_lease(visit.now) | self.retry_after_edit(visit.channel) | self.log.expire(visit.time);
        self.drop_implausible_times(visit.now);
        let cooldown = visit.channel.routing.cooldown_seconds.wide();
        self.seen.expire(visit.time);
        self.announced.expire(visit.time);
        self.backlogs
            .retain(|_, backlog| backlog.due_at(0).is_some() || visit.now < backlog.released_at.plus_seconds(cooldown));
        if self.backlogs.values().all(|backlog| backlog.waiting.is_empty()) {
            self.owners = Owners::default();
        }

        if visit.has_time && self.paused_until <= visit.now {
            for (name, backlog) in &mut self.backlogs {
                if let Some(message) = backlog.begin_attempt(visit, cooldown, &self.owners) {
                    let (holder, backlog) = (visit.holder.to_owned(), name.clone());
                    self.lease = Some(Lease { holder, backlog, since: visit.now });
                    return (Next::Send(Box::new(message)), true);
                }
            }
        }
        let work = self.backlogs.values().filter_map(|backlog| backlog.due_at(cooldown)).min();
        let work = work.map(|at| at.max(self.paused_until));
        (Next::SleepUntil(work.into_iter().chain(self.log.expires_at(visit.now)).min()), changed)
    }

    fn end_expired_lease(&mut self, now: Timestamp) -> bool {
        let Some(lease) = self.lease.take() else { return false };
        if let Some(sending) = self.backlogs.get(&lease.backlog).and_then(|backlog| backlog.sending.as_ref()) {
            let attempt = Attempt::of(&sending.message, sending.attempts, now, &Ok(None));
            self.log.add(Attempt { outcome: Outcome::Interrupted, ..attempt });
        }
        true
    }

    fn drop_implausible_times(&mut self, now: Timestamp) {
        let forget = |time: &mut Timestamp, plausible_seconds: i64| {
            if time.seconds_since(now) > plausible_seconds + SKEW_SECONDS {
                *time = Timestamp::default();
            }
        };
        forget(&mut self.paused_until, LONGEST_WAIT_SECONDS);
        for backlog in self.backlogs.values_mut() {
            forget(&mut backlog.released_at, 0);
            backlog
                .waiting
                .iter_mut()
                .for_each(|waiting| forget(&mut waiting.ready_at, grouping::LONGEST_HOLD_SECONDS));
            if let Some(sending) = &mut backlog.sending {
                forget(&mut sending.retry_at, LONGEST_WAIT_SECONDS);
            }
        }
    }

    /// An edit to the channel may have fixed the failure, so it ends every back-off.
    fn retry_after_edit(&mut self, channel: &Channel) -> bool {
        if channel.revision <= self.channel_revision {
            return false;
        }
        (self.channel_revision, self.paused_until) = (channel.revision, Timestamp::default());
        for sending in self.backlogs.values_mut().filter_map(|backlog| backlog.sending.as_mut()) {
            (sending.retry_at, sending.refusals) = (Timestamp::default(), 0);
        }
        true
    }

    /// Past the limit, the longest backlogs lose the oldest notices of the customers who have the most in them.
    fn shed(&mut self, now: Timestamp) {
        let total: usize = self.backlogs.values().map(|backlog| backlog.waiting.len()).sum();
        let mut excess = total.saturating_sub(MAX_WAITING);
        if excess == 0 {
            return;
        }
        self.log.add(Attempt::overflow(excess, MAX_WAITING, now));
        let mut backlogs: Vec<_> = self.backlogs.values_mut().map(|backlog| &mut backlog.waiting).collect();
        backlogs.sort_by_key(|waiting| std::cmp::Reverse(waiting.len()));
        for waiting in backlogs {
            let customer = |item: &Waiting| item.notice.host.as_ref().map(|host| host.customer().clone());
            excess -= quota::evict(waiting, waiting.len().saturating_sub(excess), customer, |_| 1);
        }
    }
}

impl Backlog {
    fn cools_until(&self, cooldown: i64) -> Timestamp {
        if cooldown == 0 { Timestamp::default() } else { self.released_at.plus_seconds(cooldown) }
    }

    fn due_at(&self, cooldown: i64) -> Option<Timestamp> {
        let cooled = self.cools_until(cooldown);
        let due = |item: &Waiting| if item.released { Timestamp::default() } else { item.ready_at.max(cooled) };
        let waiting = || self.waiting.iter().map(due).chain(self.events.first().map(|_| cooled)).min();
        self.sending.as_ref().map(|sending| sending.retry_at).or_else(waiting)
    }

    fn next_message(&mut self, visit: &Visit, cooldown: i64, owners: &Owners) -> Option<Message> {
        let composer = Composer { hub: visit.hub, channel: visit.channel, id: &visit.fresh_id, now: visit.now };
        let service = visit.channel.kind.service();
        if !self.events.is_empty() {
            let events = event_notice::take(&mut self.events, service);
            // The cooldown begins once all that had gathered is out.
            if self.events.is_empty() {
                self.released_at = visit.now;
            }
            return composer.events(&events);
        }
        if self.cools_until(cooldown) <= visit.now && grouping::release(&mut self.waiting, visit.now) {
            self.released_at = visit.now;
        }
        let mut notices = match service.has_incidents() {
            true => Vec::from_iter(grouping::take_one(&mut self.waiting)),
            false => grouping::take(&mut self.waiting, service.takes_json()),
        };
        grouping::worst_first(&mut notices);
        composer.notices(self.recipient.as_ref(), &notices, owners)
    }

    /// A message is made only when its turn comes, so what piles up behind a failing one goes out grouped.
    fn begin_attempt(&mut self, visit: &Visit, cooldown: i64, owners: &Owners) -> Option<Message> {
        self.due_at(cooldown).filter(|&at| at <= visit.now)?;
        if self.sending.is_none() {
            let message = self.next_message(visit, cooldown, owners)?;
            let retry_at = Timestamp::default();
            self.sending = Some(Sending { message, attempts: 0, refusals: 0, unconfirmed: 0, retry_at });
        }
        let sending = self.sending.as_mut()?;
        // Mail from or to another address is another message, and Resend refuses a known key with a new body.
        let envelope = compose::envelope(visit.channel, self.recipient.as_ref());
        if envelope.as_ref().zip(sending.message.envelope.as_ref()).is_some_and(|(new, old)| new != old) {
            (sending.message.id, sending.message.envelope) = (visit.fresh_id.clone(), envelope);
        }
        sending.attempts = sending.attempts.saturating_add(1);
        Some(sending.message.clone())
    }
}

fn pause(attempts: u32, retry_after_seconds: Option<i64>) -> i64 {
    let back_off = (FIRST_PAUSE_SECONDS << attempts.saturating_sub(1).min(16)).min(LONGEST_PAUSE_SECONDS);
    back_off.max(retry_after_seconds.unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_full_queue_drops_the_oldest_notices_of_whoever_has_the_most_and_says_so() {
        let now = Timestamp::default();
        let model = json!({
            "id": "", "alert_id": "", "at": now, "since": now, "event": "raised", "kind": "cpu", "severity": "warning",
            "summary": "", "announced": [],
        });
        let model: Notice = serde_json::from_value(model).unwrap();
        let mut notices: Vec<_> = (0..MAX_WAITING + 2).map(|n| Notice { id: n.to_string(), ..model.clone() }).collect();
        notices[0].host = "quiet~web".parse().ok();
        let mut queue = Queue::default();
        queue.accept(&notices.iter().map(|notice| (None, notice)).collect::<Vec<_>>(), now);

        let (waiting, logged) = (&queue.backlogs[""].waiting, &json!(queue.log)[0]);
        assert_eq!((waiting.len(), [0, 1].map(|at| waiting[at].notice.id.as_str())), (MAX_WAITING, ["0", "3"]));
        assert_eq!(json!([logged["outcome"], logged["notices"]]), json!(["given_up", 2]));
    }

    #[test]
    fn one_customers_events_push_out_no_others() {
        let (mut queue, now) = (Queue::default(), Timestamp::default());
        for number in 0..6 {
            let (customer, summary) =
                if number == 0 { ("quiet", String::new()) } else { ("loud", "x".repeat(1 << 20)) };
            let event = json!({
                "event_id": number.to_string(), "rule_id": "r", "rule_name": "r", "trigger_type": "t", "at": now,
                "customer": customer, "summary": summary, "payload": null,
            });
            queue.accept_event(&serde_json::from_value(event).unwrap(), now);
        }
        let waiting = queue.backlogs[EVENTS_BACKLOG].events.iter().map(|event| event.event_id.as_str());
        assert_eq!(Vec::from_iter(waiting), ["0", "3", "4", "5"]);
    }
}
