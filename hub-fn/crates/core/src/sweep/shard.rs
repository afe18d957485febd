//! Sweeps one shard, and commits its rows together with the notices that they caused.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{
    HostId,
    alerts::{Kind, Notice},
    settings::{Crossing, Tolerance},
};
use cairn_protocol::{Timestamp, desired::Name};
use cairn_store::{Edit, StoreResult};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep_until};

use super::{Sweep, countries, guests, host, listing::Listing, rollups, tokens};
use crate::{
    automation::geo,
    monitor::{
        alerts::state::Outbox,
        fleet::{self, HostlessAlerts, Row, Shard, Span},
    },
};

const HOSTS_AT_ONCE: usize = 32;
/// The most hosts that one sweep rolls up. After a long pause every host is due, and the rest wait for later sweeps.
const MAX_TO_ROLL_UP: usize = 200;

/// The work that sweeping the shards leaves for the rest of the sweep.
#[derive(Default)]
pub struct FollowUps {
    pub hosts: usize,
    pub unsent: Vec<(Span, Outbox)>,
    /// The silence alerts that hosts are about to raise, and when.
    looming: BTreeSet<(Kind, Timestamp)>,
    /// Of the hosts that have new notices, by key.
    tolerances: BTreeMap<String, Tolerance>,
    pub to_roll_up: Vec<HostId>,
    /// Hosts with ops to expire or objects to delete.
    pub managed_due: Vec<HostId>,
    /// Guests that are gone, but whose heads remain.
    pub departed_guests: Vec<(HostId, Vec<Name>)>,
    /// The keys of the rows that someone else changed meanwhile, and that were therefore left.
    pub contested: Vec<String>,
}

impl FollowUps {
    pub fn wait_for(&mut self, Crossing { kind, at, .. }: Crossing) {
        self.looming.insert((kind, at));
    }

    /// When the last host that is worth waiting for raises the same alert. A slow host never holds up a quick one's.
    pub fn hold_until(&self, notice: &Notice) -> Option<Timestamp> {
        let wait = self.tolerances.get(&notice.host.as_ref()?.key())?.wait_seconds(notice.event);
        let within = (notice.kind, notice.at)..=(notice.kind, notice.at.plus_seconds(wait));
        self.looming.range(within).next_back().map(|(_, at)| *at)
    }
}

/// Which hosts to evaluate.
#[derive(Clone, Copy)]
pub enum Hosts<'a> {
    /// All of them, as a sweep does.
    Listed(&'a Listing),
    /// Those with these keys, between sweeps.
    Only(&'a BTreeSet<String>),
}

/// A part of a shard as it was read, as it should be, and what follows from that.
struct Change<T> {
    from: T,
    to: T,
    out: Outbox,
}

struct Review {
    rows: Vec<(String, Change<Option<Row>>)>,
    hostless: Option<Change<HostlessAlerts>>,
}

struct Committed {
    unsent: Outbox,
    to_roll_up: Vec<HostId>,
    contested: Vec<String>,
    rows: usize,
}

pub async fn sweep_span(sweep: &Sweep, span: Span, hosts: Hosts<'_>, follow_ups: &mut FollowUps) -> StoreResult<()> {
    let mut rest = sweep_shard(sweep, &span, hosts, follow_ups).await?;
    while let Some(span) = rest {
        span.add_to_index(&sweep.hub).await?;
        rest = sweep_shard(sweep, &span, hosts, follow_ups).await?;
    }
    Ok(())
}

/// Sweeps the span's first shard, and returns the rest of the span if the shard has been split.
async fn sweep_shard(
    sweep: &Sweep,
    span: &Span,
    hosts: Hosts<'_>,
    follow_ups: &mut FollowUps,
) -> StoreResult<Option<Span>> {
    let (records, blank) = (&sweep.hub.records, span.blank());
    let stored = records.load(&span.key()).await?;
    let shard = stored.as_ref().map_or(&blank, |stored| stored.data());
    let rest = span.after(shard);
    let (review, room) = match hosts {
        Hosts::Listed(listing) => {
            (review_all(sweep, span, shard, listing, follow_ups).await?, MAX_TO_ROLL_UP - follow_ups.to_roll_up.len())
        }
        Hosts::Only(keys) => {
            let keys = keys.range(span.start().to_owned()..).take_while(|key| shard.covers(key)).cloned().collect();
            let rows = review_rows(sweep, shard, keys, None).await?;
            (Review { rows, hostless: None }, 0)
        }
    };
    let commit =
        |shard: Option<Shard>| StoreResult::Ok(commit(shard.unwrap_or(blank.clone()), &review, sweep.now, room));
    let committed = records.update_from(&span.key(), stored, commit).await?;
    for (_, Change { from, to, out }) in &review.rows {
        if let Some(row) = to.as_ref().filter(|_| !out.notices.is_empty()) {
            follow_ups.tolerances.insert(row.id.key(), row.tolerance(&sweep.settings));
        }
        let shown = [from, to].map(|row| row.as_ref().map(|row| (&row.status, &row.alert_states)));
        if let Some(row) = to.as_ref().or(from.as_ref()).filter(|_| shown[0] != shown[1]) {
            sweep.hub.news.alerts_changed(&row.id);
        }
    }
    follow_ups.to_roll_up.extend(committed.to_roll_up);
    follow_ups.contested.extend(committed.contested);
    if !committed.unsent.is_empty() {
        follow_ups.unsent.push((span.clone(), committed.unsent));
    }
    fleet::split_if_large(&sweep.hub, span, committed.rows).await?;
    Ok(rest)
}

async fn review_all(
    sweep: &Sweep,
    span: &Span,
    shard: &Shard,
    listing: &Listing,
    follow_ups: &mut FollowUps,
) -> StoreResult<Review> {
    let listed =
        listing.records.range(span.start().to_owned()..).map(|(key, _)| key).take_while(|key| shard.covers(key));
    let keys: BTreeSet<String> = listed.chain(shard.rows.keys()).cloned().collect();
    let rows = review_rows(sweep, shard, keys, Some(listing)).await?;

    let reviewed = || rows.iter().filter_map(|(_, change)| change.to.as_ref());
    let due = reviewed().filter(|row| row.managed_due_at.is_some_and(|at| at <= sweep.now));
    follow_ups.managed_due.extend(due.map(|row| row.id.clone()));
    follow_ups.departed_guests.extend(reviewed().filter_map(|row| guests::departed(row, listing)));
    for row in reviewed().filter(|row| !row.deleted) {
        follow_ups.hosts += 1;
        let crossing = row.last_seen_at.and_then(|at| row.tolerance(&sweep.settings).next_crossing(at, sweep.now));
        if let Some(crossing) = crossing.filter(|crossing| crossing.looms_at(sweep.now)) {
            follow_ups.wait_for(crossing);
        }
    }
    let (to, out) = tokens::review(sweep, &shard.hostless, span.start().is_empty()).await?;
    Ok(Review { rows, hostless: Some(Change { from: shard.hostless.clone(), to, out }) })
}

async fn review_rows(
    sweep: &Sweep,
    shard: &Shard,
    keys: BTreeSet<String>,
    listing: Option<&Listing>,
) -> StoreResult<Vec<(String, Change<Option<Row>>)>> {
    let (began, gap) = (Instant::now(), sweep.pace.gap(listing.map_or(0, |listing| listing.records.len())));
    let review_row = |(key, nth): (String, u32)| async move {
        if !gap.is_zero() {
            sleep_until(began + gap * nth).await;
        }
        let from = shard.rows.get(&key);
        let (to, out) = host::review(sweep, &key, from, listing).await?;
        StoreResult::Ok((key, Change { from: from.cloned(), to, out }))
    };
    let rows: Vec<_> =
        stream::iter(keys.into_iter().zip(0..)).map(review_row).buffered(HOSTS_AT_ONCE).try_collect().await?;
    // Wake geo before committing the rows. After the commit, a crash would leave no change to detect.
    let news = rows.iter().filter_map(|(_, change)| countries::news(change.from.as_ref(), change.to.as_ref(), listing));
    let news = news.collect();
    geo::wake(&sweep.hub, &news).await?;
    Ok(rows)
}

/// Applies each change only if its row is still as it was read. So of two overlapping sweeps, only one changes a row
/// and makes its notices, and a row that an operator changed meanwhile is left for the next sweep.
fn commit(mut shard: Shard, review: &Review, now: Timestamp, room_to_roll_up: usize) -> Edit<Shard, Committed> {
    let (mut has_changed, mut contested) = (false, Vec::new());
    for (key, change) in review.rows.iter().filter(|(_, change)| change.from != change.to) {
        if shard.covers(key) && shard.rows.get(key) == change.from.as_ref() {
            match &change.to {
                Some(row) => shard.rows.insert(key.clone(), row.clone()),
                None => shard.rows.remove(key),
            };
            shard.unsent.extend(change.out.clone());
            has_changed = true;
        } else {
            contested.push(key.clone());
        }
    }
    if let Some(hostless) = review.hostless.as_ref().filter(|it| it.from != it.to && shard.hostless == it.from) {
        shard.hostless = hostless.to.clone();
        shard.unsent.extend(hostless.out.clone());
        has_changed = true;
    }
    let mut to_roll_up = Vec::new();
    for (key, row) in &mut shard.rows {
        let period = rollups::period(key, now);
        // A host that is new to the shard waits for its turn, or a whole fleet would be due at once.
        let is_due = row.rolled_up_in.is_some_and(|last| last != period) && to_roll_up.len() < room_to_roll_up;
        if is_due || row.rolled_up_in.is_none() {
            to_roll_up.extend(is_due.then(|| row.id.clone()));
            (row.rolled_up_in, has_changed) = (Some(period), true);
        }
    }
    let committed = Committed { unsent: shard.unsent.clone(), to_roll_up, contested, rows: shard.rows.len() };
    Edit::write_if(has_changed, shard, committed)
}
