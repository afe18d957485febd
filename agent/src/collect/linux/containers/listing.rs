//! What the engine says of containers' states, in its list and when one is inspected.

use std::{collections::BTreeMap, fmt};

use cairn_protocol::{Timestamp, limits::MAX_WORKLOADS, report::Container};
use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, SeqAccess, Visitor},
};

use super::record::{Intent, Phase, Seen};

/// As `docker ps` shows it. The engine takes it in place of the whole id.
const ID_CHARS: usize = 12;
const MAX_TEXT_CHARS: usize = 255;
const MAX_ERROR_CHARS: usize = 600;
/// How many failed probes in a row make a container unhealthy, if its health check does not say.
const USUAL_RETRIES: u64 = 3;

/// The engine's list of containers, cut to the limit as it is parsed. Those of least [`Listed::worth`] go first.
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
    has_failed: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Inspection {
    state: State,
    restart_count: Option<u64>,
    config: Option<Config>,
    host_config: Option<HostConfig>,
    name: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct HostConfig {
    restart_policy: Option<RestartPolicy>,
    auto_remove: Option<bool>,
    memory: Option<i64>,
    port_bindings: Option<BTreeMap<String, IgnoredAny>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct RestartPolicy {
    name: Option<String>,
}

#[derive(Deserialize)]
struct Labels {
    #[serde(rename = "cairn.owner")]
    owner: Option<String>,
    #[serde(rename = "cairn.guest")]
    guest: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Config {
    healthcheck: Option<Check>,
    attach_stdout: Option<bool>,
    tty: Option<bool>,
    labels: Option<Labels>,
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
    finished_at: Option<String>,
    #[serde(rename = "OOMKilled")]
    oom_killed: Option<bool>,
    stopped_by_user: Option<bool>,
    error: Option<String>,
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

/// `None` unless the id is plain, since it is used in URLs.
pub fn short_id(id: &str) -> Option<String> {
    (!id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric())).then(|| cut(id, ID_CHARS))
}

impl Listed {
    fn of(summary: Summary) -> Option<Self> {
        let id = short_id(&summary.id?)?;
        // A linked container also has names such as `/web/db`.
        let mut names = summary.names.iter().flatten().map(|name| name.trim_start_matches('/'));
        let name = names.find(|name| !name.is_empty() && !name.contains('/')).unwrap_or(&id);
        let remark = summary.status.as_deref().and_then(|status| status.strip_suffix(')')?.rsplit(['(', ' ']).next());
        Some(Self {
            name: cut(name, MAX_TEXT_CHARS),
            image: summary.image.map(|image| cut(&image, MAX_TEXT_CHARS)),
            state: summary.state.as_deref().map(state),
            health: remark.and_then(health),
            has_failed: summary.status.is_some_and(|it| it.starts_with("Exited (") && !it.starts_with("Exited (0)")),
            id,
        })
    }

    fn worth(&self) -> usize {
        match self.state.as_deref() {
            Some("restarting" | "dead") => 3,
            Some("running") => 2 + usize::from(self.health == Some("unhealthy")),
            _ => usize::from(self.has_failed),
        }
    }

    /// Whether the list shows a change that an inspection should follow soon.
    pub fn differs_from(&self, container: &Container) -> bool {
        self.state != container.state || self.health.is_some_and(|it| Some(it) != container.health.as_deref())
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
    pub fn update(&self, container: &mut Container) {
        container.state = self.state.status.as_deref().map(state).or(container.state.take());
        (container.restarts, container.started_at) = (self.restart_count, time(self.state.started_at.as_deref()));
        container.restart_policy = self.restart_policy().map(|policy| cut(policy, MAX_TEXT_CHARS));
        let has_ended = matches!(container.state.as_deref(), Some("exited" | "dead" | "restarting"));
        container.exit_code = self.state.exit_code.filter(|_| has_ended);
        // Docker calls every stopped container with a health check unhealthy.
        container.health = self.health().filter(|_| is_running(container)).map(Into::into);
    }

    pub fn seen(&self, is_podman: bool) -> Seen {
        let (now, host, policy) = (&self.state, self.host_config.as_ref(), self.restart_policy());
        let phase = match now.status.as_deref().map(state).as_deref() {
            Some("running" | "paused" | "stopping") => Phase::Up,
            Some("restarting") => Phase::Restarting,
            Some("exited" | "dead" | "removing") => Phase::Down,
            _ => Phase::Created,
        };
        // Podman keeps the error of any request there, and goes back to `created` after a start that fails.
        let is_refused = phase == Phase::Created || (phase == Phase::Down && !is_podman && now.exit_code != Some(0));
        let intent = Intent {
            is_kept_running: matches!(policy, Some("always" | "unless-stopped")),
            is_retried: policy == Some("on-failure"),
            has_ports: host.and_then(|it| it.port_bindings.as_ref()).is_some_and(|ports| !ports.is_empty()),
            is_auto_removed: host.is_some_and(|it| it.auto_remove == Some(true)),
            is_attached: self.config.as_ref().is_some_and(|it| it.attach_stdout == Some(true)),
            memory_limit_bytes: host.and_then(|it| it.memory?.try_into().ok()).filter(|limit| *limit > 0),
        };
        Seen {
            phase,
            intent,
            started_at: time(now.started_at.as_deref()),
            finished_at: time(now.finished_at.as_deref()),
            exit_code: now.exit_code,
            restarts: self.restart_count.unwrap_or(0),
            is_out_of_memory: now.oom_killed == Some(true),
            is_stopped_by_user: now.stopped_by_user == Some(true) && phase == Phase::Down,
            is_unhealthy: phase == Phase::Up && self.health() == Some("unhealthy"),
            error: now.error.as_deref().filter(|it| is_refused && !it.is_empty()).map(|it| cut(it, MAX_ERROR_CHARS)),
        }
    }

    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default().trim_start_matches('/')
    }

    pub fn owner_and_guest(&self) -> Option<(&str, &str)> {
        let labels = self.config.as_ref()?.labels.as_ref()?;
        labels.owner.as_deref().zip(labels.guest.as_deref())
    }

    pub fn has_terminal(&self) -> bool {
        self.config.as_ref().is_some_and(|config| config.tty == Some(true))
    }

    fn restart_policy(&self) -> Option<&str> {
        let name = self.host_config.as_ref()?.restart_policy.as_ref().and_then(|policy| policy.name.as_deref());
        Some(name.filter(|name| !name.is_empty()).unwrap_or("no"))
    }

    fn health(&self) -> Option<&'static str> {
        let retries = self.config.as_ref().and_then(|config| config.healthcheck.as_ref()?.retries);
        let check = self.state.health.as_ref().or(self.state.healthcheck.as_ref())?;
        check.verdict(retries.filter(|retries| *retries > 0).unwrap_or(USUAL_RETRIES))
    }
}

/// What has not happened has the year 1.
fn time(text: Option<&str>) -> Option<Timestamp> {
    text?.parse().ok().filter(|at| *at > Timestamp::default())
}

impl Health {
    /// Docker calls a container unhealthy from a pause until a probe passes, so that word counts only if enough probes
    /// have failed. This holds whoever paused it, and across a restart of the agent.
    fn verdict(&self, retries: u64) -> Option<&'static str> {
        let word = health(self.status.as_deref()?)?;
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
        // The engine lists the newest first, so of equal worth the last is dropped.
        let mut by_worth: [Vec<Listed>; 4] = Default::default();
        while let Some(summary) = list.next_element()? {
            self.found += 1;
            let Some(listed) = Listed::of(summary) else { continue };
            by_worth[listed.worth()].push(listed);
            if by_worth.iter().map(Vec::len).sum::<usize>() > MAX_WORKLOADS {
                by_worth.iter_mut().find_map(Vec::pop);
            }
        }
        self.containers = by_worth.into_iter().flatten().collect();
        Ok(self)
    }
}
