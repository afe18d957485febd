//! Geo rules as the API shows them.

use cairn_model::{CustomerId, Reach};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    alert, allow_lists,
    countries::Countries,
    domain::RuleDomain,
    state::{GeoState, Hold},
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Geo")]
pub struct Overview {
    /// When the Cloudflare token was given. Null if there is none.
    pub connected_at: Option<Timestamp>,
    /// Where the token is sent. Null for a caller who is limited to some customers.
    pub base_url: Option<String>,
    /// The "remove all" that holds for every customer.
    pub hold: Option<HoldView>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "GeoHold")]
pub struct HoldView {
    pub by: String,
    pub at: Timestamp,
    pub is_fleet_wide: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct CustomerGeo {
    /// Null while its geo rule is turned off.
    pub domain: Option<RuleDomain>,
    pub hold: Option<HoldView>,
    /// That domain's, and a former domain's until its rule is gone.
    pub rules: Vec<RuleView>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "GeoRemoval")]
pub struct Removal {
    /// The rules that may still be in place. The sweep goes on trying.
    pub remaining: Vec<RuleView>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "GeoRule")]
pub struct RuleView {
    pub customer: CustomerId,
    pub domain: RuleDomain,
    /// False for a former domain, whose rule is being removed.
    pub is_on: bool,
    pub status: Status,
    pub zone: Option<String>,
    /// What the guests allow between them. Empty is no restriction.
    pub allowed_countries: Countries,
    /// What the rule at Cloudflare let in when it was last seen. Empty if there was none.
    pub applied_countries: Countries,
    pub guests: Vec<WishView>,
    pub hold: Option<HoldView>,
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
    /// When Cloudflare was last seen to agree.
    pub checked_at: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "GeoStatus")]
pub enum Status {
    NotConnected,
    Failing,
    Pending,
    Held,
    Open,
    Enforced,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "GeoGuest")]
pub struct WishView {
    pub guest: String,
    /// Its last list that could be used. Null if none could.
    pub countries: Option<Countries>,
}

impl Overview {
    pub(super) fn of(state: &GeoState, reach: &Reach) -> Self {
        let connection = state.connection.as_ref();
        Self {
            connected_at: connection.map(|it| it.connected_at),
            base_url: connection.filter(|_| reach.only().is_none()).map(|it| it.base_url.clone()),
            hold: state.hold.as_ref().map(|hold| HoldView::of(hold, true)),
        }
    }
}

impl HoldView {
    fn of(hold: &Hold, is_fleet_wide: bool) -> Self {
        Self { by: hold.by.clone(), at: hold.at, is_fleet_wide }
    }

    fn on(state: &GeoState, customer: &CustomerId) -> Option<Self> {
        state.hold_on(customer).map(|hold| Self::of(hold, !state.holds.contains_key(customer)))
    }
}

impl CustomerGeo {
    pub(super) fn of(state: &GeoState, customer: &CustomerId) -> Self {
        Self {
            domain: state.sites.get(customer).map(|site| site.domain.clone()),
            hold: HoldView::on(state, customer),
            rules: RuleView::all(state, Some(customer)),
        }
    }
}

impl Removal {
    pub(super) fn of(state: &GeoState, customer: Option<&CustomerId>) -> Self {
        let mut remaining = RuleView::all(state, customer);
        remaining.retain(|rule| match rule.status {
            Status::NotConnected => state.placements.get(&rule.domain).is_some_and(|it| it.may_have_rule()),
            status => status != Status::Held,
        });
        Self { remaining }
    }
}

impl RuleView {
    /// A customer's rules, or every customer's for `None`, sorted by domain.
    pub(super) fn all(state: &GeoState, customer: Option<&CustomerId>) -> Vec<Self> {
        state.domains_of(customer).into_iter().filter_map(|domain| Self::of(state, domain)).collect()
    }

    fn of(state: &GeoState, domain: RuleDomain) -> Option<Self> {
        let (placement, site) = (state.placements.get(&domain)?, state.site_at(&domain));
        let (wanted, error) = (state.wanted(&domain), alert::trouble(state, &domain));
        let allow_lists = site.map_or(&[][..], |site| &site.allow_lists);
        let status = match &error {
            _ if state.connection.is_none() => Status::NotConnected,
            Some(_) => Status::Failing,
            None if !placement.is_at(&wanted) => Status::Pending,
            None if state.is_held(&domain) => Status::Held,
            None if wanted.is_empty() => Status::Open,
            None => Status::Enforced,
        };
        let retry_at = placement.fault.as_ref().map(|fault| fault.retry_at.max(state.paused_until.unwrap_or_default()));
        Some(Self {
            customer: placement.customer.clone(),
            is_on: site.is_some(),
            status,
            zone: placement.zone.as_ref().map(|zone| zone.name.clone()),
            allowed_countries: allow_lists::allowed(allow_lists),
            applied_countries: placement.countries.clone(),
            guests: allow_lists
                .iter()
                .map(|it| WishView { guest: it.guest.clone(), countries: it.countries.clone() })
                .collect(),
            hold: HoldView::on(state, &placement.customer),
            error,
            retry_at: retry_at.filter(|at| *at != Timestamp::default()),
            checked_at: placement.checked_at,
            domain,
        })
    }
}
