//! The real agent replaces its own file.

use std::{
    fs,
    path::PathBuf,
    process::Command,
    sync::atomic::{AtomicU32, Ordering},
};

use cairn_core::VERSION;
use cairn_tests::{Fault, Machine, Op, Process, TestHub, block_on, built_agent, command, eventually, names_in};
use serde_json::{Value, json};

/// As long as [`VERSION`], so that they can be written over it.
const NEWER: &str = "9.9.9";
const OLDER: &str = "0.0.1";

/// The real agent, with another version written into it.
fn agent_of(version: &str) -> Vec<u8> {
    let mut edit = Command::new("sed");
    edit.env("LC_ALL", "C").arg(format!("s/{}/{version}/g", VERSION.replace('.', r"\."))).arg(built_agent());
    let bytes = edit.output().unwrap().stdout;
    assert_eq!(
        bytes.len() as u64,
        fs::metadata(built_agent()).unwrap().len(),
        "{version} must be as long as {VERSION}"
    );
    bytes
}

/// A program that knows its version, and otherwise does this.
fn script(version: &str, work: &str) -> Vec<u8> {
    format!("#!/bin/sh\n[ \"$1\" = --version ] && echo cairn-agent {version} && exit\n{work}\n").into()
}

/// The host `box`, which has its own copy of the agent and has pinned the keys `ann` and `bob`.
struct Updatable {
    hub: TestHub,
    agent: Machine,
    folder: PathBuf,
}

impl Updatable {
    fn new() -> Self {
        let hub = TestHub::for_agents();
        let agent = hub.machine("box");
        let folder = hub.path("bin");
        fs::create_dir(&folder).unwrap();
        // A file that this process had open for writing could be busy in another test's child.
        Process::run(command("cp").arg(built_agent()).arg(&folder)).succeeded();
        fs::write(
            hub.path("signers"),
            format!("ann {}bob {}", hub.terminal().key("ann").public_file(), hub.terminal().key("bob").public_file()),
        )
        .unwrap();
        Self { hub, agent, folder }
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.agent.command(arguments);
        command.env("PATH", format!("{}:/usr/bin:/bin", self.folder.display()));
        command.env("CAIRN_MANAGE_UPDATES", "true").env("CAIRN_OPERATOR_KEYS_FILE", self.hub.path("signers"));
        command
    }

    fn offer(&self, version: &str, binary: &[u8]) {
        self.hub.release(version, binary, "ann");
        self.trigger(version);
    }

    fn trigger(&self, version: &str) {
        self.hub.cairn(&format!("updates trigger {version} --host box"));
    }

    #[track_caller]
    fn run_once(&self, flags: &[&str]) {
        Process::run(self.command(&["run", "--once"]).args(flags)).succeeded();
    }

    fn standing(&self) -> Value {
        self.hub.admin.items("/agents").remove(0)
    }

    /// The hub must show this, and the machine have that version and nothing beside it.
    #[track_caller]
    fn expect(&self, version: &str, state: &str, words: &str) {
        let standing = self.standing();
        assert_eq!([&standing["version"], &standing["state"]], [version, state], "{standing}");
        assert!(standing["message"].as_str().unwrap().contains(words), "{standing}");
        assert_eq!(Process::run(&mut self.command(&["--version"])).succeeded(), format!("cairn-agent {version}\n"));
        assert_eq!(names_in(&self.folder), ["cairn-agent"]);
    }
}

#[test]
fn a_running_agent_becomes_the_signed_release_and_keeps_its_process_and_identity() {
    let (machine, binary) = (Updatable::new(), agent_of(NEWER));
    let hub = &machine.hub;
    hub.release(NEWER, &binary, "ann");
    let mut running = Process::start(&mut machine.command(&["run"]));
    eventually("a report", || (machine.standing()["outdated"] == true).then_some(()));
    let identity = || hub.admin.get("/hosts/box").expect(200)["report"]["agent"]["identity"].take();
    let before = identity();
    assert!(hub.cairn("updates").contains("box"));

    hub.cairn(&format!("updates trigger {NEWER} --customer default"));
    eventually("the update", || (machine.standing()["state"] == "converged").then_some(()));
    machine.expect(NEWER, "converged", "running");
    assert!(fs::read(machine.folder.join("cairn-agent")).unwrap() == binary);
    assert!(before.is_string() && identity() == before && running.is_running());
    assert!(!hub.cairn("updates").contains("box"));
    running.terminate().succeeded();
}

#[test]
fn an_older_version_waits_for_a_signed_op() {
    let machine = Updatable::new();
    machine.offer(OLDER, &agent_of(OLDER));
    machine.run_once(&[]);
    machine.expect(VERSION, "pending_signature", "needs a signed op");

    machine.hub.cairn("updates clear --host box");
    machine.run_once(&[]);
    assert_eq!(machine.hub.admin.column("/ops", "status"), ["withdrawn"]);

    machine.hub.world.advance(1);
    machine.trigger(OLDER);
    machine.run_once(&[]);
    let shown = machine.hub.terminal().sign("--pending --key bob --yes");
    assert!(format!("{shown:?}").contains(OLDER) && shown.code == Some(0), "{shown:?}");
    machine.run_once(&[]);
    machine.expect(OLDER, "converged", "running");
    assert_eq!(machine.hub.admin.column("/ops", "status"), ["executed", "withdrawn"]);
}

#[test]
fn a_version_that_passes_its_trial_and_then_never_reports_gives_way_to_the_previous() {
    let machine = Updatable::new();
    machine.offer(NEWER, &agent_of(NEWER));
    let folder = machine.folder.clone();
    let is_swapped = move || names_in(&folder).iter().any(|name| name.ends_with(".old"));
    machine.hub.world.store.on_request(move |_, _| is_swapped().then_some(Fault::Fail));
    for _ in 0..3 {
        Process::run(&mut machine.command(&["run", "--once"])).failed();
        assert!(Process::run(&mut machine.command(&["--version"])).succeeded().contains(NEWER));
    }
    machine.run_once(&[]);
    machine.expect(VERSION, "failed", "never reported");
}

#[test]
fn a_version_that_cannot_report_is_rolled_back_and_tried_again_only_when_asked() {
    let machine = Updatable::new();
    let tally = machine.hub.path("tally");
    machine.offer(NEWER, &script(NEWER, &format!("printf x >>{}; echo no route; exit 1", tally.display())));
    for (is_triggered_again, runs) in [(false, 3), (false, 3), (true, 6)] {
        if is_triggered_again {
            machine.trigger(NEWER);
        }
        machine.run_once(&[]);
        machine.expect(VERSION, "failed", "it cannot report: exit status: 1, after saying no route");
        assert_eq!(fs::read(&tally).unwrap().len(), runs);
    }
}

#[test]
fn a_binary_that_cannot_start_hangs_or_is_another_version_is_rolled_back() {
    let machine = Updatable::new();
    for (version, binary, cause) in [
        ("9.0.1", b"\x7fELF for another machine".into(), "it cannot start"),
        ("9.0.2", script("9.0.0", "true"), "it calls itself cairn-agent 9.0.0"),
        ("9.0.3", script("9.0.3", "exec sleep 600"), "it did not finish in time"),
    ] {
        machine.offer(version, &binary);
        machine.run_once(&["--timeout-seconds", "3"]);
        machine.expect(VERSION, "failed", cause);
    }
}

#[test]
fn an_agent_that_is_killed_during_the_trial_starts_as_it_was() {
    let machine = Updatable::new();
    machine.offer(NEWER, &script(NEWER, "kill -9 $PPID"));
    assert_eq!(Process::run(&mut machine.command(&["run", "--once"])).code, None);
    machine.run_once(&[]);
    machine.expect(VERSION, "failed", "was killed");
}

#[test]
fn nothing_is_run_without_consent_enough_pinned_keys_and_the_signed_digest() {
    let machine = Updatable::new();
    let (hub, ran) = (&machine.hub, machine.hub.path("ran"));
    let binary = format!("#!/bin/sh\ntouch {}\n", ran.display()).into_bytes();
    hub.release(NEWER, &binary, "eve");
    machine.trigger(NEWER);
    machine.run_once(&[]);
    machine.expect(VERSION, "refused", "pinned");

    hub.release(NEWER, &binary, "ann");
    machine.run_once(&["--manage-updates=false"]);
    assert_eq!([&machine.standing()["allows_updates"], &machine.standing()["state"]], [&json!(false), &Value::Null]);
    machine.run_once(&["--manage-signatures-needed", "2"]);
    machine.expect(VERSION, "refused", "2 different keys must sign, and 1 did");

    let (store, part) = (hub.world.hub.records.store(), hub.world.keys("assets/").remove(0));
    let replace = |bytes: Vec<u8>| block_on(store.delete(&part)).and_then(|()| block_on(store.create(&part, bytes)));
    replace([&binary[..binary.len() - 1], b";"].concat()).unwrap();
    machine.run_once(&[]);
    machine.expect(VERSION, "failed", "and not the signed");
    assert!(!ran.exists());

    replace(binary.clone()).unwrap();
    hub.release(NEWER, &binary, "bob");
    machine.run_once(&["--manage-signatures-needed", "2"]);
    assert!(ran.exists());
}

#[test]
fn a_release_for_other_machines_or_one_that_the_hub_lacks_is_named_as_the_cause() {
    let machine = Updatable::new();
    machine.hub.sign_release(NEWER, "sparc-sun-solaris", b"x", "ann");
    machine.hub.cairn(&format!("releases publish {NEWER}.json {NEWER}.bin"));
    machine.trigger(NEWER);
    machine.run_once(&[]);
    machine.expect(VERSION, "refused", "has no binary for");

    machine.hub.admin.put("/hosts/box/desired", json!({"versions": {"agent": "7.0.0"}})).expect(200);
    machine.run_once(&[]);
    machine.expect(VERSION, "failed", "7.0.0: cannot fetch the release");
    let account = &machine.hub.admin.get("/hosts/box").expect(200)["report"]["management"];
    assert_eq!([&account["desired"]["generation"], &account["converged_generation"]], [&json!(1), &Value::Null]);
}

#[test]
fn a_download_that_breaks_off_leaves_nothing_behind() {
    let machine = Updatable::new();
    machine.offer(NEWER, &vec![b'#'; 600 << 10]);
    let reads = AtomicU32::new(0);
    let is_later_part = move |key: &str| key.starts_with("assets/") && reads.fetch_add(1, Ordering::SeqCst) > 0;
    machine.hub.world.store.on_request(move |op, key| (op == Op::Get && is_later_part(key)).then_some(Fault::Fail));
    machine.run_once(&[]);
    machine.expect(VERSION, "failed", "cannot download the binary");
}
