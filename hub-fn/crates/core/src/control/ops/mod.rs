//! Signed ops: destructive changes that wait for an operator's signature.
//!
//! Nothing here protects a host. The hub only carries ops and signatures, and checks them early for the operator's
//! sake. The agent's check is the one that counts.

pub mod api;
mod draft;
pub mod key_change;
mod listing;
mod objects;
mod reconcile;
mod revise;
mod signing;
mod summary;
#[cfg(test)]
mod tests;
mod transitions;
mod view;

use cairn_model::{ApiError, ApiResult, Host, HostId};
use cairn_protocol::signed::Intent;

use crate::{
    platform::{Call, hosts, settings},
    telemetry::reports::head,
};

pub use draft::Draft;
pub use key_change::change_keys;
pub use listing::{Filter, list};
pub use reconcile::{reconcile_with_agent, reconcile_with_blocked, reconcile_with_published, withdraw_all};
pub use revise::{Author, discard, revise, revise_with_record};
pub use summary::one_line;
pub use transitions::{Recipient, deliver, record_result};
pub use view::{OpView, Signer};

/// Opens an op that desired state does not ask for, such as a change of keys. It replaces any undelivered op of its
/// type. If the same op is already open, that one is returned. The caller must have checked access to the host.
pub async fn request(call: &Call, host: &HostId, intent: Intent) -> ApiResult<OpView> {
    let host = hosts::read(&call.hub, host).await?;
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
