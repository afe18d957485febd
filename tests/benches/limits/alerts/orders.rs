//! From an operator's request to the agent's action.

use std::time::Instant;

use cairn_tests::{Process, docker, text};
use serde_json::{Value, json};

use super::{Site, Timing, image, pause_up_to, run_container, seconds_until};

const TRIES: usize = 5;

pub fn all() -> Vec<Timing> {
    let (site, (images, image)) = (Site::new(json!({})), image());
    let (key, container) = (site.machine.key("operator"), format!("asked-{}", images.unique));
    run_container(&container, &image);
    site.machine.configure(&format!(
        "operator_keys_file: operator.pub\nmanage:\n  commands: [logs, restart, report]\n  containers: [{container}]\n  \
         docker:\n    images: ['127.0.0.1:1/{}/*']\n    network: none\n",
        images.unique
    ));
    let _agent = site.start_agent();
    seconds_until(Instant::now(), || site.host()["report"]["management"].is_object());

    let ask = |command: &Value| {
        pause_up_to(4);
        let (reported_at, began) = (site.host()["report_at"].take(), Instant::now());
        let path =
            format!("/commands/{}", text(&site.admin.post("/hosts/box/commands", command.clone()).expect(201)["id"]));
        seconds_until(began, || site.admin.get(&path).expect(200)["status"] == "succeeded");
        seconds_until(began, || command["action"] != "report" || site.host()["report_at"] != reported_at)
    };
    let commands = [
        ("Logs", json!({"action": "logs", "container": container})),
        ("A restart", json!({"action": "restart", "container": container})),
        ("Report now", json!({"action": "report"})),
    ];
    let mut timings =
        Vec::from(commands.map(|(what, command)| (what, (0..TRIES).map(|_| ask(&command)).collect(), 2.0)));

    let (mut published, mut signed) = (Vec::new(), Vec::new());
    for nth in 0..TRIES {
        let name = format!("guest-{nth}-{}", images.unique);
        let inspect = ["container", "inspect", "--format", "{{.State.Running}}", &format!("cairn-{name}")];
        let is_running = || Process::run(docker().args(inspect)).stdout.trim().parse::<bool>().ok();
        pause_up_to(4);
        let began = Instant::now();
        let guest = json!({"name": name, "kind": "docker", "image": image});
        site.admin.put("/hosts/box/desired", json!({"guests": [guest]})).expect(200);
        published.push(seconds_until(began, || is_running().is_some()));

        seconds_until(began, || site.host()["convergence"]["state"] == "converged");
        site.admin.put("/hosts/box/desired", json!({"guests": []})).expect(200);
        seconds_until(began, || !site.admin.items("/ops?open=true").is_empty());
        pause_up_to(4);
        let began = Instant::now();
        key.sign_pending(&site.admin);
        signed.push(seconds_until(began, || is_running() != Some(true)));
        seconds_until(began, || site.admin.items("/ops?open=true").is_empty());
    }
    timings.extend([("Published: the guest is made", published, 2.0), ("Signed: the guest is stopped", signed, 2.0)]);
    timings
}
