//! One channel's queue, and every decision about it. Nothing here does I/O or reads a clock.

use cairn_model::{alerts::Notice, fields::RecordId, layout::Prefix, trusted_time::TrustedTime};
use std::collections::BTreeMap;

use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use serde::{Deserialize, Serialize};

use super::{
    Bulletin, bulletin,
    channel::{Channel, ChannelKind},
    compose::{self, Message, Reader},
    grouping::{self, Waiting},
    log::{Attempt, Log, Outcome},
    seen::Seen,
    services::{Blame, LONGEST_WAIT_SECONDS, Sent},
    told::Told,
};
use crate::platform::share;

/// Longer than an attempt and the writes on both sides of it, and shorter than the minute between sweeps.
const LEASE_SECONDS: i64 = 50;
/// A time further ahead than this was written by a wrong clock, and holds nothing up.
pub const SKEW_SECONDS: i64 = 600;
const FIRST_PAUSE_SECONDS: i64 = 5;
const LONGEST_PAUSE_SECONDS: i64 = 300;
/// A message that is refused for what it holds must not block those behind it for ever. This is about an hour.
const MAX_REFUSALS: u32 = 18;
const MAX_WAITING: usize = 50_000;
const MAX_BULLETINS: usize = 2000;
const MAX_BULLETIN_BYTES: usize = 4 << 20;
/// No customer has this name, and it sorts last, so alerts go first.
const RULES_LINE: &str = "~rules";

#[derive(Default, Serialize, Deserialize)]
pub struct Queue {
    /// By customer, and the operators' under the empty name. One bad address must not hold up other people's mail.
    lines: BTreeMap<String, Line>,
    lease: Option<Lease>,
    /// The service as a whole has failed, or asked for a rest.
    paused_until: Timestamp,
    channel_revision: u64,
    seen: Seen,
    told: Told,
    pub log: Log,
}

#[derive(Default, Serialize, Deserialize)]
struct Line {
    reader: Option<Reader>,
    waiting: Vec<Waiting>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    bulletins: Vec<Bulletin>,
    sending: Option<Sending>,
    /// When the cooldown began.
    released_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct Sending {
    message: Message,
    attempts: u32,
    refusals: u32,
    retry_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct Lease {
    holder: String,
    line: String,
    since: Timestamp,
}

/// A notice for a customer, or with `None` for the operators.
pub type Routed<'a> = (Option<&'a Reader>, &'a Notice);

/// One sweep's look at a queue.
pub struct Turn<'a> {
    pub channel: &'a Channel,
    pub holder: &'a str,
    pub now: Timestamp,
    /// What the log and the ids are forgotten by.
    pub time: &'a TrustedTime,
    /// For a message, if one is made.
    pub fresh_id: String,
    pub has_time: bool,
}

pub enum Next {
    Send(Box<Message>),
    /// Another sweep is sending, and will also send whatever has come in meanwhile.
    Taken,
    RestUntil(Option<Timestamp>),
}

pub fn key<T>(channel: &RecordId) -> ObjectKey<T> {
    ObjectKey::new(format!("{}{channel}.json.gz", Prefix::ChannelQueues))
}

fn line_name(reader: Option<&Reader>) -> String {
    reader.map(|reader| reader.customer.to_string()).unwrap_or_default()
}

impl Queue {
    /// True if any of the notices was new.
    pub fn accept(&mut self, routed: &[Routed], now: Timestamp) -> bool {
        let name = |routed: &'_ Routed| format!("{}/{}", line_name(routed.0), routed.1.id);
        let named: Vec<_> = routed.iter().map(|routed| (name(routed), routed)).collect();
        let fresh = self.seen.sift(named, |named| named.0.as_str(), now);
        for &(_, &(reader, notice)) in &fresh {
            if reader.is_some() && !self.told.admit(notice, now) {
                continue;
            }
            let line = self.lines.entry(line_name(reader)).or_default();
            line.reader = reader.cloned();
            line.waiting.push(Waiting::new(notice.clone(), now));
        }
        self.shed(now);
        !fresh.is_empty()
    }

    /// True if it was new. Past the limits, the customer who has the most loses the oldest.
    pub fn accept_bulletin(&mut self, bulletin: &Bulletin, now: Timestamp) -> bool {
        if self.seen.sift(vec![bulletin.id()], |id| id, now).is_empty() {
            return false;
        }
        let waiting = &mut self.lines.entry(RULES_LINE.into()).or_default().bulletins;
        waiting.push(bulletin.clone());
        let weight = |bulletin: &Bulletin| bulletin.bytes().max(MAX_BULLETIN_BYTES / MAX_BULLETINS);
        let dropped = share::shed(waiting, MAX_BULLETIN_BYTES, |bulletin| bulletin.customer.clone(), weight);
        if dropped > 0 {
            self.log.add(Attempt::overflow(dropped, waiting.len(), now));
        }
        true
    }

    /// Records how an attempt went, and ends the lease that it was made under.
    pub fn record(&mut self, turn: &Turn, message: &Message, result: &Sent) {
        self.lease.take_if(|lease| lease.holder == turn.holder);
        let is_it = |line: &&mut Line| line.sending.as_ref().is_some_and(|sending| sending.message.id == message.id);
        let mut attempt = Attempt::of(message, 0, turn.now, result);
        if let Some(line) = self.lines.values_mut().find(is_it)
            && let Some(mut sending) = line.sending.take()
        {
            attempt.attempt = sending.attempts;
            if let Err(failure) = result {
                sending.refusals += u32::from(failure.blame == Blame::Message);
                sending.retry_at = turn.now.plus_seconds(pause(sending.attempts, failure.retry_after_seconds));
                if failure.blame == Blame::Service {
                    self.paused_until = sending.retry_at;
                }
                if sending.refusals >= MAX_REFUSALS {
                    attempt.outcome = Outcome::GivenUp;
                } else {
                    attempt.retry_at = Some(sending.retry_at);
                    line.sending = Some(sending);
                }
            }
        }
        self.log.add(attempt);
    }

    /// Whether it has anything to forget, going by the clock.
    pub fn has_old(&self, now: Timestamp) -> bool {
        self.log.has_old(now) || self.seen.has_old(now) || self.told.has_old(now)
    }

    /// What to do next, and whether the queue must be written first.
    pub fn advance(&mut self, turn: &Turn) -> (Next, bool) {
        let is_live = |lease: &Lease| (-SKEW_SECONDS..LEASE_SECONDS).contains(&turn.now.seconds_since(lease.since));
        if self.lease.as_ref().is_some_and(is_live) {
            return (Next::Taken, false);
        }
        let changed = self.end_dead_lease(turn.now) | self.follow_edit(turn.channel) | self.log.expire(turn.time);
        self.forget_the_future(turn.now);
        let cooldown = turn.channel.routing.cooldown_seconds.wide();
        self.seen.expire(turn.time);
        self.told.expire(turn.time);
        self.lines.retain(|_, line| line.due_at(0).is_some() || turn.now < line.released_at.plus_seconds(cooldown));

        if turn.has_time && self.paused_until <= turn.now {
            for (name, line) in &mut self.lines {
                if let Some(message) = line.begin_attempt(turn, cooldown) {
                    let (holder, line) = (turn.holder.to_owned(), name.clone());
                    self.lease = Some(Lease { holder, line, since: turn.now });
                    return (Next::Send(Box::new(message)), true);
                }
            }
        }
        let work = self.lines.values().filter_map(|line| line.due_at(cooldown)).min();
        let work = work.map(|at| at.max(self.paused_until));
        (Next::RestUntil(work.into_iter().chain(self.log.expires_at(turn.now)).min()), changed)
    }

    fn end_dead_lease(&mut self, now: Timestamp) -> bool {
        let Some(lease) = self.lease.take() else { return false };
        if let Some(sending) = self.lines.get(&lease.line).and_then(|line| line.sending.as_ref()) {
            let attempt = Attempt::of(&sending.message, sending.attempts, now, &Ok(None));
            self.log.add(Attempt { outcome: Outcome::Interrupted, ..attempt });
        }
        true
    }

    fn forget_the_future(&mut self, now: Timestamp) {
        let forget = |time: &mut Timestamp, plausible_seconds: i64| {
            if time.seconds_since(now) > plausible_seconds + SKEW_SECONDS {
                *time = Timestamp::default();
            }
        };
        forget(&mut self.paused_until, LONGEST_WAIT_SECONDS);
        for line in self.lines.values_mut() {
            forget(&mut line.released_at, 0);
            line.waiting.iter_mut().for_each(|waiting| forget(&mut waiting.ready_at, grouping::LONGEST_HOLD_SECONDS));
            if let Some(sending) = &mut line.sending {
                forget(&mut sending.retry_at, LONGEST_WAIT_SECONDS);
            }
        }
    }

    /// The edit may be the cure, so nothing waits any longer.
    fn follow_edit(&mut self, channel: &Channel) -> bool {
        if channel.revision <= self.channel_revision {
            return false;
        }
        (self.channel_revision, self.paused_until) = (channel.revision, Timestamp::default());
        for sending in self.lines.values_mut().filter_map(|line| line.sending.as_mut()) {
            (sending.retry_at, sending.refusals) = (Timestamp::default(), 0);
        }
        true
    }

    /// Past the limit, the longest lines lose the oldest notices of the customers who have the most in them.
    fn shed(&mut self, now: Timestamp) {
        let total: usize = self.lines.values().map(|line| line.waiting.len()).sum();
        let mut excess = total.saturating_sub(MAX_WAITING);
        if excess == 0 {
            return;
        }
        self.log.add(Attempt::overflow(excess, MAX_WAITING, now));
        let mut lines: Vec<_> = self.lines.values_mut().map(|line| &mut line.waiting).collect();
        lines.sort_by_key(|waiting| std::cmp::Reverse(waiting.len()));
        for waiting in lines {
            let customer = |item: &Waiting| item.notice.host.as_ref().map(|host| host.customer().clone());
            excess -= share::shed(waiting, waiting.len().saturating_sub(excess), customer, |_| 1);
        }
    }
}

impl Line {
    fn cools_until(&self, cooldown: i64) -> Timestamp {
        if cooldown == 0 { Timestamp::default() } else { self.released_at.plus_seconds(cooldown) }
    }

    fn due_at(&self, cooldown: i64) -> Option<Timestamp> {
        let cooled = self.cools_until(cooldown);
        let due = |item: &Waiting| if item.released { Timestamp::default() } else { item.ready_at.max(cooled) };
        let waiting = || self.waiting.iter().map(due).chain(self.bulletins.first().map(|_| cooled)).min();
        self.sending.as_ref().map(|sending| sending.retry_at).or_else(waiting)
    }

    fn next_message(&mut self, turn: &Turn, cooldown: i64) -> Option<Message> {
        if !self.bulletins.is_empty() {
            let bulletins = bulletin::take(&mut self.bulletins, turn.channel.kind);
            // The cooldown begins once all that had gathered is out.
            if self.bulletins.is_empty() {
                self.released_at = turn.now;
            }
            return compose::of_bulletins(turn.channel, &bulletins, &turn.fresh_id, turn.now);
        }
        if self.cools_until(cooldown) <= turn.now && grouping::release(&mut self.waiting, turn.now) {
            self.released_at = turn.now;
        }
        let mut notices = grouping::take(&mut self.waiting, turn.channel.kind == ChannelKind::Webhook);
        grouping::worst_first(&mut notices);
        compose::message(turn.channel, self.reader.as_ref(), &notices, &turn.fresh_id, turn.now)
    }

    /// A message is made only when its turn comes, so what piles up behind a failing one goes out grouped.
    fn begin_attempt(&mut self, turn: &Turn, cooldown: i64) -> Option<Message> {
        self.due_at(cooldown).filter(|&at| at <= turn.now)?;
        if self.sending.is_none() {
            let message = self.next_message(turn, cooldown)?;
            let retry_at = Timestamp::default();
            self.sending = Some(Sending { message, attempts: 0, refusals: 0, retry_at });
        }
        let sending = self.sending.as_mut()?;
        // Mail from or to another address is another message, and Resend refuses a known key with a new body.
        let envelope = compose::envelope(turn.channel, self.reader.as_ref());
        if envelope.as_ref().zip(sending.message.envelope.as_ref()).is_some_and(|(new, old)| new.differs_from(old)) {
            (sending.message.id, sending.message.envelope) = (turn.fresh_id.clone(), envelope);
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

        let (waiting, logged) = (&queue.lines[""].waiting, &json!(queue.log)[0]);
        assert_eq!((waiting.len(), [0, 1].map(|at| waiting[at].notice.id.as_str())), (MAX_WAITING, ["0", "3"]));
        assert_eq!(json!([logged["outcome"], logged["notices"]]), json!(["given_up", 2]));
    }

    #[test]
    fn one_customers_bulletins_push_out_no_others() {
        let (mut queue, now) = (Queue::default(), Timestamp::default());
        for number in 0..6 {
            let (customer, summary) =
                if number == 0 { ("quiet", String::new()) } else { ("loud", "x".repeat(1 << 20)) };
            let bulletin = json!({
                "event_id": number.to_string(), "rule_id": "r", "rule_name": "r", "trigger_type": "t", "at": now,
                "customer": customer, "summary": summary, "payload": null,
            });
            queue.accept_bulletin(&serde_json::from_value(bulletin).unwrap(), now);
        }
        let waiting = queue.lines[RULES_LINE].bulletins.iter().map(|bulletin| bulletin.event_id.as_str());
        assert_eq!(Vec::from_iter(waiting), ["0", "3", "4", "5"]);
    }
}
