//! The agent as it ships: its size, and its memory while it reports over TLS.

use std::{
    collections::BTreeSet,
    env, fs,
    path::{Path, PathBuf},
};

use cairn_tests::{AgentProcess, HubProcess, Place, Process, eventually};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};

use crate::verdict::{MIB, Verdict};

const REPORTS: usize = 30;

pub fn measure(verdict: &mut Verdict) {
    verdict.begin(&format!("Agent, over {REPORTS} reports by TLS"));
    let program = shipped_agent();
    let place = Place::directory();
    let files = place.scratch.path();
    // The same store in plain HTTP, for the benchmark's own calls.
    let plain = HubProcess::start(&place);
    let admin = plain.admin();
    certify(files);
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

    let about = |name: &str| fs::read_to_string(format!("/proc/{}/{name}", agent.id())).unwrap();
    let (status, maps) = (about("status"), about("maps"));
    let mut mapped: BTreeSet<&Path> = maps.lines().filter_map(|map| Some(Path::new(&map[map.find('/')?..]))).collect();
    assert!(mapped.remove(program.as_path()), "another program ran: {mapped:?}");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    verdict.hold("shared libraries loaded", mapped.len() as f64, 0.0, "");
    let size = |name: &str| fs::metadata(program.with_file_name(name)).unwrap().len() as f64 / MIB;
    verdict.hold("size", size("cairn-agent"), 3.5, "MiB");
    verdict.hold("size with no default features", size("cairn-agent-report-only"), 2.5, "MiB");
    verdict.hold("peak resident memory", peak.trim().parse::<f64>().unwrap() * 1024.0 / MIB, 4.0, "MiB");
}

fn shipped_agent() -> PathBuf {
    let own = env::current_exe().unwrap();
    let path = own.ancestors().nth(3).unwrap().join("x86_64-unknown-linux-musl/agent/cairn-agent");
    path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}; scripts/bench.sh builds it", path.display()))
}

/// Writes `ca.pem`, and the `cert.pem` and `key.pem` that it issued for loopback.
fn certify(folder: &Path) {
    let (mut authority, authority_key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "A private CA");
    fs::write(folder.join("ca.pem"), authority.self_signed(&authority_key).unwrap().pem()).unwrap();
    let (hub, key) = (CertificateParams::new(["127.0.0.1".to_owned()]).unwrap(), KeyPair::generate().unwrap());
    let issued = hub.signed_by(&key, &Issuer::new(authority, authority_key)).unwrap();
    fs::write(folder.join("cert.pem"), issued.pem()).unwrap();
    fs::write(folder.join("key.pem"), key.serialize_pem()).unwrap();
}
