//! What a route demands of its caller. This is the only place that grants or denies a route.

use crate::{
    access::{Scope, account::AccountScope, user::Role},
    caller::{Caller, Identity},
    error::{ApiError, ApiResult},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    Public,
    /// Any credential except a guest's key, which only [`Self::GuestKey`] admits.
    AnyCredential,
    /// A caller with the scope. The handler must itself keep to the caller's customers.
    Scope(Scope),
    /// Like [`Self::Scope`], with either of two scopes.
    EitherScope(Scope, Scope),
    /// The scope, held by a caller that is not limited to some customers.
    FleetScope(Scope),
    Login,
    AdminLogin,
    HostToken,
    /// Whoever the inner guard admits, or an execution's token. The handler must limit that token to its own execution
    /// and to the action keys that its automation names.
    OrExecution(&'static Guard),
    GuestKey,
    /// An admin login, or a service account whose scope is `admin`.
    AccountAdmin,
    /// As [`Self::AccountAdmin`], or `accounts:renew` over the whole fleet.
    AccountRenewal,
    /// Whoever the inner guard admits, or a service account with one of these scopes.
    OrAccounts(&'static Guard, &'static [AccountScope]),
}

impl Guard {
    pub fn check(self, caller: &Caller) -> ApiResult<()> {
        if self.admits(caller) {
            return Ok(());
        }
        Err(match self {
            Self::Scope(scope) | Self::FleetScope(scope) if !caller.holds(scope) => {
                ApiError::insufficient(format!("this needs the scope {}, which the caller lacks", scope.name()))
            }
            _ => ApiError::insufficient(format!("this needs {}", self.describe())),
        })
    }

    fn admits(self, caller: &Caller) -> bool {
        match self {
            Self::Public => true,
            Self::AnyCredential => !matches!(caller.identity, Identity::Nobody | Identity::Guest { .. }),
            Self::Scope(scope) => caller.holds(scope),
            Self::EitherScope(one, other) => caller.holds(one) || caller.holds(other),
            Self::FleetScope(scope) => caller.holds_for_fleet(scope),
            Self::Login => matches!(caller.identity, Identity::User { .. }),
            Self::AdminLogin => matches!(caller.identity, Identity::User { role: Role::Admin, .. }),
            Self::OrExecution(others) => matches!(caller.identity, Identity::Execution(_)) || others.admits(caller),
            Self::HostToken => matches!(caller.identity, Identity::Host { .. }),
            Self::GuestKey => matches!(caller.identity, Identity::Guest { .. }),
            Self::AccountAdmin => match &caller.identity {
                Identity::Account(account) => account.scope == AccountScope::Admin,
                _ => Self::AdminLogin.admits(caller),
            },
            Self::AccountRenewal => {
                Self::AccountAdmin.admits(caller) || Self::FleetScope(Scope::AccountsRenew).admits(caller)
            }
            Self::OrAccounts(others, scopes) => match &caller.identity {
                Identity::Account(account) => scopes.contains(&account.scope),
                _ => others.admits(caller),
            },
        }
    }

    pub fn describe(self) -> String {
        match self {
            Self::Public => "no credential".into(),
            Self::AnyCredential => "any credential but a guest's key".into(),
            Self::Scope(scope) => format!("the scope {}", scope.name()),
            Self::EitherScope(one, other) => format!("the scope {} or {}", one.name(), other.name()),
            Self::FleetScope(scope) => format!("the scope {}, not limited to some customers", scope.name()),
            Self::Login => "a user's login; no token will do".into(),
            Self::AdminLogin => "an admin's login; no token will do, not even one with *".into(),
            Self::OrExecution(others) => format!("{}, or the token of a running execution", others.describe()),
            Self::HostToken => "a host's own token".into(),
            Self::GuestKey => "a guest's key".into(),
            Self::AccountAdmin => "an admin's login, or a service account with the scope admin".into(),
            Self::AccountRenewal => {
                format!("{}, or {}", Self::FleetScope(Scope::AccountsRenew).describe(), Self::AccountAdmin.describe())
            }
            Self::OrAccounts(others, scopes) => {
                let names: Vec<_> = scopes.iter().map(|scope| scope.name()).collect();
                format!("{}, or a service account with the scope {}", others.describe(), names.join(" or "))
            }
        }
    }
}
