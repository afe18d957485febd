//! The domain that a rule covers, with everything below it. No customer's may cover another's.

use cairn_model::{ApiError, ApiResult, CustomerId, fields::checked_text};

use super::state;
use crate::platform::{
    Call,
    customers::{self, Customer, Domain},
};

checked_text! {
    /// In lower case.
    RuleDomain,
    schema: {"pattern": "^[a-z0-9-]+(\\.[a-z0-9-]+)+$", "maxLength": 253},
    rule: "a geo rule's domain has at least two labels, like example.com",
    check: |text| text.parse::<Domain>().is_ok() && text.contains('.') && !text.contains(char::is_uppercase)
}

impl RuleDomain {
    pub fn of(domain: &Domain) -> ApiResult<Self> {
        domain.as_str().to_ascii_lowercase().try_into().map_err(ApiError::invalid)
    }

    pub fn covers(&self, name: &str) -> bool {
        is_within(name, self.as_str())
    }
}

/// Whether `name` is `domain` or lies below it.
pub fn is_within(name: &str, domain: &str) -> bool {
    let name = name.trim_end_matches('.').to_ascii_lowercase();
    name.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

pub fn overlap(outer: &RuleDomain, inner: impl std::fmt::Display, other: &CustomerId) -> ApiError {
    ApiError::conflict(
        "domain_overlap",
        format!("a geo rule for {outer} also covers {inner}, and one of the two belongs to the customer {other}"),
    )
}

/// Refuses a rule that would cover the hub itself, or another customer's domain even if that customer has no rule.
pub async fn check_covers_no_other(call: &Call, owner: &CustomerId, domain: &RuleDomain) -> ApiResult<()> {
    if call.hub.options.public_url.as_ref().is_some_and(|url| domain.covers(url.host())) {
        let message = format!("a geo rule for {domain} also covers this hub, so a guest could lock you out of it");
        return Err(ApiError::conflict("domain_overlap", message));
    }
    let customers: Vec<Customer> = call.hub.records.read_under(customers::PREFIX).await?;
    for other in customers.into_iter().filter(|it| it.id != *owner) {
        if let Some(theirs) = other.domain.filter(|it| !other.domain_is_unconfirmed && domain.covers(it.as_str())) {
            return Err(overlap(domain, theirs, &other.id));
        }
    }
    Ok(())
}

/// Refuses to give a customer a domain that another customer's rule covers. `owner` is `None` for a new customer.
///
/// A caller limited to some customers is not checked, since the error would reveal others. The domain that such a
/// caller sets is unconfirmed, and affects no rule.
pub async fn check_not_covered(call: &Call, owner: Option<&CustomerId>, domain: Option<&Domain>) -> ApiResult<()> {
    let Some(domain) = domain.filter(|_| call.caller.reach.only().is_none()) else { return Ok(()) };
    let state = state::read(&call.hub).await?;
    let covering = state.sites.iter().find(|(id, site)| Some(*id) != owner && site.domain.covers(domain.as_str()));
    covering.map_or(Ok(()), |(other, site)| Err(overlap(&site.domain, domain, other)))
}
