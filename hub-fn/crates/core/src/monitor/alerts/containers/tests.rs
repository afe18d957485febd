//! From a host's reports of its containers to what is told.

use cairn_model::{
    HostId, Settings,
    alerts::{Event, rule::Applicable},
};
use cairn_protocol::{Timestamp, report::Report};
use jiff::tz::TimeZone;
use serde_json::{Value, from_value, json};

use crate::{
    monitor::alerts::{
        evaluate,
        readings::{self, Source},
        silences::Silences,
        state::{AlertStates, Evaluation, Outbox},
    },
    telemetry::reports::{head::Latest, traffic::Traffic},
};

const NOTHING: [&str; 0] = [];

struct Nas {
    latest: Latest,
    states: AlertStates,
    now: Timestamp,
}

impl Nas {
    /// It has reported a running `db`.
    fn new() -> Self {
        let now = Timestamp::from_seconds(1_800_000_000);
        let mut nas = Self { latest: Latest::default(), states: AlertStates::new(), now };
        assert_eq!(nas.after(0, &db("running", json!({}))), NOTHING);
        nas
    }

    fn end(&self, cause: &str, exit_code: Option<i64>) -> Value {
        json!({"cause": cause, "at": self.now, "exit_code": exit_code, "ran_seconds": 5})
    }

    /// Each notice as its event and its sentence.
    fn after(&mut self, seconds: i64, report: &Value) -> Vec<String> {
        self.now = self.now.plus_seconds(seconds);
        let (report, at): (Report, _) = (from_value(report.clone()).unwrap(), self.now);
        self.latest.first_seen.note(&report, at);
        self.latest.crashes.note(&report, None, at);
        let (id, settings, mut out) = ("nas".parse::<HostId>().unwrap(), Settings::default(), Outbox::default());
        let (rules, traffic) = (Applicable::to(Some(&id), &[], &[]), Traffic::default());
        let source = Source {
            report: &report,
            latest: &self.latest,
            traffic: &traffic,
            rules: &rules,
            zone: &TimeZone::UTC,
            at,
        };
        let mut eval = Evaluation { host: Some(&id), settings: &settings, now: at, out: &mut out };
        evaluate::apply_rules(&mut self.states, readings::of_report(&source), (at, &|_| Vec::new()), &rules, &mut eval);
        evaluate::tick(&mut self.states, false, &[], &rules, &Silences::default(), &mut eval);
        let word = |event: Event| json!(event).as_str().unwrap().to_owned();
        out.notices.iter().map(|notice| format!("{}: {}", word(notice.event), notice.sentence())).collect()
    }

    /// A report at once, and the one that confirms it.
    fn confirmed(&mut self, report: &Value) -> Vec<String> {
        assert_eq!(self.after(1, report), NOTHING, "{report}");
        self.after(20, report)
    }
}

fn db(state: &str, mut fields: Value) -> Value {
    (fields["name"], fields["state"]) = ("db".into(), state.into());
    json!({"containers": [fields]})
}

fn events(told: &[String]) -> Vec<&str> {
    told.iter().filter_map(|line| line.split(':').next()).collect()
}

#[test]
fn each_failure_is_told_with_its_cause_at_the_second_report() {
    let refusal = "runc create failed: unable to start container process: exec: \"/a\": no such file: unknown";
    for (state, end, words) in [
        ("exited", json!({"cause": "exited", "exit_code": 1}), "exited with code 1"),
        ("exited", json!({"cause": "exited", "exit_code": 139}), "was ended by SIGSEGV (exit code 139)"),
        (
            "exited",
            json!({"cause": "exited", "exit_code": 0}),
            "exited with code 0, though it is meant to keep running",
        ),
        ("exited", json!({"cause": "killed"}), "was killed through the container engine"),
        ("removed", json!({"cause": "removed"}), "was removed while it was running"),
        ("created", json!({"cause": "cannot_start", "message": refusal}), "cannot start: exec: \"/a\": no such file"),
        ("exited", json!({"cause": "interrupted"}), "has not come back since the engine or the machine restarted"),
        ("exited", json!({"cause": "from a newer agent"}), "has stopped"),
        ("exited", json!({"cause": "unknown"}), "has stopped"),
        (
            "exited",
            json!({"cause": "out_of_memory", "memory_limit_bytes": 2_u64 << 30}),
            "was killed for lack of memory at its 2 GiB limit",
        ),
    ] {
        let mut nas = Nas::new();
        assert_eq!(nas.confirmed(&db(state, json!({"ends": [end]}))), [format!("raised: db on nas {words}")]);
        assert_eq!(nas.after(60, &db("running", json!({}))), ["resolved: db on nas is running again"]);
    }
}

#[test]
fn what_is_meant_is_never_told() {
    let mut nas = Nas::new();
    let ended = |cause, code| db("exited", json!({"exit_code": code, "ends": [nas.end(cause, Some(code))]}));
    let (killed, by_script) = (ended("killed", 137), db("exited", json!({"exit_code": 0})));
    let mut booting = killed.clone();
    booting["uptime_seconds"] = 100.into();
    let reports = [
        ended("finished", 0),
        ended("stopped", 137),
        by_script,
        booting,
        db("paused", json!({})),
        json!({"containers": []}),
    ];
    for report in reports {
        assert_eq!([nas.confirmed(&report), nas.after(600, &report)].concat(), NOTHING, "{report}");
    }
    // It is made again within seconds.
    let mut nas = Nas::new();
    assert_eq!([nas.after(1, &killed), nas.after(19, &db("running", json!({})))].concat(), NOTHING);
}

#[test]
fn a_failure_that_one_late_report_brings_is_told_at_once() {
    let mut nas = Nas::new();
    let restarted = db("running", json!({"started_at": nas.now, "ends": [nas.end("out_of_memory", Some(137))]}));
    assert_eq!(nas.after(3000, &restarted), ["raised: db on nas was killed for lack of memory, and was restarted"]);
    assert_eq!(nas.after(60, &restarted), NOTHING);
    assert_eq!(nas.after(60, &restarted), ["resolved: db on nas is running steadily again"]);
    assert_eq!(nas.after(600, &restarted), NOTHING);
}

#[test]
fn a_crash_loop_is_one_alert_at_any_pace_whoever_reports_it() {
    for (pace, lists_ends) in [1_i64, 45, 600, 2400].into_iter().flat_map(|pace| [(pace, true), (pace, false)]) {
        let (mut nas, mut told) = (Nas::new(), Vec::<String>::new());
        let begin = nas.now;
        let after = |crashes: i64| {
            let at = |nth: i64| begin.plus_seconds(nth * pace);
            let end = |nth| json!({"cause": "exited", "exit_code": 1, "at": at(nth), "ran_seconds": 1});
            let ends = (lists_ends && crashes > 0).then(|| Vec::from_iter(((crashes - 3).max(1)..=crashes).map(end)));
            db("running", json!({"restarts": crashes, "started_at": at(crashes), "ends": ends}))
        };
        for minute in 1..=240 {
            told.extend(nas.after(60, &after(minute * 60 / pace)));
        }
        assert!(
            matches!(&told[..], [only] if only.starts_with("raised: db on nas keeps crashing")),
            "{pace}: {told:?}"
        );
        let steady = after(240 * 60 / pace);
        assert_eq!(nas.after(pace.min(30), &steady), NOTHING, "{pace}");
        assert_eq!(events(&nas.after(2 * pace.max(90), &steady)), ["resolved"], "{pace}");

        // A restart by hand does not bring the loop back.
        let mut restarted = steady;
        restarted["containers"][0]["started_at"] = json!(nas.now);
        restarted["containers"][0]["restarts"] = 0.into();
        assert_eq!(nas.confirmed(&restarted), NOTHING, "{pace}");
    }
}

#[test]
fn a_few_crashes_while_it_waits_for_another_to_start_are_not_told() {
    let mut nas = Nas::new();
    let ends = [0, 1, 3]
        .map(|second| json!({"cause": "exited", "exit_code": 1, "at": nas.now.plus_seconds(second), "ran_seconds": 0}));
    assert_eq!(nas.after(1, &db("restarting", json!({"ends": ends[..1]}))), NOTHING);
    let running = db("running", json!({"ends": ends, "started_at": nas.now.plus_seconds(3)}));
    assert_eq!([nas.after(20, &running), nas.after(60, &running)].concat(), NOTHING);
}

#[test]
fn a_sick_container_that_gets_worse_is_stopped_or_is_removed_has_not_recovered() {
    let ended = |cause| db("exited", json!({"ends": [{"cause": cause, "exit_code": 1}]}));
    let (unhealthy, looping) = (db("running", json!({"health": "unhealthy"})), db("restarting", json!({})));
    for sick in [unhealthy, looping] {
        for (next, told) in [
            (ended("exited"), &["raised", "withdrawn"][..]),
            (ended("stopped"), &["withdrawn"]),
            (json!({"containers": []}), &["withdrawn"]),
            (db("running", json!({"health": "starting"})), &[]),
            (db("paused", json!({})), &[]),
        ] {
            let mut nas = Nas::new();
            assert_eq!(events(&nas.confirmed(&sick)), ["raised"]);
            let mut notices = [nas.after(1, &next), nas.after(20, &next), nas.after(600, &next)].concat();
            notices.sort();
            assert_eq!(events(&notices), told, "{sick} {next}");
            assert!(nas.states.values().filter(|state| state.finding().is_some()).count() <= 1);
        }
    }
}

#[test]
fn an_engine_that_stops_answering_is_told_if_it_was_in_use() {
    let silent = json!({"problems": [{"part": "containers", "message": "no answer in time"}]});
    let mut nas = Nas::new();
    assert_eq!(nas.confirmed(&silent), NOTHING);
    assert_eq!(nas.after(40, &silent), ["raised: The container engine on nas is not answering: no answer in time"]);
    assert_eq!(nas.after(60, &json!({"containers": []})), ["resolved: The container engine on nas is answering again"]);
    assert_eq!([nas.after(60, &silent), nas.after(600, &silent)].concat(), NOTHING);
}

#[test]
fn after_sixty_jobs_the_service_that_fails_is_told() {
    for (code, fields) in [(0, json!({})), (1, json!({})), (1, json!({"restart_policy": "always"}))] {
        let mut nas = Nas::new();
        let with_jobs = |mut report: Value| {
            let job = |nth| json!({"name": format!("ci-{nth}"), "state": "exited", "exit_code": code});
            report["containers"].as_array_mut().unwrap().splice(0..0, (0..60).map(job));
            report
        };
        assert_eq!(nas.confirmed(&with_jobs(db("running", fields.clone()))).len(), if code == 0 { 0 } else { 51 });
        let mut failed = with_jobs(db("exited", fields));
        failed["containers"][60]["exit_code"] = 1.into();
        let mut told = [nas.after(1, &failed), nas.after(20, &failed)].concat();
        told.retain(|line| !line.starts_with("withdrawn"));
        assert_eq!(told, ["raised: db on nas exited with code 1"]);
    }
}

#[test]
fn a_unit_that_leaves_the_list_has_recovered_unless_the_agent_knows_better() {
    for (recovered, event) in [(json!(["a"]), "resolved"), (json!([]), "withdrawn"), (json!(null), "resolved")] {
        let mut nas = Nas::new();
        assert_eq!(nas.after(1, &json!({"failed_units": ["a"]})), ["raised: a on nas has failed"]);
        assert_eq!(events(&nas.after(1, &json!({"failed_units": [], "recovered_units": recovered}))), [event]);
    }
}
