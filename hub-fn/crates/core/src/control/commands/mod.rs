//! Commands for a host, such as restarting a container or fetching its log.

pub mod api;
mod delivery;
pub mod logs;

use cairn_model::{HostId, RecordId};
use cairn_protocol::{command::Action, report::Report};

pub use delivery::for_delivery;

/// Checks that the host reports allowing the command. This only gives an early error: the agent's own check decides.
pub fn check_consent(report: &Report, action: Action, container: Option<&str>) -> Result<(), String> {
    let silent = "the host has not reported that it takes commands: set manage.commands in its agent's settings";
    let policy = &report.management.as_ref().ok_or(silent)?.policy;
    policy.check_action(action)?;
    let Some(name) = container else { return Ok(()) };
    let mut guests = report.guests.iter().flatten().filter_map(|guest| guest.name.as_deref());
    policy.check_container(name, guests.any(|guest| name.strip_prefix("cairn-") == Some(guest)))
}

fn split_id(full_id: &str) -> Option<(HostId, RecordId)> {
    let (host, id) = full_id.rsplit_once('~')?;
    host.parse().ok().zip(id.parse().ok())
}
