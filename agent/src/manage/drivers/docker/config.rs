//! Everything that the engine is told about a container. Nothing else from a spec reaches it.

use std::collections::BTreeMap;

use cairn_protocol::{
    desired::{self, Port},
    digest,
    iter::IterExt,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{
    inventory::{ENVIRONMENT, IMAGE, KEY, LOCAL_TOKEN, volume_name},
    network,
};
use crate::manage::keys::guest::{Bootstrap, is_bootstrap_variable};

#[derive(Clone, Serialize, Deserialize)]
pub struct ContainerConfig {
    /// The guest's name. It is set only in `LastConfigs`, for when no container or volume is left to carry it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guest: Option<String>,
    pub image: String,
    /// Each is `NAME=value`. They may be secrets, so only their fingerprint is saved.
    #[serde(skip)]
    pub env: Vec<String>,
    pub fingerprint: String,
    /// 0 for no limit, here and for memory.
    pub nano_cpus: u64,
    pub memory_bytes: u64,
    pub ports: Vec<Port>,
    /// The engine's name of each volume, by its path in the container.
    pub mounts: BTreeMap<String, String>,
}

impl ContainerConfig {
    pub fn of(spec: &desired::Guest) -> Result<Self, String> {
        let mount = |it: &desired::Volume| Some((it.mount.clone()?, volume_name(spec.name.as_str(), it.name.as_str())));
        Ok(Self {
            guest: None,
            image: spec.image.as_ref().ok_or("it has no image")?.explicit(),
            env: spec.variables().map(|(name, value)| format!("{name}={value}")).collect(),
            fingerprint: spec.environment_fingerprint(),
            nano_cpus: spec.cpus.map_or(0, |cpus| (cpus * 100.0).round() as u64 * 10_000_000),
            memory_bytes: spec.memory_bytes().unwrap_or(0),
            ports: spec.ports.clone(),
            mounts: spec.volumes.iter().filter_map(mount).collect_by_insert(),
        })
    }

    /// The anonymous volumes, which the image asked for and the spec does not name, by their paths.
    pub fn unnamed(&self) -> impl Iterator<Item = (&String, &String)> {
        self.mounts.iter().filter(|(_, source)| digest::is_sha256(source))
    }

    /// Adds the mounts of `old` that the spec does not name: anonymous volumes, and those that wait to be dropped.
    pub fn keeping_volumes_of(mut self, old: &Self) -> Self {
        for (path, source) in &old.mounts {
            if !self.mounts.values().any(|named| named == source) {
                self.mounts.entry(path.clone()).or_insert_with(|| source.clone());
            }
        }
        self
    }

    /// Whether `new` removes a limit. That needs a new container, since in an update the engine takes 0 to mean
    /// "unchanged".
    pub fn is_lifted_by(&self, new: &Self) -> bool {
        (new.nano_cpus == 0 && self.nano_cpus > 0) || (new.memory_bytes == 0 && self.memory_bytes > 0)
    }

    /// The engine refuses more memory than memory and swap together, so both are always given. Twice is its default.
    pub fn limits(&self) -> Value {
        json!({"NanoCpus": self.nano_cpus, "Memory": self.memory_bytes, "MemorySwap": 2 * self.memory_bytes})
    }

    /// The body of `POST /containers/create`.
    pub fn request(&self, guest: &str, mut labels: Value, bootstrap: Bootstrap, network: &str) -> Value {
        let mut bindings = BTreeMap::<String, Vec<Value>>::new();
        for port in &self.ports {
            let address = port.address.map(|address| address.to_string()).unwrap_or_default();
            let outside = json!({"HostIp": address, "HostPort": port.host.to_string()});
            bindings.entry(format!("{}/{}", port.guest, port.protocol.name())).or_default().push(outside);
        }
        let exposed: Map<_, _> = bindings.keys().map(|port| (port.clone(), json!({}))).collect_by_insert();
        let mounts =
            self.mounts.iter().map(|(path, source)| json!({"Type": "volume", "Source": source, "Target": path}));
        let mut host = self.limits();
        host["Mounts"] = mounts.collect();
        host["PortBindings"] = json!(bindings);
        host["RestartPolicy"] = json!({"Name": "unless-stopped"});
        host["NetworkMode"] = network.into();
        (labels[ENVIRONMENT], labels[IMAGE]) = (self.fingerprint.as_str().into(), self.image.as_str().into());
        (labels[KEY], labels[LOCAL_TOKEN]) = (bootstrap.key_sha256.into(), bootstrap.local_token_sha256.into());
        // A config that was read from a container has that container's keys, which must not be passed on.
        let mut env: Vec<String> = self.env.iter().filter(|it| !is_bootstrap_variable(it)).cloned().collect();
        env.extend(bootstrap.variables.iter().map(|(name, value)| format!("{name}={value}")));
        let mut request =
            json!({"Image": self.image, "Env": env, "Labels": labels, "ExposedPorts": exposed, "HostConfig": host});
        let endpoint = network::endpoint(guest, network);
        if endpoint != json!({}) {
            request["NetworkingConfig"] = json!({"EndpointsConfig": {network: endpoint}});
        }
        request
    }
}
