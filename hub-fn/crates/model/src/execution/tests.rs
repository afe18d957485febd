use serde_json::{from_value, json};

use super::{Status::*, *};
use crate::ids::execution::{first_before, hint};

const TIMEOUT: i64 = 60;

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

fn host() -> Host {
    Host::new("Box".parse().unwrap(), "first".into(), None, at(0))
}

fn request(action: &str) -> NewExecution {
    NewExecution {
        event: "event".into(),
        event_at: at(0),
        automation: "automation".into(),
        automation_name: "Fix".into(),
        host: "box".parse().unwrap(),
        incarnation: None,
        action: action.parse().unwrap(),
        parameters: json!({"n": 1.5}),
        secret_parameters: Vec::new(),
        keys: KeyNames::default(),
    }
}

/// The host runs `greet`, and `wipe` with a signature.
fn create(new: &NewExecution, now: Timestamp) -> Execution {
    let policy = from_value(json!({"actions": ["greet", "wipe"], "unsigned_actions": ["greet"]})).unwrap();
    Execution::new(new, Some(&host()), Ok(&policy), 24, now)
}

fn run(attempt: &str, token: u8, now: Timestamp) -> Run {
    Run { attempt: attempt.into(), token: Digest([token; 32]), started_at: now, deadline: now.plus_seconds(TIMEOUT) }
}

fn report(exit_code: i32) -> Report {
    Report { exit_code: Some(exit_code), output: from_value(json!("sealed")).unwrap(), output_is_cut: false }
}

/// An execution that has come to this status, and a time at which it has it.
fn having(status: Status) -> (Execution, Timestamp) {
    let mut execution = create(&request("greet"), at(0));
    if matches!(status, Running | TimedOut | Succeeded | Failed) {
        execution.start(run("first", 1, at(0))).unwrap();
    }
    match status {
        Succeeded | Failed | Refused => assert!(execution.finish(status, "it ended", report(0), at(0)).unwrap()),
        Cancelled => assert!(execution.cancel("ann", at(0)).unwrap()),
        Waiting | Running | TimedOut | Expired => {}
    }
    let now = at(if matches!(status, TimedOut | Expired) { HOUR } else { 1 });
    assert_eq!(execution.status_at(now), status);
    (execution, now)
}

fn account(execution: &Execution, now: Timestamp) -> String {
    let progress = execution.progress(now);
    format!("{}: {}", progress.status.name(), progress.message.unwrap_or_default())
}

fn code<T>(result: ApiResult<T>) -> &'static str {
    result.map_or_else(|error| error.code, |_| "ok")
}

#[test]
fn the_id_follows_from_event_automation_and_host_and_sorts_newest_first() {
    let id = request("greet").id();
    assert_eq!(id, NewExecution { host: "BOX".parse().unwrap(), ..request("wipe") }.id());
    assert_eq!(id.as_str().parse(), Ok(id.clone()));
    let others = [
        NewExecution { event: "other".into(), ..request("greet") },
        NewExecution { automation: "other".into(), ..request("greet") },
        NewExecution { host: "acme~box".parse().unwrap(), ..request("greet") },
    ];
    for (index, (other, part)) in others.iter().zip(["event", "automation", "default~box"]).enumerate() {
        let hints = std::array::from_fn(|each| (each == index).then(|| hint(part)));
        assert!(other.id() != id && id.may_match(&hints) && !other.id().may_match(&hints), "{part}");
    }
    let older = NewExecution { event_at: at(-1), ..request("greet") }.id();
    assert!(id.as_str() < first_before(at(0)).as_str() && first_before(at(0)).as_str() < older.as_str());
}

#[test]
fn what_cannot_run_is_refused_at_once_with_the_cause() {
    let sized = |bytes: usize| NewExecution { parameters: json!("x".repeat(bytes - 2)), ..request("greet") };
    for (execution, expected) in [
        (create(&sized(16 << 10), at(0)), "waiting: "),
        (create(&sized((16 << 10) + 1), at(0)), "refused: the parameters are over the limit of 16 KiB"),
        (create(&request("other"), at(0)), "refused: the host's agent does not declare the action other"),
        (Execution::new(&request("greet"), None, Err("no host"), 0, at(0)), "refused: no host"),
    ] {
        assert!(account(&execution, at(0)).starts_with(expected), "{}", account(&execution, at(0)));
        assert_eq!(execution.progress(at(0)).finished_at.is_some(), expected != "waiting: ");
        assert!(execution.parameters.len() <= 16 << 10);
    }
}

#[test]
fn time_alone_ends_an_execution() {
    for (execution, end, expected) in [
        (create(&request("greet"), at(0)), HOUR, "expired: the host did not take it in time"),
        (create(&request("greet"), at(600)), HOUR, "expired: the host did not take it in time"),
        (
            create(&request("wipe"), at(0)),
            25 * HOUR,
            "expired: it was not signed, or the host did not take it, in time",
        ),
        (having(Running).0, TIMEOUT + 300, "timed_out: the host started it, and gave no result in time"),
    ] {
        assert!(execution.status_at(at(end - 1)).is_open(), "{expected}");
        assert_eq!(account(&execution, at(end)), expected);
        assert_eq!(execution.progress(at(end + 5)).finished_at, Some(at(end)));
    }
}

#[test]
fn what_each_status_allows() {
    const NO: &str = "wrong_status";
    for (status, start, repeated_start, cancel, set_running, after_report) in [
        (Waiting, "ok", "ok", "ok", NO, None),
        (Running, NO, "ok", NO, "ok", Some(Succeeded)),
        (TimedOut, NO, NO, NO, NO, Some(Succeeded)),
        (Succeeded, NO, NO, NO, NO, Some(Succeeded)),
        (Failed, NO, NO, NO, NO, Some(Failed)),
        (Refused, NO, NO, NO, NO, Some(Refused)),
        (Cancelled, NO, NO, "ok", NO, Some(Cancelled)),
        (Expired, NO, NO, NO, NO, None),
    ] {
        let (execution, now) = having(status);
        assert_eq!(code(execution.clone().start(run("a clone", 2, now))), start, "starting {status:?}");
        assert_eq!(code(execution.clone().start(run("first", 2, now))), repeated_start, "restarting {status:?}");
        assert_eq!(code(execution.clone().cancel("ann", now)), cancel, "cancelling {status:?}");
        assert_eq!(code(execution.clone().set_status(Running, "ann", now)), set_running, "setting {status:?}");
        assert_eq!(execution.clone().refuse("full", now), matches!(status, Waiting | Expired), "refusing {status:?}");
        assert_eq!(execution.has_ended_unstarted(), matches!(status, Refused | Cancelled), "{status:?}");
        let mut reported = execution;
        let after = reported.finish(Succeeded, "", report(0), now).ok().map(|_| reported.status_at(now));
        assert_eq!(after, after_report, "a report on {status:?}");
    }
}

#[test]
fn a_token_lives_from_the_latest_start_until_the_deadline_or_the_end() {
    let (mut execution, _) = having(Running);
    execution.start(run("first", 2, at(10))).unwrap();
    let refusal = |execution: &Execution, token, seconds| {
        execution.authenticate(Digest([token; 32]), at(seconds)).err().map(|error| error.message)
    };
    assert_eq!(refusal(&execution, 1, 10), Some(refusal::unknown().message));
    assert_eq!(refusal(&execution, 2, 10 + TIMEOUT - 1), None);
    assert_eq!(refusal(&execution, 2, 10 + TIMEOUT), Some(refusal::expired().message));
    execution.set_status(Succeeded, "its program", at(20)).unwrap();
    assert_eq!(refusal(&execution, 2, 20), Some(refusal::revoked().message));
}

#[test]
fn the_programs_status_stands_and_the_agents_first_report_is_kept_beside_it() {
    let (mut execution, _) = having(Running);
    execution.set_status(Failed, "its program", at(5)).unwrap();
    assert!(!execution.has_ended_unstarted());
    assert_eq!([7, 8].map(|exit| execution.finish(Succeeded, "it ended", report(exit), at(9)).unwrap()), [true, false]);
    assert_eq!(account(&execution, at(HOUR)), "failed: its program set the status; it ended");
    let progress = execution.progress(at(HOUR));
    assert_eq!((progress.started_at, progress.finished_at), (Some(at(0)), Some(at(5))));
    assert_eq!(progress.report.unwrap().exit_code, Some(7));
}

#[test]
fn an_execution_is_for_neither_a_namesake_nor_a_machine_that_restored_its_host() {
    let execution = create(&request("greet"), at(0));
    let others = [
        Host { incarnation: "second".into(), ..host() },
        Host { restored_at: Some(at(1)), ..host() },
        Host { deleted_at: Some(at(1)), ..host() },
        Host { id: "other".parse().unwrap(), ..host() },
    ];
    assert!(execution.is_for(&host()));
    assert_eq!(others.map(|host| execution.is_for(&host)), [false; 4]);
}
