//! Commands for a container, which need not be a guest.

use cairn_protocol::command::{Action, Command, DEFAULT_LOG_LINES, MAX_LOG_BYTES, log_tail};
use serde_json::Value;

use super::Ending;
use crate::{
    engine::Engine,
    manage::{
        drivers::docker::{
            actions::explain,
            first_socket,
            inventory::{GUEST, OWNER, container_name, successor_name},
            lock::ContainerLock,
        },
        records::desired::DesiredState,
    },
    settings::Settings,
};

/// The labels of containers that Swarm or Kubernetes runs. Both replace a container that stops, and later delete it.
const ORCHESTRATOR_LABELS: [&str; 2] = ["com.docker.swarm.task.id", "io.kubernetes.pod.uid"];

/// An error means that nothing was done.
pub fn execute(command: &Command, settings: &Settings, owner: &str) -> Result<Ending, String> {
    let (action, name, policy) = (command.action, command.target(), &settings.manage.policy);
    policy.check_container(name, true)?;
    let _lock = (action != Action::Logs).then(|| ContainerLock::take(name.into()));
    let engine = Engine::open(&first_socket(&settings.collect)?).map_err(explain)?;
    let found: Value = engine.find(&format!("/containers/{name}/json")).map_err(explain)?.unwrap_or_default();
    let labels = &found["Config"]["Labels"];
    let labelled = labels[GUEST].as_str().filter(|_| labels[OWNER] == owner);
    let guest = labelled.filter(|guest| name == container_name(guest));
    policy.check_container(name, guest.is_some())?;
    // The engine also accepts a prefix of an id as a name, which would bypass the list of allowed containers.
    let is_named = found["Name"].as_str().is_some_and(|its| its.trim_start_matches('/') == name);
    let id = found["Id"].as_str().filter(|_| is_named).ok_or_else(|| format!("there is no container named {name}"))?;

    if action == Action::Logs {
        let lines = command.lines.unwrap_or(DEFAULT_LOG_LINES);
        return Ok(read_log(&engine, id, lines, found["Config"]["Tty"] != true).unwrap_or_else(Ending::failed));
    }
    check_outlives_stop(name, &found)?;
    if labelled.is_some_and(|guest| name == successor_name(guest)) {
        return Err(format!("{name} is a replacement that has not taken over"));
    }
    guest.map_or(Ok(()), |guest| check_against_desired(action, guest, settings))?;
    let (verb, account) = match (action, found["State"]["Status"].as_str().unwrap_or_default()) {
        (Action::Start, "paused") => ("unpause", "was unpaused"),
        (Action::Start, "running") => ("start", "was running already"),
        (Action::Start, _) => ("start", "was started"),
        (Action::Stop, "exited" | "created") => ("stop", "was not running"),
        (Action::Stop, _) => ("stop", "was stopped"),
        _ => ("restart", "was restarted"),
    };
    Ok(match engine.act(&format!("/containers/{id}/{verb}")) {
        Ok(()) => Ending::succeeded(format!("{name} {account}")),
        Err(fault) => Ending::failed(explain(fault)),
    })
}

/// Refuses a container that would be deleted when it stops. Even a start is refused, since it may then stop by itself.
fn check_outlives_stop(name: &str, container: &Value) -> Result<(), String> {
    if container["HostConfig"]["AutoRemove"] != false {
        return Err(format!("{name} was made with --rm: once it stops, the engine deletes it and its unnamed volumes"));
    }
    match ORCHESTRATOR_LABELS.iter().find(|label| container["Config"]["Labels"][**label].is_string()) {
        Some(label) => Err(format!("{name} has the label {label}: once it stops, its orchestrator deletes it")),
        None => Ok(()),
    }
}

/// Refuses to start or stop a guest against its desired state, since the reconciler would undo that at once.
fn check_against_desired(action: Action, guest: &str, settings: &Settings) -> Result<(), String> {
    let held = DesiredState::load(&settings.state_dir);
    let spec = held.published().and_then(|held| held.state.guest(guest));
    let reconciled = spec.filter(|it| it.image.as_ref().is_some_and(|image| settings.manage.policy.allows(image)));
    match reconciled.filter(|spec| spec.running == (action == Action::Stop)) {
        Some(spec) => Err(format!(
            "the guest {guest} has running: {} in the desired state, so the agent would undo this: change it there",
            spec.running
        )),
        None => Ok(()),
    }
}

fn read_log(engine: &Engine, id: &str, lines: u32, is_framed: bool) -> Result<Ending, String> {
    let bytes = engine.log_end(id, lines, is_framed, MAX_LOG_BYTES).map_err(explain)?;
    let whole = String::from_utf8_lossy(&bytes);
    let tail = log_tail(&whole);
    let message = match tail.len() {
        0 => "the log is empty".into(),
        length if length < whole.len() => format!("the last {} KiB of the log", MAX_LOG_BYTES >> 10),
        _ => format!("the end of the log (lines: {})", tail.lines().count()),
    };
    Ok(Ending { log: Some(tail.into()), ..Ending::succeeded(message) })
}
