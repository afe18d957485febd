//! What the engine says of containers' states, in its list and when one is inspected.

use std::fmt;

use cairn_protocol::{Timestamp, limits::MAX_WORKLOADS, report::Container};
use serde::{
    Deserialize, Deserializer,
    de::{SeqAccess, Visitor},
};

/// As `docker ps` shows it. The engine takes it in place of the whole id.
const ID_CHARS: usize = 12;
const MAX_TEXT_CHARS: usize = 255;
/// How many failed probes in a row make a container unhealthy, if its health check does not say.
const USUAL_RETRIES: u64 = 3;

/// The engine's list of containers, cut to the limit as it is parsed. Running containers are kept in preference.
#[derive(Default)]
pub struct Listing {
    pub containers: Vec<Listed>,
    pub found: usize,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Summary {
    id: Option<String>,
    names: Option<Vec<String>>,
    image: Option<String>,
    state: Option<String>,
    /// `Up 2 hours (unhealthy)`
    status: Option<String>,
}

pub struct Listed {
    pub id: String,
    name: String,
    image: Option<String>,
    state: Option<String>,
    health: Option<&'static str>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Inspection {
    state: State,
    restart_count: Option<u64>,
    config: Option<Config>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Config {
    healthcheck: Option<Check>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Check {
    retries: Option<u64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct State {
    status: Option<String>,
    exit_code: Option<i64>,
    started_at: Option<String>,
    health: Option<Health>,
    /// Podman's name for it before version 4.
    healthcheck: Option<Health>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Health {
    status: Option<String>,
    failing_streak: Option<u64>,
    /// The last few.
    log: Option<Vec<Probe>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Probe {
    exit_code: Option<i64>,
}

pub fn is_running(container: &Container) -> bool {
    container.state.as_deref() == Some("running")
}

impl Listed {
    fn of(summary: Summary) -> Option<Self> {
        // The id is used in URLs, so it must be plain.
        let id = summary.id.filter(|id| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric()))?;
        let id = cut(&id, ID_CHARS);
        // A linked container also has names such as `/web/db`.
        let mut names = summary.names.iter().flatten().map(|name| name.trim_start_matches('/'));
        let name = names.find(|name| !name.is_empty() && !name.contains('/')).unwrap_or(&id);
        let remark = summary.status.as_deref().and_then(|status| status.strip_suffix(')')?.rsplit(['(', ' ']).next());
        Some(Self {
            name: cut(name, MAX_TEXT_CHARS),
            image: summary.image.map(|image| cut(&image, MAX_TEXT_CHARS)),
            state: summary.state.as_deref().map(state),
            health: remark.and_then(health),
            id,
        })
    }

    fn is_running(&self) -> bool {
        self.state.as_deref() == Some("running")
    }

    /// Updates a container from the list. Its other known facts are kept as long as its state is unchanged.
    ///
    /// The list also says `unhealthy` after a pause. So if the container `can_be_inspected`, only an inspection marks
    /// it unhealthy.
    pub fn update(self, container: &mut Container, can_be_inspected: bool) {
        if container.state != self.state {
            *container = Container::default();
        }
        let health = self.health.filter(|health| *health != "unhealthy" || !can_be_inspected);
        container.health = health.map(Into::into).or(container.health.take());
        (container.id, container.name) = (Some(self.id), Some(self.name));
        (container.image, container.state) = (self.image, self.state);
    }
}

impl Inspection {
    pub fn update(self, container: &mut Container) {
        let State { status, exit_code, started_at, health: check, healthcheck } = self.state;
        container.state = status.as_deref().map(state).or(container.state.take());
        container.restarts = self.restart_count;
        // One that never ran has the year 1.
        container.started_at = started_at.and_then(|at| at.parse().ok()).filter(|at| *at > Timestamp::default());
        let has_ended = matches!(container.state.as_deref(), Some("exited" | "dead" | "restarting"));
        container.exit_code = exit_code.filter(|_| has_ended);
        // Docker calls every stopped container with a health check unhealthy.
        let retries = self.config.and_then(|config| config.healthcheck?.retries).filter(|retries| *retries > 0);
        let verdict = check.or(healthcheck).and_then(|check| check.verdict(retries.unwrap_or(USUAL_RETRIES)));
        container.health = verdict.filter(|_| is_running(container)).map(Into::into);
    }
}

impl Health {
    /// Docker calls a container unhealthy from a pause until a probe passes, so that word counts only if enough probes
    /// have failed. This holds whoever paused it, and across a restart of the agent.
    fn verdict(self, retries: u64) -> Option<&'static str> {
        let word = health(&self.status?)?;
        if word != "unhealthy" || self.failing_streak.is_none_or(|failed| failed >= retries) {
            return Some(word);
        }
        let has_passed = self.log.iter().flatten().any(|probe| probe.exit_code == Some(0));
        Some(if has_passed { "healthy" } else { "starting" })
    }
}

/// Translates the two states for which Podman has other words than Docker.
fn state(word: &str) -> String {
    match word {
        "stopped" => "exited".into(),
        "configured" => "created".into(),
        word => cut(word, MAX_TEXT_CHARS),
    }
}

fn health(word: &str) -> Option<&'static str> {
    ["healthy", "unhealthy", "starting"].into_iter().find(|known| *known == word)
}

fn cut(text: &str, chars: usize) -> String {
    text.chars().take(chars).collect()
}

impl<'de> Deserialize<'de> for Listing {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Listing {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list of containers")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        // The engine lists the newest first, so stopped containers are replaced from the end.
        let mut unsearched = MAX_WORKLOADS;
        while let Some(summary) = list.next_element()? {
            self.found += 1;
            let Some(listed) = Listed::of(summary) else { continue };
            if self.containers.len() < MAX_WORKLOADS {
                self.containers.push(listed);
            } else if listed.is_running() {
                let idle = self.containers[..unsearched].iter().rposition(|kept| !kept.is_running());
                unsearched = idle.unwrap_or(0);
                if let Some(place) = idle {
                    self.containers[place] = listed;
                }
            }
        }
        Ok(self)
    }
}
