//! Signed ops: destructive changes that wait for an operator's signature.
//!
//! Nothing here protects a host. The hub only carries ops and signatures, and checks them early for the operator's
//! sake. The agent's check is the one that counts.

pub mod api;
mod draft;
pub mod key_change;
mod listing;
mod objects;
pub mod reconcile;
mod signing;
mod summary;
pub mod transitions;
mod view;

use cairn_model::{
    error::{ApiError, ApiResult},
    host::{self, Host},
    ids::HostId,
};
use cairn_protocol::signed::Intent;

use crate::{
    platform::{api::Call, hosts, settings},
    telemetry::reports::head,
};

pub use draft::{Author, Draft, discard, revise, revise_with_record};
pub use key_change::change_keys;
pub use listing::{Filter, list};
pub use reconcile::{reconcile_with_published, withdraw_all};
pub use summary::one_line;
pub use transitions::{Recipient, deliver, expire};
pub use view::{OpView, Signer};

/// Makes an op that no desired state calls for, in place of any other of its type that has not been delivered. Asked
/// again for one that is open, it answers with that one. The caller has checked that the host is within reach.
pub async fn request(call: &Call, host: &HostId, intent: Intent) -> ApiResult<OpView> {
    let host = hosts::live(call.hub.records.read(&host::key(host)).await?)?;
    let to = recipient(call, &host).await?;
    let (host, id) = revise(Author::of(call), host, |draft| reconcile::request(draft, &to, &intent)).await?;
    view::one(call, &host, &id).await
}

async fn recipient(call: &Call, host: &Host) -> ApiResult<Recipient> {
    let (settings, report) = (settings::cached(&call.hub).await?, head::own_report_of(&call.hub, host).await?);
    report.and_then(|report| Recipient::of(&report, &settings)).ok_or_else(|| {
        ApiError::conflict(
            "agent_unknown",
            "the host's last report does not give its agent's identity, which an op names",
        )
    })
}
