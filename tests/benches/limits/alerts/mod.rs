//! How soon people are told, and how soon agents act: real agents, Docker and `cairn serve`, with default settings.

mod orders;
mod trouble;

use std::{
    thread::{self, sleep},
    time::{Duration, Instant},
};

use cairn_tests::{Client, DOCKER_HOST, HubProcess, Images, Machine, Mock, Place, Process, docker_says};
use serde_json::{Value, json};

use crate::verdict::Verdict;

/// Runs until it is told to stop.
const PROGRAM: &str = r#"
#include <signal.h>
#include <unistd.h>
int main(void) {
    signal(SIGTERM, _exit);
    write(1, "started\n", 8);
    sleep(3600);
}"#;
const PATIENCE: Duration = Duration::from_secs(200);

/// What was timed, the seconds that each try took, and the limit.
type Timing = (&'static str, Vec<f64>, f64);

pub fn measure(verdict: &mut Verdict) {
    verdict.begin("Alerts and commands: the slowest of each");
    // They mostly wait, so they run side by side. Each has a hub of its own.
    let parts: [fn() -> Vec<Timing>; 5] =
        [trouble::container, trouble::disk, trouble::usual_host, trouble::quick_host, orders::all];
    let timings = thread::scope(|scope| parts.map(|part| scope.spawn(part)).map(|part| part.join().unwrap()));
    for (what, seconds, limit) in timings.into_iter().flatten() {
        verdict.hold(what, seconds.into_iter().reduce(f64::max).unwrap(), limit, "s");
    }
}

/// A hub with a webhook, and a machine for its one host, `box`.
struct Site {
    admin: Client,
    hook: Mock,
    machine: Machine,
    _hub: HubProcess,
    _place: Place,
}

impl Site {
    fn new(settings: Value) -> Self {
        let (place, hook) = (Place::directory(), Mock::accepting());
        let hub = HubProcess::spawn(HubProcess::command(&place, 0).env("CAIRN_LOG", "warn"));
        let admin = hub.admin();
        admin.patch("/settings", settings).expect(200);
        admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
        let mut machine = Machine::blank(&hub.url);
        let token_file = machine.write("token", admin.add_host("box"));
        machine.set("CAIRN_TOKEN_FILE", token_file);
        machine.set("DOCKER_HOST", DOCKER_HOST);
        Self { admin, hook, machine, _hub: hub, _place: place }
    }

    /// Returns once the agent has reported.
    fn start_agent(&self) -> Process {
        let agent = Process::start(self.machine.command(&["run"]).env_remove("CAIRN_DISABLED_COLLECTORS"));
        seconds_until(Instant::now(), || self.host()["status"] == "up");
        agent
    }

    fn host(&self) -> Value {
        self.admin.get("/hosts/box").expect(200)
    }

    fn has_told(&self, kind: &str, subject: Option<&str>) -> bool {
        let is_it = |notice: &Value| notice["kind"] == kind && notice["subject"].as_str() == subject;
        self.hook.bodies().iter().any(|message| message["notices"].as_array().unwrap().iter().any(is_it))
    }
}

/// The images, and the name of one that runs [`PROGRAM`].
fn image() -> (Images, String) {
    let mut images = Images::of_c_program(PROGRAM);
    let name = format!("127.0.0.1:1/{}/app:1", images.unique);
    images.make(&name, &[r#"CMD ["/app"]"#]);
    (images, name)
}

fn run_container(name: &str, image: &str) {
    docker_says(&["run", "--detach", "--network", "none", "--name", name, image]);
}

#[track_caller]
fn seconds_until(began: Instant, mut is_done: impl FnMut() -> bool) -> f64 {
    while !is_done() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting");
        // Often at first, and then seldom enough not to keep a core busy.
        sleep((began.elapsed() / 50).clamp(Duration::from_millis(10), Duration::from_millis(250)));
    }
    began.elapsed().as_secs_f64()
}

/// So that the tries fall at different moments of the agent's and the hub's rounds.
fn pause_up_to(seconds: u64) {
    sleep(Duration::from_millis(fastrand::u64(1000..seconds * 1000)));
}
