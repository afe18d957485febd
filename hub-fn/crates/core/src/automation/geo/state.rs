//! The one record that holds all geo rules, and the decisions made from it. Only [`read`] does I/O.

use cairn_model::{ApiResult, CustomerId, HOUR, Prefix, TrustedTime};
use std::collections::{BTreeMap, BTreeSet};

use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::{
    allow_lists::{self, AllowList, Answer},
    connection::Connection,
    countries::Countries,
    domain::{RuleDomain, overlap},
    placement::Placement,
};
use crate::platform::Hub;

pub const KEY: &str = Prefix::Geo.as_str();
/// Longer than a pass can take between two writes.
const LEASE_SECONDS: i64 = 60;
/// The most customers whose guests one sweep reads for the hourly check. The rest wait for the next sweep.
const MAX_ASKED: usize = 50;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GeoState {
    pub connection: Option<Connection>,
    /// A "remove all" that applies to every customer.
    pub hold: Option<Hold>,
    /// Holds on single customers. They are kept apart from `sites`, so turning a rule off and on does not lift one.
    pub holds: BTreeMap<CustomerId, Hold>,
    pub sites: BTreeMap<CustomerId, Site>,
    /// Each site's domain, and each former one until its rule is gone.
    pub placements: BTreeMap<RuleDomain, Placement>,
    /// The end of a pause that Cloudflare asked for.
    pub paused_until: Option<Timestamp>,
    /// Only the lease's holder adds or edits rules, since Cloudflare has no conditional write.
    lease: Option<Lease>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    pub by: String,
    pub at: Timestamp,
}

/// A customer whose geo rule is turned on.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Site {
    pub domain: RuleDomain,
    #[serde(rename = "wishes")]
    pub allow_lists: Vec<AllowList>,
    /// The hour in which the guests' records were last read.
    pub asked_in: Option<Timestamp>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Lease {
    holder: String,
    until: Timestamp,
}

pub fn key() -> ObjectKey<GeoState> {
    ObjectKey::new(KEY)
}

pub async fn read(hub: &Hub) -> StoreResult<GeoState> {
    Ok(hub.records.read(&key()).await?.unwrap_or_default())
}

impl GeoState {
    pub fn hold_on(&self, customer: &CustomerId) -> Option<&Hold> {
        self.holds.get(customer).or(self.hold.as_ref())
    }

    /// The site that has this domain, or `None` for a former domain.
    pub fn site_at(&self, domain: &RuleDomain) -> Option<&Site> {
        self.sites.get(&self.placements.get(domain)?.customer).filter(|site| site.domain == *domain)
    }

    pub fn is_held(&self, domain: &RuleDomain) -> bool {
        self.placements.get(domain).is_some_and(|placement| self.hold_on(&placement.customer).is_some())
    }

    /// The countries that the domain's rule should allow. Empty if there should be no rule.
    pub fn wanted(&self, domain: &RuleDomain) -> Countries {
        let site = self.site_at(domain).filter(|_| !self.is_held(domain));
        site.map(|site| allow_lists::allowed(&site.allow_lists)).unwrap_or_default()
    }

    pub fn turn_on(&mut self, customer: &CustomerId, domain: &RuleDomain) -> ApiResult<()> {
        for (other, site) in self.sites.iter().filter(|(other, _)| *other != customer) {
            for (outer, inner) in [(domain, &site.domain), (&site.domain, domain)] {
                if outer.covers(inner.as_str()) {
                    return Err(overlap(outer, inner, other));
                }
            }
        }
        let allow_lists = self.turn_off(customer).map(|site| site.allow_lists).unwrap_or_default();
        self.sites.insert(customer.clone(), Site { domain: domain.clone(), allow_lists, asked_in: None });
        let placement = self.placements.entry(domain.clone()).or_default();
        placement.customer = customer.clone();
        placement.recheck();
        Ok(())
    }

    pub fn turn_off(&mut self, customer: &CustomerId) -> Option<Site> {
        let site = self.sites.remove(customer)?;
        self.placements.entry(site.domain.clone()).and_modify(Placement::retire);
        Some(site)
    }

    /// A customer's current and former domains, or every customer's for `None`.
    pub fn domains_of(&self, customer: Option<&CustomerId>) -> Vec<RuleDomain> {
        let theirs = self.placements.iter().filter(|(_, it)| customer.is_none_or(|id| it.customer == *id));
        theirs.map(|(domain, _)| domain.clone()).collect()
    }

    pub fn recheck(&mut self, customer: Option<&CustomerId>) {
        for domain in self.domains_of(customer) {
            self.placements.entry(domain).and_modify(Placement::recheck);
        }
    }

    pub fn knows(&self, customer: &CustomerId) -> bool {
        self.sites.contains_key(customer) || self.holds.contains_key(customer)
    }

    /// The customers whose guests to read: those with a change, and every site once an hour in case one was missed.
    pub fn to_ask(&self, with_news: &BTreeSet<CustomerId>, now: Timestamp) -> BTreeSet<CustomerId> {
        let stale = self.sites.iter().filter(|(_, site)| site.asked_in != Some(now.floor(HOUR)));
        let stale = stale.map(|(id, _)| id).take(MAX_ASKED);
        with_news.iter().filter(|id| self.knows(id)).chain(stale).cloned().collect()
    }

    pub fn take_in(&mut self, customer: &CustomerId, answer: &Answer, now: Timestamp) {
        if matches!(answer, Answer::Deleted) {
            self.turn_off(customer);
            self.holds.remove(customer);
        }
        let Some(site) = self.sites.get_mut(customer) else { return };
        site.asked_in = Some(now.floor(HOUR));
        if let Answer::Guests(said) = answer {
            site.allow_lists = allow_lists::following(&site.allow_lists, said);
        }
    }

    pub fn has_fault(&self) -> bool {
        self.placements.values().any(|placement| placement.fault.is_some())
    }

    pub fn forget_former_domains(&mut self, time: &TrustedTime) {
        let sites = &self.sites;
        self.placements.retain(|domain, placement| {
            sites.get(&placement.customer).is_some_and(|site| site.domain == *domain)
                || !placement.can_be_forgotten(time)
        });
    }

    /// Takes the lease, and answers with the domains that are due: removals first, and mere checks last.
    pub fn claim(&mut self, holder: &str, now: Timestamp) -> Vec<RuleDomain> {
        let mut due: Vec<RuleDomain> = self.schedule(now).filter(|(_, at)| *at <= now).map(|it| it.0.clone()).collect();
        due.sort_by_cached_key(|domain| {
            let wanted = self.wanted(domain);
            let placement = self.placements.get(domain);
            (placement.is_some_and(|it| it.is_at(&wanted)), !wanted.is_empty())
        });
        if !due.is_empty() {
            let until = now.plus_seconds(LEASE_SECONDS);
            self.lease = Some(Lease { holder: holder.into(), until });
        }
        due
    }

    /// Extends the lease. False if another pass has taken it over.
    pub fn renew(&mut self, holder: &str, now: Timestamp) -> bool {
        let own = self.lease.as_mut().filter(|lease| lease.holder == holder);
        own.map(|lease| lease.until = now.plus_seconds(LEASE_SECONDS)).is_some()
    }

    pub fn release(&mut self, holder: &str) {
        self.lease.take_if(|lease| lease.holder == holder);
    }

    /// When a sweep next has work, not counting the next hour's checks.
    pub fn next_due(&self, now: Timestamp) -> Option<Timestamp> {
        let is_unasked = self.sites.values().any(|site| site.asked_in != Some(now.floor(HOUR)));
        self.schedule(now).map(|(_, at)| at).chain(is_unasked.then_some(now)).min()
    }

    fn schedule(&self, now: Timestamp) -> impl Iterator<Item = (&RuleDomain, Timestamp)> {
        // Ignore a time further ahead than the lease or a pause is ever set: the clock was wrong, and has been
        // corrected.
        let waits = [(self.lease.as_ref().map(|lease| lease.until), 5 * LEASE_SECONDS), (self.paused_until, 2 * HOUR)];
        let free_at = waits.into_iter().filter_map(|(at, most)| at.filter(|at| at.seconds_since(now) <= most)).max();
        self.placements.iter().filter(|_| self.connection.is_some()).filter_map(move |(domain, placement)| {
            let at = placement.due_at(&self.wanted(domain), now)?;
            Some((domain, free_at.map_or(at, |free_at| at.max(free_at))))
        })
    }
}
