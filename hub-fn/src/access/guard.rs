//! What a route demands of its caller. This is the only place that grants or denies a route.

use super::{Caller, Identity, Scope, accounts::AccountScope, users::Role};
use crate::api::{ApiError, ApiResult};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    Public,
    /// But not a guest's key, which opens only what [`Self::GuestKey`] guards.
    AnyCredential,
    /// Handlers behind this show and change only what is within the caller's reach.
    Scope(Scope),
    /// As [`Self::Scope`], for either of two.
    EitherScope(Scope, Scope),
    /// The scope, held by a caller that is not limited to some customers.
    FleetScope(Scope),
    Login,
    AdminLogin,
    HostToken,
    GuestKey,
    /// An admin login, or a service account whose scope is `admin`.
    AccountAdmin,
    /// As [`Self::AccountAdmin`], or `accounts:renew` over the whole fleet.
    AccountRenewal,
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
            Self::FleetScope(scope) => caller.holds(scope) && caller.reach.only().is_none(),
            Self::Login => matches!(caller.identity, Identity::User { .. }),
            Self::AdminLogin => matches!(caller.identity, Identity::User { role: Role::Admin, .. }),
            Self::HostToken => matches!(caller.identity, Identity::Host { .. }),
            Self::GuestKey => matches!(caller.identity, Identity::Guest { .. }),
            Self::AccountAdmin => match &caller.identity {
                Identity::Account(account) => account.scope == AccountScope::Admin,
                _ => Self::AdminLogin.admits(caller),
            },
            Self::AccountRenewal => {
                Self::AccountAdmin.admits(caller) || Self::FleetScope(Scope::AccountsRenew).admits(caller)
            }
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
            Self::HostToken => "a host's own token".into(),
            Self::GuestKey => "a guest's key".into(),
            Self::AccountAdmin => "an admin's login, or a service account with the scope admin".into(),
            Self::AccountRenewal => {
                format!("{}, or {}", Self::FleetScope(Scope::AccountsRenew).describe(), Self::AccountAdmin.describe())
            }
        }
    }
}
