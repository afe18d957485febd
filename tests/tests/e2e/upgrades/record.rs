//! Writes the baseline of the version being released. docs/upgrades.md says when.

use std::{collections::BTreeMap, fs, path::Path};

use cairn_agent::{
    clock::Moment,
    manage::{
        gate::{Gate, journal::Journal},
        reconcile::Reconciler,
        records::desired::DesiredState,
    },
    spool::Spool,
    state::StateDir,
};
use cairn_fakes::{machine::Machine, operator::Operator};
use cairn_protocol::{
    Timestamp,
    orders::Management,
    signed::{Addressee, KeySet, Namespace, PublicKey},
};
use cairn_tests::{
    Client, Mock, MockReply, PASSWORD, PlayedHost, Process, World, command,
    played_host::{db, web},
    repository, samples, text,
};
use flate2::read::GzDecoder;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{SPOOL_BOUNDS, copy_tree, help, read_json};

/// These describe the running program, hold a request open, or call an agent. The others show what is stored.
const NOT_OF_THE_STORE: [&str; 6] =
    ["/openapi.json", "/poll", "/version", "/health", "/hosts/{id}/check", "/hosts/{id}/live"];

/// One record of each kind that people make. Answers with the credentials among them.
pub fn furnish(admin: &Client, operator_key: &PublicKey, webhook: &str) -> Value {
    let made = BTreeMap::from([
        ("/customers", json!({"id": "acme", "name": "Acme"})),
        ("/users", json!({"username": "viewer", "password": PASSWORD, "role": "viewer", "customers": ["acme"]})),
        ("/tokens", json!({"name": "script"})),
        ("/service-accounts", json!({"name": "builder", "scope": "user"})),
        ("/enrolment-tokens", json!({"name": "rack"})),
        ("/operator-keys", json!({"name": "laptop", "role": "operational", "public_key": operator_key})),
        ("/channels", json!({"name": "hook", "kind": "webhook", "url": webhook})),
        ("/silences", json!({"tag": "lab", "minutes": 10_000, "note": "moving house"})),
        ("/keys", json!({"name": "deploy", "value": "only-a-test-value"})),
        ("/triggers", json!({"ref": "ci.built"})),
    ]);
    let made = BTreeMap::from_iter(made.into_iter().map(|(path, body)| (path, admin.post(path, body).expect(201))));
    admin
        .post(
            "/rules",
            json!({"name": "Builds", "trigger_type": "ci.built", "notify": {"channel": made["/channels"]["id"]}}),
        )
        .expect(201);
    admin.post("/events", json!({"trigger_type": "ci.built", "payload": {"job": 7}})).expect(201);
    admin.patch("/settings", json!({"stale_after_seconds": 900})).expect(200);
    json!({"api": made["/tokens"]["token"], "account": made["/service-accounts"]["token"], "enrolment": made["/enrolment-tokens"]["token"]})
}

/// Enrols the real agent, and stands in for it from then on, on the hub's clock.
fn enrol(world: &World, state: &Path, secret: &Value) -> PlayedHost {
    let file = world.place.scratch.path().join("secret");
    fs::write(&file, text(secret)).unwrap();
    let mut enrol = command("cairn-agent");
    enrol.args(["enrol", "--hub-url", &world.url, "--host-name", "attic", "--state-dir"]).arg(state);
    Process::run(enrol.arg("--secret-file").arg(file)).succeeded();
    let mut site = PlayedHost::new(world);
    site.send_report().expect(200);
    site.agent = world.guest.with_token(fs::read_to_string(state.join("token")).unwrap().trim());
    site.identity = StateDir::lock(state).ok().unwrap().identity().unwrap();
    site.id = text(&site.admin.items("/hosts").iter().find(|host| host["name"] == "attic").unwrap()["id"]);
    site
}

/// One pass of the agent's reconciler, between a poll and a report.
fn converge(world: &World, site: &mut PlayedHost, state: &Path, machine: &Machine, keys: &KeySet) {
    let (orders, now, mut held) = (site.poll(), world.now(), DesiredState::load(state));
    held.follow(orders.desired.as_ref(), || Ok(site.published())).unwrap();
    let to = Addressee { host: &site.id, agent: &site.identity, keys, longest_window_seconds: 72 * 3600 };
    let clock = move || now;
    let mut gate = Gate::open(&orders.ops, &to, Journal::open(state, now).unwrap(), &clock);
    let wanted = held.published().unwrap();
    let assessment =
        Reconciler::new(vec![Box::new(machine.clone())], state, 14).converge(wanted, &mut gate, &|| 0, |_, _| {});
    site.account = Management {
        policy: serde_json::from_value(json!({"docker_images": ["docker.io/library/*"], "max_op_hours": 72})).unwrap(),
        keys: Some(keys.clone()),
        desired: Some(wanted.stamp.clone()),
        op_results: gate.close(|_, _| false),
        blocked: assessment.blocked(),
        ..Management::default()
    };
    site.guests = assessment.guests().unwrap().to_vec();
    site.report();
}

/// Runs two guests and removes one under a signature. Answers with the text that was signed.
fn manage(world: &World, site: &mut PlayedHost, state: &Path, operator: &Operator) -> String {
    let keys = KeySet { operational: vec![operator.key()], signatures_needed: 1, ..KeySet::default() };
    let machine = Machine::default();
    for guests in [&[web(1), db()][..], &[web(1)]] {
        site.publish(guests);
        converge(world, site, state, &machine, &keys);
    }
    let op = site.waiting();
    let blob = text(&op["op_blob"]);
    site.post_signature(&op, &operator.signature(Namespace::Op, &blob)).expect(200);
    converge(world, site, state, &machine, &keys);
    assert_eq!(site.show(&op)["status"], "executed");
    blob
}

/// Enough hours of samples for every tier of history, and for an alert to open.
fn live(world: &World, site: &PlayedHost) {
    for nth in 0..16 {
        world.advance(3600);
        let mut report = samples::batch("recorded", world.now(), [(nth, world.now().plus_millis(-1000))]);
        report["agent"]["identity"] = json!(site.identity);
        site.agent.post("/host-report", report).expect(200);
        world.sweep();
    }
    site.report();
    world.sweep();
}

/// The body of a report from the real agent, on a made-up machine.
fn real_report(state: &Path) -> Value {
    let root = TempDir::new().unwrap();
    for (name, contents) in [
        ("proc/loadavg", "0.50 0.25 0.10 1/100 4242\n"),
        ("proc/uptime", "86400.00 170000.00\n"),
        ("proc/stat", "cpu  100 0 50 850 0 0 0 0 0 0\ncpu0 100 0 50 850 0 0 0 0 0 0\nbtime 1772366400\n"),
        ("proc/meminfo", "MemTotal: 4000000 kB\nMemFree: 1000000 kB\nMemAvailable: 3000000 kB\n"),
        ("proc/sys/kernel/osrelease", "6.1.0\n"),
        ("etc/os-release", "ID=debian\nPRETTY_NAME=\"Debian 12\"\n"),
    ] {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
    let hub = Mock::start(|_| Some(MockReply::new(503, "{}")));
    let mut agent = command("cairn-agent");
    agent.args(["run", "--once", "--host-name", "attic", "--spool-mib", "0"]);
    agent.args(["--disabled-collectors", "containers,disks,disk_io,network"]);
    Process::run(agent.args(["--hub-url", &hub.url, "--root"]).arg(root.path()).arg("--state-dir").arg(state)).failed();
    serde_json::from_reader(GzDecoder::new(&hub.requests()[0].body[..])).unwrap()
}

/// What each GET route shows, for each record that its path can name. Charts need a clock that stands still.
pub fn answers(still_at: Option<Timestamp>, reader: &Client, api: &Value) -> BTreeMap<String, Value> {
    let routes = api["paths"].as_object().unwrap().iter().filter(|(_, methods)| methods.get("get").is_some());
    let routes =
        routes.filter_map(|(path, _)| path.strip_prefix("/api/v1")).filter(|it| !NOT_OF_THE_STORE.contains(it));
    let answer = |path: &str| {
        let reply = reader.get(path);
        serde_json::from_str::<Value>(&reply.text).ok().filter(|_| reply.status == 200)
    };
    let mut paths = Vec::new();
    for route in routes {
        let Some((kind, rest)) = route.split_once("/{id}") else {
            paths.push(route.to_owned());
            continue;
        };
        let listed = answer(kind).and_then(|page| page["items"].as_array().cloned()).unwrap_or_default();
        for id in listed.iter().filter_map(|item| item["id"].as_str()) {
            if rest != "/metrics" || still_at.is_some() {
                paths.push(format!("{kind}/{id}{rest}"));
            }
            let Some(from) = still_at.map(|now| now.plus_seconds(-17 * 3600)) else { continue };
            let spans = ["60", "300", "3600"].map(|step| format!("{kind}/{id}{rest}?from={from}&step={step}"));
            paths.extend(spans.into_iter().filter(|_| rest == "/metrics"));
        }
    }
    paths.into_iter().filter_map(|path| Some((path.clone(), answer(&path)?))).collect()
}

#[test]
#[ignore = "writes into the repository, once for each release"]
fn write_the_baseline_of_this_version() {
    let baseline = repository().join("tests/baselines").join(env!("CARGO_PKG_VERSION"));
    assert!(!baseline.join("facts.json").exists(), "a baseline is never rewritten");
    let (world, state, operator) = (World::default(), TempDir::new().unwrap(), Operator::new(1));
    let tokens = furnish(&world.admin(), &operator.key(), "http://127.0.0.1:9/");
    let mut site = enrol(&world, state.path(), &tokens["enrolment"]);
    let spent_op = manage(&world, &mut site, state.path(), &operator);
    let report = real_report(state.path());
    live(&world, &site);

    let now = Moment { steady_ms: 0, wall: world.now() };
    let mut spool =
        Spool::open(Some(state.path().join("spool")), "unsent".to_owned().try_into().unwrap(), SPOOL_BOUNDS, now);
    spool.push(&[("load1".into(), Some(1.5))].into(), now, true);
    spool.flush(now);

    let api = read_json(repository().join("docs/openapi.json"));
    let reader = world.guest.with_token(&text(&tokens["api"]));
    let facts = json!({
        "time": world.now(), "tokens": tokens, "host": site.id, "identity": site.identity, "spent_op": spent_op,
        "pinned_key": operator.key(), "desired": site.published(), "unsent": spool.payload(9, now).batches,
    });
    // Reading with a token notes that it was used.
    reader.get("/hosts").expect(200);
    copy_tree(&world.place.path(), &baseline.join("store"));
    fs::remove_dir_all(baseline.join("store/.work")).unwrap();
    copy_tree(state.path(), &baseline.join("agent-state"));
    for (name, value) in
        [("facts", facts), ("report", report), ("answers", json!(answers(Some(world.now()), &reader, &api)))]
    {
        fs::write(baseline.join(format!("{name}.json")), format!("{value:#}\n")).unwrap();
    }
    fs::write(baseline.join("openapi.json"), format!("{api}\n")).unwrap();
    fs::write(baseline.join("help.txt"), help::tree("cairn") + &help::tree("cairn-agent")).unwrap();
}
