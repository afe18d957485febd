//! A real hub, and agents that reach it by TLS through a relay that keeps what they send.

use std::{
    io::Read,
    path::Path,
    process::Command,
    sync::{Arc, Mutex},
};

use cairn_tests::{Client, HubProcess, Machine, Place, Process, Relay};
use flate2::read::GzDecoder;
use serde_json::Value;

use super::SAMPLES_PER_REPORT;
use crate::{shipped, tls};

pub struct Hub {
    process: HubProcess,
    admin: Client,
    place: Place,
}

pub struct Agent {
    pub process: Process,
    accepted: Arc<Mutex<Vec<Vec<u8>>>>,
    _kept: (Machine, Relay),
}

pub struct Report {
    pub packed_bytes: usize,
    pub json: Value,
}

impl Hub {
    pub fn start() -> Self {
        let place = Place::directory();
        tls::certify(place.scratch.path());
        let process = HubProcess::start(&place);
        Self { admin: process.admin(), process, place }
    }

    /// Where [`tls::certify`] has written.
    pub fn files(&self) -> &Path {
        self.place.scratch.path()
    }

    /// It samples each second, unless `adjust` says otherwise. The relay hangs up after each answer, so each report
    /// pays for a handshake, as it does when reports are a minute apart.
    pub fn agent(&self, name: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Agent {
        let accepted = Arc::new(Mutex::new(Vec::new()));
        let kept = Arc::clone(&accepted);
        let relay = Relay::start(&self.process.url, move |request, pass_on| {
            let answer = pass_on(&request);
            if request.path.ends_with("/host-report") && answer.status() == 200 {
                kept.lock().unwrap().push(request.body);
            }
            answer
        });
        let home = Machine::new(&tls::front(&relay.url, self.files()), &self.admin.add_host(name));
        let mut run = run_command("cairn-agent", &home, self.files());
        Agent { process: Process::start(adjust(&mut run)), accepted, _kept: (home, relay) }
    }
}

/// `run`, by one of the builds that `scripts/bench.sh` makes.
pub fn run_command(build: &str, home: &Machine, files: &Path) -> Command {
    let usual = home.command(&[]);
    let mut run = Command::new(shipped::program(&format!("agent/{build}")));
    run.arg("run").env_clear().envs(usual.get_envs().filter_map(|(name, value)| Some((name, value?))));
    run.env("CAIRN_CA_FILE", files.join("ca.pem")).env("CAIRN_REPORT_SECONDS", SAMPLES_PER_REPORT.to_string());
    run
}

impl Agent {
    /// Those that the hub has accepted.
    pub fn reports(&self) -> Vec<Report> {
        self.accepted.lock().unwrap().iter().map(|body| Report::unpack(body)).collect()
    }
}

impl Report {
    pub fn unpack(body: &[u8]) -> Self {
        let mut text = String::new();
        GzDecoder::new(body).read_to_string(&mut text).unwrap();
        Self { packed_bytes: body.len(), json: serde_json::from_str(&text).unwrap() }
    }

    pub fn samples(&self) -> usize {
        self.sequence().count()
    }

    /// The numbers of its samples.
    pub fn sequence(&self) -> impl Iterator<Item = u64> {
        let batches = self.json["delivery"]["batches"].as_array().unwrap().iter();
        batches.flat_map(|batch| batch["samples"].as_array().unwrap()).map(|sample| sample["seq"].as_u64().unwrap())
    }
}
