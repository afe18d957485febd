//! `/ops/{id}`.

use cairn_model::{ApiError, ApiResult};
use cairn_protocol::signed::{Op, canonical};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Author, OpView, objects, recipient, reconcile, revise, signing, transitions, view};
use crate::platform::{Call, Created, Json};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSignature {
    /// Armored, as `ssh-keygen -Y sign -n cairn-op-v1` writes it.
    pub signature: String,
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<OpView>> {
    let host = objects::host_of_named(&call).await?;
    view::one(&call, &host, &call.id).await.map(Json)
}

pub async fn sign(call: Call, Json(new): Json<NewSignature>) -> ApiResult<Json<OpView>> {
    let host = objects::host_of_named(&call).await?;
    let blob = objects::blob(&call.hub, &host, &call.id).await?;
    let key = signing::signer(&new.signature, &blob)?;
    let pinned = view::pinned_keys(&call.hub, &host).await?;
    let signed = revise(Author::of(&call), host, |draft| {
        signing::add(draft, &call.id, &blob, (&key, &new.signature), pinned.as_ref())
    });
    let (host, ()) = signed.await?;
    view::one(&call, &host, &call.id).await.map(Json)
}

pub async fn withdraw(call: Call, (): ()) -> ApiResult<Json<OpView>> {
    let host = objects::host_of_named(&call).await?;
    let name = call.caller.actor().name;
    let withdrawn = revise(Author::of(&call), host, |draft| transitions::withdraw_by(draft, &call.id, &name));
    let (host, ()) = withdrawn.await?;
    view::one(&call, &host, &call.id).await.map(Json)
}

pub async fn reissue(call: Call, (): ()) -> ApiResult<Created<OpView>> {
    let host = objects::host_of_named(&call).await?;
    let blob = objects::blob(&call.hub, &host, &call.id).await?;
    let intent = canonical::read::<Op>(&blob).map_err(ApiError::internal)?.intent();
    let to = recipient(&call, &host).await?;
    let (host, id) = revise(Author::of(&call), host, |draft| reconcile::reissue(draft, &to, &call.id, &intent)).await?;
    view::one(&call, &host, &id).await.map(Created)
}
