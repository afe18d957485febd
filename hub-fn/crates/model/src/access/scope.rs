//! Scopes: the rights of a token, and what a user's role stands for.

use std::collections::BTreeSet;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

const EVERYTHING: &str = "*";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    MonitoringRead,
    MonitoringWrite,
    HostReport,
    DockerReport,
    DockerManage,
    SettingsRead,
    SettingsWrite,
    HostsWrite,
    AccountsRenew,
    DesiredWrite,
    OpsSign,
    EventsWrite,
    RulesWrite,
}

impl Scope {
    pub const ALL: [Self; 13] = [
        Self::MonitoringRead,
        Self::MonitoringWrite,
        Self::HostReport,
        Self::DockerReport,
        Self::DockerManage,
        Self::SettingsRead,
        Self::SettingsWrite,
        Self::HostsWrite,
        Self::AccountsRenew,
        Self::DesiredWrite,
        Self::OpsSign,
        Self::EventsWrite,
        Self::RulesWrite,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::MonitoringRead => "monitoring:read",
            Self::MonitoringWrite => "monitoring:write",
            Self::HostReport => "host-agent:report",
            Self::DockerReport => "docker:report",
            Self::DockerManage => "docker:manage",
            Self::SettingsRead => "settings:read",
            Self::SettingsWrite => "settings:write",
            Self::HostsWrite => "hosts:write",
            Self::AccountsRenew => "accounts:renew",
            Self::DesiredWrite => "desired:write",
            Self::OpsSign => "ops:sign",
            Self::EventsWrite => "events:write",
            Self::RulesWrite => "rules:write",
        }
    }

    /// The scopes that stored names grant. A name that only a newer version knows grants nothing.
    pub fn granted_by(names: &[String]) -> Vec<Self> {
        Self::ALL
            .into_iter()
            .filter(|scope| names.iter().any(|name| name == EVERYTHING || name == scope.name()))
            .collect()
    }
}

/// Scopes as a request gives them: `*` alone, or at least one known name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct ScopeList(Vec<String>);

impl ScopeList {
    pub fn everything() -> Self {
        Self(vec![EVERYTHING.into()])
    }

    pub fn into_names(self) -> Vec<String> {
        self.0
    }
}

impl TryFrom<Vec<String>> for ScopeList {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        let known = Scope::ALL.map(Scope::name);
        if names.is_empty() {
            return Err("a token with no scopes could do nothing: name at least one, or delete the token".into());
        }
        if let Some(name) = names.iter().find(|name| *name != EVERYTHING && !known.contains(&name.as_str())) {
            return Err(format!("{name:?} is not a scope: choose from {}, or * alone", known.join(", ")));
        }
        match names.iter().filter(|name| *name == EVERYTHING).count() {
            0 => {
                let mut seen = BTreeSet::new();
                Ok(Self(names.into_iter().filter(|name| seen.insert(name.clone())).collect()))
            }
            stars if stars == names.len() => Ok(Self::everything()),
            _ => Err("* already allows everything: give it alone, or leave it out and list the scopes needed".into()),
        }
    }
}

impl JsonSchema for ScopeList {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Scopes".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let list_of = |names: &[&str]| json_schema!({"type": "array", "minItems": 1, "items": {"enum": names}});
        json_schema!({"anyOf": [list_of(&Scope::ALL.map(Scope::name)), list_of(&[EVERYTHING])]})
    }
}
