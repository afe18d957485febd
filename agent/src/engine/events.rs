//! The engine's stream of what happens to containers.

use std::{
    io::{BufRead, Read},
    iter,
    time::Duration,
};

use cairn_protocol::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use super::{Engine, Fault, accepted};

/// It leaves out `exec_*`, of which each health probe makes three.
const DOCKER_FILTER: &str = concat!(
    r#"{"type":["container"],"#,
    r#""event":["create","start","kill","stop","oom","die","destroy","rename","health_status"]}"#
);
/// Podman's names for events differ from one version to the next.
const PODMAN_FILTER: &str = r#"{"type":["container"]}"#;
/// An event has all of its container's labels.
const MAX_EVENT_BYTES: u64 = 1 << 20;
const REPLAY_TIMEOUT: Duration = Duration::from_millis(1500);
const NANOS: i64 = 1_000_000_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub id: String,
    pub name: Option<String>,
    pub nanos: i64,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Create,
    Start,
    /// A signal that asks the container to end in good order, with which Docker begins a stop.
    AskToEnd,
    /// SIGKILL, or with Podman any signal.
    Kill,
    /// Docker tells of a stop after the container has died, and Podman before, if at all.
    Stop,
    OutOfMemory,
    Die(Option<i64>),
    Destroy,
    Rename,
    Health {
        is_unhealthy: bool,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Message {
    action: String,
    actor: Actor,
    #[serde(rename = "timeNano")]
    nanos: i64,
    /// Podman's.
    health_status: Option<String>,
}

#[derive(Deserialize)]
struct Actor {
    #[serde(rename = "ID")]
    id: String,
    #[serde(rename = "Attributes")]
    attributes: Attributes,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Attributes {
    name: Option<String>,
    signal: Option<String>,
    exit_code: Option<String>,
    /// Podman's.
    container_exit_code: Option<String>,
}

impl Event {
    pub fn at(&self) -> Timestamp {
        Timestamp::from_millis(self.nanos / 1_000_000)
    }

    /// `None` for an event that says nothing of how a container is.
    fn parse(line: &[u8], is_podman: bool) -> Option<Self> {
        let Message { action, actor: Actor { id, attributes }, nanos, health_status } =
            serde_json::from_slice(line).ok()?;
        let action = match action.as_str() {
            "create" => Action::Create,
            "start" => Action::Start,
            "kill" => match attributes.signal.as_deref() {
                None | Some("9") => Action::Kill,
                // SIGHUP, SIGUSR1 and SIGUSR2 ask a server to reload.
                Some("1" | "10" | "12") => return None,
                Some(_) => Action::AskToEnd,
            },
            // Docker's comes when the restart is over.
            "restart" if is_podman => Action::AskToEnd,
            "stop" => Action::Stop,
            "oom" => Action::OutOfMemory,
            "die" | "died" => {
                Action::Die(attributes.exit_code.or(attributes.container_exit_code).and_then(|code| code.parse().ok()))
            }
            "destroy" | "remove" => Action::Destroy,
            "rename" => Action::Rename,
            other => {
                let word = other.strip_prefix("health_status")?.strip_prefix(": ").or(health_status.as_deref())?;
                Action::Health { is_unhealthy: word == "unhealthy" }
            }
        };
        Some(Self { id, name: attributes.name, nanos, action })
    }
}

impl Engine {
    /// The events from `since` on, in nanoseconds, as far back as the engine remembers. Without `until` it blocks for
    /// each next one, and ends only when the connection does.
    pub fn events(&self, since: i64, until: Option<i64>) -> Result<impl Iterator<Item = Event> + use<>, Fault> {
        let (is_podman, time) = (self.is_podman, |nanos: i64| format!("{}.{:09}", nanos / NANOS, nanos % NANOS));
        let filters = utf8_percent_encode(if is_podman { PODMAN_FILTER } else { DOCKER_FILTER }, NON_ALPHANUMERIC);
        let end = until.map(|until| format!("&until={}", time(until))).unwrap_or_default();
        let request = self.agent.get(self.url(&format!("/events?filters={filters}&since={}{end}", time(since))));
        let mut stream = accepted(request.config().timeout_global(until.map(|_| REPLAY_TIMEOUT)).build().call()?)?;
        let next_line = move || {
            let mut line = Vec::new();
            (stream.by_ref().take(MAX_EVENT_BYTES).read_until(b'\n', &mut line).ok()? > 0).then_some(line)
        };
        Ok(iter::from_fn(next_line).filter_map(move |line| Event::parse(&line, is_podman)))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn docker_and_podman_are_understood_alike_and_noise_is_passed_over() {
        let unhealthy = Some(Action::Health { is_unhealthy: true });
        for (is_podman, action, attributes, expected) in [
            (false, "die", json!({"exitCode": "137"}), Some(Action::Die(Some(137)))),
            (true, "died", json!({"containerExitCode": "1"}), Some(Action::Die(Some(1)))),
            (false, "kill", json!({"signal": "15"}), Some(Action::AskToEnd)),
            (false, "kill", json!({"signal": "9"}), Some(Action::Kill)),
            (false, "kill", json!({"signal": "1"}), None),
            (true, "kill", json!({}), Some(Action::Kill)),
            (false, "restart", json!({}), None),
            (true, "restart", json!({}), Some(Action::AskToEnd)),
            (true, "remove", json!({}), Some(Action::Destroy)),
            (false, "health_status: unhealthy", json!({}), unhealthy),
            (true, "health_status", json!({}), unhealthy),
            (false, "exec_die", json!({"exitCode": "1"}), None),
        ] {
            let line = json!({
                "Action": action, "Actor": {"ID": "a", "Attributes": attributes}, "timeNano": 1,
                "HealthStatus": is_podman.then_some("unhealthy"),
            });
            assert_eq!(Event::parse(line.to_string().as_bytes(), is_podman).map(|it| it.action), expected, "{line}");
        }
        assert_eq!(Event::parse(b"{\"Action\": \"die\"", false), None);
    }
}
