//! The agent as it ships: its size, and its memory while it reports over TLS.

use std::{collections::BTreeSet, fs, path::Path};

use cairn_tests::{AgentProcess, HubProcess, Place, Process, eventually};

use crate::{
    shipped, tls,
    verdict::{MIB, Verdict},
};

const REPORTS: usize = 30;

pub fn measure(verdict: &mut Verdict) {
    verdict.begin(&format!("Agent, over {REPORTS} reports by TLS"));
    let program = shipped::program("agent/cairn-agent");
    let place = Place::directory();
    let files = place.scratch.path();
    // The same store in plain HTTP, for the benchmark's own calls.
    let plain = HubProcess::start(&place);
    let admin = plain.admin();
    tls::certify(files);
    let mut serve = HubProcess::command(&place, 0);
    let hub = HubProcess::spawn(serve.current_dir(files).args(["--tls-cert", "cert.pem", "--tls-key", "key.pem"]));
    assert!(hub.url.starts_with("https://"));

    let machine = AgentProcess::new(&hub.url, &admin.add_host("measured"));
    let mut run = machine.command(&["run"]);
    run.env_remove("CAIRN_DISABLED_COLLECTORS");
    let agent = Process::start(run.env("PATH", program.parent().unwrap()).env("CAIRN_CA_FILE", files.join("ca.pem")));
    let mut contacts = BTreeSet::new();
    eventually("the agent's reports", || {
        contacts.extend(admin.get("/hosts/measured").expect(200)["last_seen_at"].as_str().map(str::to_owned));
        (contacts.len() >= REPORTS).then_some(())
    });

    let maps = fs::read_to_string(format!("/proc/{}/maps", agent.id())).unwrap();
    let mut mapped: BTreeSet<&Path> = maps.lines().filter_map(|map| Some(Path::new(&map[map.find('/')?..]))).collect();
    assert!(mapped.remove(program.as_path()), "another program ran: {mapped:?}");
    verdict.hold("shared libraries loaded", mapped.len() as f64, 0.0, "");
    let size = |name: &str| fs::metadata(program.with_file_name(name)).unwrap().len() as f64 / MIB;
    verdict.hold("size", size("cairn-agent"), 3.5, "MiB");
    verdict.hold("size with no default features", size("cairn-agent-report-only"), 2.5, "MiB");
    verdict.hold("peak resident memory", shipped::peak_mib(&agent), 4.0, "MiB");
}
