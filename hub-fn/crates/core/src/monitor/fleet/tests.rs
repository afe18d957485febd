//! Rows, shards and spans.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{
    Host, Settings,
    alerts::{Kind, Severity},
};
use cairn_protocol::Timestamp;

use super::{Row, Shard, Span, shard::Link};
use crate::monitor::alerts::state::{AlertState, Evaluation, Finding, Outbox};

pub fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

pub fn host(id: &str) -> Host {
    Host::new(id.parse().unwrap(), "first".into(), None, at(0))
}

pub fn row_of(host: &Host) -> Row {
    Row::from_record(None, host, at(0), &mut Outbox::default())
}

pub fn raise_alert(row: &mut Row, severity: Severity) {
    let (mut state, settings) = (AlertState::new(Kind::DiskSpace, None), Settings::default());
    let mut eval = Evaluation { host: Some(&row.id), settings: &settings, now: at(0), out: &mut Outbox::default() };
    state.fire(
        Finding {
            kind: Kind::DiskSpace,
            severity,
            since: at(0),
            value: None,
            summary: String::new(),
            details: Vec::new(),
        },
        &eval,
    );
    state.tick(false, &mut eval);
    row.alert_states.insert(AlertState::key(Kind::DiskSpace, None), state);
}

fn changed(host: &Host, change: impl FnOnce(&mut Host)) -> Host {
    let mut host = host.clone();
    change(&mut host);
    host
}

fn namesake(earlier: &Host) -> Host {
    Host::new(earlier.id.clone(), "second".into(), Some(changed(earlier, |host| host.delete(at(0)))), at(0))
}

fn link(from: &str) -> Link {
    Link { from: from.into(), name: format!("from-{from}") }
}

#[test]
fn a_row_keeps_its_alerts_unless_its_host_is_deleted_blocked_or_replaced() {
    let web = host("web");
    let mut row = Row { last_seen_at: Some(at(5)), rolled_up_in: Some(7), record_stamp: Some(1), ..row_of(&web) };
    raise_alert(&mut row, Severity::Warning);
    let tagged = changed(&web, |host| host.tags = serde_json::from_str(r#"["prod"]"#).unwrap());
    for (case, record, open_alerts, last_seen_at) in [
        ("tagged", tagged, 1, Some(at(5))),
        ("blocked", changed(&web, |host| host.block_state.set(true)), 0, Some(at(5))),
        ("deleted", changed(&web, |host| host.delete(at(9))), 0, Some(at(5))),
        ("replaced", namesake(&web), 0, None),
    ] {
        let mut out = Outbox::default();
        let row = Row::from_record(Some(row.clone()), &record, at(10), &mut out);
        assert_eq!((row.alerts().count(), row.last_seen_at), (open_alerts, last_seen_at), "{case}");
        assert_eq!((row.blocked, row.deleted), (case == "blocked", case == "deleted"), "{case}");
        assert_eq!((&row.tags, &row.incarnation), (&record.tags, &record.incarnation), "{case}");
        assert_eq!((row.rolled_up_in, row.record_stamp, row.excused_at), (Some(7), None, None), "{case}");
        let withdrawn = out.ended.iter().filter(|alert| alert.withdrawn).count();
        let events = Vec::from_iter(out.notices.iter().map(|notice| notice.event));
        assert_eq!(
            (withdrawn, events),
            (1 - open_alerts, vec![cairn_model::alerts::Event::Withdrawn; withdrawn]),
            "{case}"
        );
    }
}

#[test]
fn a_host_that_is_unblocked_is_excused_for_its_silence() {
    let web = host("web");
    let blocked = row_of(&changed(&web, |host| host.block_state.set(true)));
    assert_eq!(Row::from_record(Some(blocked), &web, at(10), &mut Outbox::default()).excused_at, Some(at(10)));
}

#[test]
fn a_record_that_arrives_late_brings_back_no_deleted_host() {
    let first = host("web");
    let (deleted, second) = (changed(&first, |host| host.delete(at(0))), namesake(&first));
    let mut shard = Shard::default();
    for (step, (record, is_taken, shown)) in [
        (&first, true, ("first", false)),
        (&deleted, true, ("first", true)),
        (&first, false, ("first", true)),
        (&second, true, ("second", false)),
        (&deleted, false, ("second", false)),
        (&first, false, ("second", false)),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(shard.update_row(record, at(1)), is_taken, "step {step}");
        assert_eq!(Vec::from_iter(shard.rows.values().map(|row| (&*row.incarnation, row.deleted))), [shown]);
    }
}

#[test]
fn each_key_is_in_exactly_one_span() {
    let spans = Span::between(BTreeSet::from([link("m"), link("d")]));
    for (lowest, highest, starts) in [
        ("", "", &[""][..]),
        ("c~", "c~", &[""]),
        ("d", "d", &["d"]),
        ("m", "m", &["m"]),
        ("zz", "zz", &["m"]),
        ("c", "d", &["", "d"]),
    ] {
        let found = spans.iter().filter(|span| span.overlaps(lowest, highest));
        assert_eq!(Vec::from_iter(found.map(Span::start)), starts, "{lowest} to {highest}");
    }
    let lost = spans[1].blank();
    assert_eq!(["d", "l", "m"].map(|key| lost.covers(key)), [true, true, false]);
}

#[test]
fn a_reader_follows_the_chain_only_forwards_and_within_its_span() {
    let span = &Span::between(BTreeSet::from([link("d"), link("m")]))[1];
    for (next, is_followed) in [(Some("g"), true), (Some("m"), false), (Some("d"), false), (None, false)] {
        let rest = span.after(&Shard::with(BTreeMap::new(), next.map(link)));
        let found = rest.as_ref().map(|rest| (rest.start(), rest.end()));
        assert_eq!(found, is_followed.then_some(("g", Some("m"))), "{next:?}");
    }
}

#[test]
fn after_a_split_the_chain_has_each_row_once_and_in_order() {
    let row = row_of(&host("web"));
    for (count, sizes) in [(500, &[500][..]), (501, &[251, 250]), (1101, &[351, 250, 250, 250])] {
        let keys = Vec::from_iter((0..count).map(|number| format!("h{number:04}")));
        let mut first = Shard::with(keys.iter().map(|key| (key.clone(), row.clone())).collect(), Some(link("m")));
        first.hostless.records.insert("tokens/a.json".into());
        let mut names = (0..).map(|number: u32| number.to_string());
        let mut parts = BTreeMap::from_iter(first.split(|| names.next().unwrap()));

        // The index has not heard of the new shards.
        let (mut span, mut chain) = (Span::between(BTreeSet::from([link("m")])).remove(0), vec![first]);
        while let Some(rest) = span.after(chain.last().unwrap()) {
            let part = parts.remove(chain.last().unwrap().next.as_ref().unwrap()).unwrap();
            assert_eq!(part.rows.keys().next().unwrap(), rest.start());
            chain.push(part);
            span = rest;
        }
        assert_eq!(Vec::from_iter(chain.iter().map(|shard| shard.rows.len())), sizes);
        assert!(chain.iter().flat_map(|shard| shard.rows.keys().filter(|key| shard.covers(key))).eq(&keys));
        assert_eq!((&chain.last().unwrap().next, chain[0].hostless.records.len()), (&Some(link("m")), 1));
    }
}
