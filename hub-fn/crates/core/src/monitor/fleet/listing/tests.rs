use serde_json::{from_value, json};

use super::*;
use crate::monitor::fleet::tests::{at, host, raise_alert, row_of};

/// In the order of their keys, as shards give them.
fn rows() -> Vec<Row> {
    let hosts = [
        ("acme~pve", "edge", Status::Up, Some(Severity::Warning), Some((5.25, 90, "Alpine"))),
        ("db", "prod", Status::Up, Some(Severity::Critical), Some((70.0, 80, "Debian 13"))),
        ("dead", "lab", Status::Down, None, Some((0.0, 0, "Alpine"))),
        ("old", "edge", Status::Stale, Some(Severity::Warning), Some((5.5, 10, "Alpine"))),
        ("unborn", "lab", Status::New, None, None),
        ("Web", "prod", Status::Up, None, Some((5.5, 100, "Debian 12"))),
    ];
    let rows = hosts.map(|(id, tag, status, alert, report): (_, _, _, _, Option<(f64, i64, &str)>)| {
        let mut row = Row { status, tags: from_value(json!([tag])).unwrap(), ..row_of(&host(id)) };
        if let Some((cpu, seen, os)) = report {
            let figures = json!({
                "os": os, "cpu_pct": cpu, "memory_pct": 100.0 - cpu, "disk_pct": seen, "uptime_seconds": 100 - seen,
                "rx_bytes_per_second": cpu, "tx_bytes_per_second": seen,
            });
            (row.figures, row.last_seen_at) = (from_value(figures).unwrap(), Some(at(seen)));
        }
        alert.into_iter().for_each(|severity| raise_alert(&mut row, severity));
        row
    });
    rows.into()
}

/// Follows `next` to the end.
fn listed(rows: &[Row], query: &str, limit: u32) -> String {
    let mut choice: Choice = serde_urlencoded::from_str(&format!("{query}&limit={limit}")).unwrap();
    let mut ids = Vec::new();
    for _ in rows {
        let page = choice.page(choice.select(rows));
        ids.extend(page.items.iter().map(|entry| entry.row.id.to_string()));
        let Some(next) = page.next else { return ids.join(" ") };
        assert_eq!(page.items.len(), limit as usize);
        choice.cursor = Some(next.try_into().unwrap());
    }
    panic!("the pages of {query} do not end");
}

#[test]
fn hosts_are_filtered_and_sorted_alike_whatever_the_size_of_a_page() {
    let rows = rows();
    for (query, expected) in [
        ("sort=name", "acme~pve db dead old unborn Web"),
        ("order=desc", "Web unborn old dead db acme~pve"),
        ("sort=status", "dead db old acme~pve unborn Web"),
        ("sort=cpu", "db old Web acme~pve dead unborn"),
        ("sort=cpu&order=asc", "dead acme~pve old Web db unborn"),
        ("sort=memory", "dead acme~pve old Web db unborn"),
        ("sort=last_seen&order=asc", "dead old db acme~pve Web unborn"),
        ("sort=uptime", "dead old db acme~pve Web unborn"),
        ("sort=network", "db Web acme~pve old dead unborn"),
        ("search=DEBIAN+w", "Web"),
        ("search=edg", "acme~pve old"),
        ("tag=prod&sort=disk", "Web db"),
        ("customer=acme", "acme~pve"),
        ("status=up&order=desc", "Web db acme~pve"),
        ("status=down&tag=prod", ""),
    ] {
        for limit in [1, 2, 100] {
            assert_eq!(listed(&rows, query, limit), expected, "{query}, by {limit}");
        }
    }
}

#[test]
fn a_fresh_head_wins_over_its_row() {
    let (rows, choice) = (rows(), Choice { status: Some(Status::Up), sort: Some(SortBy::Cpu), ..Choice::default() });
    let mut entries = choice.select(&rows);
    let shown = Shown { figures: from_value(json!({"cpu_pct": 99})).unwrap(), ..Shown::default() };
    entries[3].fresh = Some(Fresh {
        liveness: Liveness { status: Status::Up, late: false, rebooting: false },
        last_seen_at: Some(at(200)),
        shown,
    });
    let first = choice.page(entries).items.remove(0).into_summary();
    assert_eq!((&*first.view.id.to_string(), first.view.last_seen_at), ("old", Some(at(200))));
    assert_eq!((first.alerts, first.severity), (1, Some(Severity::Warning)));
}

#[test]
fn the_counts_include_alerts_that_have_no_host() {
    let mut fleet = Fleet { rows: rows(), ..Fleet::default() };
    fleet.hostless.states = fleet.rows[0].alert_states.clone();
    let counts = json!({"hosts": 6, "up": 3, "asleep": 0, "new": 1, "stale": 1, "down": 1, "warning_alerts": 3, "critical_alerts": 1});
    assert_eq!((json!(Counts::of(&fleet)), fleet.alerts().count()), (counts, 4));
}
