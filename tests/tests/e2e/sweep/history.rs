//! Rollups, retention and export.

use cairn_protocol::Timestamp;
use cairn_tests::{
    Client, Fault, TestHub, World,
    samples::{batch, steps},
};
use serde_json::json;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// Two hours of a sample a minute, an hour's gap, and one more hour. `n` is the minute.
fn morning(world: &World) -> (Client, Timestamp) {
    let (admin, start) = (world.admin(), world.now());
    let reader = admin.as_holder_of(&admin.post("/tokens", json!({"name": "t"})).expect(201));
    let web = admin.with_token(&admin.add_host("web"));
    world.sweep();
    world.advance(4 * HOUR - 1);
    let minutes = (0..120).chain(180..240).map(|minute| (minute, start.plus_seconds(minute as i64 * 60)));
    web.post("/host-report", batch("r", world.now(), minutes)).expect(200);
    (reader, start)
}

fn hours(reader: &Client, start: Timestamp) -> Vec<(i64, u64, f64)> {
    let steps = steps(reader, "web", &format!("from={start}&to={}&step=3600", start.plus_seconds(DAY)));
    steps.into_iter().map(|(at, samples, peak)| (at.seconds_since(start) / HOUR, samples, peak)).collect()
}

const MORNING: [(i64, u64, f64); 3] = [(0, 60, 59.0), (1, 60, 119.0), (3, 60, 239.0)];

fn sweep_after(world: &World, seconds: i64) -> Vec<String> {
    world.live_through(seconds);
    world.sweep();
    let files = world.keys("history/").into_iter();
    files.map(|key| key.rsplit('/').next().unwrap().split('-').next().unwrap().to_owned()).collect()
}

#[test]
fn history_coarsens_with_age_and_keeps_its_peaks_and_gaps() {
    let world = World::default();
    let (reader, start) = morning(&world);
    let finest = || {
        let chart =
            reader.get(&format!("/hosts/web/metrics?from={start}&to={}&step=1", start.plus_seconds(599))).expect(200);
        (chart["step_seconds"].as_i64().unwrap(), chart["series"]["n"]["mean"][0].as_f64().unwrap())
    };
    assert_eq!(sweep_after(&world, 6 * HOUR), ["day", "month", "raw", "raw", "raw"]);
    assert_eq!((hours(&reader, start), finest()), (MORNING.into(), (1, 0.0)));
    assert_eq!(sweep_after(&world, 2 * DAY), ["day", "month"]);
    assert_eq!((hours(&reader, start), finest()), (MORNING.into(), (300, 2.0)));
    assert_eq!(sweep_after(&world, 35 * DAY), ["month"]);
    assert_eq!((hours(&reader, start), finest()), (MORNING.into(), (3600, 29.5)));
    assert!(world.store.count(|| reader.get("/hosts/web/metrics?from=2000-01-01T00:00:00Z").expect(200)).get <= 40);
    assert!(sweep_after(&world, 400 * DAY).is_empty());
    reader.get("/hosts/web").expect(200);
}

#[test]
fn a_rollup_that_dies_at_any_write_counts_each_sample_once() {
    for nth in 0.. {
        let world = World::default();
        let (reader, start) = morning(&world);
        world.live_through(3 * DAY);
        let doomed = world.twin();
        let died = doomed.store.die_at_write(nth, Fault::LoseReply);
        drop(doomed.try_sweep());
        assert_eq!(hours(&reader, start), MORNING, "write {nth}");
        sweep_after(&world, 6 * HOUR);
        assert_eq!(sweep_after(&world, 6 * HOUR), ["day", "month"], "write {nth}");
        assert_eq!(hours(&reader, start), MORNING, "write {nth}");
        if !died() {
            assert!(nth >= 8, "the sweep wrote only {nth} times");
            break;
        }
    }
}

#[test]
fn a_deleted_hosts_history_waits_for_a_namesake_and_then_nothing_is_left_of_it() {
    let world = World::default();
    let (admin, start) = morning(&world);
    admin.delete("/hosts/web").expect(204);
    sweep_after(&world, 100 * DAY);
    admin.add_host("web");
    assert_eq!(hours(&admin, start), MORNING);
    admin.delete("/hosts/web").expect(204);

    assert!(sweep_after(&world, 399 * DAY).is_empty());
    assert_eq!(world.keys("hosts/").len(), 1);
    sweep_after(&world, 2 * DAY);
    sweep_after(&world, 60);
    assert!(!cairn_tests::leaks::dump(&*world.store).contains("web"));
    admin.add_host("web");
}

#[test]
fn an_export_has_a_line_for_each_step_and_no_cell_that_a_spreadsheet_would_run() {
    let TestHub { world, admin, .. } = TestHub::default();
    let mut report = batch("r", world.now(), [(1, world.now().plus_seconds(-600)), (2, world.now())]);
    report["delivery"]["batches"][0]["samples"][1]["values"] = json!({"=cmd|' /c';=1,\"é\n@\u{202e}x": -2.5});
    admin.with_token(&admin.add_host("web")).post("/host-report", report).expect(200);

    let export = admin.get("/hosts/web/metrics.csv?step=60");
    assert_eq!(export.header("content-disposition"), "attachment; filename=\"cairn-web.csv\"");
    let odd = "=cmd|' /c'_=1__é_@_x";
    let lines = [
        &format!("\u{feff}time,samples,min({odd}),mean({odd}),max({odd}),min(n),mean(n),max(n)"),
        "2026-03-02T11:50:00.000Z,1,,,,1,1,1",
        "2026-03-02T12:00:00.000Z,1,-2.5,-2.5,-2.5,,,",
    ];
    assert_eq!(export.text.lines().collect::<Vec<_>>(), lines);
}
