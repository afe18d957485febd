//! `scripts/run.sh`, and this machine's figures as they come out of the hub.

use std::fs;

use cairn_tests::{Client, Place, Process, built_programs, command, eventually, free_port, repository, tool};
use serde_json::Value;

/// Column `column` of line `line` of what a command prints.
fn figure(program: &str, args: &[&str], line: usize, column: usize) -> f64 {
    let printed = Process::run(command(program).args(args)).succeeded();
    printed.lines().nth(line).unwrap().split_whitespace().nth(column).unwrap().parse().unwrap()
}

#[track_caller]
fn assert_near(reported: &Value, expected: f64, tolerance: f64) {
    assert!((reported.as_f64().unwrap() - expected).abs() <= tolerance, "{reported} is not {expected}");
}

fn run_twice(args: &[&str]) {
    let (place, port, s3_port) = (Place::directory(), free_port(), free_port());
    let start = || {
        let mut script = command(repository().join("scripts/run.sh"));
        script.args(args).env("HOME", place.scratch.path()).env("CAIRN_RUN_DIR", place.scratch.path().join("run here"));
        script.env("CAIRN_BIN_DIR", built_programs());
        script.env("CAIRN_LISTEN", format!("127.0.0.1:{port}")).env("CAIRN_SEAWEED_PORT", s3_port.to_string());
        if !args.is_empty() {
            script.env("WEED", tool("weed"));
        }
        Script(Some(Process::start(&mut script)))
    };
    let mut first = start();
    let (url, password) = (first.printed("URL:"), first.printed("Password:"));
    let admin = Client::new(&url).log_in("admin", &password);
    let [id] = admin.column("/hosts", "id").try_into().unwrap();
    let host = admin.get(&format!("/hosts/{id}")).expect(200);
    let report = &host["report"];

    // Other tests are running, so what is in use moves.
    let root = report["disks"].as_array().unwrap().iter().find(|disk| disk["mount"] == "/").unwrap();
    assert_near(&root["total_bytes"], figure("df", &["-PB1", "/"], 1, 1), 0.0);
    assert_near(&root["used_bytes"], figure("df", &["-PB1", "/"], 1, 2), 2e9);
    assert_near(&report["uptime_seconds"], figure("cat", &["/proc/uptime"], 0, 0), 120.0);
    // In a container with a memory limit, the agent rightly differs from `free`.
    if !fs::read_to_string("/sys/fs/cgroup/memory.max").is_ok_and(|limit| limit.trim() != "max") {
        let total = figure("free", &["-b"], 1, 1);
        assert_near(&report["memory"]["total_bytes"], total, 0.0);
        assert_near(&report["memory"]["used_bytes"], total - figure("free", &["-b"], 1, 6), total / 8.0);
    }

    // Again while the first is running, and again after it has been stopped.
    assert_eq!(start().printed("Password:"), password);
    drop(first);
    assert!(admin.try_send("GET", "/health", b"").is_err());
    let mut second = start();
    assert_eq!(second.printed("Password:"), password);
    assert_eq!(admin.column("/hosts", "id"), std::slice::from_ref(&id));
    eventually("a new report", || {
        (admin.get(&format!("/hosts/{id}")).expect(200)["last_seen_at"] != host["last_seen_at"]).then_some(())
    });
}

/// Ended with SIGTERM, so that the script ends what it started.
struct Script(Option<Process>);

impl Script {
    fn printed(&mut self, label: &str) -> String {
        self.0.as_mut().unwrap().line_after(label).trim().into()
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        if let Some(script) = self.0.take_if(|script| script.is_running()) {
            script.terminate();
        }
    }
}

#[test]
fn the_run_script_shows_this_machine_on_a_directory() {
    run_twice(&[]);
}

#[test]
fn the_run_script_shows_this_machine_on_s3() {
    run_twice(&["--s3"]);
}
