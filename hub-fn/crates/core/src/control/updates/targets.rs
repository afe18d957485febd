//! `/version-targets`: which version a host should run. They are stored with the settings, so they cost a report no
//! read.

use cairn_model::{ApiError, ApiResult, CustomerId, Host, HostId, RecordId, Tag, settings::version_target::Target};
use cairn_protocol::{orders::Update, release::Version};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Catalog;
use crate::{
    monitor::names,
    platform::{Call, Created, Json, List, NoContent, Saved, audit, quota, settings},
};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewVersionTarget {
    /// Of a signed release that the hub has.
    pub version: Version,
    /// Give just one of these three.
    pub host: Option<HostId>,
    pub tag: Option<Tag>,
    pub customer: Option<CustomerId>,
    /// For a tag that no host has: true accepts it, and false refuses it. By default it is refused if it looks misspelt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allow_unmatched: Option<bool>,
}

/// The facts about a host that decide its version.
pub struct Member<'a> {
    pub id: &'a HostId,
    pub incarnation: &'a str,
    pub tags: &'a [Tag],
    /// `versions.agent`, of its desired state.
    pub desired: Option<&'a str>,
}

impl Member<'_> {
    /// The wanted version, and what set it. In order of precedence: desired state, the host's own target, the newest
    /// target for one of its tags, its customer's target.
    pub fn wanted(&self, targets: &[Target]) -> Option<(Update, String)> {
        if let Some(version) = self.desired {
            return Some((Update { version: version.into(), trigger: "desired".into() }, "desired state".into()));
        }
        let concerns = |target: &&Target| {
            (target.host.as_ref() == Some(self.id) && target.incarnation.as_deref() == Some(self.incarnation))
                || target.tag.as_ref().is_some_and(|tag| self.tags.contains(tag))
                || target.customer.as_ref() == Some(self.id.customer())
        };
        let target =
            targets.iter().filter(concerns).max_by_key(|target| (target.host.is_some(), target.tag.is_some()))?;
        Some((Update { version: target.version.to_string(), trigger: target.id.to_string() }, target.whom()))
    }
}

pub fn order_for(host: &Host, targets: &[Target]) -> Option<Update> {
    let (id, desired) = (&host.id, host.desired_agent_version());
    Member { id, incarnation: &host.incarnation, tags: &host.tags, desired }.wanted(targets).map(|(order, _)| order)
}

/// Lists the targets, oldest first.
pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<Target>>> {
    let mut items = settings::fresh(&call.hub).await?.version_targets.clone();
    items.retain(|target| target.is_within(&call.caller.reach));
    Ok(Json(List::whole(items)))
}

pub async fn set(call: Call, Json(new): Json<NewVersionTarget>) -> ApiResult<Created<Saved<Target>>> {
    let allow_unmatched = new.allow_unmatched;
    let target = complete(&call, new).await?;
    let remark = names::tag(&call, target.tag.as_ref(), None, allow_unmatched).await?;
    let edit = |targets: &mut Vec<Target>| {
        targets.retain(|old| (&old.host, &old.tag, &old.customer) != (&target.host, &target.tag, &target.customer));
        let taken = targets.iter().filter(|old| old.owner() == target.owner()).count();
        quota::check_count("targets", taken, target.owner(), &call.caller.reach)?;
        targets.push(target.clone());
        Ok(event(&target, &call, "version_target.set"))
    };
    settings::edit_version_targets(&call, edit).await?;
    Ok(Created(Saved { item: target, remark }))
}

async fn complete(call: &Call, new: NewVersionTarget) -> ApiResult<Target> {
    let NewVersionTarget { version, host, tag, customer, .. } = new;
    let (id, reach) = (RecordId::random(&*call.hub.entropy), &call.caller.reach);
    let mut target = Target { id, version, host, tag, customer, incarnation: None, created_at: call.now };
    match (&target.host, &target.tag, &target.customer) {
        (Some(id), None, None) => {
            let host = names::host(call, id).await?;
            if let Some(version) = host.desired_agent_version() {
                let message = format!("its desired state sets versions.agent to {version}, which would win: edit that");
                return Err(ApiError::conflict("version_in_desired_state", message));
            }
            (target.host, target.incarnation) = (Some(host.id), Some(host.incarnation));
        }
        (None, None, Some(id)) => names::customer(call, id).await?,
        (None, Some(_), None) if reach.only().is_none() => {}
        (None, Some(_), None) => {
            return Err(ApiError::insufficient("a tag spans customers, and the caller is limited to some"));
        }
        _ => return Err(ApiError::invalid("give just one of host, tag and customer")),
    }
    if Catalog::read(&call.hub).await?.release(&target.version.to_string())?.release.signatures.is_empty() {
        return Err(ApiError::conflict(
            "release_unsigned",
            "nobody has signed that release, so no agent would take it",
        ));
    }
    Ok(target)
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let edit = |targets: &mut Vec<Target>| {
        let index = targets.iter().position(|it| it.id.as_str() == call.id && it.is_within(&call.caller.reach));
        let target = targets.remove(index.ok_or_else(|| ApiError::not_found("version target"))?);
        Ok(event(&target, &call, "version_target.delete"))
    };
    settings::edit_version_targets(&call, edit).await.map(|()| NoContent)
}

fn event(target: &Target, call: &Call, action: &str) -> audit::Event {
    call.event(action, &target.id).under(target.owner()).with(json!({"version": target.version, "for": target.whom()}))
}
