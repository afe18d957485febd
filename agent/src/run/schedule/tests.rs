use super::*;

fn schedule(seed: u64) -> Schedule {
    Schedule::new(None, None, Rng::with_seed(seed))
}

fn every(sample_seconds: u32, report_seconds: u32) -> Directives {
    Directives { sample_seconds, report_seconds, poll_seconds: 60, ..Directives::default() }
}

fn fault(kind: FaultKind, retry_after_ms: Option<i64>) -> Fault {
    Fault { retry_after_ms, ..Fault::new(kind, String::new()) }
}

#[test]
fn the_first_report_is_due_at_once_and_the_next_with_jitter() {
    let times = (0..50).map(|seed| {
        let mut schedule = schedule(seed);
        assert_eq!(schedule.next(5), (Request::Report, 0));
        schedule.accepted(Request::Report, 5, every(15, 60), false);
        let (request, at) = schedule.next(6);
        assert!(request == Request::Report && (54_005..=66_005).contains(&at), "seed {seed}");
        at
    });
    assert!(times.collect::<std::collections::BTreeSet<_>>().len() > 25);
}

#[test]
fn own_intervals_win_and_the_hubs_are_clamped() {
    let mut schedule = Schedule::new(Some(5), None, Rng::with_seed(0));
    schedule.accepted(Request::Report, 0, every(1, 0), false);
    assert_eq!((schedule.sample_ms(), schedule.report_ms()), (5000, 1000));
    schedule.accepted(Request::Poll, 0, every(1, u32::MAX), false);
    assert_eq!(schedule.report_ms(), 86_400_000);
}

#[test]
fn polls_fill_a_long_interval_and_can_shorten_it() {
    let mut schedule = schedule(0);
    schedule.accepted(Request::Report, 0, every(15, 300), false);
    assert_eq!(schedule.next(1), (Request::Poll, 60_000));
    schedule.failed(Request::Poll, 0, &fault(FaultKind::Unavailable, None), 60_000);
    assert_eq!(schedule.next(60_001), (Request::Poll, 120_000));
    schedule.accepted(Request::Poll, 120_000, every(15, 30), false);
    assert!(matches!(schedule.next(120_001), (Request::Report, ..=120_000)));
}

#[test]
fn a_poll_that_changes_the_interval_is_followed_by_a_report() {
    for (own, expected) in [(None, Request::Report), (Some(300), Request::Poll)] {
        let mut schedule = Schedule::new(None, own, Rng::with_seed(0));
        schedule.accepted(Request::Report, 0, every(15, 300), false);
        schedule.accepted(Request::Poll, 60_000, every(15, 900), false);
        assert_eq!(schedule.next(60_001).0, expected);
        assert_eq!(schedule.interval(), ReportInterval { seconds: own.unwrap_or(900), is_own: own.is_some() });
    }
}

#[test]
fn news_counts_at_any_interval_and_waits_for_retry_after() {
    let mut schedule = schedule(0);
    schedule.accepted(Request::Report, 0, every(15, 60), false);
    assert!(schedule.is_open_to_news());
    schedule.accepted(Request::Report, 0, every(15, 300), false);
    schedule.failed(Request::Poll, 0, &fault(FaultKind::Unavailable, Some(9000)), 60_000);
    assert!(schedule.is_open_to_news());
    schedule.report_soon();
    assert!(matches!(schedule.next(60_001), (Request::Report, 69_000..=69_900)));
    schedule.failed(Request::Report, 1, &fault(FaultKind::Unavailable, None), 70_000);
    assert!(!schedule.is_open_to_news());
}

/// Plays a hub that accepts all, from the first report at 0. Gives each later request and its time in seconds.
fn play(when: fn(i64) -> bool, act: fn(&mut Schedule)) -> Vec<(Request, i64)> {
    let (mut schedule, mut sent) = (Schedule::new(None, Some(3600), Rng::with_seed(0)), Vec::new());
    let directives = Directives { poll_seconds: 3600, ..Directives::default() };
    schedule.accepted(Request::Report, 0, directives.clone(), false);
    for (second, now) in (1..200).map(|second| (second, second * 1000)) {
        if when(second) {
            act(&mut schedule);
        }
        if let (request, at) = schedule.next(now)
            && at <= now
        {
            let is_for_change = request.has_state() && schedule.take_change(now);
            schedule.accepted(request, now, directives.clone(), false);
            if is_for_change {
                schedule.confirm_later(now);
            }
            sent.push((request, second));
        }
    }
    sent
}

#[test]
fn a_change_is_reported_at_once_and_confirmed_once() {
    let sent = play(|second| second == 5, Schedule::note_change);
    assert_eq!(sent, [(Request::Report, 5), (Request::Report, 25)]);
}

#[test]
fn endless_changes_slow_to_one_in_ten_seconds_and_the_last_is_not_lost() {
    let sent = play(|second| second <= 42, Schedule::note_change);
    assert_eq!(Vec::from_iter(sent.iter().map(|(_, second)| *second)), [1, 2, 3, 4, 11, 21, 31, 41, 51, 71]);
}

#[test]
fn news_is_one_poll_and_a_command_without_a_ticket_is_a_minute_of_them() {
    let sent = play(|second| second == 5, Schedule::poll_now);
    assert_eq!(sent, [(Request::Poll, 5)]);
    let sent = play(|second| second == 1, |schedule| schedule.hurry_polls(0));
    assert_eq!(sent, Vec::from_iter((1..=30).map(|nth| (Request::Poll, 2 * nth))));
}

#[test]
fn a_slow_scan_and_a_lost_request_together_leave_a_host_within_the_hubs_patience() {
    for (seconds, seed) in [1, 10, 60, 900].into_iter().flat_map(|seconds| (0..50).map(move |seed| (seconds, seed))) {
        let mut schedule = Schedule::new(None, Some(seconds), Rng::with_seed(seed));
        schedule.accepted(Request::Report, 0, Directives { poll_seconds: 900, ..Directives::default() }, false);
        let lost_at = schedule.next(0).1 + schedule.scan_patience_ms() + schedule.patience_ms(Request::Report).unwrap();
        schedule.failed(Request::Report, 1, &fault(FaultKind::Unavailable, None), lost_at);
        assert!(schedule.next(lost_at).1 + 5000 < 2 * schedule.report_ms() + 30_000, "{seconds} s, seed {seed}");
        assert_eq!(schedule.patience_ms(Request::Report), None);
    }
}

#[test]
fn back_off_doubles_to_a_ceiling_and_obeys_retry_after() {
    for seed in 0..50 {
        let mut schedule = schedule(seed);
        for attempt in 0..80 {
            schedule.failed(Request::Report, 1, &fault(FaultKind::Unavailable, None), 0);
            let ceiling = (2000 << attempt.min(10)).min(60_000);
            assert!((ceiling / 2..=ceiling).contains(&schedule.next(0).1), "seed {seed}, attempt {attempt}");
        }
        schedule.accepted(Request::Report, 0, every(15, 60), true);
        schedule.failed(Request::Backlog, 1, &fault(FaultKind::Unavailable, Some(900_000)), 0);
        assert!(matches!(schedule.next(0), (Request::Report, 900_000..=990_000)), "seed {seed}");
    }
}

#[test]
fn reports_and_a_backlog_take_turns_on_a_slow_link() {
    let mut schedule = schedule(0);
    let turns = [0, 5000, 10_000, 15_000].map(|now| {
        let (request, _) = schedule.next(now);
        schedule.accepted(request, now, every(1, 1), true);
        request
    });
    assert_eq!(turns, [Request::Report, Request::Backlog, Request::Report, Request::Backlog]);
}

#[test]
fn a_hub_that_refuses_everything_costs_no_sample() {
    let mut schedule = schedule(0);
    for expected in [Request::Report, Request::StateAlone, Request::Heartbeat].repeat(5) {
        assert_eq!(schedule.next(0).0, expected);
        let samples = usize::from(expected.has_samples());
        assert_ne!(schedule.failed(expected, samples, &fault(FaultKind::Content, None), 0), Remedy::DropSample);
    }
}
