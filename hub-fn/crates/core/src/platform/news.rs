//! Wakes the requests that wait for a change which this instance has made.
//!
//! This is only a short cut. What it misses, such as a write by another instance, the next poll or refresh finds.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use cairn_model::{HostId, Prefix, Settings};
use futures_util::future::select_all;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::{
    sync::Notify,
    time::{Instant, sleep_until},
};

/// Past this many topics or holders, those that nobody waits on are forgotten.
const MAX_REMEMBERED: usize = 100_000;
/// Agents hear of new settings this far apart, so that a whole fleet does not poll at once.
const TURN: Duration = Duration::from_millis(2);

/// Hosts and customers are named as in object keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Topic {
    /// A host's record, which holds all that is ordered of its agent.
    Orders(String),
    /// The settings that agents follow.
    Directives,
    /// Whatever a host's page shows.
    Host(String),
    /// Any host of one customer, or of all.
    Fleet(Option<String>),
    /// The alerts of one customer, or of all.
    Alerts(Option<String>),
}

/// A place in one instance's sequence of changes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    instance: u64,
    serial: u64,
}

#[derive(Default)]
pub struct News(Mutex<Board>);

#[derive(Default)]
struct Board {
    /// `None` until a mark is asked for. An instance on which nothing can wait remembers nothing.
    instance: Option<u64>,
    serial: u64,
    topics: HashMap<Topic, Bell>,
    holders: HashMap<String, Holder>,
    directives: Option<Value>,
    next_turn: Option<Instant>,
}

#[derive(Default)]
struct Bell {
    rung_at: u64,
    waiters: Arc<Notify>,
}

/// A host or a user that waits.
#[derive(Default)]
struct Holder {
    listeners: usize,
    /// The serial at which it was last told of news. It stands in for a mark that another instance gave.
    told_at: u64,
}

pub struct Listener {
    news: Arc<News>,
    holder: String,
    topics: Vec<Topic>,
    since: u64,
}

impl News {
    /// Take this before reading the store. A change that the read may have missed is then news.
    pub fn mark(&self, random: impl FnOnce() -> u64) -> Mark {
        let mut board = self.board();
        Mark { instance: *board.instance.get_or_insert_with(random), serial: board.serial }
    }

    /// Brings the open pages that show this host's alerts or status up to date. Call it after the write.
    pub fn alerts_changed(&self, host: &HostId) {
        let alerts = [Topic::Alerts(Some(host.customer().to_string())), Topic::Alerts(None)];
        self.announce(pages_of(&host.key()).into_iter().chain(alerts));
    }

    /// Is told of every record that this instance writes.
    pub(super) fn note_write(&self, key: &str) {
        let host_under = |prefix: Prefix, ending| key.strip_prefix(prefix.as_str())?.strip_suffix(ending);
        if let Some(host) = host_under(Prefix::Hosts, ".json") {
            self.announce(pages_of(host).into_iter().chain([Topic::Orders(host.into())]));
        } else if let Some(host) = host_under(Prefix::Heads, ".json.gz") {
            self.announce(pages_of(host));
        }
    }

    /// Is told of the settings once they are in the cache, which is where a poll reads them.
    pub(super) fn note_settings(&self, settings: &Settings) {
        let Settings { sample_seconds, report_seconds, poll_seconds, alert_rules, version_targets, .. } = settings;
        let directives = json!([sample_seconds, report_seconds, poll_seconds, alert_rules, version_targets]);
        let before = self.board().directives.replace(directives.clone());
        if before.is_some_and(|before| before != directives) {
            self.announce([Topic::Directives]);
        }
    }

    /// `None` if there is no topic, or the holder has `most` listeners already.
    pub fn listen(self: &Arc<Self>, holder: String, most: usize, topics: Vec<Topic>, mark: Mark) -> Option<Listener> {
        let mut board = self.board();
        if board.holders.len() > MAX_REMEMBERED {
            board.holders.retain(|_, holder| holder.listeners > 0);
        }
        let is_own_mark = board.instance == Some(mark.instance);
        let known = board.holders.entry(holder.clone()).or_default();
        if known.listeners >= most || topics.is_empty() {
            return None;
        }
        known.listeners += 1;
        let since = if is_own_mark { mark.serial } else { known.told_at };
        Some(Listener { news: self.clone(), holder, topics, since })
    }

    fn announce(&self, topics: impl IntoIterator<Item = Topic>) {
        let board = &mut *self.board();
        if board.instance.is_none() {
            return;
        }
        if board.topics.len() > MAX_REMEMBERED {
            board.topics.retain(|_, bell| Arc::strong_count(&bell.waiters) > 1);
        }
        board.serial += 1;
        for topic in topics {
            let bell = board.topics.entry(topic).or_default();
            bell.rung_at = board.serial;
            bell.waiters.notify_waiters();
        }
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn pages_of(host: &str) -> [Topic; 3] {
    let customer = host.split_once('~').map(|(customer, _)| customer.into());
    [Topic::Host(host.into()), Topic::Fleet(customer), Topic::Fleet(None)]
}

impl Listener {
    /// Ends when a topic has changed since the mark.
    pub async fn news(&self) {
        let bell = |topic: &Topic| self.news.board().topics.entry(topic.clone()).or_default().waiters.clone();
        let bells = Vec::from_iter(self.topics.iter().map(bell));
        // These hear a bell from the moment that they are made, so no change falls between them and the look.
        let rings = Vec::from_iter(bells.iter().map(|bell| Box::pin(bell.notified())));
        if self.changed().is_empty() {
            select_all(rings).await;
        }
        if self.changed() == [&Topic::Directives] {
            sleep_until(self.take_turn()).await;
        }
        let board = &mut *self.news.board();
        board.holders.entry(self.holder.clone()).or_default().told_at = board.serial;
    }

    fn changed(&self) -> Vec<&Topic> {
        let board = self.news.board();
        let has_changed = |topic: &&Topic| board.topics.get(*topic).is_some_and(|bell| bell.rung_at > self.since);
        self.topics.iter().filter(has_changed).collect()
    }

    fn take_turn(&self) -> Instant {
        let (mut board, now) = (self.news.board(), Instant::now());
        let turn = board.next_turn.map_or(now, |turn| turn.max(now));
        board.next_turn = Some(turn + TURN);
        turn
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(holder) = self.news.board().holders.get_mut(&self.holder) {
            holder.listeners -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    const RECORD: &str = "hosts/acme~web.json";

    fn orders() -> Topic {
        Topic::Orders("acme~web".into())
    }

    fn has_news(news: &Arc<News>, topic: Topic, mark: Mark) -> bool {
        news.listen("web".into(), 1, vec![topic], mark).unwrap().news().now_or_never().is_some()
    }

    #[test]
    fn a_write_after_the_mark_is_news_whether_it_comes_before_or_during_the_wait() {
        let news = Arc::<News>::default();
        let early = news.mark(|| 1);
        news.note_write(RECORD);
        assert!(has_news(&news, orders(), early));

        let listener = news.listen("web".into(), 1, vec![Topic::Directives, orders()], news.mark(|| 1)).unwrap();
        let mut waiting = pin!(listener.news());
        for other in ["hosts/acme~web2.json", "hosts/default~web.json", "heads/acme~web.json.gz", "settings.json"] {
            news.note_write(other);
            assert!(waiting.as_mut().now_or_never().is_none(), "{other}");
        }
        news.note_write(RECORD);
        assert!(waiting.now_or_never().is_some());
    }

    #[test]
    fn under_another_instances_mark_each_write_is_news_once() {
        let (news, foreign) = (Arc::<News>::default(), News::default().mark(|| 2));
        news.mark(|| 1);
        assert!(!has_news(&news, orders(), foreign));
        news.note_write(RECORD);
        assert_eq!([(); 2].map(|()| has_news(&news, orders(), foreign)), [true, false]);
    }

    #[test]
    fn a_page_hears_only_of_its_own_customers_and_the_alerts_page_of_no_report() {
        let news = Arc::<News>::default();
        let heard = |mark| {
            let whose = [Some("acme"), Some("other"), None].map(|customer| customer.map(String::from));
            [Topic::Fleet, Topic::Alerts].map(|topic| whose.clone().map(|whose| has_news(&news, topic(whose), mark)))
        };
        let mark = news.mark(|| 1);
        news.note_write("heads/acme~web.json.gz");
        assert_eq!(heard(mark), [[true, false, true], [false; 3]]);
        let mark = news.mark(|| 1);
        news.alerts_changed(&"acme~Web".parse().unwrap());
        assert_eq!(heard(mark), [[true, false, true]; 2]);
        assert!(has_news(&news, Topic::Host("acme~web".into()), mark));
    }

    #[test]
    fn a_holder_has_only_so_many_listeners_at_once() {
        let news = Arc::<News>::default();
        let listen = |holder: &str| news.listen(holder.into(), 1, vec![orders()], news.mark(|| 1));
        let first = listen("web");
        assert!(first.is_some() && listen("web").is_none() && listen("db").is_some());
        drop(first);
        assert!(listen("web").is_some());
    }
}
