//! A client for the Docker Engine API on a Unix socket. Podman serves the same API.
//!
//! Each request has a time limit, but connecting has none: it blocks while a hung engine's queue is full. Call this
//! from a thread that nothing has to wait for.

#[cfg(feature = "manage")]
mod change;
pub mod events;
mod log;
mod socket;

use std::{
    io::{self, BufReader, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, de::DeserializeOwned};
use ureq::{Agent, Body, http::Response};

use self::socket::{NoLookup, Socket};
use crate::settings::collect::Options;

const USUAL_SOCKETS: [&str; 3] = ["run/docker.sock", "var/run/docker.sock", "run/podman/podman.sock"];
const ROOTLESS_SOCKETS: [&str; 2] = ["docker.sock", "podman/podman.sock"];

/// The version that this code was written for. Another is used only with an engine that does not serve it.
const PREFERRED: Version = (1, 44);
const TIMEOUT: Duration = Duration::from_secs(10);
/// Answers are parsed as they arrive, and only the fields that are asked for are kept.
const MAX_ANSWER_BYTES: u64 = 64 << 20;
const MAX_REFUSAL_BYTES: u64 = 2 << 10;

type Version = (u32, u32);

#[derive(Clone)]
pub struct Engine {
    agent: Agent,
    /// What goes before each path: `/v1.44`.
    prefix: String,
    pub is_podman: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// This user may not open the socket.
    #[error(
        "permission denied: add the agent's user to the socket's group (usually docker), or add containers to \
         disabled_collectors"
    )]
    Forbidden,
    #[error("nothing is listening: start the engine, or set container_socket")]
    NotListening,
    #[error("no answer in time")]
    Silent,
    #[error("it answered {status}: {message:.200}")]
    Refused { status: u16, message: String },
    #[error("{0}")]
    Other(String),
}

#[derive(Deserialize)]
struct Versions {
    #[serde(rename = "ApiVersion")]
    newest: String,
    #[serde(rename = "MinAPIVersion")]
    oldest: Option<String>,
    #[serde(rename = "Components")]
    components: Option<Vec<Component>>,
}

#[derive(Deserialize)]
struct Component {
    #[serde(rename = "Name")]
    name: Option<String>,
}

#[derive(Deserialize)]
struct Refusal {
    message: String,
}

impl Engine {
    /// Connects, and settles on a version of the API that the engine serves.
    pub fn open(socket: &Path) -> Result<Self, Fault> {
        let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let agent = Agent::with_parts(config.timeout_global(Some(TIMEOUT)).build(), Socket(socket.into()), NoLookup);
        let unversioned = Self { agent, prefix: String::new(), is_podman: false };
        let served: Versions = unversioned.get("/version")?;
        let newest = version(&served.newest).ok_or_else(|| Fault::Other("it names no version of the API".into()))?;
        let oldest = served.oldest.as_deref().and_then(version).unwrap_or_default();
        let (major, minor) = PREFERRED.max(oldest).min(newest);
        let is_podman = served.components.iter().flatten().any(|it| it.name.as_deref() == Some("Podman Engine"));
        Ok(Self { prefix: format!("/v{major}.{minor}"), is_podman, ..unversioned })
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, Fault> {
        serde_json::from_reader(self.body(path)?).map_err(unreadable)
    }

    pub fn body(&self, path: &str) -> Result<BufReader<impl Read + use<>>, Fault> {
        accepted(self.agent.get(self.url(path)).call()?)
    }

    fn url(&self, path: &str) -> String {
        format!("http://localhost{}{path}", self.prefix)
    }
}

/// The sockets where an engine may be, best first. A configured socket is returned even if missing, so that the fault
/// is reported.
pub fn sockets(options: &Options) -> Vec<PathBuf> {
    if let Some(named) = &options.container_socket {
        return vec![named.clone()];
    }
    let rootless = options.runtime_dir.iter().flat_map(|dir| ROOTLESS_SOCKETS.map(|name| dir.join(name)));
    USUAL_SOCKETS.into_iter().map(|path| options.root.join(path)).chain(rootless).filter(|path| path.exists()).collect()
}

fn accepted(response: Response<Body>) -> Result<BufReader<impl Read + use<>>, Fault> {
    let status = response.status().as_u16();
    let body = response.into_body().into_reader();
    // 304 is the answer to starting what runs, or stopping what does not.
    if matches!(status, 200..=204 | 304) {
        return Ok(BufReader::new(body.take(MAX_ANSWER_BYTES)));
    }
    let mut said = Vec::new();
    // The status matters most, so a failure to read the explanation is ignored.
    let _ = body.take(MAX_REFUSAL_BYTES).read_to_end(&mut said);
    let plain = |_| String::from_utf8_lossy(&said).trim().to_owned();
    let message = serde_json::from_slice(&said).map_or_else(plain, |refusal: Refusal| refusal.message);
    Err(Fault::Refused { status, message })
}

fn unreadable(error: serde_json::Error) -> Fault {
    match error.is_io() {
        true => ureq::Error::from(io::Error::from(error)).into(),
        false => Fault::Other(format!("its answer makes no sense: {:.200}", error.to_string())),
    }
}

fn version(text: &str) -> Option<Version> {
    let mut numbers = text.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        match error {
            ureq::Error::Timeout(_) => Self::Silent,
            ureq::Error::Io(error) => match error.kind() {
                io::ErrorKind::PermissionDenied => Self::Forbidden,
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => Self::NotListening,
                _ => Self::Other(error.to_string()),
            },
            other => Self::Other(other.to_string()),
        }
    }
}
