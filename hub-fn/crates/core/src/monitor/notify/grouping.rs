//! Which of a recipient's waiting notices go out now, and together. Notices about one host never overtake each other.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
};

use cairn_model::alerts::{Event, Kind, Notice};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// A wrong clock must not hold a notice for ever.
pub const LONGEST_HOLD_SECONDS: i64 = 3600;
/// Keeps a webhook's body near 1 MB, a common limit among receivers.
const MAX_LISTED: usize = 2000;

#[derive(Serialize, Deserialize)]
pub struct Waiting {
    pub notice: Notice,
    pub ready_at: Timestamp,
    /// True once its hold and the cooldown have passed.
    pub released: bool,
}

impl Waiting {
    pub fn new(notice: Notice, now: Timestamp) -> Self {
        // Without a hold it is ready from the epoch, since the hub that delivers may have a slower clock than `now`.
        let held = notice.hold_until.map(|until| until.min(now.plus_seconds(LONGEST_HOLD_SECONDS)));
        Self { notice, ready_at: held.unwrap_or_default(), released: false }
    }

    fn group(&self) -> (Kind, Event) {
        (self.notice.kind, self.notice.event)
    }

    fn thread(&self) -> String {
        thread(&self.notice)
    }
}

/// Notices of one thread must arrive in order.
fn thread(notice: &Notice) -> String {
    notice.host.as_ref().map_or_else(|| notice.alert_id.clone(), |host| host.key())
}

/// Puts the hosts in the worst trouble first.
pub fn worst_first(notices: &mut [Notice]) {
    let mut worst = HashMap::new();
    for notice in notices.iter().filter(|notice| notice.event != Event::Resolved) {
        let known = worst.entry(thread(notice)).or_insert(notice.severity);
        *known = notice.severity.max(*known);
    }
    notices.sort_by_cached_key(|notice| Reverse(worst.get(&thread(notice)).copied()));
}

/// The notices' indexes, in the order in which they get room in a message that is cut short.
///
/// Each customer, and then each host, has a turn before any has a second, so that one's flood hides no other's trouble.
/// Within a round the worst goes first, and a notice that a later one about the same alert has outdated goes last.
pub fn priority_order(notices: &[Notice]) -> Vec<usize> {
    let alert = |index: usize| (thread(&notices[index]), &notices[index].alert_id);
    let latest: HashMap<_, _> = (0..notices.len()).map(|index| (alert(index), index)).collect();
    let urgency = |index: usize| {
        let Notice { event, severity, .. } = &notices[index];
        Reverse((latest.get(&alert(index)) == Some(&index), (*event != Event::Resolved).then_some(*severity)))
    };
    let mut order = Vec::from_iter(0..notices.len());
    order.sort_by_cached_key(|index| urgency(*index));
    let of_host = rounds(&order, |index| thread(&notices[index]));
    let of_customer = rounds(&order, |index| (of_host[index], notices[index].host.as_ref().map(|it| it.customer())));
    order.sort_by_key(|index| (of_host[*index], of_customer[*index]));
    order
}

/// For each index, how many of its group come before it in `order`.
fn rounds<G: Ord>(order: &[usize], group: impl Fn(usize) -> G) -> Vec<usize> {
    let (mut seen, mut rounds) = (BTreeMap::new(), vec![0; order.len()]);
    for &index in order {
        rounds[index] = *seen.entry(group(index)).and_modify(|count| *count += 1).or_insert(0);
    }
    rounds
}

/// Releases what is ready, and with it the held notices of the same group or earlier about the same host. True if any.
pub fn release(waiting: &mut [Waiting], now: Timestamp) -> bool {
    let ready = waiting.iter().filter(|item| !item.released && item.ready_at <= now);
    let mut groups: BTreeSet<_> = ready.map(Waiting::group).collect();
    loop {
        let (known, mut threads) = (groups.len(), HashSet::new());
        if known == 0 {
            return false;
        }
        for item in waiting.iter_mut().rev() {
            if groups.contains(&item.group()) || threads.contains(&item.thread()) {
                item.released = true;
                groups.insert(item.group());
                threads.insert(item.thread());
            }
        }
        if groups.len() == known {
            return true;
        }
    }
}

/// Takes out one notice: the oldest that is released about the host in the worst trouble.
pub fn take_one(waiting: &mut Vec<Waiting>) -> Option<Notice> {
    let urgency = |item: &&Waiting| Reverse((item.notice.event != Event::Resolved).then_some(item.notice.severity));
    let thread = waiting.iter().filter(|item| item.released).min_by_key(urgency)?.thread();
    let at = waiting.iter().position(|item| item.released && item.thread() == thread)?;
    Some(waiting.remove(at).notice)
}

/// Takes out the notices of the next message: all that are released, or with `one_group` those like the first.
pub fn take(waiting: &mut Vec<Waiting>, one_group: bool) -> Vec<Notice> {
    let Some(group) = waiting.iter().find(|item| item.released).map(Waiting::group) else { return Vec::new() };
    let mut passed_over = HashSet::new();
    let taken = waiting.extract_if(.., |item| {
        let fits = item.released && (!one_group || item.group() == group && !passed_over.contains(&item.thread()));
        if item.released && !fits {
            passed_over.insert(item.thread());
        }
        fits
    });
    taken.take(if one_group { MAX_LISTED } else { usize::MAX }).map(|item| item.notice).collect()
}
