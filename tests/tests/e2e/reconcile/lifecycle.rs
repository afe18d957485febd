//! What is peculiar to Docker in a guest's life, with the real hub, agent and engine.

use std::{fs, net::TcpStream};

use cairn_tests::{Client, Process, command, docker, docker_says, eventually, free_port};
use serde_json::{Value, json};

use super::{
    docker_site::{DockerSite, FAILS},
    fleet::Fleet,
};

impl Fleet<DockerSite> {
    fn new() -> Self {
        Self::with_registry(free_port())
    }

    fn with_registry(port: u16) -> Self {
        Self::on(|url, token| DockerSite::with_registry(url, token, port))
    }

    #[track_caller]
    fn converge(&self, guest: &Value) -> Value {
        self.reach(guest);
        self.site.inspect("db").unwrap()
    }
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
fn drift_in_docker_is_repaired_and_an_engine_that_is_down_is_not_taken_for_empty() {
    let fleet = Fleet::new();
    let (site, db) = (&fleet.site, fleet.site.spec("db"));
    fleet.converge(&db);
    site.leave_keepsake("db", "/data");
    for meddling in [&["pause"][..], &["update", "--memory=99m", "--memory-swap=99m"], &["rm", "--force"]] {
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

    let mut blind = site.command(&["run", "--once"]);
    Process::run(blind.env("DOCKER_HOST", format!("unix://{}", site.path("no.sock").display()))).succeeded();
    let account = fleet.account();
    assert_eq!((&account["items"][0]["state"], account.get("blocked")), (&json!("unknown"), None));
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
