//! An op in a few words, for lists. A signer goes by the op's own bytes, never by this.

use cairn_model::hidden;
use cairn_protocol::signed::{Deed, Intent};

use crate::monitor::notify::text::plain;

const MAX_CHARS: usize = 300;

/// For text that came from a host.
pub fn one_line(text: &str) -> String {
    plain(text, MAX_CHARS)
}

pub fn of(intent: &Intent) -> String {
    one_line(&match intent.deed() {
        Ok(Deed::RemoveGuest { guest, volumes, .. }) if volumes.is_empty() => format!("Remove the guest {guest}"),
        Ok(Deed::RemoveGuest { guest, volumes, .. }) => {
            let names: Vec<_> = volumes.into_iter().map(|volume| volume.name).collect();
            format!("Remove the guest {guest}, and the data in {}", names.join(", "))
        }
        Ok(Deed::RebuildGuest { guest, changes, .. }) => {
            format!("Rebuild the guest {guest} on its data, changing its {}", changes.join(", "))
        }
        Ok(Deed::ChangeWithoutUndo { guest, change, .. }) => format!("Change {guest} with no undo point: {change}"),
        Ok(Deed::ResetGuest { guest, lost }) => format!("Start the guest {guest} afresh, without {}", lost.join(", ")),
        Ok(Deed::StopBackups { .. }) => format!("Take no more backups to {}", intent.target),
        Ok(Deed::SlowBackups { from_hours, every_hours }) => {
            format!("Back up to {} every {every_hours} hours in place of {from_hours}", intent.target)
        }
        Ok(Deed::DropVolume { guest, volume }) => format!("Drop the volume {volume} of {guest}, and its data"),
        Ok(Deed::ShrinkVolume { guest, volume, size_gib }) => {
            format!("Shrink the volume {volume} of {guest} to {size_gib} GiB")
        }
        Ok(Deed::DetachStorage { role }) => format!("Detach the {role} storage {}", intent.target),
        Ok(Deed::FormatDrive { contents, .. }) => format!("Format {}, which holds {contents}", intent.target),
        Ok(Deed::WipeDrive { contents, .. }) => format!("Wipe {}, which holds {contents}", intent.target),
        Ok(Deed::ShortenBackups { from_days, keep_days }) => {
            format!("Keep the backups on {} for {keep_days} days in place of {from_days}", intent.target)
        }
        Ok(Deed::ChangeTunnel { account, tunnel, .. }) => format!("Run the tunnel {tunnel} of the account {account}"),
        Ok(Deed::ChangeKeys(keys)) => {
            let (operational, recovery) = (keys.operational.len(), keys.recovery.len());
            let command = if keys.command.is_some() { ", and pin a command key" } else { "" };
            format!("Replace the pinned keys with {operational} operational and {recovery} for recovery{command}")
        }
        Ok(Deed::DowngradeAgent { version, .. }) => format!("Take the agent back from {} to {version}", intent.target),
        Ok(Deed::RunAction { action, parameters }) => {
            format!("Run the action {action} with {:.120}", hidden::without_values(&parameters))
        }
        Err(_) => format!("{} of {}, which this hub cannot read", intent.op_type, intent.target),
    })
}
