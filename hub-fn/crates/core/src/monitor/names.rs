//! Checks the hosts, tags and customers that a request names, so that a misspelt one does not silently match nothing.
//!
//! A hint comes only from hosts that the caller may see.

use std::collections::BTreeSet;

use cairn_model::{ApiError, ApiResult, CustomerId, Host, HostId, Reach, Tag, spelling};

use super::fleet::{Fleet, Row};
use crate::platform::{Call, customers, hosts};

/// The live host that a request names, if the caller may know of it.
pub async fn host(call: &Call, id: &HostId) -> ApiResult<Host> {
    if call.caller.reach.covers(id.customer())
        && let Some(host) = hosts::find(&call.hub, id).await?
    {
        return Ok(host);
    }
    let known = Known::read(call).await;
    let hint = known.nearest_host(&id.to_string()).map(|id| format!(" (did you mean `{id}`?)"));
    Err(ApiError::not_found("host").hinting(&hint.unwrap_or_default()))
}

/// Checks that the customer that a request names is live, and that the caller may know of it.
pub async fn customer(call: &Call, id: &CustomerId) -> ApiResult<()> {
    if call.caller.reach.covers(id) && customers::find(&call.hub, id).await?.is_some() {
        return Ok(());
    }
    let known = Known::read(call).await;
    Err(ApiError::not_found("customer").hinting(&spelling::hint(id.as_str(), known.customers())))
}

/// The customer that a rule or a silence belongs to, or `None` for the whole fleet. Someone who is limited to some
/// customers always acts for one of those.
pub async fn owner(call: &Call, of: Option<&HostId>, said: Option<&CustomerId>) -> ApiResult<Option<CustomerId>> {
    let id = match (of, said) {
        (Some(id), Some(said)) if id.customer() != said => {
            return Err(ApiError::not_found("host").hinting(&format!(" at {said}, whose ids begin with `{said}~`")));
        }
        (Some(id), _) => host(call, id).await?.id.customer().clone(),
        (None, Some(said)) => said.clone(),
        (None, None) if call.caller.reach.only().is_none() => return Ok(None),
        (None, None) => customers::chosen(call, None)?,
    };
    customer(call, &id).await.map(|()| Some(id))
}

/// Checks a request's tag, if it has one. See [`Known::check_tag`].
pub async fn tag(
    call: &Call,
    tag: Option<&Tag>,
    owner: Option<&CustomerId>,
    allow_unmatched: Option<bool>,
) -> ApiResult<Option<String>> {
    let Some(tag) = tag else { return Ok(None) };
    Known::read(call).await.check_tag(tag, &owner.cloned().map_or(Reach::FLEET, Reach::one), allow_unmatched)
}

/// The hosts that a caller may see. `None` if they cannot be listed: every name then passes, since a damaged shard must
/// not stop someone from setting a silence.
#[derive(Default)]
pub struct Known(Option<Vec<(HostId, Vec<Tag>)>>);

impl Known {
    pub async fn read(call: &Call) -> Self {
        let entry = |row: Row| (row.id, row.tags.to_vec());
        Self(Fleet::read(call, None).await.ok().map(|fleet| fleet.rows.into_iter().map(entry).collect()))
    }

    /// Refuses a tag that looks misspelt, and remarks on any other that no host of `among` has.
    pub fn check_tag(&self, tag: &Tag, among: &Reach, allow_unmatched: Option<bool>) -> ApiResult<Option<String>> {
        if self.0.is_none() || self.customers_with(Some(tag)).iter().any(|customer| among.covers(customer)) {
            return Ok(None);
        }
        let all = BTreeSet::from_iter(self.hosts().flat_map(|(_, tags)| tags).map(Tag::as_str));
        let nearest = spelling::nearest(tag.as_str(), all.iter().copied()).filter(|_| !all.contains(tag.as_str()));
        let whose = among.only().map(|ids| format!(" of {}", listed(ids))).unwrap_or_default();
        unmatched(&format!("no host{whose} has the tag `{tag}`"), nearest, allow_unmatched)
    }

    /// Like [`Self::check_tag`], for a text that is compared with a host's id exactly.
    pub fn check_host(&self, id: &str, allow_unmatched: Option<bool>) -> ApiResult<Option<String>> {
        if self.0.is_none() || self.hosts().any(|(host, _)| host.to_string() == id) {
            return Ok(None);
        }
        unmatched(&format!("no host has the id `{id}`"), self.nearest_host(id).as_deref(), allow_unmatched)
    }

    /// Like [`Self::check_tag`], for a text that is compared with a customer's id exactly.
    pub fn check_customer(&self, id: &str, allow_unmatched: Option<bool>) -> ApiResult<Option<String>> {
        if self.0.is_none() || self.customers().contains(id) {
            return Ok(None);
        }
        let nearest = spelling::nearest(id, self.customers());
        unmatched(&format!("no host belongs to the customer `{id}`"), nearest, allow_unmatched)
    }

    /// The customers who have a host with this tag, or with `None` any host.
    pub fn customers_with(&self, tag: Option<&Tag>) -> BTreeSet<&CustomerId> {
        let tagged = self.hosts().filter(|(_, tags)| tag.is_none_or(|tag| tags.contains(tag)));
        tagged.map(|(id, _)| id.customer()).collect()
    }

    fn customers(&self) -> BTreeSet<&str> {
        self.hosts().map(|(id, _)| id.customer().as_str()).collect()
    }

    /// Leaving out the customer, as in `web` for `acme~web`, counts as a slip too.
    fn nearest_host(&self, given: &str) -> Option<String> {
        let ids = Vec::from_iter(self.hosts().map(|(id, _)| id.to_string()));
        let has_name = |id: &&str| id.split_once('~').is_some_and(|(_, name)| name.eq_ignore_ascii_case(given));
        let ids = || ids.iter().map(String::as_str);
        ids().find(has_name).or_else(|| spelling::nearest(given, ids())).map(Into::into)
    }

    fn hosts(&self) -> impl Iterator<Item = &(HostId, Vec<Tag>)> {
        self.0.iter().flatten()
    }
}

/// Decides on a name that matches nothing. It may be meant for a host that is yet to come, so unless the request says
/// `allow_unmatched` either way, it is refused only if it is close to a name in use.
pub fn unmatched(fault: &str, nearest: Option<&str>, allow_unmatched: Option<bool>) -> ApiResult<Option<String>> {
    if allow_unmatched.unwrap_or(nearest.is_none()) {
        return Ok(Some(format!("{fault}, so this matches nothing yet")));
    }
    let hint = nearest.map(|name| format!(" (did you mean `{name}`?)")).unwrap_or_default();
    let mut refusal = ApiError::not_found("name");
    refusal.message = format!("{fault}{hint}; to save it all the same, give allow_unmatched");
    Err(refusal)
}

/// The first few customers, for a message.
pub fn listed<'a>(ids: impl IntoIterator<Item = &'a CustomerId>) -> String {
    const SHOWN: usize = 5;
    let ids = Vec::from_iter(ids.into_iter().map(CustomerId::as_str));
    match ids.split_at_checked(SHOWN).filter(|(_, rest)| !rest.is_empty()) {
        Some((first, rest)) => format!("{} and {} more", first.join(", "), rest.len()),
        None => ids.join(", "),
    }
}

#[cfg(test)]
impl Known {
    /// Hosts by their ids, each with one tag.
    pub fn of(hosts: &[(&str, &str)]) -> Self {
        Self(Some(hosts.iter().map(|(id, tag)| (id.parse().unwrap(), vec![tag.parse().unwrap()])).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(result: ApiResult<Option<String>>) -> String {
        result.map_or_else(|error| format!("refused: {error}"), Option::unwrap_or_default)
    }

    #[test]
    fn a_tag_that_looks_misspelt_is_refused_and_a_new_one_is_remarked_on() {
        let (known, acme) =
            (Known::of(&[("web", "canary"), ("acme~db", "rack1")]), Reach::one("acme".parse().unwrap()));
        for (tag, among, allow, expected) in [
            ("canary", &Reach::FLEET, Some(false), ""),
            ("canray", &Reach::FLEET, None, "refused: no host has the tag `canray` (did you mean `canary`?)"),
            ("canray", &Reach::FLEET, Some(true), "no host has the tag `canray`, so this matches nothing yet"),
            ("rack2", &Reach::FLEET, None, "no host has the tag `rack2`, so this matches nothing yet"),
            ("rack2", &Reach::FLEET, Some(false), "refused: no host has the tag `rack2`"),
            ("canary", &acme, None, "no host of acme has the tag `canary`, so this matches nothing yet"),
        ] {
            let outcome = outcome(known.check_tag(&tag.parse().unwrap(), among, allow));
            assert_eq!(outcome.split(';').next(), Some(expected));
        }
        assert_eq!(outcome(Known(None).check_tag(&"any".parse().unwrap(), &acme, Some(false))), "");
    }

    #[test]
    fn a_host_without_its_customer_or_in_another_case_is_a_slip() {
        let known = Known::of(&[("web", "a"), ("acme~db", "a")]);
        for (given, meant) in [("db", "`acme~db`?"), ("WEB", "`web`?"), ("amce~db", "`acme~db`?")] {
            assert!(outcome(known.check_host(given, None)).contains(meant), "{given}");
        }
        assert_eq!(outcome(known.check_host("acme~db", None)), "");
    }
}
