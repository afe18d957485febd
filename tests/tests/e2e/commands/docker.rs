//! Commands on this machine's Docker engine. The agent is only ever allowed the containers that the test has made.

use std::process::Command;

use cairn_tests::{
    Client, DOCKER_HOST, HubProcess, Images, Machine, Mock, MockReply, Place, Process, docker, docker_says, eventually,
};
use serde_json::{Value, json};

/// Its argument makes it write too much, or wait for a second signal before it stops.
const PROGRAM: &str = r#"
#include <signal.h>
#include <stdio.h>
#include <unistd.h>
static int signals_left = 1;
static void leave(int signal) { if (!--signals_left) _exit(0); write(1, "stopping\n", 9); }
int main(int count, char **arguments) {
    char mode = count > 1 ? arguments[1][0] : 0;
    signals_left += mode == 's';
    signal(SIGTERM, leave);
    for (int line = 0; mode == 'l' && line < 1000; line++) printf("%0200d\n", line);
    puts("began \xff");
    fflush(stdout);
    if (mode == 'e') fputs("trouble\n", stderr);
    for (int round = 0; round < 300; round++) sleep(1);
}"#;

struct Commanded {
    admin: Client,
    host: Client,
    machine: Machine,
    image: String,
    _images: Images,
    _hub: (HubProcess, Place),
}

impl Commanded {
    fn new() -> Self {
        let place = Place::directory();
        let hub = HubProcess::start(&place);
        let admin = hub.admin();
        admin.patch("/settings", json!({"max_reports_per_minute": 600})).expect(200);
        let token = admin.add_host("box");
        let (machine, host) = (Machine::new(&hub.url, &token), admin.with_token(&token));
        let mut images = Images::of_c_program(PROGRAM);
        let image = format!("cairn-test-{}", images.unique);
        images.make(&image, &[r#"CMD ["/app"]"#]);
        Self { admin, host, machine, image, _images: images, _hub: (hub, place) }
    }

    fn name(&self, role: &str) -> String {
        format!("{}-{role}", self.image)
    }

    /// Returns the container's id.
    fn run(&self, role: &str, options: &[&str], arguments: &[&str]) -> String {
        let run = ["run", "--detach", "--pull=never", "--network=none", "--name", &self.name(role)];
        docker_says(&[&run, options, &[&self.image, "/app"], arguments].concat())
    }

    fn agent(&self, args: &[&str]) -> Command {
        let mut agent = self.machine.command(args);
        agent.env("DOCKER_HOST", DOCKER_HOST).env("CAIRN_MANAGE_COMMANDS", "start,stop,restart,logs");
        agent.env("CAIRN_MANAGE_CONTAINERS", self.name("*"));
        agent
    }

    fn start(&self, agent: &mut Command) -> Process {
        let agent = Process::start(agent);
        eventually("its consent", || self.admin.get("/hosts/box").expect(200)["report"].get("management").map(drop));
        agent
    }

    fn send(&self, request: Value) -> String {
        format!("/commands/{}", self.admin.post("/hosts/box/commands", request).expect(201)["id"].as_str().unwrap())
    }

    fn ended(&self, path: &str) -> Value {
        eventually(path, || Some(self.admin.get(path).expect(200)).filter(|it| it["status"] != "pending"))
    }

    #[track_caller]
    fn expect(&self, action: &str, container: &str, status: &str, message: &str) {
        let ended = self.ended(&self.send(json!({"action": action, "container": container})));
        assert!(ended["status"] == status && ended["message"].as_str().unwrap().contains(message), "{ended}");
    }

    fn log(&self, role: &str, lines: u32) -> String {
        let ended = self.ended(&self.send(json!({"action": "logs", "container": self.name(role), "lines": lines})));
        ended["log"].as_str().unwrap_or_else(|| panic!("{ended}")).into()
    }
}

fn inspect(container: &str, field: &str) -> String {
    docker_says(&["inspect", "--format", &format!("{{{{{field}}}}}"), container])
}

fn await_line(container: &str, line: &str) {
    eventually(line, || Process::run(docker().args(["logs", container])).stdout.contains(line).then_some(()));
}

#[test]
fn a_container_is_stopped_started_restarted_and_read_in_docker() {
    let commanded = Commanded::new();
    commanded.run("web", &[], &["err"]);
    commanded.run("tty", &["--tty"], &[]);
    commanded.run("loud", &[], &["loud"]);
    let (web, _agent) = (commanded.name("web"), commanded.start(&mut commanded.agent(&["run"])));
    ["web", "tty", "loud"].iter().for_each(|role| await_line(&commanded.name(role), "began"));

    let log = commanded.log("web", 100);
    assert!(["began \u{fffd}\ntrouble\n", "trouble\nbegan \u{fffd}\n"].contains(&log.as_str()), "{log}");
    assert_eq!(commanded.log("tty", 100), "began \u{fffd}\r\n");
    assert_eq!(commanded.log("loud", 2), format!("{:0200}\nbegan \u{fffd}\n", 999));
    let cut = commanded.log("loud", 1000);
    assert!(cut.len() == 64 << 10 && cut.ends_with("999\nbegan \u{fffd}\n"));

    for (action, message, state) in
        [("stop", "was stopped", "exited"), ("stop", "was not running", "exited"), ("start", "was started", "running")]
    {
        commanded.expect(action, &web, "succeeded", message);
        assert_eq!(inspect(&web, ".State.Status"), state);
    }
    let before = inspect(&web, ".State.StartedAt");
    commanded.expect("restart", &web, "succeeded", "was restarted");
    assert_ne!(inspect(&web, ".State.StartedAt"), before);
    commanded.expect("start", &commanded.name("none"), "refused", "there is no container named");
}

#[test]
fn neither_a_container_that_a_stop_would_delete_nor_an_id_is_acted_on_in_docker() {
    let commanded = Commanded::new();
    commanded.run("brief", &["--rm"], &[]);
    commanded.run("task", &["--label=com.docker.swarm.task.id=1"], &[]);
    let (brief, task, id) =
        (commanded.name("brief"), commanded.name("task"), &commanded.run("unlisted", &[], &[])[..12]);
    let _agent =
        commanded.start(commanded.agent(&["run"]).env("CAIRN_MANAGE_CONTAINERS", format!("{brief},{task},{id}")));
    let states = || [&brief, &task, id].map(|it| (inspect(it, ".State.Status"), inspect(it, ".State.StartedAt")));
    let before = states();
    commanded.expect("stop", &brief, "refused", "--rm");
    commanded.expect("restart", &brief, "refused", "--rm");
    commanded.expect("stop", &task, "refused", "its orchestrator deletes it");
    commanded.expect("logs", &brief, "succeeded", "log");
    commanded.expect("stop", id, "refused", "there is no container named");
    assert_eq!(states(), before);
}

#[test]
fn a_command_runs_once_across_runs_in_docker() {
    let commanded = Commanded::new();
    commanded.run("web", &[], &[]);
    let (web, once) = (commanded.name("web"), || commanded.agent(&["run", "--once"]));
    Process::run(&mut once()).succeeded();
    await_line(&web, "began");
    let first = inspect(&web, ".State.StartedAt");
    let path = commanded.send(json!({"action": "restart", "container": web}));

    // A server that loses the result, so that the hub sends the command again.
    let receipt = commanded.host.post("/host-report", json!({})).expect(200);
    let deaf = Mock::start(move |_| Some(MockReply::new(200, &receipt)));
    Process::run(once().env("CAIRN_HUB_URL", &deaf.url)).succeeded();
    let second = inspect(&web, ".State.StartedAt");
    assert_ne!(second, first);
    Process::run(&mut once()).succeeded();
    assert_eq!(commanded.admin.get(&path).expect(200)["status"], "succeeded");
    assert_eq!(inspect(&web, ".State.StartedAt"), second);
}

#[test]
fn reports_go_on_during_a_slow_stop_and_a_crash_does_not_repeat_it_in_docker() {
    let commanded = Commanded::new();
    commanded.run("slow", &["--stop-timeout=300"], &["slow"]);
    let (slow, agent) = (commanded.name("slow"), commanded.start(&mut commanded.agent(&["run"])));
    await_line(&slow, "began");
    let path = commanded.send(json!({"action": "stop", "container": slow}));
    await_line(&slow, "stopping");
    for _ in 0..2 {
        let seen = || commanded.admin.get("/hosts/box").expect(200)["last_seen_at"].clone();
        let before = seen();
        eventually("another report", || (seen() != before).then_some(()));
    }
    assert_eq!(commanded.admin.get(&path).expect(200)["status"], "pending");

    agent.signal("KILL");
    agent.wait();
    Process::run(&mut commanded.agent(&["run", "--once"])).succeeded();
    let ended = commanded.admin.get(&path).expect(200);
    assert!(ended["status"] == "failed" && ended["message"].as_str().unwrap().contains("will not run it again"));
    // A second stop would have been the signal that it waits for.
    assert_eq!(inspect(&slow, ".State.Status"), "running");
}

#[test]
fn a_command_does_not_fight_the_desired_state_in_docker() {
    let commanded = Commanded::new();
    let (guest, container) = (commanded.image.clone(), format!("cairn-{}", commanded.image));
    let mut agent = commanded.agent(&["run"]);
    agent.env_remove("CAIRN_MANAGE_CONTAINERS").env("CAIRN_MANAGE_DOCKER_IMAGES", &guest);
    let _agent = commanded.start(agent.env("CAIRN_MANAGE_DOCKER_NETWORK", "none"));
    let desire = |running: bool, state: &str| {
        let guests = json!([{"name": guest, "kind": "docker", "image": guest, "running": running}]);
        commanded.admin.put("/hosts/box/desired", json!({"guests": guests})).expect(200);
        eventually(state, || {
            (commanded.admin.get("/hosts/box").expect(200)["report"]["guests"][0]["state"] == state).then_some(())
        });
    };

    desire(true, "running");
    let before = inspect(&container, ".State.StartedAt");
    commanded.expect("stop", &container, "refused", "has running: true in the desired state");
    assert_eq!(inspect(&container, ".State.StartedAt"), before);
    commanded.expect("restart", &container, "succeeded", "was restarted");
    assert_ne!(inspect(&container, ".State.StartedAt"), before);
    desire(false, "stopped");
    commanded.expect("start", &container, "refused", "has running: false in the desired state");
    assert_eq!(inspect(&container, ".State.Status"), "exited");
}
