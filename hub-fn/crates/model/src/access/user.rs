//! Users' names and roles.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

use super::Scope;
use crate::fields::{checked_text, is_word};

checked_text! {
    UserName,
    schema: {"pattern": "^[a-z0-9][a-z0-9_.-]{0,63}$"},
    rule: "a user name is 1 to 64 lower-case letters, digits, '-', '_' or '.', and starts with a letter or digit",
    check: |text| {
        is_word(text, 64, b"-_.") && text.starts_with(char::is_alphanumeric) && !text.contains(char::is_uppercase)
    }
}

impl UserName {
    pub fn admin() -> Self {
        Self("admin".into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    Admin,
    Operator,
    Viewer,
}

impl Role {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The role's scopes. No role has a report scope, since only agents send reports.
    pub fn scopes(self) -> Vec<Scope> {
        use Scope::*;
        match self {
            Self::Viewer => vec![MonitoringRead, SettingsRead],
            Self::Operator => [
                Self::Viewer.scopes(),
                vec![MonitoringWrite, DockerManage, HostsWrite, DesiredWrite, OpsSign, EventsWrite],
            ]
            .concat(),
            Self::Admin => [Self::Operator.scopes(), vec![SettingsWrite, AccountsRenew, RulesWrite]].concat(),
        }
    }
}
