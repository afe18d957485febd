//! `cairn cost`, against the requests that a hub really makes.

use cairn_tests::{Process, TestHub, command, samples::batch};
use serde_json::Value;

fn cost(line: &str) -> cairn_tests::Finished {
    Process::run(command("cairn").arg("cost").args(line.split(' ')))
}

fn estimate(line: &str) -> Value {
    serde_json::from_str(&cost(&format!("{line} --json")).succeeded()).unwrap()
}

#[test]
fn the_estimate_is_within_three_per_cent_of_what_a_fleet_asks_of_its_store() {
    // One turn of rollups.
    const MINUTES: u64 = 6 * 60;
    let TestHub { world, admin, .. } = TestHub::default();
    let hosts = ["a", "b"].map(|name| admin.with_token(&admin.add_host(name)));
    let live = |minutes: std::ops::Range<u64>| {
        for minute in minutes {
            world.advance(60);
            for (turn, host) in (0..).zip(&hosts) {
                match minute % 5 == turn {
                    true => host.post("/host-report", batch("r", world.now(), [(minute, world.now())])).expect(200),
                    false => host.get("/poll").expect(200),
                };
            }
            world.sweep();
        }
    };
    live(0..5);
    let counted = world.store.count(|| live(5..5 + MINUTES));
    let estimated = &estimate("--hosts 2")["requests"];
    for (kind, count) in [("get", counted.get), ("put", counted.put), ("list", counted.list)] {
        let monthly = (count as u64 * 30 * 24 * 60 / MINUTES) as f64;
        assert!((estimated[kind].as_f64().unwrap() / monthly - 1.0).abs() < 0.03, "{estimated} against {counted:?}");
    }
}

#[test]
fn a_guest_costs_a_write_and_three_reads_for_each_report() {
    let [without, with] = ["--hosts 10", "--hosts 10 --guests 1"].map(|line| estimate(line)["requests"].take());
    let more = |kind: &str| with[kind].as_f64().unwrap() - without[kind].as_f64().unwrap();
    assert_eq!(["put", "get", "list"].map(more), [8640.0, 3.0 * 8640.0, 0.0]);
}

#[test]
fn the_bill_adds_up_and_says_what_it_rests_on() {
    let (usual, eager) = (estimate("--hosts 100"), estimate("--hosts 100 --report-seconds 60"));
    let sum: f64 = usual["items"].as_array().unwrap().iter().map(|item| item["usd"].as_f64().unwrap()).sum();
    let table = cost("--hosts 100").succeeded();
    let total = table.lines().find(|line| line.starts_with("Total")).unwrap();
    assert!(
        total.contains(&format!("${sum:.2}")) && table.contains("2026") && table.contains("Not counted"),
        "{table}"
    );
    assert!(eager["usd"].as_f64().unwrap() > 2.0 * sum);
    assert_eq!(estimate("--hosts 10 --prices r2")["usd_after_free_tier"], 0.0);

    for (line, flag) in
        [("--hosts 0", "--hosts"), ("--hosts 1,000", "--hosts"), ("--hosts 1 --poll-seconds 0", "--poll")]
    {
        assert!(cost(line).failed().contains(flag));
    }
}
