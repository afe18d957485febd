//! The script under a running agent, killed before each program that it starts.

use std::{
    fs,
    os::unix::{fs::symlink, process::CommandExt},
    path::Path,
};

use cairn_tests::{HubProcess, Machine, Place, Process, command, eventually, leaks, samples::stored};
use tempfile::TempDir;

use super::{api_token, rotate_script, works};

/// Those that change or prove something. The rest only pass text along.
const STEPS: [&str; 9] = ["sh", "curl", "cairn-agent", "rm", "mktemp", "cp", "chmod", "sync", "mv"];
const FILTERS: [&str; 8] = ["awk", "cat", "cksum", "grep", "jq", "ls", "sed", "tr"];

/// A `PATH` on which every program notes its arguments and environment. The script can start no other, so the notes
/// are all that a process list could ever have shown.
pub struct Stage(TempDir);

impl Stage {
    pub fn new(more_programs: &[&str]) -> Self {
        let stage = Self(TempDir::new().unwrap());
        let folder = stage.path().display();
        // `kill 0` ends the script's process group, which the test makes for it alone.
        let wrapper = format!(
            r#"#!/bin/sh
name=${{0##*/}}
{{ echo "$name $*"; export -p; }} >>'{folder}/seen'
case ' {steps} ' in *" $name "*)
    read -r left <'{folder}/left'
    [ "$left" != 0 ] || {{ echo "$name" >'{folder}/killed-at'; kill -s KILL 0; }}
    echo $((left - 1)) >'{folder}/left'
esac
exec '{folder}/real-'"$name" "$@"
"#,
            steps = STEPS.join(" ")
        );
        // Written by another process: a thread that forks meanwhile would leave it busy, and not executable.
        let write = ["-c", r#"printf %s "$1" >"$2" && chmod +x "$2""#, "sh", &wrapper];
        Process::run(command("sh").args(write).arg(stage.path().join("wrapper"))).succeeded();
        for program in STEPS.iter().chain(&FILTERS).chain(more_programs) {
            let real = Process::run(command("sh").args(["-c", &format!("command -v {program}")])).succeeded();
            symlink(real.trim(), stage.path().join(format!("real-{program}"))).unwrap();
            symlink("wrapper", stage.path().join(program)).unwrap();
        }
        stage.allow(-1);
        stage
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn assert_nothing_showed(&self) {
        let seen = fs::read_to_string(self.path().join("seen")).unwrap();
        assert!(seen.contains("\ncurl ") && seen.contains("\ncairn-agent check "), "{seen}");
        assert_eq!(leaks::find(&seen), None);
    }

    fn allow(&self, steps: i32) {
        fs::write(self.path().join("left"), format!("{steps}\n")).unwrap();
    }
}

#[test]
fn no_sample_is_lost_and_no_secret_shows_wherever_the_script_is_killed() {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let (first, own_token) = (admin.add_host("a"), api_token(&admin, &["hosts:write"]));
    let (machine, stage) = (Machine::holding(&hub.url, &first), Stage::new(&[]));
    let agent = machine.start();
    let await_report = || {
        let last_seen = || admin.get("/hosts/a").expect(200)["last_seen_at"].clone();
        let before = last_seen();
        eventually("a report", || (last_seen() != before).then_some(()));
    };

    let mut killed_at = Vec::new();
    for steps in 0.. {
        await_report();
        stage.allow(steps);
        let before = machine.token();
        let mut script = rotate_script(&hub.url, &own_token, &["--host", "a", "--config"]);
        let finished = Process::run(script.arg(machine.config()).env("PATH", stage.path()).process_group(0));
        assert!(works(&admin, &machine.token()), "after {killed_at:?}");
        if finished.code.is_some() {
            assert!(finished.succeeded() == "a: rotated\n" && !works(&admin, &before));
            break;
        }
        killed_at.push(fs::read_to_string(stage.path().join("killed-at")).unwrap().trim().to_owned());
    }
    assert!(STEPS.iter().all(|step| killed_at.iter().any(|name| name == step)), "{killed_at:?}");
    stage.assert_nothing_showed();
    let names = fs::read_dir(machine.path("state")).unwrap().map(|entry| entry.unwrap().file_name());
    assert!(!format!("{:?}", Vec::from_iter(names)).contains("rotating"));

    await_report();
    await_report();
    agent.terminate();
    let seqs: Vec<u64> = stored(&leaks::dump(&*place.open()), "a").into_iter().map(|(_, seq, _)| seq).collect();
    assert!(seqs.len() > killed_at.len() / 2);
    assert_eq!(seqs, Vec::from_iter(1..=seqs.len() as u64));
}
