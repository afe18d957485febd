//! A machine that may run some images, and has pinned an operator's key and a recovery key.

use std::ops::Deref;

use cairn_tests::{DOCKER_HOST, Images, Machine, Process, docker, docker_says};
use serde_json::{Value, json};

/// With an argument it fails at once. Without, it runs until it is told to stop.
const PROGRAM: &str = "
#include <signal.h>
#include <unistd.h>
int main(int count, char **arguments) {
    signal(SIGTERM, _exit);
    if (count == 1) sleep(600);
    return 3;
}";
pub const RUNS: &str = r#"CMD ["/app"]"#;
pub const FAILS: &str = r#"CMD ["/app", "fail"]"#;
const KEEPSAKE: &str = "what must not be lost";

pub struct DockerSite {
    pub agent: Machine,
    /// Dropped before the volumes are removed, as it takes the containers with it.
    pub images: Images,
    /// Where the allowed images are.
    pub registry: String,
    volumes: Volumes,
}

/// Those of the agent with this identity.
struct Volumes(String);

impl DockerSite {
    /// Its registry is a port on which nothing listens.
    pub fn new(hub_url: &str, token: &str) -> Self {
        Self::with_registry(hub_url, token, cairn_tests::free_port())
    }

    pub fn with_registry(hub_url: &str, token: &str, port: u16) -> Self {
        let (mut agent, images) = (Machine::new(hub_url, token), Images::of_c_program(PROGRAM));
        let identity = format!("{:032x}", fastrand::u128(..));
        agent.write("state/identity", &identity);
        agent.set("DOCKER_HOST", DOCKER_HOST);
        let registry = format!("127.0.0.1:{port}/{}", images.unique);
        let mut site = Self { agent, images, registry, volumes: Volumes(identity) };
        for key in ["operator", "recovery", "stranger"] {
            site.key(key);
        }
        site.configure("none", "");
        site.make_image("app:1", &[RUNS]);
        site
    }

    /// `more` goes under `manage`.
    pub fn configure(&self, network: &str, more: &str) {
        let config = format!(
            "operator_keys_file: operator.pub\nrecovery_keys_file: recovery.pub\n\
             manage:\n  docker:\n    images: ['{}/*']\n    network: {network}\n{more}",
            self.registry
        );
        self.agent.configure(&config);
    }

    pub fn identity(&self) -> &str {
        &self.volumes.0
    }

    pub fn image(&self, name: &str) -> String {
        format!("{}/{name}", self.registry)
    }

    pub fn make_image(&mut self, name: &str, lines: &[&str]) {
        self.images.make(&self.image(name), lines);
    }

    /// Tests share the engine, so each has its own names.
    pub fn guest_name(&self, role: &str) -> String {
        format!("{role}-{}", self.images.unique)
    }

    pub fn container(&self, role: &str) -> String {
        format!("cairn-{}", self.guest_name(role))
    }

    /// A guest with one volume.
    pub fn spec(&self, role: &str) -> Value {
        let volumes = json!([{"name": "data", "mount": "/data"}]);
        json!({"name": self.guest_name(role), "kind": "docker", "image": self.image("app:1"), "volumes": volumes})
    }

    /// `None` if there is no such container.
    pub fn inspect(&self, role: &str) -> Option<Value> {
        let found = Process::run(docker().args(["container", "inspect", &self.container(role)])).stdout;
        serde_json::from_str::<Value>(&found).unwrap().get(0).cloned()
    }

    pub fn volumes(&self) -> Vec<String> {
        self.volumes.names()
    }

    pub fn leave_keepsake(&self, role: &str, folder: &str) {
        self.write("keepsake", KEEPSAKE);
        docker_says(&["cp", self.path("keepsake").to_str().unwrap(), &format!("{}:{folder}", self.container(role))]);
    }

    pub fn has_keepsake(&self, role: &str, folder: &str) -> bool {
        let path = format!("{}:{folder}/keepsake", self.container(role));
        Process::run(docker().args(["cp", &path, "-"])).stdout.contains(KEEPSAKE)
    }
}

impl Deref for DockerSite {
    type Target = Machine;

    fn deref(&self) -> &Machine {
        &self.agent
    }
}

impl Volumes {
    fn names(&self) -> Vec<String> {
        let filter = format!("label=cairn.owner={}", self.0);
        let listed = Process::run(docker().args(["volume", "ls", "--quiet", "--filter", &filter])).stdout;
        listed.lines().map(Into::into).collect()
    }
}

impl Drop for Volumes {
    fn drop(&mut self) {
        Process::run(docker().args(["volume", "rm"]).args(self.names()));
    }
}
