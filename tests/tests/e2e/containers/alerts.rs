//! What is told of containers that end in each way, with the real agent on this machine's Docker engine.

use std::fs;

use cairn_tests::{
    DOCKER_HOST, HubProcess, Images, Machine, Mock, Place, Process, docker, docker_says, eventually, text,
};
use serde_json::json;

/// It ends as its argument says once it gets SIGUSR1, and in good order on SIGTERM.
const PROGRAM: &str = r#"
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
void end(int number) { if (number == SIGTERM) _exit(0); }
int main(int count, char **arguments) {
    signal(SIGTERM, end), signal(SIGUSR1, end), pause();
    fputs("the password is hunter2\n", stderr);
    while (!strcmp(arguments[1], "eat")) memset(malloc(1 << 20), 1, 1 << 20);
    return atoi(arguments[1]);
}"#;

#[test]
fn each_failure_in_docker_is_told_with_its_cause_and_no_end_that_is_meant() {
    let mut images = Images::of_c_program(PROGRAM);
    let image = format!("cairn-test-{}", images.unique);
    images.make(&image, &[]);
    let name = |role: &str| format!("{image}-{role}");
    let run = |role: &str, options: &[&str], command: &[&str]| {
        let run = ["run", "--detach", "--pull=never", "--network=none", "--name", &name(role)];
        Process::run(docker().args(run).args(options).arg(&image).args(command));
    };
    run("fails", &[], &["/app", "3"]);
    run("private", &[], &["/app", "4"]);
    run("done", &[], &["/app", "0"]);
    // Without a stop signal of its own, Docker 20.10 takes any signal for a stop, and restarts nothing.
    run("eats", &["--restart=always", "--stop-signal=SIGTERM", "--memory=16m", "--memory-swap=16m"], &["/app", "eat"]);
    for role in ["killed", "removed", "stopped", "restarted", "replaced"] {
        run(role, &["--restart=always"], &["/app", "0"]);
    }

    let (place, hook) = (Place::directory(), Mock::accepting());
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
    let machine = Machine::new(&hub.url, &admin.add_host("box"));
    let mut agent = machine.command(&["run"]);
    agent.env_remove("CAIRN_DISABLED_COLLECTORS").env("DOCKER_HOST", DOCKER_HOST);
    let _agent =
        Process::start(agent.env("CAIRN_MANAGE_COMMANDS", "logs").env("CAIRN_MANAGE_CONTAINERS", name("fails")));
    eventually("the agent's first look", || {
        let host = admin.get("/hosts/box").expect(200);
        let is_inspected =
            |it: &&serde_json::Value| text(&it["name"]).starts_with(&image) && it["restart_policy"].is_string();
        (host["report"]["containers"].as_array()?.iter().filter(is_inspected).count() == 9).then_some(())
    });

    docker_says(&["stop", &name("stopped")]);
    docker_says(&["restart", &name("restarted")]);
    docker_says(&["rm", "--force", &name("replaced")]);
    run("replaced", &[], &["/app", "0"]);
    docker_says(&["kill", "--signal=USR1", &name("done"), &name("fails"), &name("private"), &name("eats")]);
    docker_says(&["kill", &name("killed")]);
    docker_says(&["rm", "--force", &name("removed")]);
    run("missing", &[], &["/missing"]);

    let told = eventually("six alerts", || {
        let bodies = hook.bodies();
        let notices = bodies.iter().flat_map(|body| body["notices"].as_array().unwrap());
        let mut own = Vec::from_iter(
            notices.filter(|it| it["subject"].as_str().is_some_and(|it| it.starts_with(&image))).cloned(),
        );
        own.sort_by_key(|notice| text(&notice["subject"]));
        (own.len() >= 6).then_some(own)
    });
    let summaries = told.iter().map(|notice| text(&notice["summary"]).replace(&format!("The container {image}-"), ""));
    assert_eq!(
        Vec::from_iter(summaries),
        [
            "eats was killed for lack of memory at its 16 MiB limit, and was restarted",
            "fails exited with code 3",
            "killed was killed through the container engine",
            "missing cannot start: exec: \"/missing\": stat /missing: no such file or directory",
            "private exited with code 4",
            "removed was removed while it was running",
        ]
    );
    let with_log = told.iter().filter(|notice| notice.to_string().contains("the password is hunter2"));
    assert_eq!(Vec::from_iter(with_log.map(|notice| text(&notice["subject"]))), [name("fails")]);
    for path in ["/hosts/box", "/alerts", "/events"] {
        assert!(!admin.get(path).expect(200).to_string().contains("hunter2"), "{path}");
    }
    assert!(!fs::read_to_string(machine.path("state/containers.json")).unwrap().contains("hunter2"));
}
