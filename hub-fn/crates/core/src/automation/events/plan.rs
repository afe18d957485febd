//! Which automations an event matches, and on which hosts they act.

use std::collections::BTreeMap;

use cairn_model::{CustomerId, Host, HostId, Tags, host};
use cairn_protocol::Timestamp;
use cairn_store::StoreResult;

use super::{Event, Facts, Match, Outcome, Target};
use crate::{
    automation::automations::{Action, Automation, registry::Registry},
    monitor::{fleet, names},
    platform::Hub,
};

/// The limit is for each customer, since a customer's own operators can tag any number of hosts.
const MAX_EXECUTIONS: usize = 1000;

/// Reads what [`plan`] needs. It reads the fleet at most once, and only if an automation names a tag.
pub(super) struct Planner<'a> {
    hub: &'a Hub,
    registry: &'a Registry,
    fleet: Option<Vec<(Target, Tags)>>,
}

impl<'a> Planner<'a> {
    pub fn new(hub: &'a Hub, registry: &'a Registry) -> Self {
        Self { hub, registry, fleet: None }
    }

    /// `happened_at` is when an alert's notice was made. A host that was created later is not the alert's host.
    pub async fn plan(&mut self, facts: Facts, happened_at: Timestamp) -> StoreResult<Event> {
        let matched = matching(&self.registry.automations, &facts);
        let needs_fleet = matched.iter().any(|it| it.action.as_ref().is_some_and(|action| action.tag.is_some()));
        let needs_host = matched.iter().any(|it| it.action.as_ref().is_some_and(|action| action.alert_host));
        if needs_fleet && self.fleet.is_none() {
            self.fleet = Some(read_fleet(self.hub).await?);
        }
        let mut alert_host = None;
        if let Some(id) = facts.host.as_ref().filter(|_| needs_host) {
            alert_host = self.hub.records.read(&host::key(id)).await?;
        }
        let fleet = self.fleet.as_deref().unwrap_or_default();
        Ok(plan(facts, &matched, &Hosts { fleet, alert_host, happened_at }))
    }
}

/// The hosts among which an event's actions choose.
pub(super) struct Hosts<'a> {
    pub fleet: &'a [(Target, Tags)],
    pub alert_host: Option<Host>,
    pub happened_at: Timestamp,
}

impl Hosts<'_> {
    fn targets(&self, action: &Action) -> Vec<Target> {
        if let Some(tag) = &action.tag {
            let tagged = self.fleet.iter().filter(|(_, tags)| tags.contains(tag)).map(|(target, _)| target);
            tagged.filter(|target| action.customers.covers(target.host.customer())).cloned().collect()
        } else if action.alert_host {
            let host = self.alert_host.iter().filter(|host| host.is_live() && host.created_at <= self.happened_at);
            let host = host.filter(|host| action.customers.covers(host.id.customer()));
            host.map(|host| target(host.id.clone(), host.incarnation.clone())).collect()
        } else {
            let named = action.host.clone().zip(action.incarnation.clone());
            named.map(|(id, incarnation)| target(id, incarnation)).into_iter().collect()
        }
    }
}

pub(super) fn matching<'a>(automations: &'a [Automation], facts: &Facts) -> Vec<&'a Automation> {
    let matches = |automation: &&Automation| {
        facts.rule_id.as_ref().is_none_or(|only| *only == automation.id)
            && automation.matches(&facts.trigger_type, &facts.payload)
    };
    automations.iter().filter(matches).collect()
}

pub(super) fn plan(facts: Facts, matched: &[&Automation], hosts: &Hosts) -> Event {
    let (mut matches, mut taken) = (Vec::new(), BTreeMap::new());
    for automation in matched {
        let mut found = pending(automation);
        if let Some(action) = &automation.action {
            found.targets = hosts.targets(action);
            if let Some(reason) = obstacle(action, &facts, found.targets.len()) {
                found.stop(Outcome::Skipped, reason);
            }
            keep_within_limit(&mut found, &mut taken);
        }
        matches.push(found);
    }
    Event { facts, matches }
}

fn obstacle(action: &Action, facts: &Facts, hosts: usize) -> Option<String> {
    if let Some(customer) = facts.customer().filter(|customer| action.alert_host && !action.customers.covers(customer))
    {
        let covered = names::listed(action.customers.only().unwrap_or_default());
        return Some(format!("the host belongs to {customer}, and the rule's customers are only {covered}"));
    }
    if let Err(path) = action.parameters_for(&facts.payload) {
        return Some(format!("the payload has no {path}"));
    }
    match (hosts, &action.tag) {
        (0, Some(tag)) => Some(format!("no host of the rule's customers has the tag {tag}")),
        (0, None) => Some("the alert has no host, or its host has been deleted".into()),
        _ => None,
    }
}

/// Drops all the hosts of each customer who is over the limit. `taken` counts the hosts of the event's earlier matches.
fn keep_within_limit(found: &mut Match, taken: &mut BTreeMap<CustomerId, usize>) {
    let mut wanted = BTreeMap::<CustomerId, usize>::new();
    found.targets.iter().for_each(|target| *wanted.entry(target.host.customer().clone()).or_default() += 1);
    let mut left_out = Vec::new();
    for (customer, hosts) in wanted {
        let total = taken.entry(customer.clone()).or_default();
        if *total + hosts <= MAX_EXECUTIONS {
            *total += hosts;
        } else {
            found.targets.retain(|target| *target.host.customer() != customer);
            left_out.push(format!("{hosts} hosts of {customer}"));
        }
    }
    if !left_out.is_empty() {
        let reason = format!("{} would pass the limit of {MAX_EXECUTIONS} for an event", left_out.join(" and "));
        if found.targets.is_empty() { found.stop(Outcome::Skipped, reason) } else { found.reason = Some(reason) }
    }
}

fn pending(automation: &Automation) -> Match {
    let Automation { id: automation_id, name: automation_name, max_per_minute, notify, action, .. } =
        automation.clone();
    let (targets, outcome) = (Vec::new(), Outcome::Pending);
    Match { automation_id, automation_name, max_per_minute, notify, action, targets, outcome, reason: None }
}

fn target(host: HostId, incarnation: String) -> Target {
    Target { host, incarnation, execution: None }
}

async fn read_fleet(hub: &Hub) -> StoreResult<Vec<(Target, Tags)>> {
    let mut hosts = Vec::new();
    for span in fleet::spans(hub).await? {
        let rows = span.read(hub).await?.into_iter().flat_map(|shard| shard.rows.into_values());
        hosts.extend(rows.filter(|row| !row.deleted).map(|row| (target(row.id, row.incarnation), row.tags)));
    }
    Ok(hosts)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn on(hosts: &[(&str, usize)]) -> Match {
        let of = |&(customer, count): &(&str, usize)| {
            Vec::from_iter((0..count).map(|n| json!({"host": format!("{customer}~h{n}"), "incarnation": ""})))
        };
        let targets: Vec<_> = hosts.iter().flat_map(of).collect();
        let found =
            json!({"rule_id": "r", "rule_name": "r", "max_per_minute": 1, "targets": targets, "outcome": "pending"});
        serde_json::from_value(found).unwrap()
    }

    #[test]
    fn a_customer_with_too_many_hosts_costs_no_other_its_executions() {
        let mut taken = BTreeMap::new();
        let mut plan = |hosts| {
            let mut found = on(hosts);
            keep_within_limit(&mut found, &mut taken);
            (found.outcome, found.targets.len(), found.reason.unwrap_or_default())
        };
        let over = |hosts: &str| format!("{hosts} would pass the limit of 1000 for an event");
        assert_eq!(plan(&[("acme", 1001), ("zenith", 2)]), (Outcome::Pending, 2, over("1001 hosts of acme")));
        assert_eq!(plan(&[("acme", 1000), ("zenith", 998)]), (Outcome::Pending, 1998, String::new()));
        assert_eq!(plan(&[("zenith", 1)]), (Outcome::Skipped, 0, over("1 hosts of zenith")));
    }
}
