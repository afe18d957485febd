//! Creates a host's record, whoever asks: an operator, an enrolment or a shared token.

use cairn_model::{
    Actor, ApiError, ApiResult, Host, HostId, RecordId, Tags,
    access::secrets::{Digest, Rotation},
    host::key,
};
use cairn_store::Edit;
use serde_json::json;

use crate::{
    monitor::fleet,
    platform::{
        Call,
        access::tokens::registered,
        audit::{self, Audited},
        customers,
    },
    workflows::leftovers::{self, Owner},
};

pub enum Origin {
    Operator { token: Digest },
    Enrolment { token: Digest, attempt: Option<Digest>, by: Actor },
    SharedToken(RecordId),
}

/// Creates a host. It never replaces a live one.
pub async fn create(call: &Call, id: HostId, tags: Tags, origin: Origin) -> ApiResult<Host> {
    let block_state = customers::live(&call.hub, id.customer()).await?.block_state;
    if !matches!(origin, Origin::Operator { .. }) {
        block_state.check_not_blocked()?;
    }
    if let Some(earlier) = call.hub.records.read(&key(&id)).await? {
        // Check the name first, so that a refused one does not count against a shared token's limit.
        check_successor(&earlier, &origin)?;
        // The deletion may have been cut short, and the sweep cannot finish it once the name is live again.
        leftovers::end(&call.hub, &Owner::Host(id.clone())).await?;
    }
    if let Origin::SharedToken(token) = &origin {
        registered::claim(&call.hub, token, &id).await?;
    }
    let mut host = audit::commit(&call.hub, &key(&id), |earlier| {
        if let Some(earlier) = &earlier {
            check_successor(earlier, &origin)?;
        }
        let mut host = Host::new(id.clone(), call.hub.entropy.id(), earlier, call.now);
        (host.tags, host.block_state) = (tags.clone(), block_state);
        let mut event = call.event("host.create", &id).under(id.customer()).with(json!({"tags": tags}));
        match &origin {
            Origin::Operator { token } => host.secrets.rotate(*token, Rotation::Immediate, call.now),
            Origin::Enrolment { token, attempt, by } => {
                host.secrets.rotate(*token, Rotation::Immediate, call.now);
                host.enrolment_attempt = *attempt;
                event = event.by(by.clone());
            }
            Origin::SharedToken(token) => host.registered_by = Some(token.clone()),
        }
        Ok(Edit::write(host.clone(), host).audited(event))
    })
    .await?;

    // A block that listed the customer's hosts just before this one was written would have missed it.
    let latest = customers::block_state_of(&call.hub, id.customer()).await?;
    if latest != block_state {
        customers::mark_host(&call.hub, &key(&id), latest).await?;
        host.block_state = latest;
    }
    fleet::note_host(&call.hub, &host).await;
    Ok(host)
}

/// Checks that a name can be used again. A request in flight when the host was deleted must not bring it back.
fn check_successor(earlier: &Host, origin: &Origin) -> ApiResult<()> {
    if earlier.is_live() {
        return Err(ApiError::conflict("already_exists", format!("a host named {} exists already", earlier.id.name())));
    }
    if earlier.purged_at.is_some() {
        return Err(ApiError::conflict(
            "being_purged",
            "an earlier host of that name is being purged; try again shortly",
        ));
    }
    let is_same_sender = match origin {
        Origin::Operator { .. } => false,
        Origin::Enrolment { attempt, .. } => attempt.is_some() && *attempt == earlier.enrolment_attempt,
        Origin::SharedToken(token) => earlier.registered_by.as_ref() == Some(token),
    };
    if is_same_sender {
        return Err(ApiError::forbidden("host_deleted", "this host was deleted; an operator can create it again"));
    }
    Ok(())
}
