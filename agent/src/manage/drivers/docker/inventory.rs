//! The containers and volumes on the engine that belong to this agent.

use std::collections::BTreeMap;

use cairn_protocol::{
    desired::{Kind, Name, Port, Protocol, Salt},
    digest,
    iter::IterExt,
    plan::{ABSENT, RUNNING, STOPPED},
    report::{Guest, GuestSpec, GuestVolume},
};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Value, json};

use super::{config::ContainerConfig, last_configs::LastConfigs, pause::is_paused_by_agent, volumes::OWN_IMAGES};
use crate::engine::{Engine, Fault};

pub const OWNER: &str = "cairn.owner";
pub const GUEST: &str = "cairn.guest";
const GUEST_ID: &str = "cairn.guest-id";
const VOLUME: &str = "cairn.volume";
pub const VOLUME_ID: &str = "cairn.volume-id";
pub const ENVIRONMENT: &str = "cairn.environment";
pub const IMAGE: &str = "cairn.image";
pub const KEY: &str = "cairn.key-sha256";
pub const LOCAL_TOKEN: &str = "cairn.local-token-sha256";

/// The query for what has this label. `more` is further members of the filter, each with a comma before it.
pub fn label_filter(label: &str, value: &str, more: &str) -> String {
    // {"label":["LABEL=VALUE"]}
    format!("filters=%7B%22label%22%3A%5B%22{label}%3D{value}%22%5D{more}%7D")
}

pub fn container_name(guest: &str) -> String {
    format!("cairn-{guest}")
}

/// The name of a replacement container, until it has taken over.
pub fn successor_name(guest: &str) -> String {
    format!("cairn-{guest}.next")
}

pub fn volume_name(guest: &str, volume: &str) -> String {
    format!("cairn-{guest}.{volume}")
}

#[derive(Default)]
pub struct Inventory {
    pub guests: BTreeMap<String, OwnedGuest>,
    /// The anonymous volumes that `LastConfigs` knows of, and that the engine no longer has.
    pub lost: Vec<String>,
}

pub struct OwnedGuest {
    pub name: String,
    pub id: String,
    pub container: Option<Container>,
    /// Left by a replacement that was cut short.
    pub successor: Option<Container>,
    pub volumes: Vec<Volume>,
}

pub struct Container {
    pub id: String,
    /// The state as the engine names it.
    pub status: String,
    pub key_sha256: String,
    pub local_token_sha256: String,
    pub config: ContainerConfig,
    pub networks: Vec<String>,
    /// The network that it was created on.
    pub first_network: String,
}

pub struct Volume {
    pub name: String,
    pub id: String,
    pub engine_name: String,
}

type Labels = Option<BTreeMap<String, String>>;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Listed {
    id: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Inspected {
    name: String,
    state: State,
    config: Config,
    host_config: HostConfig,
    mounts: Option<Vec<Mount>>,
    network_settings: Option<NetworkSettings>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct NetworkSettings {
    networks: Option<BTreeMap<String, IgnoredAny>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct State {
    status: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Config {
    image: String,
    env: Option<Vec<String>>,
    labels: Labels,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct HostConfig {
    network_mode: Option<String>,
    nano_cpus: Option<u64>,
    memory: Option<u64>,
    port_bindings: Option<BTreeMap<String, Option<Vec<Binding>>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Binding {
    host_ip: String,
    host_port: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Mount {
    /// Only a volume has one.
    name: Option<String>,
    destination: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Volumes {
    volumes: Option<Vec<EngineVolume>>,
    warnings: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct EngineVolume {
    name: String,
    labels: Labels,
}

impl Inventory {
    pub fn take(engine: &Engine, owner: &str, last_configs: &LastConfigs) -> Result<Self, Fault> {
        let filter = label_filter(OWNER, owner, "");
        let mut inventory = Self::default();
        for Listed { id } in engine.get::<Vec<Listed>>(&format!("/containers/json?all=true&{filter}"))? {
            inventory.add_container(engine.get(&format!("/containers/{id}/json"))?, id, owner);
        }
        let listed: Volumes = engine.get(&format!("/volumes?{filter}"))?;
        if let Some(warning) = listed.warnings.iter().flatten().next() {
            return Err(Fault::Other(format!("its list of volumes may be incomplete: {warning:.200}")));
        }
        for volume in listed.volumes.iter().flatten() {
            inventory.add_volume(volume, owner);
        }
        for (id, config) in last_configs.all() {
            inventory.add_unnamed(engine, id, config)?;
        }
        Ok(inventory)
    }

    /// Accounts for the anonymous volumes of a guest whose container is gone. They outlive it, and are still the
    /// guest's.
    fn add_unnamed(&mut self, engine: &Engine, id: &str, config: &ContainerConfig) -> Result<(), Fault> {
        if self.guests.values().any(|owned| owned.id == id && owned.current().is_some()) {
            return Ok(());
        }
        for (_, source) in config.unnamed() {
            match (engine.find::<IgnoredAny>(&format!("/volumes/{source}"))?, &config.guest) {
                (Some(_), Some(guest)) => drop(self.entry(guest.clone(), id.into())),
                (Some(_), None) => {}
                (None, _) => self.lost.push(source.clone()),
            }
        }
        Ok(())
    }

    fn add_container(&mut self, found: Inspected, id: String, owner: &str) -> Option<()> {
        let labels = &found.config.labels;
        let (guest, guest_id) = guest_of(labels, owner)?;
        let name = found.name.trim_start_matches('/');
        let is_successor = name == successor_name(&guest);
        if !is_successor && name != container_name(&guest) {
            return None;
        }
        let bindings = found.host_config.port_bindings.iter().flatten();
        let ports = bindings.flat_map(|(inside, outside)| outside.iter().flatten().filter_map(|it| port(inside, it)));
        // After an undo, a container runs from the point's image, and this label names the original. Other images could
        // forge it.
        let named = label(labels, IMAGE).filter(|_| found.config.image.starts_with(OWN_IMAGES)).map(String::from);
        let config = ContainerConfig {
            guest: None,
            fingerprint: label(labels, ENVIRONMENT).unwrap_or_default().to_owned(),
            image: named.unwrap_or(found.config.image),
            env: found.config.env.unwrap_or_default(),
            nano_cpus: found.host_config.nano_cpus.unwrap_or(0),
            memory_bytes: found.host_config.memory.unwrap_or(0),
            ports: ports.collect(),
            mounts: by_path(found.mounts),
        };
        let owned = self.entry(guest, guest_id);
        let place = if is_successor { &mut owned.successor } else { &mut owned.container };
        *place = Some(Container {
            id,
            status: found.state.status,
            key_sha256: label(labels, KEY).unwrap_or_default().into(),
            local_token_sha256: label(labels, LOCAL_TOKEN).unwrap_or_default().into(),
            config,
            networks: found.network_settings.and_then(|it| it.networks).unwrap_or_default().into_keys().collect(),
            first_network: found.host_config.network_mode.unwrap_or_default(),
        });
        Some(())
    }

    fn add_volume(&mut self, found: &EngineVolume, owner: &str) -> Option<()> {
        let (guest, guest_id) = guest_of(&found.labels, owner)?;
        if digest::is_sha256(&found.name) {
            // A restored anonymous volume. `LastConfigs` says where it is mounted.
            self.entry(guest, guest_id);
            return Some(());
        }
        let name = label(&found.labels, VOLUME).filter(|name| found.name == volume_name(&guest, name))?;
        let volume =
            Volume { name: name.into(), id: label(&found.labels, VOLUME_ID)?.into(), engine_name: found.name.clone() };
        let volumes = &mut self.entry(guest, guest_id).volumes;
        volumes.insert(volumes.partition_point(|other| other.name < volume.name), volume);
        Some(())
    }

    fn entry(&mut self, name: String, id: String) -> &mut OwnedGuest {
        self.guests.entry(name.clone()).or_insert(OwnedGuest::empty(name, id))
    }
}

/// The engine's name of each volume of this container, by its path.
pub fn mounts_of(engine: &Engine, container: &str) -> Result<BTreeMap<String, String>, Fault> {
    Ok(by_path(engine.get::<Inspected>(&format!("/containers/{container}/json"))?.mounts))
}

fn by_path(mounts: Option<Vec<Mount>>) -> BTreeMap<String, String> {
    let named = |mount: Mount| Some((mount.destination, mount.name.filter(|name| !name.is_empty())?));
    mounts.into_iter().flatten().filter_map(named).collect_by_insert()
}

impl OwnedGuest {
    /// A guest with no container and no volumes yet.
    pub fn empty(name: String, id: String) -> Self {
        Self { name, id, container: None, successor: None, volumes: Vec::new() }
    }

    /// The labels of one of its volumes. Without `volume`, those of its container and of its anonymous volumes.
    pub fn labels(&self, owner: &str, volume: Option<&Volume>) -> Value {
        let mut labels = json!({OWNER: owner, GUEST: self.name, GUEST_ID: self.id});
        if let Some(Volume { name, id, .. }) = volume {
            (labels[VOLUME], labels[VOLUME_ID]) = (name.as_str().into(), id.as_str().into());
        }
        labels
    }

    /// The guest's container. That is the successor, once the container that it replaces has gone.
    pub fn current(&self) -> Option<&Container> {
        self.container.as_ref().or(self.successor.as_ref())
    }

    /// The config of its container, or of the last one that it had.
    pub fn config<'a>(&'a self, last_configs: &'a LastConfigs) -> Option<&'a ContainerConfig> {
        self.current().map(|container| &container.config).or_else(|| last_configs.recall(&self.id))
    }

    pub fn as_reported(&self, last_configs: &LastConfigs, salt: &Salt) -> Guest {
        let (container, config) = (self.current(), self.config(last_configs));
        let mounts = || config.iter().flat_map(|config| &config.mounts);
        let volume = |volume: &Volume| GuestVolume {
            name: Some(volume.name.clone()),
            durable_id: Some(volume.id.clone()),
            size_bytes: None,
            mount: mounts().find(|(_, source)| **source == volume.engine_name).map(|(path, _)| path.clone()),
        };
        let is_other = |source: &String| match container {
            Some(_) => !self.volumes.iter().any(|volume| volume.engine_name == *source),
            None => digest::is_sha256(source),
        };
        let spec = GuestSpec {
            image: config.map(|config| config.image.clone()),
            cpus: config.map(|it| it.nano_cpus as f64 / 1e9).filter(|cpus| *cpus > 0.0),
            memory_bytes: config.map(|config| config.memory_bytes).filter(|bytes| *bytes > 0),
            volumes: Some(self.volumes.iter().map(volume).collect()),
            has_other_data: Some(mounts().any(|(_, source)| is_other(source))),
            environment: config.map(|config| salt.conceal(&config.fingerprint)),
            ports: config.map(|config| config.ports.iter().map(Port::to_string).collect()),
        };
        let state = match container.map(|container| container.status.as_str()) {
            None => ABSENT,
            Some("running") => RUNNING,
            Some("paused") if container.is_some_and(|it| is_paused_by_agent(&it.id)) => RUNNING,
            Some(unsettled @ ("restarting" | "paused")) => unsettled,
            Some(_) => STOPPED,
        };
        Guest {
            name: Some(self.name.clone()),
            kind: Some(Kind::Docker.name().into()),
            durable_id: Some(self.id.clone()),
            state: Some(state.into()),
            spec: Some(spec),
            key_sha256: container.map(|container| container.key_sha256.clone()),
            local_token_sha256: container.map(|container| container.local_token_sha256.clone()),
            ..Guest::default()
        }
    }
}

/// The guest's name and durable id, if these labels are this agent's. The owner is checked here as well as by the
/// engine's filter.
fn guest_of(labels: &Labels, owner: &str) -> Option<(String, String)> {
    let name: Name = label(labels, GUEST).filter(|_| label(labels, OWNER) == Some(owner))?.parse().ok()?;
    Some((name.to_string(), label(labels, GUEST_ID)?.to_owned()))
}

fn label<'a>(labels: &'a Labels, name: &str) -> Option<&'a str> {
    labels.as_ref()?.get(name).map(String::as_str)
}

fn port(inside: &str, outside: &Binding) -> Option<Port> {
    let (guest, protocol) = inside.split_once('/')?;
    Some(Port {
        host: outside.host_port.parse().ok()?,
        guest: guest.parse().ok()?,
        protocol: if protocol == "udp" { Protocol::Udp } else { Protocol::Tcp },
        address: outside.host_ip.parse().ok(),
    })
}
