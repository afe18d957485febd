//! The ledger, fed with what Docker 20.10 and Podman 5.8 were seen to send.

use cairn_protocol::{Timestamp, report::Container};
use serde_json::{Value, json};

use super::{ledger::Ledger, listing::Inspection};
use crate::engine::events::{
    Action::{self, AskToEnd, Create, Destroy, Die, Health, Kill, OutOfMemory, Start, Stop},
    Event,
};

const BOOT: i64 = 1_800_000_000;

/// One container named `db`, which started a day after the boot and has run for two hours.
struct Play {
    ledger: Ledger,
    now: Timestamp,
    booted_at: Timestamp,
    started_at: Timestamp,
    settings: Value,
    id: &'static str,
    /// How many events called for a report.
    asks: usize,
}

fn policy(name: &str) -> Value {
    json!({"HostConfig": {"RestartPolicy": {"Name": name}, "Memory": 2_u64 << 30}})
}

impl Play {
    fn running(settings: Value) -> Self {
        let (booted_at, now) = (Timestamp::from_seconds(BOOT), Timestamp::from_seconds(BOOT + 86_400));
        let mut play = Self { ledger: Ledger::default(), now, booted_at, started_at: now, settings, id: "a", asks: 0 };
        play.events(&[Create, Start]).inspect(json!({"Status": "running"}), 0).wait(7200);
        play
    }

    fn wait(&mut self, seconds: i64) -> &mut Self {
        self.now = self.now.plus_seconds(seconds);
        self
    }

    fn events(&mut self, actions: &[Action]) -> &mut Self {
        for &action in actions {
            self.now = self.now.plus_millis(20);
            self.started_at = if action == Start { self.now } else { self.started_at };
            let event =
                Event { id: self.id.into(), name: Some("db".into()), nanos: self.now.millis() * 1_000_000, action };
            let before = self.ledger.mark(self.id);
            self.asks += usize::from(self.ledger.take_in(&event, self.now) || self.ledger.mark(self.id) != before);
        }
        self
    }

    fn inspect(&mut self, mut state: Value, restarts: u64) -> &mut Self {
        state["StartedAt"] = json!(self.started_at);
        let mut answer = self.settings.clone();
        (answer["State"], answer["RestartCount"]) = (state, restarts.into());
        let inspection: Inspection = serde_json::from_value(answer).unwrap();
        self.ledger.inspected(self.id, inspection.seen(false), self.now, self.booted_at);
        self
    }

    fn exited(&mut self, code: i64) -> &mut Self {
        self.inspect(json!({"Status": "exited", "ExitCode": code, "FinishedAt": self.now}), 0)
    }

    /// What a report has a second later, if the engine lists the container or not.
    fn reported(&mut self, is_listed: bool) -> Vec<Container> {
        let db = Container { id: Some(self.id.into()), name: Some("db".into()), ..Container::default() };
        let listed = Vec::from_iter(is_listed.then_some(db));
        self.wait(1);
        self.ledger.relist(&listed, true, self.now);
        self.ledger.complete(listed, self.now)
    }

    fn causes(&mut self, is_listed: bool) -> String {
        let ends = self.reported(is_listed).into_iter().flat_map(|container| container.ends).flatten();
        Vec::from_iter(ends.filter_map(|end| end.cause)).join(" ")
    }
}

#[test]
fn each_end_has_its_cause_and_only_a_failure_asks_for_a_report() {
    let (job, service) = (|| policy("no"), || policy("always"));
    let with_ports = json!({"HostConfig": {"PortBindings": {"80/tcp": [{"HostPort": "80"}]}}});
    let removed = || json!({"HostConfig": {"AutoRemove": true}});
    let cases: [(&str, Value, &[Action], &str, bool); 16] = [
        ("a job is done", job(), &[Die(Some(0))], "finished", false),
        ("a job is done and removed", removed(), &[Die(Some(0)), Destroy], "", false),
        ("it fails", job(), &[Die(Some(1))], "exited", true),
        ("a server ends well", with_ports, &[Die(Some(0))], "exited", true),
        ("it fails and is removed with that", removed(), &[Die(Some(1)), Destroy], "exited", true),
        ("docker stop", service(), &[AskToEnd, Die(Some(1)), Stop], "stopped", false),
        ("docker stop, in the end by force", service(), &[AskToEnd, Kill, Die(Some(137)), Stop], "stopped", false),
        ("compose down", service(), &[AskToEnd, Die(Some(0)), Stop, Destroy], "", false),
        ("docker restart", service(), &[AskToEnd, Die(Some(143)), Stop, Start], "", false),
        ("podman stop", service(), &[Stop, Die(Some(137))], "stopped", false),
        ("docker kill", service(), &[Kill, Die(Some(137))], "killed", true),
        ("docker rm -f", service(), &[Kill, Die(Some(137)), Destroy], "removed", true),
        ("kill -9, and a restart", service(), &[Die(Some(137)), Start], "exited", true),
        ("no memory, and a restart", service(), &[OutOfMemory, Die(Some(137)), Start], "out_of_memory", true),
        ("no memory, told late", job(), &[Die(Some(137)), OutOfMemory], "out_of_memory", true),
        ("probes pass", service(), &[Health { is_unhealthy: false }; 3], "", false),
    ];
    for (case, settings, actions, causes, asks) in cases {
        let mut db = Play::running(settings);
        assert_eq!(db.events(actions).causes(!actions.contains(&Destroy)), causes, "{case}");
        assert_eq!(db.asks > 0, asks, "{case}");
    }
}

#[test]
fn what_was_done_long_before_does_not_explain_an_end() {
    for earlier in [AskToEnd, Kill, OutOfMemory] {
        assert_eq!(
            Play::running(policy("no")).events(&[earlier]).wait(300).events(&[Die(Some(137))]).causes(true),
            "exited"
        );
    }
}

#[test]
fn a_short_run_in_the_foreground_is_its_users_business() {
    let mut db = Play::running(json!({"HostConfig": {"AutoRemove": true}, "Config": {"AttachStdout": true}}));
    assert_eq!(db.events(&[Start]).wait(5).events(&[Die(Some(130)), Destroy]).causes(false), "");
}

#[test]
fn an_inspection_and_an_event_tell_of_one_end_whichever_comes_first() {
    let stop = [AskToEnd, Kill, Die(Some(137)), Stop];
    assert_eq!(Play::running(policy("no")).exited(137).events(&stop).causes(true), "stopped");
    assert_eq!(Play::running(policy("no")).events(&stop).exited(137).causes(true), "stopped");
    assert_eq!(
        Play::running(policy("no")).events(&stop).inspect(json!({"Status": "running"}), 0).causes(true),
        "stopped"
    );
    let mut db = Play::running(policy("always"));
    let restarted = json!({"Status": "running", "FinishedAt": db.now, "OOMKilled": true});
    assert_eq!(db.events(&[Die(Some(137)), Start]).inspect(restarted, 1).causes(true), "out_of_memory");
    let mut db = Play::running(policy("no"));
    let by_podman = json!({"Status": "exited", "ExitCode": 137, "FinishedAt": db.now, "StoppedByUser": true});
    assert_eq!(db.events(&[Die(Some(137))]).inspect(by_podman, 0).causes(true), "stopped");
}

#[test]
fn without_events_a_later_run_of_the_agent_tells_what_inspection_can() {
    let later = |name: &str| {
        let mut db = Play::running(policy(name));
        db.ledger = serde_json::from_slice(&serde_json::to_vec(&db.ledger).unwrap()).unwrap();
        db
    };
    for (name, code, cause) in
        [("no", 0, "finished"), ("no", 137, "exited"), ("no", 143, "stopped"), ("always", 0, "stopped")]
    {
        assert_eq!(later(name).exited(code).wait(60).causes(true), cause, "{name} {code}");
    }
    assert_eq!(later("always").causes(false), "removed");

    let mut db = later("always");
    let restarted = json!({"Status": "running", "FinishedAt": db.now, "OOMKilled": true});
    db.started_at = db.now.plus_seconds(1);
    let ends = db.wait(3000).inspect(restarted.clone(), 1).inspect(restarted, 1).reported(true).remove(0).ends.unwrap();
    let [end] = &ends[..] else { panic!("{ends:?}") };
    assert_eq!((end.cause.as_deref(), end.memory_limit_bytes), (Some("out_of_memory"), Some(2 << 30)));

    let mut db = later("no");
    db.ledger = Ledger::default();
    assert_eq!(db.exited(137).causes(true), "unknown");
}

#[test]
fn a_container_that_the_engine_or_a_reboot_stopped_is_missed_unless_it_comes_back() {
    let shut_down = |name: &str, seconds: i64| {
        let mut db = Play::running(policy(name));
        db.events(&[AskToEnd, Die(Some(0)), Stop]).wait(seconds);
        (db.ledger.lose_engine(db.now), db)
    };
    let (is_needed, mut db) = shut_down("no", 5);
    assert_eq!((is_needed, db.ledger.misses_engine(db.now), &*db.causes(true)), (true, true, "interrupted"));
    assert_eq!(shut_down("always", 5).1.wait(8).events(&[Start]).causes(true), "");
    let (is_needed, mut db) = shut_down("no", 300);
    assert_eq!((is_needed, db.ledger.misses_engine(db.now), &*db.causes(true)), (false, false, "stopped"));

    let mut db = Play::running(policy("no"));
    db.booted_at = db.now.plus_seconds(30);
    assert_eq!(db.exited(0).wait(60).causes(true), "interrupted");
}

#[test]
fn a_removed_container_is_listed_until_a_namesake_starts_or_a_day_has_passed() {
    let removed = || {
        let mut db = Play::running(policy("always"));
        let listed = db.events(&[Kill, Die(Some(137)), Destroy]).reported(false);
        assert_eq!((listed[0].name.as_deref(), listed[0].state.as_deref()), (Some("db"), Some("removed")));
        db
    };
    assert_eq!([86_000, 86_400].map(|seconds| removed().wait(seconds).causes(false)), ["removed", ""]);
    let mut db = removed();
    (db.id, db.asks) = ("b", 0);
    assert_eq!((db.events(&[Create, Start]).reported(true).len(), db.asks), (1, 1));
    assert_eq!(db.events(&[Die(Some(0)), Destroy]).causes(false), "");
    // Taking away what had failed is no new failure.
    assert_eq!(Play::running(policy("no")).events(&[Die(Some(1))]).wait(60).events(&[Destroy]).causes(false), "");
}

#[test]
fn a_crash_loop_keeps_its_last_crashes_and_soon_asks_for_no_more_reports() {
    let mut db = Play::running(policy("always"));
    for _ in 0..100 {
        db.events(&[Die(Some(1)), Start]).wait(1);
    }
    assert_eq!((db.causes(true), db.asks), ("exited exited exited exited".into(), 4));
    assert_eq!(db.wait(86_400).causes(true), "");
    let mut db = Play::running(policy("always"));
    db.events(&[Die(Some(1)), Start, Die(Some(1)), Stop]);
    assert_eq!(db.causes(true), "exited stopped");
    assert_eq!(db.wait(600).events(&[Start]).causes(true), "");
}

#[test]
fn a_start_that_fails_is_looked_for_and_has_the_engines_words() {
    let mut db = Play::running(policy("no"));
    db.id = "b";
    db.events(&[Create]);
    assert_eq!(db.ledger.unstarted(db.now), ["b"]);
    let end = db
        .inspect(json!({"Status": "created", "Error": "port is taken"}), 0)
        .reported(true)
        .remove(0)
        .ends
        .unwrap()
        .remove(0);
    assert_eq!((end.cause.as_deref(), end.message.as_deref()), (Some("cannot_start"), Some("port is taken")));
    assert!(db.ledger.unstarted(db.now).is_empty());
    assert_eq!(db.events(&[Start]).causes(true), "");
}

#[test]
fn a_failed_service_that_a_cut_list_lacks_is_reported_first() {
    let mut db = Play::running(policy("always"));
    db.events(&[Kill, Die(Some(137))]).wait(100);
    let job = |nth: u32| {
        let job = json!({"id": format!("j{nth}"), "name": format!("ci-{nth}"), "state": "exited", "exit_code": 1});
        serde_json::from_value::<Container>(job).unwrap()
    };
    let listed = Vec::from_iter((0..2000).map(job));
    db.ledger.relist(&listed, false, db.now);
    let first = db.ledger.complete(listed, db.now).remove(0);
    assert_eq!((first.name.as_deref(), first.state.as_deref()), (Some("db"), Some("exited")));
}

#[test]
fn a_log_is_read_once_for_a_failure_is_sent_for_an_hour_and_is_never_saved() {
    let mut db = Play::running(policy("no"));
    assert!(!db.ledger.lacks_log("a", db.now));
    db.events(&[Die(Some(1))]);
    assert!(db.ledger.lacks_log("a", db.now));
    db.ledger.keep_log("a", vec!["hunter2".into()]);
    assert!(!db.ledger.lacks_log("a", db.now) && !json!(db.ledger).to_string().contains("hunter2"));
    assert_eq!([3500, 3600].map(|seconds| db.ledger.logs(db.now.plus_seconds(seconds)).len()), [1, 0]);
}
