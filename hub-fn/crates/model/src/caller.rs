//! The result of authentication.

use cairn_protocol::{Timestamp, desired::Name};

use crate::{
    access::{
        Reach, Scope,
        account::{Account, AccountScope},
        refusal,
        secrets::Digest,
        user::{Role, UserName},
    },
    actor::Actor,
    error::ApiResult,
    execution::Execution,
    fields::{Label, RecordId},
    host::Host,
    ids::{CustomerId, GuestId},
};

#[derive(Clone)]
pub struct Caller {
    pub identity: Identity,
    pub scopes: Vec<Scope>,
    pub reach: Reach,
    pub expires_at: Option<Timestamp>,
    pub issued_at: Option<Timestamp>,
    /// Whether the credential is a new token that has not yet retired the old one.
    pub pending: bool,
}

#[derive(Clone)]
pub enum Identity {
    /// The caller of a public route.
    Nobody,
    User {
        name: UserName,
        role: Role,
        login: Digest,
    },
    ApiToken {
        id: RecordId,
        name: Label,
    },
    Account(Box<Account>),
    /// A host, with the record that authentication read, so that a report need not read it again.
    Host {
        host: Box<Host>,
        token: Digest,
    },
    /// A guest, with its host's record.
    Guest {
        host: Box<Host>,
        name: Name,
    },
    /// The program of an execution that is running.
    Execution(Box<Execution>),
}

impl Caller {
    pub fn new(identity: Identity, scopes: Vec<Scope>, reach: Reach) -> Self {
        Self { identity, scopes, reach, expires_at: None, issued_at: None, pending: false }
    }

    pub fn nobody() -> Self {
        Self::new(Identity::Nobody, Vec::new(), Reach::nothing())
    }

    pub fn holds(&self, scope: Scope) -> bool {
        self.scopes.contains(&scope)
    }

    /// Whether the caller holds the scope and is not limited to some customers.
    pub fn holds_for_fleet(&self, scope: Scope) -> bool {
        self.holds(scope) && self.reach.only().is_none()
    }

    /// Whether the caller sees the secrets in automations, and in their events and executions. Service accounts with
    /// the scope `user` or `admin` do, since they can read every action key anyway.
    pub fn sees_rules_secrets(&self) -> bool {
        match &self.identity {
            Identity::Account(account) => matches!(account.scope, AccountScope::User | AccountScope::Admin),
            _ => self.holds_for_fleet(Scope::RulesWrite),
        }
    }

    /// The host whose own token made the call.
    pub fn host(&self) -> ApiResult<&Host> {
        if let Identity::Host { host, .. } = &self.identity { Ok(host) } else { Err(refusal::missing()) }
    }

    /// The customer whose quota the caller's requests count against. `None` for a caller who acts for the whole fleet.
    pub fn customer(&self) -> Option<&CustomerId> {
        match &self.identity {
            Identity::Host { host, .. } | Identity::Guest { host, .. } => Some(host.id.customer()),
            Identity::Execution(execution) => Some(execution.host.customer()),
            _ => self.reach.only()?.first(),
        }
    }

    pub fn actor(&self) -> Actor {
        match &self.identity {
            Identity::Nobody => Actor::new("anonymous", "", ""),
            Identity::User { name, .. } => Actor::new("user", name, name),
            Identity::ApiToken { id, name } => Actor::new("api_token", id, name),
            Identity::Account(account) => Actor::new("service_account", &account.id, &account.name),
            Identity::Host { host, .. } => Actor::new("host", &host.id, host.id.name()),
            Identity::Guest { host, name } => Actor::new("guest", GuestId::new(&host.id, name), name),
            Identity::Execution(execution) => Actor::new("execution", &execution.id, &execution.action),
        }
    }
}
