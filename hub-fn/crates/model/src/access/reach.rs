//! Which customers a caller may see.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{fields::Set, ids::CustomerId};

/// The customers that a user or token is limited to. Null means all of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub struct Reach(#[schemars(length(min = 1))] Option<Set<CustomerId, 100>>);

impl Reach {
    pub const FLEET: Self = Self(None);

    pub fn nothing() -> Self {
        Self(Some(Set::default()))
    }

    pub fn one(customer: CustomerId) -> Self {
        Self(Some(Set::one(customer)))
    }

    pub fn covers(&self, customer: &CustomerId) -> bool {
        self.only().is_none_or(|customers| customers.contains(customer))
    }

    /// Like [`Self::covers`]. What no customer owns concerns the whole fleet, and is covered only if all customers are.
    pub fn covers_owner(&self, owner: Option<&CustomerId>) -> bool {
        owner.map_or(self.only().is_none(), |customer| self.covers(customer))
    }

    pub fn only(&self) -> Option<&[CustomerId]> {
        self.0.as_deref()
    }
}
