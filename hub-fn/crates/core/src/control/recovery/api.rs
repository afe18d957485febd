//! `GET /hosts/{id}/recovery`.

use cairn_model::{ApiResult, HostId, host::restore_window::WindowView};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use super::escrows::api::EscrowView;
use crate::{
    platform::{Call, Json, hosts, settings},
    telemetry::{
        escrows,
        readiness::{self, Readiness},
        reports::{
            freshness::{LastReplaced, NotCurrent},
            head,
        },
    },
};

#[derive(Serialize, JsonSchema)]
pub struct HostRecovery {
    pub host: HostId,
    /// When the report that the checks go by arrived.
    pub report_at: Option<Timestamp>,
    #[serde(flatten)]
    pub readiness: Readiness,
    /// Newest first.
    pub escrows: Vec<EscrowSummary>,
    /// The latest, whether or not it is still open.
    pub window: Option<WindowView>,
    /// When a new machine last took the host over.
    pub restored_at: Option<Timestamp>,
}

/// Without the wrapped keys, which `monitoring:read` does not allow reading.
#[derive(Serialize, JsonSchema)]
pub struct EscrowSummary {
    pub id: String,
    pub key_fingerprint: String,
    /// The host encrypts its backups with this key now.
    pub in_use: bool,
    pub received_at: Timestamp,
    pub of_deleted_host: bool,
    /// The fingerprints of the operators' keys that have a copy.
    pub custody: Vec<String>,
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<HostRecovery>> {
    let host = hosts::read_named(&call).await?;
    let (head, kept) = tokio::try_join!(head::read(&call.hub, &host.id), escrows::read(&call.hub, &host.id))?;
    let latest = head.latest_of(&host);
    let report = latest.and_then(|latest| latest.report());
    let tolerance = settings::cached(&call.hub).await?.tolerance_of(&host, latest.and_then(|latest| latest.pace()));
    let not_current = NotCurrent::of(latest, LastReplaced::of(&host), tolerance, call.now);
    let readiness =
        readiness::assess(report.as_ref(), not_current, &host.managed.needs(), |key| kept.has(key), call.now);
    let summarise = |EscrowView { id, received_at, of_deleted_host, escrow, .. }| EscrowSummary {
        id,
        in_use: report.as_ref().and_then(readiness::key_in_use) == Some(&escrow.key_fingerprint),
        key_fingerprint: escrow.key_fingerprint,
        received_at,
        of_deleted_host,
        custody: escrow.custody.into_iter().map(|copy| copy.operator_key).collect(),
    };
    Ok(Json(HostRecovery {
        report_at: latest.and_then(|latest| latest.report_at),
        readiness,
        escrows: EscrowView::all(kept, &host.id, Some(&host)).into_iter().map(summarise).collect(),
        window: host.restore_window.as_ref().map(|window| window.view(call.now)),
        restored_at: host.restored_at,
        host: host.id,
    }))
}
