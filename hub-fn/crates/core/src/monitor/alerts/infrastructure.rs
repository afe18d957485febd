//! Whether the storage and the tunnel that a host was given are there.

use cairn_model::storage;
use cairn_protocol::report::{Report, StorageTarget};

use super::readings::Reading;

/// The subject is the target's id, since a drive that is gone may be reported without its name.
pub fn unreachable(target: &StorageTarget) -> Option<Reading> {
    let id = target.durable_id.as_deref()?;
    let name = target.name.as_deref().unwrap_or(id);
    if !storage::is_needed(target) {
        return Some(Reading::moot(Some(id)));
    }
    let cause = target.message.as_ref().map(|message| format!(": {message}")).unwrap_or_default();
    Some(Reading::fact(id, target.reachable.map(|reachable| !reachable), |is_gone| {
        if is_gone {
            format!("The storage {name} is not reachable{cause}")
        } else {
            format!("The storage {name} is back")
        }
    }))
}

/// `None` where the report does not say. If the agent has reconciled and lists no tunnel, the alert is withdrawn.
pub fn tunnel(report: &Report) -> Option<Reading> {
    let (is_unhealthy, summary) = match &report.tunnel {
        Some(tunnel) if tunnel.healthy? => (false, "The tunnel is healthy"),
        Some(_) => (true, "The tunnel is not healthy"),
        None => {
            let account = report.management.as_ref().filter(|account| account.blocked.is_some())?;
            return account.items.iter().all(|item| item.item != "tunnel").then(|| Reading::moot(None));
        }
    };
    Some(Reading::figure(None, Some(is_unhealthy.into()), |_| summary.into()))
}
