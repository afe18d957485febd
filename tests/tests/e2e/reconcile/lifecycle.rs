//! A guest's life, with the real hub, agent, signer and engine.

use std::{fs, net::TcpStream};

use cairn_tests::{Client, HubProcess, Place, Process, command, docker, docker_says, eventually, free_port};
use serde_json::{Value, json};

use super::site::{FAILS, RUNS, Site};

struct Fleet {
    site: Site,
    admin: Client,
    hub: HubProcess,
    _place: Place,
}

impl Fleet {
    fn new() -> Self {
        Self::with_registry(free_port())
    }

    fn with_registry(port: u16) -> Self {
        let place = Place::directory();
        let hub = HubProcess::start(&place);
        let admin = hub.admin();
        Self { site: Site::with_registry(&hub.url, &admin.add_host("box"), port), admin, hub, _place: place }
    }

    fn publish(&self, guests: &[&Value]) -> Value {
        self.admin.put("/hosts/box/desired", json!({"guests": guests})).expect(200)
    }

    fn account(&self) -> Value {
        self.admin.get("/hosts/box").expect(200)["report"]["management"].take()
    }

    /// Runs the agent once, and returns the state and the message of its first item.
    fn settle(&self, guests: &[&Value]) -> (String, String) {
        self.publish(guests);
        self.site.run_once();
        let item = &self.account()["items"][0];
        let text = |field| item[field].as_str().unwrap_or_default().to_owned();
        (text("state"), text("message"))
    }

    #[track_caller]
    fn converge(&self, guest: &Value) -> Value {
        assert_eq!(self.settle(&[guest]), ("converged".into(), String::new()));
        self.site.inspect("db").unwrap()
    }

    fn ops(&self, status: &str) -> Vec<String> {
        self.admin.column(&format!("/ops?status={status}"), "op_type")
    }

    fn sign_pending(&self) -> String {
        let made = self.admin.post("/tokens", json!({"name": "signer", "scopes": ["ops:sign"]})).expect(201);
        let mut sign = command("cairn-sign");
        sign.args(["--pending", "--yes", "--key"]).arg(self.site.path("operator"));
        let finished =
            Process::run(sign.env("CAIRN_HUB_URL", &self.hub.url).env("CAIRN_TOKEN", made["token"].as_str().unwrap()));
        self.admin.delete(&format!("/tokens/{}", made["id"].as_str().unwrap()));
        finished.stderr.clone() + &finished.succeeded()
    }
}

#[test]
fn a_guest_in_docker_is_created_resized_and_upgraded_unsigned_and_removed_only_once_signed() {
    let mut fleet = Fleet::new();
    fleet.site.make_image("app:2", &[RUNS]);
    let (site, mut db) = (&fleet.site, fleet.site.spec("db"));
    (db["memory_mib"], db["secrets"]) = (json!(32), json!({"PASSWORD": "a guest's own secret"}));
    let plan = || Process::run(&mut site.command(&["plan"])).succeeded();
    assert!(plan().contains("no desired state"));
    fleet.publish(&[&db]);
    assert!(plan().contains("create it from") && site.inspect("db").is_none());

    let created = fleet.converge(&db);
    assert_eq!(
        [&created["State"]["Status"], &created["Config"]["Labels"]["cairn.guest"]],
        [&json!("running"), &db["name"]]
    );
    assert_eq!(created["Config"]["Env"][0], "PASSWORD=a guest's own secret");
    site.leave_keepsake("db", "/data");

    (db["memory_mib"], db["cpus"]) = (json!(64), json!(0.5));
    let resized = fleet.converge(&db);
    assert_eq!([&resized["HostConfig"]["Memory"], &resized["HostConfig"]["NanoCpus"]], [64 << 20, 500_000_000]);
    assert_eq!(resized["State"]["StartedAt"], created["State"]["StartedAt"], "it is resized as it runs");

    db["image"] = json!(site.image("app:2"));
    let upgraded = fleet.converge(&db);
    assert_eq!([&upgraded["Config"]["Image"], &upgraded["State"]["Status"]], [&db["image"], &json!("running")]);
    assert!(site.has_keepsake("db", "/data") && fleet.admin.items("/ops").is_empty());
    assert_eq!(
        fleet.account()["converged_generation"],
        fleet.admin.get("/hosts/box/desired").expect(200)["desired_generation"]
    );
    assert!(!site.run_once().contains("done:") && plan().contains("Nothing would change"));
    assert_eq!(site.inspect("db").unwrap()["State"], upgraded["State"]);

    // From here the agent runs as a service does. The benign change beside the removal goes ahead.
    let _agent = Process::start(&mut site.command(&["run"]));
    fleet.publish(&[&site.spec("web")]);
    eventually("the other guest", || (fleet.account()["items"][1]["state"] == "converged").then_some(()));
    assert_eq!(fleet.account()["items"][0]["state"], "pending_signature");
    assert_eq!(fleet.ops("pending_signature"), ["guest.remove"]);
    assert!(plan().contains("needs a signature") && site.has_keepsake("db", "/data"));

    assert!(fleet.sign_pending().contains(&site.guest_name("db")));
    eventually("the result", || (fleet.ops("executed") == ["guest.remove"]).then_some(()));
    assert_eq!((site.inspect("db"), site.volumes()), (None, vec![format!("{}.data", site.container("web"))]));
}

#[test]
fn a_guest_in_docker_has_a_key_that_lasts_as_long_as_its_container() {
    let mut fleet = Fleet::new();
    fleet.site.make_image("app:bad", &[FAILS]);
    let (site, mut db) = (&fleet.site, fleet.site.spec("db"));
    site.configure("none", "  guest_hub_url: https://hub.example/mon\n");
    let variable = |name: &str| {
        let all = site.inspect("db").unwrap()["Config"]["Env"].take();
        let values = all.as_array().unwrap().iter().filter_map(|it| it.as_str()?.strip_prefix(name)?.strip_prefix('='));
        let [value]: [&str; 1] = values.collect::<Vec<_>>().try_into().unwrap();
        value.to_owned()
    };
    let report = |key: &str| Client::new(&fleet.hub.url).with_token(key).post("/report", json!({}));
    db["memory_mib"] = 32.into();
    let labels = fleet.converge(&db)["Config"]["Labels"].take();
    let (key, local_token) = (variable("CAIRN_GUEST_KEY"), variable("CAIRN_GUEST_LOCAL_TOKEN"));
    assert_eq!(variable("CAIRN_GUEST_HUB_URL"), "https://hub.example/mon");
    assert_eq!(report(&key).expect(200)["guest"], format!("box.{}", site.guest_name("db")));
    report(&local_token).expect(401);
    assert_eq!(labels["cairn.local-token-sha256"], cairn_protocol::digest::sha256(local_token.as_bytes()));
    let ledger = fs::read_to_string(site.path("state/docker-guests.json")).unwrap();
    assert_eq!(cairn_tests::leaks::find(&format!("{labels} {ledger}")), None);

    let mut bad = db.clone();
    bad["image"] = site.image("app:bad").into();
    assert_eq!(fleet.settle(&[&bad]).0, "failed");
    assert_eq!((variable("CAIRN_GUEST_KEY"), report(&key).status), (key.clone(), 200), "going back keeps the key");

    // Lifting a limit makes the container anew, from what the old one was.
    db["memory_mib"] = Value::Null;
    fleet.converge(&db);
    assert_eq!([report(&key).status, report(&variable("CAIRN_GUEST_KEY")).status], [401, 200]);
    assert_ne!(variable("CAIRN_GUEST_LOCAL_TOKEN"), local_token);
}

#[test]
fn drift_in_docker_is_repaired_and_a_bad_image_is_backed_out() {
    let mut fleet = Fleet::new();
    fleet.site.make_image("app:bad", &[FAILS]);
    let (site, mut db) = (&fleet.site, fleet.site.spec("db"));
    fleet.converge(&db);
    site.leave_keepsake("db", "/data");
    for meddling in [&["stop"][..], &["pause"], &["update", "--memory=99m", "--memory-swap=99m"], &["rm", "--force"]] {
        Process::run(docker().args(meddling).arg(site.container("db"))).succeeded();
        site.run_once();
        let repaired = site.inspect("db").unwrap();
        assert_eq!(
            [&repaired["State"]["Status"], &repaired["HostConfig"]["Memory"]],
            [&json!("running"), &json!(0)],
            "{meddling:?}"
        );
        assert!(site.has_keepsake("db", "/data"), "{meddling:?}");
    }

    let good = site.inspect("db").unwrap()["Id"].take();
    for (tag, cause) in [("app:bad", "the guest stays on"), ("app:missing", "the engine cannot get")] {
        db["image"] = json!(site.image(tag));
        let (state, message) = fleet.settle(&[&db]);
        assert!(state == "failed" && message.contains(cause), "{message}");
        let kept = site.inspect("db").unwrap();
        assert_eq!([&kept["Id"], &kept["State"]["Status"]], [&good, &json!("running")]);
        let guests = fleet.admin.get("/hosts/box").expect(200)["report"]["guests"].take();
        assert_eq!(guests[0]["spec"]["image"], site.image("app:1"));
    }

    let mut blind = site.command(&["run", "--once"]);
    Process::run(blind.env("DOCKER_HOST", format!("unix://{}", site.path("no.sock").display()))).succeeded();
    let account = fleet.account();
    assert_eq!((&account["items"][0]["state"], account.get("blocked")), (&json!("unknown"), None));
}

#[test]
fn a_new_environment_and_a_dropped_volume_in_docker_each_wait_for_their_op() {
    let mut fleet = Fleet::new();
    fleet.site.make_image("stateful:1", &[RUNS, "VOLUME /unnamed"]);
    let (site, mut db) = (&fleet.site, fleet.site.spec("db"));
    db["image"] = json!(site.image("stateful:1"));
    db["volumes"] = json!([{"name": "data", "mount": "/data"}, {"name": "cache", "mount": "/cache"}]);
    fleet.converge(&db);
    ["/data", "/cache", "/unnamed"].into_iter().for_each(|folder| site.leave_keepsake("db", folder));

    (db["env"], db["volumes"]) = (json!({"MODE": "new"}), json!([db["volumes"][0]]));
    assert_eq!(fleet.settle(&[&db]).0, "pending_signature");
    assert_eq!(fleet.ops("pending_signature").len(), 2);
    assert!(
        site.has_keepsake("db", "/cache") && !site.inspect("db").unwrap()["Config"]["Env"].to_string().contains("MODE")
    );

    fleet.sign_pending();
    site.run_once();
    assert_eq!(fleet.ops("executed").len(), 2, "{}", fleet.account());
    let rebuilt = site.inspect("db").unwrap();
    assert_eq!([&rebuilt["Config"]["Env"][0], &rebuilt["State"]["Status"]], ["MODE=new", "running"]);
    assert_eq!(site.volumes(), [format!("{}.data", site.container("db"))]);
    assert!(site.has_keepsake("db", "/data") && site.has_keepsake("db", "/unnamed"));
}

#[test]
fn what_the_agent_does_not_own_in_docker_is_never_touched() {
    let fleet = Fleet::new();
    let (site, db) = (&fleet.site, fleet.site.spec("db"));
    let (name, image) = (site.container("db"), site.image("app:1"));
    let label = format!("cairn.guest={}", site.guest_name("db"));
    let mount = format!("{name}.data:/data");
    let theirs =
        docker_says(&["run", "--detach", "--network=none", "--name", &name, "--label", &label, "-v", &mount, &image]);
    site.leave_keepsake("db", "/data");
    let outcomes = [
        fleet.settle(&[&db]),
        fleet.settle(&[&json!({"name": db["name"], "kind": "docker", "image": image})]),
        fleet.settle(&[]),
    ];
    let (left, has_data) = (site.inspect("db"), site.has_keepsake("db", "/data"));
    docker_says(&["rm", "--force", &theirs]);
    docker_says(&["volume", "rm", &format!("{name}.data")]);

    assert!(outcomes[0].1.contains("a volume named") && outcomes[1].1.contains("a container named"), "{outcomes:?}");
    assert!(has_data && left.is_some_and(|it| it["Id"] == theirs && it["State"]["Status"] == "running"));
    assert_eq!(fleet.ops("pending_signature"), [""; 0]);
}

#[test]
fn a_guest_in_docker_is_pulled_from_a_registry_and_its_port_is_opened() {
    let (port, published) = (free_port(), free_port());
    let fleet = Fleet::with_registry(port);
    let (site, mut db) = (&fleet.site, fleet.site.spec("db"));
    let storage = json!({"filesystem": {"rootdirectory": site.path("registry")}});
    let config = json!({"version": "0.1", "storage": storage, "http": {"addr": format!("127.0.0.1:{port}")}});
    fs::write(site.path("registry.yaml"), config.to_string()).unwrap();
    let _registry = Process::start(command("docker-registry").arg("serve").arg(site.path("registry.yaml")));
    eventually("the registry", || TcpStream::connect(("127.0.0.1", port)).ok());
    docker_says(&["push", &site.image("app:1")]);
    docker_says(&["rmi", &site.image("app:1")]);

    let network = site.container("net");
    docker_says(&["network", "create", &network]);
    site.configure(&network, "");
    db["ports"] = json!([{"host": published, "guest": 80, "address": "127.0.0.1"}]);
    let (outcome, made) = (fleet.settle(&[&db]), site.inspect("db"));
    Process::run(docker().args(["rm", "--force", &site.container("db")]));
    docker_says(&["network", "rm", &network]);

    assert_eq!(outcome, ("converged".into(), String::new()));
    let reached = made.unwrap()["NetworkSettings"].take();
    assert_eq!(reached["Ports"]["80/tcp"], json!([{"HostIp": "127.0.0.1", "HostPort": published.to_string()}]));
    assert_eq!(reached["Networks"][&network]["Aliases"][0], db["name"]);
}
