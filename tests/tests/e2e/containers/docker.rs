//! The real agent on this machine's Docker engine. The test removes what it made, and touches nothing else.

use std::{fs, process::Command};

use cairn_tests::{AgentProcess, HubProcess, Place, Process, command, eventually};
use serde_json::Value;
use tempfile::TempDir;

const SOCKET: &str = "unix:///var/run/docker.sock";
const HELD_BYTES: u64 = 16 << 20;
/// With an argument it fails. Without, it holds 16 MiB and does a little work.
const PROGRAM: &str = "
#include <unistd.h>
volatile char held[16 << 20];
int main(int count, char **arguments) {
    for (int round = 0; count == 1 && round < 3000; round++, usleep(100000))
        for (unsigned at = 0; at < sizeof held; at += 64) held[at]++;
    return 3;
}";

fn docker() -> Command {
    let mut docker = command("docker");
    docker.env("DOCKER_HOST", SOCKET);
    docker
}

struct Made {
    /// Of the image, and the start of each container's.
    name: String,
    containers: Vec<String>,
}

impl Made {
    fn image() -> Self {
        let folder = TempDir::new().unwrap();
        let unique = folder.path().file_name().unwrap().to_str().unwrap().trim_start_matches('.').to_lowercase();
        let run = |command: &mut Command| Process::run(command.current_dir(folder.path())).succeeded();
        fs::write(folder.path().join("app.c"), PROGRAM).unwrap();
        run(command("gcc").args(["-static", "-o", "app", "app.c"]));
        run(command("tar").args(["-cf", "app.tar", "app"]));
        let name = format!("cairn-test-{unique}");
        run(docker().args(["import", "--change", &format!("LABEL cairn.test={name}"), "app.tar", &name]));
        Self { name, containers: Vec::new() }
    }

    fn start(&mut self, role: &str, options: &[&str], arguments: &[&str]) {
        let mut create = docker();
        create.args(["create", "--pull=never", "--network=none", "--label", &format!("cairn.test={}", self.name)]);
        create.args(["--name", &format!("{}-{role}", self.name)]).args(options).args([&self.name, "/app"]);
        let id = Process::run(create.args(arguments)).succeeded().trim().to_owned();
        self.containers.push(id.clone());
        Process::run(docker().args(["start", &id])).succeeded();
    }
}

impl Drop for Made {
    fn drop(&mut self) {
        Process::run(docker().args(["rm", "--force"]).args(&self.containers));
        Process::run(docker().args(["rmi", &self.name]));
    }
}

#[test]
fn running_stopped_and_unhealthy_containers_in_docker_show_at_the_hub() {
    let mut made = Made::image();
    made.start("running", &["--memory=64m"], &[]);
    made.start("stopped", &["--restart=on-failure:2"], &["fail"]);
    // The image has no shell to run the check with, so it fails.
    made.start("unhealthy", &["--health-cmd=true", "--health-interval=1s", "--health-retries=1"], &[]);

    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let machine = AgentProcess::new(&hub.url, &admin.add_host("box"));
    let mut run = machine.command(&["run"]);
    let _agent = Process::start(run.env_remove("CAIRN_DISABLED_COLLECTORS").env("DOCKER_HOST", SOCKET));
    let shown = |role: &str, is_ready: &dyn Fn(&Value) -> bool| {
        eventually(role, || {
            let host = admin.get("/hosts/box").expect(200);
            let mut containers = host["report"]["containers"].as_array()?.iter();
            containers.find(|it| it["name"] == format!("{}-{role}", made.name) && is_ready(it)).cloned()
        })
    };

    let running =
        shown("running", &|it| it["cpu_pct"].as_f64() > Some(0.0) && it["memory_bytes"].as_u64() > Some(HELD_BYTES));
    assert_eq!([&running["state"], &running["image"]], ["running", &made.name]);
    assert_eq!([&running["restarts"], &running["memory_limit_bytes"]], [0, 64 << 20]);
    assert!(running["memory_bytes"].as_u64() < Some(2 * HELD_BYTES) && running["started_at"].is_string(), "{running}");
    assert_eq!((running.get("health"), running.get("exit_code")), (None, None));
    let stopped = shown("stopped", &|it| it["state"] == "exited" && it["restarts"] == 2);
    assert_eq!((stopped["exit_code"].as_i64(), stopped.get("memory_bytes")), (Some(3), None));
    assert_eq!(shown("unhealthy", &|it| it["health"] == "unhealthy")["state"], "running");
    eventually("its history", || {
        let chart = admin.get("/hosts/box/metrics?series=container.cpu_pct").expect(200);
        chart["series"].get(format!("container.cpu_pct:{}-running", made.name)).map(drop)
    });
}
