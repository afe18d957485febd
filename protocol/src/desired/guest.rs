//! A guest's spec. It has no way to say "privileged", a path on the host, or a command line.

use std::{collections::BTreeMap, fmt, net::IpAddr};

use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

use super::{Image, Name, is_default};
use crate::{digest, iter::IterExt, token::Token};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredGuest"))]
pub struct Guest {
    pub name: Name,
    pub kind: Kind,
    /// For `docker`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub image: Option<Image>,
    /// For `lxc` and `qemu`: which golden image, and so which controller.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// Left out, there is no limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpus: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory_mib: Option<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub volumes: Vec<Volume>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub env: BTreeMap<String, String>,
    /// Variables like those in `env`, which the hub encrypts and never shows again.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub secrets: BTreeMap<String, Token>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ports: Vec<Port>,
    /// It can fetch its customer's config. An agent gets the config's digest as a variable, in place of this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub config: bool,
    /// False keeps the hub from alerting when it has no backup. It is backed up all the same, and no agent gets this.
    #[serde(default = "yes", skip_serializing_if = "is_yes")]
    pub needs_backup: bool,
    #[serde(default = "yes")]
    pub running: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "GuestKind"))]
pub enum Kind {
    Docker,
    Lxc,
    Qemu,
}

/// It belongs to its guest. Another guest's volume of the same name is another volume.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredVolume"))]
pub struct Volume {
    pub name: Name,
    /// Where the guest sees it. A virtual machine's disk has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mount: Option<String>,
    /// For `lxc` and `qemu`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub size_gib: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredPort"))]
pub struct Port {
    pub host: u16,
    pub guest: u16,
    #[serde(default, skip_serializing_if = "is_default")]
    pub protocol: Protocol,
    /// Which of the host's addresses. Left out, all of them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "PortProtocol"))]
pub enum Protocol {
    #[default]
    Tcp,
    Udp,
}

/// A secret of one host. Digests of its guests' secrets are keyed with it, so a report or an op can bind one without
/// letting a reader test guesses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline))]
pub struct Salt(pub Token);

impl Salt {
    pub fn conceal(&self, text: &str) -> String {
        digest::keyed(self.0.expose().as_bytes(), text.as_bytes())
    }
}

impl Guest {
    /// Every variable, secret or not.
    pub fn variables(&self) -> impl Iterator<Item = (&str, &str)> {
        let secrets = self.secrets.iter().map(|(name, value)| (name.as_str(), value.expose()));
        self.env.iter().map(|(name, value)| (name.as_str(), value.as_str())).chain(secrets)
    }

    /// A digest of the variables. It stays on the host, which reports only the keyed form from [`Salt::conceal`].
    pub fn environment_fingerprint(&self) -> String {
        let sorted: BTreeMap<_, _> = self.variables().collect_by_insert();
        let framed = sorted.iter().map(|(name, value)| format!("{}:{name}{}:{value}", name.len(), value.len()));
        digest::sha256(framed.collect::<String>().as_bytes())
    }

    pub fn memory_bytes(&self) -> Option<u64> {
        self.memory_mib.map(|mib| u64::from(mib) << 20)
    }

    /// Sorted, and spelled as a report spells them.
    pub fn port_list(&self) -> Vec<String> {
        let mut ports: Vec<_> = self.ports.iter().map(Port::to_string).collect();
        ports.sort_unstable();
        ports
    }
}

impl Volume {
    pub fn size_bytes(&self) -> Option<u64> {
        self.size_gib.map(|gib| u64::from(gib) << 30)
    }
}

impl Kind {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Protocol {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// As `docker run --publish` takes it: `127.0.0.1:8080:80/tcp`.
impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address {
            Some(IpAddr::V4(address)) => write!(f, "{address}:")?,
            Some(IpAddr::V6(address)) => write!(f, "[{address}]:")?,
            None => {}
        }
        write!(f, "{}:{}/{}", self.host, self.guest, self.protocol.name())
    }
}

fn yes() -> bool {
    true
}

fn is_yes(value: &bool) -> bool {
    *value
}
