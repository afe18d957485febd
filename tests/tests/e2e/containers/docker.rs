//! The real agent on this machine's Docker engine.

use cairn_tests::{Client, DOCKER_HOST, HubProcess, Images, Machine, Place, Process, docker_says, eventually};
use serde_json::Value;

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

/// The admin of a hub whose host `box` reports this engine, and what must be kept for that to go on.
fn watch_the_engine() -> (Client, impl Sized) {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let machine = Machine::new(&hub.url, &admin.add_host("box"));
    let mut run = machine.command(&["run"]);
    let agent = Process::start(run.env_remove("CAIRN_DISABLED_COLLECTORS").env("DOCKER_HOST", DOCKER_HOST));
    (admin, (agent, machine, hub, place))
}

#[test]
fn running_stopped_and_unhealthy_containers_in_docker_show_at_the_hub() {
    let mut images = Images::of_c_program(PROGRAM);
    let image = format!("cairn-test-{}", images.unique);
    images.make(&image, &[]);
    let start = |role: &str, options: &[&str], arguments: &[&str]| {
        let run = ["run", "--detach", "--pull=never", "--network=none", "--name", &format!("{image}-{role}")];
        docker_says(&[&run[..], options, &[&image, "/app"], arguments].concat());
    };
    start("running", &["--memory=64m"], &[]);
    start("stopped", &["--restart=on-failure:2"], &["fail"]);
    // The image has no shell to run the check with, so it fails.
    start("unhealthy", &["--health-cmd=true", "--health-interval=1s", "--health-retries=1"], &[]);

    let (admin, _running) = watch_the_engine();
    let shown = |role: &str, is_ready: &dyn Fn(&Value) -> bool| {
        eventually(role, || {
            let host = admin.get("/hosts/box").expect(200);
            let mut containers = host["report"]["containers"].as_array()?.iter();
            containers.find(|it| it["name"] == format!("{image}-{role}") && is_ready(it)).cloned()
        })
    };

    let running =
        shown("running", &|it| it["cpu_pct"].as_f64() > Some(0.0) && it["memory_bytes"].as_u64() > Some(HELD_BYTES));
    assert_eq!([&running["state"], &running["image"]], ["running", &image]);
    assert_eq!([&running["restarts"], &running["memory_limit_bytes"]], [0, 64 << 20]);
    assert!(running["memory_bytes"].as_u64() < Some(2 * HELD_BYTES) && running["started_at"].is_string(), "{running}");
    assert_eq!((running.get("health"), running.get("exit_code")), (None, None));
    let stopped = shown("stopped", &|it| it["state"] == "exited" && it["restarts"] == 2);
    assert_eq!((stopped["exit_code"].as_i64(), stopped.get("memory_bytes")), (Some(3), None));
    assert_eq!(shown("unhealthy", &|it| it["health"] == "unhealthy")["state"], "running");
    eventually("its history", || {
        let chart = admin.get("/hosts/box/metrics?series=container.cpu_pct").expect(200);
        chart["series"].get(format!("container.cpu_pct:{image}-running")).map(drop)
    });
}

#[test]
fn a_pause_in_docker_neither_makes_a_container_unhealthy_nor_hides_that_it_is() {
    let mut images = Images::of_programs(&["sh", "sleep"]);
    let image = format!("cairn-test-{}", images.unique);
    images.make(&image, &[]);
    // The first probe of `well` passes, and no later one ends. So Docker's word after the pause stays.
    let checks = [("well", "test -e /tmp/probed && sleep 3000; : >/tmp/probed"), ("ill", "exit 1")];
    let names = checks.map(|(role, check)| {
        let (name, check) = (format!("{image}-{role}"), format!("--health-cmd={check}"));
        let health = [&check, "--health-interval=1s", "--health-timeout=1h", "--health-retries=2"];
        let run = ["run", "--detach", "--pull=never", "--network=none", "--name", &name];
        docker_says(&[&run[..], &health, &[&image, "sleep", "3000"]].concat());
        name
    });
    let by_docker = || names.each_ref().map(|name| docker_says(&["inspect", "-f", "{{.State.Health.Status}}", name]));
    eventually("their first verdicts", || (by_docker() == ["healthy", "unhealthy"]).then_some(()));
    for verb in ["pause", "unpause"] {
        docker_says(&[verb, &names[0], &names[1]]);
    }
    assert_eq!(by_docker(), ["unhealthy"; 2]);

    let (admin, _running) = watch_the_engine();
    let at_hub = names.each_ref().map(|name| {
        eventually(name, || {
            let host = admin.get("/hosts/box").expect(200);
            let mut containers = host["report"]["containers"].as_array()?.iter();
            containers.find(|it| it["name"] == **name && it["started_at"].is_string()).map(|it| it["health"].clone())
        })
    });
    assert_eq!(at_hub, ["healthy", "unhealthy"]);
}
