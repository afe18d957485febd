use std::{
    fs::{self, Permissions},
    os::unix::{fs::PermissionsExt, net::UnixListener, process::CommandExt},
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use cairn_agent::{
    collect::{Scanner, linux::Containers},
    settings::collect::{Options, Part},
};
use cairn_fakes::{
    engine::MockEngine,
    fixture::{Fixture, problems},
};
use cairn_protocol::report::Report;
use serde_json::{Value, json};

const MIB: u64 = 1 << 20;
const AMPLE: Duration = Duration::from_secs(120);
const BRIEF: Duration = Duration::from_millis(50);

/// A host with four processors and an engine. Its scans are ten seconds apart.
struct Rig {
    host: Fixture,
    engine: MockEngine,
    containers: Containers,
    clock: Arc<AtomicI64>,
}

impl Rig {
    fn new(patience: Duration) -> Self {
        let host = Fixture::default();
        host.write("proc/stat", "cpu 1 1 1 1\ncpu0\ncpu1\ncpu2\ncpu3\n");
        let engine = MockEngine::start(&host.options().root.join("run/docker.sock"));
        engine.list(&[("db", "running")]);
        let clock = Arc::new(AtomicI64::new(0));
        let read = Arc::clone(&clock);
        let containers = Containers::new(&host.options(), patience, Arc::new(move || read.load(Ordering::SeqCst)));
        Self { host, engine, containers, clock }
    }

    fn scan(&self) -> Result<(Value, Vec<String>), String> {
        self.clock.fetch_add(10_000, Ordering::SeqCst);
        self.containers.scan().map(Option::unwrap).map(|(containers, problems)| (json!(containers), problems))
    }

    fn db_with(&self, stats: Value) -> Value {
        self.engine.stats("db", stats);
        self.scan().unwrap().0[0].take()
    }
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + AMPLE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting");
        thread::sleep(BRIEF);
    }
}

fn counters(n: u64) -> Value {
    let io = |op, value: u64| json!({"major": 8, "op": op, "value": value * n});
    json!({
        "cpu_stats": {"cpu_usage": {"total_usage": n * 1_000_000_000}, "system_cpu_usage": n * 2_000_000_000, "online_cpus": 1},
        "networks": {"eth0": {"rx_bytes": 100 * n, "tx_bytes": 10 * n}, "eth1": {"rx_bytes": 200 * n, "tx_bytes": 0}},
        "blkio_stats": {"io_service_bytes_recursive": [io("Read", 50), io("read", 20), io("Write", 90), io("Total", 160)]},
    })
}

#[test]
fn rates_need_two_readings_and_podmans_system_counter_does_not_inflate_cpu() {
    let rig = Rig::new(AMPLE);
    let mut expected = json!({
        "id": "db", "name": "db", "image": "app:1", "state": "running", "restarts": 2,
        "started_at": "2026-03-01T12:00:00.123Z",
    });
    assert_eq!(rig.db_with(counters(1)), expected);
    expected["cpu_pct"] = json!(2.5);
    for (way, rate) in [("rx", 30.0), ("tx", 1.0), ("read", 7.0), ("write", 9.0)] {
        expected[format!("{way}_bytes_per_second")] = json!(rate);
    }
    assert_eq!(rig.db_with(counters(2)), expected);
}

#[test]
fn a_reset_or_a_restart_gives_no_rate() {
    let rig = Rig::new(AMPLE);
    let has_rates = |n| rig.db_with(counters(n)).as_object().unwrap().keys().any(|key| key.contains("_p"));
    assert_eq!([5, 6, 1, 2].map(has_rates), [false, true, false, true]);
    rig.engine.inspection("db", json!({"Status": "running", "StartedAt": "2026-03-01T13:00:00Z"}));
    assert_eq!([3, 4].map(has_rates), [false, true]);
}

#[test]
fn memory_leaves_out_the_cache_or_is_unknown() {
    let rig = Rig::new(AMPLE);
    let cases = [
        (json!({"usage": 500 * MIB, "stats": {"inactive_file": 400 * MIB}}), Some(100 * MIB)),
        (json!({"usage": 500, "stats": {"inactive_file": 1, "total_inactive_file": 400}}), Some(100)),
        (json!({"usage": 500, "stats": {"inactive_file": 501}}), Some(500)),
        (json!({"usage": 500, "stats": null}), Some(500)),
        (json!({"usage": 0, "limit": 0}), None),
        (json!({}), None),
        (json!(null), None),
    ];
    for (memory, expected) in cases {
        let db = rig.db_with(json!({"memory_stats": memory}));
        assert_eq!((&db["name"], db["memory_bytes"].as_u64()), (&json!("db"), expected), "{memory}");
        assert_eq!(db.get("memory_limit_bytes"), None);
    }
}

#[test]
fn states_are_told_alike_for_docker_and_podman() {
    let rig = Rig::new(AMPLE);
    let ill = json!({"Status": "unhealthy"});
    let after_probes = |failing: u32, codes: &[i32]| {
        let log = Vec::from_iter(codes.iter().map(|code| json!({"ExitCode": code})));
        json!({"Status": "running", "Health": {"Status": "unhealthy", "FailingStreak": failing, "Log": log}})
    };
    let cases = [
        (json!({"Status": "running", "ExitCode": 0, "Health": ill}), json!(["running", "unhealthy", null])),
        (json!({"Status": "running", "Healthcheck": ill}), json!(["running", "unhealthy", null])),
        (after_probes(3, &[0, 1, 1, 1]), json!(["running", "unhealthy", null])),
        // As Docker leaves them after a pause.
        (after_probes(0, &[0]), json!(["running", "healthy", null])),
        (after_probes(2, &[0, 1, 1]), json!(["running", "healthy", null])),
        (after_probes(0, &[]), json!(["running", "starting", null])),
        (json!({"Status": "running", "Health": {"Status": ""}}), json!(["running", null, null])),
        (json!({"Status": "exited", "ExitCode": 3, "Health": ill}), json!(["exited", null, 3])),
        (json!({"Status": "stopped", "ExitCode": 0}), json!(["exited", null, 0])),
        (json!({"Status": "configured", "StartedAt": "0001-01-01T00:00:00Z"}), json!(["created", null, null])),
    ];
    for (state, expected) in cases {
        rig.engine.inspection("db", state);
        let db = rig.db_with(json!({}));
        assert_eq!((json!([db["state"], db["health"], db["exit_code"]]), db.get("started_at")), (expected, None));
    }
}

#[test]
fn the_version_is_one_that_the_engine_serves_even_after_an_upgrade() {
    let rig = Rig::new(AMPLE);
    for (versions, used) in [((12, 41), 41), ((44, 52), 44), ((50, 60), 50)] {
        rig.engine.edit(|script| script.versions = versions);
        assert_eq!(rig.scan().unwrap().0[0]["restarts"], 2);
        let last = rig.engine.edit(|script| script.requests.pop()).unwrap();
        assert_eq!(last, format!("/v1.{used}/containers/db/stats?stream=false&one-shot=true"));
    }
}

#[test]
fn an_error_is_never_an_empty_list() {
    let rig = Rig::new(AMPLE);
    rig.scan().unwrap();
    let cases = [
        (500, r#"{"message": "layer does not exist"}"#, "it answered 500: layer does not exist"),
        (403, "Forbidden\n", "it answered 403: Forbidden"),
        (200, "null", "makes no sense"),
        (200, "{}", "makes no sense"),
        (200, r#"[{"Id": "db"}, "#, "makes no sense"),
    ];
    for (status, body, expected) in cases {
        rig.engine.answer("/containers/json", status, body);
        let fault = rig.scan().unwrap_err();
        assert!(fault.contains(expected) && fault.contains("run/docker.sock"), "{fault}");
    }
    rig.engine.list(&[]);
    let (listed, problems) = rig.scan().unwrap();
    assert_eq!((&listed[0]["state"], listed.get(1), problems), (&json!("removed"), None, vec![]));
}

#[test]
fn a_container_that_cannot_be_read_is_still_listed() {
    let rig = Rig::new(AMPLE);
    let (id, status) = ("f".repeat(64), "Up 2 hours (unhealthy)");
    let list = json!([
        {"Id": "db", "Names": ["/web/sql", "/db"], "State": "running", "Status": status},
        {"Id": id, "Names": null, "State": "removing"},
    ]);
    rig.engine.answer("/containers/json", 200, list);
    rig.engine.answer("/containers/db/json", 500, "busy");
    let listed = json!([
        {"id": "db", "name": "db", "state": "running", "health": "unhealthy"},
        {"id": id[..12], "name": id[..12], "state": "removing"},
    ]);
    assert_eq!(rig.scan(), Ok((listed, vec!["cannot read db: it answered 500: busy".to_owned()])));
}

#[test]
fn a_hung_engine_is_a_problem_and_is_not_asked_again_meanwhile() {
    let rig = Rig::new(BRIEF);
    eventually(|| rig.scan().is_ok());
    rig.engine.edit(|script| script.hangs_on = Some("/containers/json".into()));
    eventually(|| rig.scan().is_err());
    rig.engine.edit(|script| script.requests.clear());
    for _ in 0..20 {
        assert!(rig.scan().unwrap_err().ends_with("no answer in time"));
    }
    assert!(rig.engine.edit(|script| script.requests.len()) <= 2);
    rig.engine.edit(|script| script.hangs_on = None);
    eventually(|| rig.scan().is_ok());
}

#[test]
fn a_hung_container_leaves_the_list_and_a_pass_out_of_time_starves_none() {
    let rig = Rig::new(BRIEF);
    rig.engine.list(&[("a", "running"), ("b", "running")]);
    rig.engine.edit(|script| script.hangs_on = Some("/containers/a/stats".into()));
    let listed = || json!(rig.containers.scan().ok().flatten().map(|(containers, _)| containers));
    eventually(|| listed()[0]["restarts"] == 2 && listed()[1]["state"] == "running");
    rig.clock.fetch_add(60_000, Ordering::SeqCst);
    rig.engine.edit(|script| script.hangs_on = None);
    eventually(|| listed()[1]["restarts"] == 2);
    let requests = rig.engine.edit(|script| script.requests.clone());
    assert_eq!(requests[4..6], ["/v1.44/containers/json?all=true", "/v1.44/containers/b/json"]);
}

#[test]
fn of_too_many_the_running_ones_are_kept() {
    let rig = Rig::new(AMPLE);
    let names: Vec<_> = (0..2100).map(|n| (format!("c{n}"), if n < 2050 { "exited" } else { "running" })).collect();
    rig.engine.list(&names.iter().map(|(name, state)| (name.as_str(), *state)).collect::<Vec<_>>());
    let (listed, problems) = rig.scan().unwrap();
    let count = |state: &str| listed.as_array().unwrap().iter().filter(|it| it["state"] == state).count();
    assert_eq!([count("running"), count("exited")], [50, 1950]);
    assert_eq!(problems, ["only 2000 of the engine's 2100 containers are listed"]);
}

#[test]
fn no_engine_is_no_problem_unless_one_was_named_or_has_stopped() {
    let host = Fixture::default();
    let root = host.options().root;
    let scan = |options| Containers::new(&options, AMPLE, Arc::new(|| 0)).scan();
    assert_eq!(scan(host.options()), Ok(None));
    let named = scan(Options { container_socket: Some(root.join("named.sock")), ..host.options() });
    assert!(named.unwrap_err().contains("named.sock: nothing is listening"));

    fs::create_dir(root.join("run")).unwrap();
    drop(UnixListener::bind(root.join("run/docker.sock")).unwrap());
    eventually(|| scan(host.options()).unwrap_err().contains("docker.sock: nothing is listening"));
    MockEngine::start(&root.join("user/podman/podman.sock")).list(&[]);
    let rootless = Options { runtime_dir: Some(root.join("user")), ..host.options() };
    assert_eq!(scan(rootless), Ok(Some((vec![], vec![]))));
}

#[test]
fn a_collector_that_is_off_leaves_the_engine_alone() {
    let rig = Rig::new(AMPLE);
    let report = Scanner::new(&Options { disabled: vec![Part::Containers], ..rig.host.options() }).scan();
    assert_eq!((report.containers, rig.engine.edit(|script| script.requests.len())), (None, 0));
    let mut scanner = Scanner::new(&rig.host.options());
    eventually(|| scanner.scan().containers.is_some());
}

#[test]
fn a_socket_that_is_closed_to_the_user_names_the_remedy() {
    let rig = Rig::new(AMPLE);
    let root = rig.host.options().root;
    // A copy, since the build directory may be closed to the other user.
    assert!(Command::new("cp").arg(env!("CARGO_BIN_EXE_cairn-agent")).arg(&root).status().unwrap().success());
    for (path, mode) in [("", 0o755), ("run", 0o755), ("proc", 0o755), ("cairn-agent", 0o755), ("run/docker.sock", 0)] {
        fs::set_permissions(root.join(path), Permissions::from_mode(mode)).unwrap();
    }
    let mut collect = Command::new(root.join("cairn-agent"));
    collect.env_clear().args(["collect", "--root"]).arg(&root);
    if rustix::process::geteuid().is_root() {
        collect.uid(65534).gid(65534);
    }
    let report: Report = serde_json::from_slice(&collect.output().unwrap().stdout).unwrap();
    assert!(
        problems(&report, "containers")[0].contains("permission denied: add the agent's user to the socket's group")
    );
    assert_eq!(report.containers, None);
}
