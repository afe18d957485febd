//! The steps of docs/compose.md, on this machine's Docker engine.

use std::{fs, os::unix::fs::MetadataExt, process::Command, sync::Mutex};

use cairn_tests::{
    Client, DOCKER_HOST, PASSWORD, Process, SECRET, command, docker, docker_says, eventually, free_port, repository,
    tool,
};
use serde_json::{Value, json};
use tempfile::TempDir;

fn unique() -> String {
    format!("test-{:x}", fastrand::u64(..))
}

/// Tests share layers, and one must not remove those that another is building on.
static LAYERS: Mutex<()> = Mutex::new(());

/// What `scripts/images.sh` made, under a tag of this test's own.
struct Images(Vec<String>);

impl Images {
    fn make(kinds: &[&str]) -> Self {
        let _turn = LAYERS.lock();
        let mut script = command(repository().join("scripts/images.sh"));
        script.args(kinds).env("DOCKER_HOST", DOCKER_HOST).env("CAIRN_TAG", unique()).env("CAIRN_DIST", crate::dist());
        Self(Process::run(&mut script).succeeded().lines().map(Into::into).collect())
    }
}

impl Drop for Images {
    fn drop(&mut self) {
        let _turn = LAYERS.lock();
        Process::run(docker().arg("rmi").args(&self.0));
    }
}

/// A folder with Compose files in it. Its containers, networks and volumes go with it.
struct Project(TempDir);

impl Project {
    fn new(variables: &str) -> Self {
        let project = Self(TempDir::new().unwrap());
        project.write(".env", &format!("COMPOSE_PROJECT_NAME=cairn-{}\n{variables}\n", unique()));
        project
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn compose(&self, line: &str) -> Command {
        let mut compose = command(tool("docker-compose"));
        compose.args(line.split(' ')).current_dir(self.0.path());
        compose.env("DOCKER_HOST", DOCKER_HOST).env("HOME", self.0.path());
        compose
    }

    #[track_caller]
    fn run(&self, line: &str) -> String {
        Process::run(&mut self.compose(line)).succeeded()
    }

    fn inspect(&self, service: &str) -> Value {
        let id = self.run(&format!("ps --all --quiet {service}"));
        serde_json::from_str::<Value>(&docker_says(&["inspect", id.trim()])).unwrap()[0].take()
    }

    /// By the kernel's account of the running process.
    fn assert_is_confined(&self, service: &str) {
        let process = format!("/proc/{}", self.inspect(service)["State"]["Pid"]);
        let status = fs::read_to_string(format!("{process}/status")).unwrap();
        for line in ["Uid:\t65532\t65532", "CapBnd:\t0000000000000000", "NoNewPrivs:\t1"] {
            assert!(status.contains(line), "{service}: {status}");
        }
        let mounts = fs::read_to_string(format!("{process}/mountinfo")).unwrap();
        assert!(mounts.contains(" / / ro,"), "{service}: {mounts}");
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", Process::run(&mut self.compose("logs --tail 15")).stdout);
        }
        Process::run(&mut self.compose("down --volumes --timeout 0"));
    }
}

fn bring_up(stack: &Project, url: &str) -> Client {
    stack.run("up --detach");
    let client = Client::new(url);
    eventually("the hub", || client.try_send("GET", "/health", b"").ok().filter(|reply| reply.status == 200));
    client.log_in("admin", PASSWORD)
}

/// From the file in the "Add a host" dialog, with the token where the page's script puts it.
fn start_agent(admin: &Client, name: &str, image: &str) -> Project {
    let page = admin.send("GET", "/", b"").text;
    let between = |text: &str, start, end| text.split_once(start).unwrap().1.split_once(end).unwrap().0.to_owned();
    let file = between(&between(&page, r#"data-way="Compose""#, "<button"), r#"<pre tabindex="0">"#, "</pre>");
    let file = file.replace(r#"<mark data-fill="agent-token"></mark>"#, &admin.add_host(name)).replace("&quot;", "\"");
    let agent = Project::new(&format!("CAIRN_AGENT_IMAGE={image}"));
    agent.write("compose.yaml", &file);
    agent.run("up --detach");
    agent
}

/// A report that was collected after the one that the hub has now.
fn next_report(admin: &Client, name: &str) -> Value {
    let latest = || admin.get(&format!("/hosts/{name}")).expect(200)["report"].take();
    let earlier = latest();
    eventually("a report", || Some(latest()).filter(|report| report["collected_at"] != earlier["collected_at"]))
}

/// What an agent in a container would get wrong, if it read the container.
fn machine_in(report: &Value) -> Value {
    let each = |list: &str, field: &str| -> Vec<Value> {
        report[list].as_array().into_iter().flatten().map(|item| item[field].clone()).collect()
    };
    json!({
        "os": report["os"],
        "memory": report["memory"]["total_bytes"].as_u64().unwrap(),
        "mounts": each("disks", "mount"),
        "read_only": each("disks", "read_only"),
    })
}

fn serves_agents_and_is_restored(store: &str, files: &str) {
    let images = Images::make(&["hub", "agent", store]);
    let [hub_image, agent_image, store_image] = &images.0[..] else { panic!("{:?}", images.0) };
    let address = format!("127.0.0.1:{}", free_port());
    let url = format!("http://{address}");
    let stack = Project::new(&format!(
        "COMPOSE_FILE={files}\nCAIRN_IMAGE={hub_image}\nSTORE_IMAGE={store_image}\nCAIRN_PUBLISH={address}\n\
         CAIRN_SECRET={SECRET}\nSTORE_PASSWORD={}\nCAIRN_ADMIN_PASSWORD=\"{PASSWORD}\"",
        unique()
    ));
    for name in files.split(':') {
        stack.write(name, &fs::read_to_string(repository().join("infra").join(name)).unwrap());
    }
    let said = Process::run(stack.compose("config").env("STORE_PASSWORD", "")).failed();
    assert!(said.contains("STORE_PASSWORD") && said.contains(".env"), "{said}");

    let admin = bring_up(&stack, &url);
    admin.patch("/settings", json!({"sample_seconds": 1, "report_seconds": 1})).expect(200);
    let agents = ["web", "db"].map(|name| (name, start_agent(&admin, name, agent_image)));
    let outside = Process::run(command("cairn-agent").arg("collect")).succeeded();
    let identities = agents.each_ref().map(|(name, agent)| {
        let report = next_report(&admin, name);
        assert_eq!(machine_in(&report), machine_in(&serde_json::from_str(&outside).unwrap()));
        agent.assert_is_confined("cairn-agent");
        report["agent"]["identity"].as_str().unwrap().to_owned()
    });
    stack.assert_is_confined("hub");
    stack.assert_is_confined("store");
    assert!(stack.run("exec -T hub /cairn doctor").contains("honours conditional writes"));

    // New containers on the old volumes, as after an upgrade.
    stack.run("down");
    agents[0].1.run("up --detach --force-recreate");
    let admin = bring_up(&stack, &url);
    assert_eq!(next_report(&admin, "web")["agent"]["identity"], identities[0]);

    let backups = stack.0.path().join("backups");
    fs::create_dir(&backups).unwrap();
    let user = backups.metadata().unwrap().uid();
    let with_backups = format!("run --rm -T --user {user} --volume {}:/backups hub", backups.display());
    assert!(stack.run(&format!("{with_backups} export /backups/one")).contains("hosts: 2"));
    stack.run("down --volumes");
    assert!(stack.run(&format!("{with_backups} import /backups/one")).contains("hosts: 2"));
    let admin = bring_up(&stack, &url);
    for (name, agent) in &agents {
        next_report(&admin, name);
        let container = agent.inspect("cairn-agent");
        assert_eq!((&container["HostConfig"]["Memory"], &container["RestartCount"]), (&json!(16 << 20), &json!(0)));
    }
}

#[test]
fn the_stack_serves_agents_and_is_restored_on_minio() {
    serves_agents_and_is_restored("minio", "compose.yaml");
}

#[test]
fn the_stack_serves_agents_and_is_restored_on_seaweedfs() {
    serves_agents_and_is_restored("seaweedfs", "compose.yaml:compose.seaweedfs.yaml");
}
