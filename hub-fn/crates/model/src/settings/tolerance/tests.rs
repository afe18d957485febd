use serde_json::{Value, from_value, json};

use super::*;
use crate::host::reporting::Pace;

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

fn declaring(seconds: u32) -> Reporting {
    Reporting { pace: Some(Pace { seconds, is_declared: true, is_rebooting: false }), ..Reporting::default() }
}

fn seen_every(seconds: u32) -> Reporting {
    Reporting { pace: Some(Pace { seconds, is_declared: false, is_rebooting: false }), ..Reporting::default() }
}

fn tolerance(settings: Value, reporting: Reporting) -> Tolerance {
    from_value::<Settings>(settings).unwrap().tolerance(&"web".parse().unwrap(), &[], reporting)
}

fn times(settings: Value, reporting: Reporting) -> [i64; 2] {
    let tolerance = tolerance(settings, reporting);
    [tolerance.stale_seconds, tolerance.down_seconds]
}

#[test]
fn the_times_follow_the_hosts_own_interval() {
    for (seconds, expected) in [(10, [50, 100]), (60, [150, 300]), (900, [1830, 3660]), (7200, [14_430, 28_860])] {
        assert_eq!(times(json!({}), declaring(seconds)), expected);
    }
    assert_eq!(times(json!({}), Reporting::default()), [1830, 3660]);
    // An agent that declares nothing may have been told of a longer interval since its last report.
    assert_eq!(times(json!({"report_seconds": 7200}), seen_every(60)), [14_430, 28_860]);
    assert_eq!(times(json!({}), Reporting { desired_seconds: Some(300), ..seen_every(60) }), [630, 1260]);
}

#[test]
fn times_that_are_set_hold_unless_the_host_cannot_meet_them() {
    assert_eq!(times(json!({"stale_after_seconds": 600}), declaring(60)), [600, 1200]);
    assert_eq!(times(json!({"down_after_seconds": 120}), declaring(60)), [120, 120]);
    assert_eq!(times(json!({"stale_after_seconds": 5}), Reporting::default())[0], 5);
    let old_defaults = json!({"stale_after_seconds": 1800, "down_after_seconds": 3600});
    assert_eq!(times(old_defaults, declaring(7200)), [14_430, 28_860]);
}

#[test]
fn no_settings_make_a_host_stale_between_two_reports() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let mut any = || {
            let bits = random.u32(1..17);
            random.u32(1..=1 << bits)
        };
        let (report, stale, down, own) = (any(), any(), any(), any());
        let settings = json!({
            "report_seconds": report,
            "stale_after_seconds": random.bool().then_some(stale),
            "down_after_seconds": random.bool().then_some(down.max(stale)),
        });
        let asked = tolerance(settings.clone(), Reporting::default()).asked_seconds;
        assert!((1..=report).contains(&asked), "{settings}");
        for seconds in [asked, own] {
            let tolerance = tolerance(settings.clone(), declaring(seconds));
            let longest = at(0).plus_millis(i64::from(seconds) * 1100);
            assert_eq!(tolerance.status(Some(at(0)), longest), Status::Up, "{settings} {seconds}");
        }
    }
}

#[test]
fn a_short_stale_time_shortens_the_interval_that_is_asked_for() {
    let asked = |report: u32, stale: u32| {
        tolerance(json!({"report_seconds": report, "stale_after_seconds": stale}), Reporting::default()).asked_seconds
    };
    assert_eq!([asked(60, 120), asked(7200, 1800), asked(60, 60), asked(60, 1), asked(2, 1)], [60, 720, 24, 10, 2]);
}

#[test]
fn a_host_is_late_after_one_missed_report() {
    let words = |reporting, seconds: &[i64]| {
        let tolerance = tolerance(json!({}), reporting);
        Vec::from_iter(seconds.iter().map(|now| tolerance.liveness(Some(at(0)), None, at(*now)).word()))
    };
    assert_eq!(words(declaring(60), &[71, 72, 149, 150, 300]), ["up", "late", "late", "stale", "down"]);
    assert_eq!(words(declaring(10), &[13, 14]), ["up", "late"]);
    assert_eq!(words(Reporting { sleeps: true, ..declaring(60) }, &[60, 150, 9999]), ["up", "asleep", "asleep"]);
    let rebooting = Some(Pace { seconds: 60, is_declared: true, is_rebooting: true });
    let rebooting = Reporting { pace: rebooting, ..Reporting::default() };
    assert_eq!(words(rebooting, &[1, 749, 750, 900]), ["rebooting", "rebooting", "stale", "down"]);
}

#[test]
fn a_host_that_was_up_when_the_hub_left_is_only_late_during_its_grace() {
    let (tolerance, absence) = (tolerance(json!({}), declaring(60)), Absence { from: at(1000), until: at(5000) });
    let word = |seen_at, now| tolerance.liveness(Some(at(seen_at)), Some(absence), at(now)).word();
    assert_eq!([word(950, 5000), word(950, 5149), word(950, 5150), word(0, 5000)], ["late", "late", "down", "down"]);
}

#[test]
fn the_grace_covers_the_senders_longest_wait_whatever_the_stale_time() {
    for settings in [json!({}), json!({"stale_after_seconds": 120}), json!({"stale_after_seconds": 180})] {
        assert_eq!(tolerance(settings.clone(), declaring(60)).grace_seconds, 150);
        assert_eq!(tolerance(settings, seen_every(60)).grace_seconds, 360);
    }
    assert_eq!(tolerance(json!({}), seen_every(900)).grace_seconds, 1050);
}

#[test]
fn waiting_for_other_hosts_keeps_a_notice_within_its_bound() {
    for (seconds, bound) in [(10, 60), (60, 180), (300, 900)] {
        let tolerance = tolerance(json!({}), declaring(seconds));
        let own = tolerance.next_crossing(at(0), at(0)).unwrap();
        let others = (1..bound).filter_map(|seen_at| tolerance.next_crossing(at(seen_at), own.at));
        let last = others.filter(|other| other.looms_at(own.at)).map(|other| other.at).max().unwrap();
        assert!(own.at < last && last <= at(bound - 3), "{seconds}");
        assert_eq!(tolerance.next_crossing(at(0), own.at).unwrap().kind, Kind::HostDown);
    }
}
