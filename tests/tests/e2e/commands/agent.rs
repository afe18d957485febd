//! The real agent and the real hub, with no engine: what is checked before anything runs.

use std::{fs, process::Command};

use cairn_tests::{Machine, Mock, MockReply, Process, TestHub, World, eventually, now};
use serde_json::{Value, json};

struct Commanded {
    hub: TestHub,
    machine: Machine,
}

impl Commanded {
    /// The hub's clock is this far ahead of the agent's.
    fn new(ahead_seconds: i64) -> Self {
        let world = World::default();
        world.set_time(now().plus_seconds(ahead_seconds));
        let hub = TestHub::on(world);
        let commanded = Self { machine: hub.machine("box"), hub };
        Process::run(&mut commanded.once()).succeeded();
        commanded
    }

    fn once(&self) -> Command {
        let mut once =
            self.machine.command(&["run", "--once", "--manage-commands=report,stop", "--manage-containers=web"]);
        once.env("CAIRN_CONTAINER_SOCKET", self.machine.path("no.sock"));
        once
    }

    fn send(&self, request: Value) {
        self.hub.admin.post("/hosts/box/commands", request).expect(201);
    }

    /// Of the newest command, after a run.
    fn account_after(&self, once: &mut Command) -> String {
        Process::run(once).succeeded();
        let command = self.hub.admin.items("/hosts/box/commands").remove(0);
        format!("{}: {}", command["status"].as_str().unwrap(), command["message"].as_str().unwrap_or_default())
    }

    fn account(&self) -> String {
        self.send(json!({"action": "report"}));
        self.account_after(&mut self.once())
    }
}

#[track_caller]
fn assert_says(account: String, parts: &[&str]) {
    assert!(parts.iter().all(|part| account.contains(part)), "{account}");
}

#[test]
fn a_little_drift_is_tolerated_and_more_is_named() {
    let commanded = Commanded::new(45);
    assert_eq!(commanded.account(), "succeeded: a report is on its way");
    commanded.hub.world.advance(900);
    assert_says(commanded.account(), &["refused: clock drift", "s behind the hub's"]);
    assert_says(Commanded::new(-900).account(), &["refused", "clock drift", "s ahead of the hub's"]);
}

#[test]
fn a_report_that_is_asked_for_does_not_wait_for_its_interval() {
    let commanded = Commanded::new(0);
    commanded.hub.admin.patch("/settings", json!({"poll_seconds": 1})).expect(200);
    commanded.hub.world.advance(1);
    let mut run = commanded.machine.command(&["run", "--manage-commands=report", "--report-seconds=3600"]);
    let _agent = Process::start(&mut run);
    let await_report = || {
        let is_fresh =
            || commanded.hub.admin.get("/hosts/box").expect(200)["report_at"] == json!(commanded.hub.world.now());
        eventually("a report", || is_fresh().then_some(()));
    };
    await_report();
    // The first round could be met by the reports that an agent sends as it starts.
    for _ in 0..2 {
        commanded.hub.world.advance(1);
        commanded.send(json!({"action": "report"}));
        await_report();
    }
}

#[test]
fn consent_is_the_agents_at_the_time_of_running() {
    let commanded = Commanded::new(0);
    for (flag, cause) in
        [("--manage-commands=report", "manage.commands"), ("--manage-containers=db", "manage.containers")]
    {
        Process::run(&mut commanded.once()).succeeded();
        commanded.send(json!({"action": "stop", "container": "web"}));
        assert_says(commanded.account_after(commanded.once().arg(flag)), &["refused", cause]);
    }
}

#[test]
fn an_agent_whose_state_is_damaged_or_lost_runs_nothing_that_was_sent_before() {
    let commanded = Commanded::new(0);
    let state = commanded.machine.path("state");
    fs::write(state.join("commands.json"), "[").unwrap();
    assert_says(commanded.account(), &["refused", "commands.json is damaged"]);
    fs::remove_dir_all(state).unwrap();
    assert_says(commanded.account(), &["refused", "aud is another agent"]);
    assert_says(commanded.account(), &["succeeded"]);
}

#[test]
fn a_result_that_was_lost_is_given_again_by_the_next_run() {
    [0, 200].into_iter().for_each(lose_a_result);
}

fn lose_a_result(drift: i64) {
    let commanded = Commanded::new(0);
    commanded.send(json!({"action": "report"}));
    let receipt = commanded.hub.agent_of("box").post("/host-report", json!({})).expect(200);
    let deaf = Mock::start(move |request| {
        Some(if request.path.ends_with("/command-results") {
            MockReply::new(503, "")
        } else {
            MockReply::new(200, &receipt)
        })
    });
    let first = Process::run(commanded.once().env("CAIRN_HUB_URL", &deaf.url));
    assert_says(first.stderr, &["cannot give the result of command box~", "503"]);
    // A command that ran again would be refused, for want of consent or for the drift.
    commanded.hub.world.advance(drift);
    assert_says(commanded.account_after(commanded.once().arg("--manage-commands=stop")), &["succeeded"]);
}
