//! An op in a few words, for lists. A signer goes by the op's own bytes, never by this.

use cairn_model::hidden;
use cairn_protocol::signed::{Intent, OpKind};

use crate::monitor::notify::text::plain;

const MAX_CHARS: usize = 300;

/// Makes text from a host safe to show on one line.
pub fn one_line(text: &str) -> String {
    plain(text, MAX_CHARS)
}

pub fn of(intent: &Intent) -> String {
    one_line(&match intent.op_kind() {
        Ok(OpKind::RemoveGuest { guest, volumes, .. }) if volumes.is_empty() => format!("Remove the guest {guest}"),
        Ok(OpKind::RemoveGuest { guest, volumes, .. }) => {
            let names: Vec<_> = volumes.into_iter().map(|volume| volume.name).collect();
            format!("Remove the guest {guest}, and the data in {}", names.join(", "))
        }
        Ok(OpKind::RebuildGuest { guest, changes, .. }) => {
            format!("Rebuild the guest {guest} on its data, changing its {}", changes.join(", "))
        }
        Ok(OpKind::ChangeWithoutUndo { guest, change, .. }) => format!("Change {guest} with no undo point: {change}"),
        Ok(OpKind::ResetGuest { guest, lost }) => {
            format!("Start the guest {guest} afresh, without {}", lost.join(", "))
        }
        Ok(OpKind::StopBackups { .. }) => format!("Take no more backups to {}", intent.target),
        Ok(OpKind::SlowBackups { from_hours, every_hours }) => {
            format!("Back up to {} every {every_hours} hours in place of {from_hours}", intent.target)
        }
        Ok(OpKind::DropVolume { guest, volume }) => format!("Drop the volume {volume} of {guest}, and its data"),
        Ok(OpKind::ShrinkVolume { guest, volume, size_gib }) => {
            format!("Shrink the volume {volume} of {guest} to {size_gib} GiB")
        }
        Ok(OpKind::DetachStorage { role }) => format!("Detach the {role} storage {}", intent.target),
        Ok(OpKind::FormatDrive { contents, .. }) => format!("Format {}, which holds {contents}", intent.target),
        Ok(OpKind::WipeDrive { contents, .. }) => format!("Wipe {}, which holds {contents}", intent.target),
        Ok(OpKind::ShortenBackups { from_days, keep_days }) => {
            format!("Keep the backups on {} for {keep_days} days in place of {from_days}", intent.target)
        }
        Ok(OpKind::ChangeTunnel { account, tunnel, .. }) => format!("Run the tunnel {tunnel} of the account {account}"),
        Ok(OpKind::ChangeKeys(keys)) => {
            let (operational, recovery) = (keys.operational.len(), keys.recovery.len());
            let command = if keys.command.is_some() { ", and pin a command key" } else { "" };
            format!("Replace the pinned keys with {operational} operational and {recovery} for recovery{command}")
        }
        Ok(OpKind::DowngradeAgent { version, .. }) => {
            format!("Take the agent back from {} to {version}", intent.target)
        }
        Ok(OpKind::RunAction { action, parameters }) => {
            format!("Run the action {action} with {:.120}", hidden::without_values(&parameters))
        }
        Err(_) => format!("{} of {}, which this hub cannot read", intent.op_type, intent.target),
    })
}
