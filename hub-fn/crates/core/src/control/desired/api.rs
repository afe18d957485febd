//! `/hosts/{id}/desired`, and the agent's `GET /desired`.

use axum::{
    http::{HeaderValue, header},
    response::Response,
};
use cairn_model::{Actor, ApiError, ApiResult, Scope, hidden};
use cairn_protocol::{
    Timestamp,
    desired::{Desired, FORMAT_HEADER, Published},
    diff::Difference,
};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use super::{
    Document,
    publish::{self, Proposal},
    revision::{self, Revision, Unsealed},
    served,
};
use crate::platform::{
    Call, Json, List, Query,
    api::{Output, OutputShape},
    hosts,
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "HostDesiredState")]
pub struct DesiredView {
    /// Each secret reads as `(unchanged)`.
    #[serde(flatten)]
    pub state: Desired,
    /// 0 for a host that was never given desired state.
    pub desired_generation: u64,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AppliedDesiredState")]
pub struct Applied {
    #[serde(flatten)]
    pub view: DesiredView,
    pub changes: Vec<Difference>,
    pub warnings: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "DesiredPreview")]
pub struct Preview {
    pub changes: Vec<Difference>,
    pub warnings: Vec<String>,
    /// The generation that it was compared with.
    pub desired_generation: u64,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "DesiredRevision")]
pub struct RevisionView {
    pub generation: u64,
    pub published_at: Timestamp,
    pub actor: Actor,
    /// From the generation before it.
    pub changes: Vec<Difference>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Which {
    /// An earlier generation, in place of the current one.
    pub generation: Option<u64>,
}

/// A JSON answer, and the generation that is its `ETag`.
pub struct Tagged<T>(pub T, pub u64);

impl<T: Serialize + JsonSchema + Send + 'static> Output for Tagged<T> {
    fn respond(self) -> Response {
        let mut response = Json(self.0).respond();
        let tag = HeaderValue::try_from(format!("\"{}\"", self.1)).ok();
        response.headers_mut().extend(tag.map(|tag| (header::ETAG, tag)));
        response
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        <Json<T> as Output>::shape(schemas)
    }
}

pub async fn show(call: Call, Query(which): Query<Which>) -> ApiResult<Tagged<DesiredView>> {
    let host = hosts::read_named(&call).await?;
    let desired_generation = which.generation.unwrap_or(host.desired_generation());
    let mut state = match host.managed.desired.as_ref().and_then(|current| current.revision_of(desired_generation)) {
        Some(id) => revision::read(&call.hub, &host, id).await?.state,
        None if desired_generation == 0 => Desired::default(),
        None => return Err(ApiError::not_found("generation among those that are kept")),
    };
    if !call.caller.holds(Scope::DesiredWrite) {
        hide_stray_secrets(&mut state);
    }
    Ok(Tagged(DesiredView { state, desired_generation }, desired_generation))
}

/// Hides what looks like a secret in guests' `env`, where people also put passwords.
fn hide_stray_secrets(state: &mut Desired) {
    for (name, value) in state.guests.iter_mut().flat_map(|guest| &mut guest.env) {
        if hidden::is_secret_name(name) { *value = hidden::HIDDEN.into() } else { hidden::hide_in_text(value) }
    }
}

pub async fn put(call: Call, document: Document) -> ApiResult<Tagged<Applied>> {
    let Proposal { host, new: Unsealed { mut state, .. }, changes, warnings, .. } =
        publish::publish(&call, &document).await?;
    revision::take_secrets(&mut state);
    let desired_generation = host.desired_generation();
    Ok(Tagged(Applied { view: DesiredView { state, desired_generation }, changes, warnings }, desired_generation))
}

pub async fn diff(call: Call, document: Document) -> ApiResult<Json<Preview>> {
    let Proposal { host, changes, warnings, .. } = publish::propose(&call, &document).await?;
    Ok(Json(Preview { changes, warnings, desired_generation: host.desired_generation() }))
}

/// Newest first, on one page.
pub async fn revisions(call: Call, (): ()) -> ApiResult<Json<List<RevisionView>>> {
    let host = hosts::read_named(&call).await?;
    let ids = host.managed.desired.iter().flat_map(|current| &current.revisions);
    let keys = ids.map(|id| revision::key(&host.id, id)).collect();
    let view = |Revision { generation, published_at, actor, changes, .. }| RevisionView {
        generation,
        published_at,
        actor,
        changes,
    };
    Ok(Json(List::whole(call.hub.records.read_all(keys).await?.into_iter().flatten().map(view))))
}

pub async fn own(call: Call, (): ()) -> ApiResult<Json<Published>> {
    let host = call.caller.host()?;
    let stamp = host.managed.desired.as_ref().ok_or_else(|| ApiError::not_found("desired state"))?.stamp.clone();
    let Unsealed { state, salt } = revision::read(&call.hub, host, &stamp.revision).await?.unseal(&call.hub, host)?;
    let mut state = served::as_served(state, host.config_sha256());
    if call.headers.get(FORMAT_HEADER).and_then(|format| format.to_str().ok()?.parse().ok()).unwrap_or(1_u32) < 2 {
        served::in_first_format(&mut state);
    }
    Ok(Json(Published { stamp, salt, state }))
}
