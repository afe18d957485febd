//! Scopes: the rights of a token, and what a user's role stands for.

use std::collections::BTreeSet;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

const EVERYTHING: &str = "*";

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
pub enum Scope {
    #[strum(serialize = "monitoring:read")]
    MonitoringRead,
    #[strum(serialize = "monitoring:write")]
    MonitoringWrite,
    #[strum(serialize = "host-agent:report")]
    HostReport,
    #[strum(serialize = "docker:report")]
    DockerReport,
    #[strum(serialize = "docker:manage")]
    DockerManage,
    #[strum(serialize = "settings:read")]
    SettingsRead,
    #[strum(serialize = "settings:write")]
    SettingsWrite,
    #[strum(serialize = "hosts:write")]
    HostsWrite,
    #[strum(serialize = "accounts:renew")]
    AccountsRenew,
    #[strum(serialize = "desired:write")]
    DesiredWrite,
    #[strum(serialize = "ops:sign")]
    OpsSign,
    #[strum(serialize = "events:write")]
    EventsWrite,
    #[strum(serialize = "rules:write")]
    RulesWrite,
}

impl Scope {
    pub fn name(self) -> &'static str {
        self.into()
    }

    fn names() -> Vec<&'static str> {
        Self::VARIANTS.iter().map(Into::into).collect()
    }

    /// The scopes that stored names grant. A name that only a newer version knows grants nothing.
    pub fn granted_by(names: &[String]) -> Vec<Self> {
        let is_granted = |scope: &Self| names.iter().any(|name| name == EVERYTHING || name == scope.name());
        Self::VARIANTS.iter().copied().filter(is_granted).collect()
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
        let known = Scope::names();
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
        json_schema!({"anyOf": [list_of(&Scope::names()), list_of(&[EVERYTHING])]})
    }
}
