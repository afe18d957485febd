//! An op in plain words, drawn from nothing but what is signed.

use std::collections::BTreeMap;

use super::{KeyChange, Op, OpKind, PublicKey, VERSION_CHANGE, VolumeRef};
use crate::text::is_plain;

/// The first line says what happens, and where. The rest hold every other field, whole, and details are indented by
/// two spaces. All of it is printable ASCII.
pub fn describe(op: &Op, op_kind: &OpKind) -> Vec<String> {
    // No `..` in this file: a new field must not compile until it is shown.
    let Op { op_id, op_type, host, agent, target, params: _, nonce, issued_at, expires_at } = op;
    let (action, details, target_is) = of_op_kind(op_kind);
    let mut lines = vec![format!("{action} on host {}", literal(host))];
    lines.extend(details);
    lines.extend([
        format!("{target_is}: {}", literal(target)),
        format!("Agent: {}", literal(agent)),
        format!("Valid: from {issued_at} until {expires_at}"),
        format!("Op: {} ({}, nonce {})", literal(op_id), literal(op_type), literal(nonce)),
    ]);
    lines
}

/// A plain word as it is, and anything else in quotes. No two texts look alike, and none can pass for the words around
/// it: whatever is outside ASCII is escaped, as are runs of spaces, which could wrap into a line of their own.
pub fn literal(text: &str) -> String {
    if !text.is_empty() && is_plain(text, b"-_.~/:@+") {
        return text.to_owned();
    }
    let escaped: String =
        text.chars().map(|c| if c == '\'' { c.into() } else { c.escape_default().to_string() }).collect();
    format!("\"{}\"", escaped.replace("  ", " \\u{20}"))
}

/// What is done, its details, and what the target is.
fn of_op_kind(op_kind: &OpKind) -> (String, Vec<String>, &'static str) {
    match op_kind {
        OpKind::RemoveGuest { guest, kind, volumes } => {
            let mut details = vec![format!("Kind: {}", literal(kind))];
            details.extend(list("Volumes that are destroyed with it", volumes.iter().map(volume)));
            details.push("Whatever else the guest has stored is destroyed too.".into());
            (format!("Remove guest {} and destroy its data", literal(guest)), details, "Guest's durable id")
        }
        OpKind::RebuildGuest { guest, changes, from_image, image, env, secrets, ports, mounts, volumes } => {
            let loses_root = changes.iter().any(|change| change == VERSION_CHANGE);
            let details = [
                list("What changes", changes.iter().map(|change| literal(change))),
                vec![
                    format!("Image now: {}", from_image.as_deref().map_or("(not known)".into(), literal)),
                    format!("Image afterwards: {}", image.as_deref().map_or("(none)".into(), literal)),
                ],
                loses_root
                    .then(|| "Its root disk is replaced, and all that is on it is lost.".into())
                    .into_iter()
                    .collect(),
                pairs("Environment afterwards", env, "="),
                pairs("Secrets afterwards, as digests", secrets, "="),
                list("Ports afterwards", ports.iter().map(|port| literal(port))),
                pairs("Mounts afterwards", mounts, "at"),
                list("Volumes that it can then read, change or destroy", volumes.iter().map(volume)),
            ];
            (format!("Rebuild guest {} beside its data", literal(guest)), details.concat(), "Guest's durable id")
        }
        OpKind::ChangeWithoutUndo { guest, change, image, env, spec, exposed } => {
            let details = [
                vec![
                    format!("The change: {}", literal(change)),
                    format!("Image afterwards: {}", image.as_deref().map_or("(none)".into(), literal)),
                ],
                pairs("Environment afterwards", env, "="),
                vec![format!("Its whole spec, as a digest: {}", literal(spec))],
                list("Guests whose data and files it can destroy for good", exposed.iter().map(|it| literal(it))),
            ];
            (format!("Change guest {} with no way to undo it", literal(guest)), details.concat(), "Guest's durable id")
        }
        OpKind::ResetGuest { guest, lost } => {
            let mut details = list("What is missing, and is made empty", lost.iter().map(|it| literal(it)));
            details.push("Nothing is restored, and its next backups are of what it then writes.".into());
            (format!("Start guest {} afresh without its data", literal(guest)), details, "Guest's durable id")
        }
        OpKind::DropVolume { guest, volume } => {
            let action = format!("Destroy volume {} of guest {}", literal(volume), literal(guest));
            (action, vec!["All the data in it is lost.".into()], "Volume's durable id")
        }
        OpKind::ShrinkVolume { guest, volume, size_gib } => {
            let action = format!("Shrink volume {} of guest {} to {size_gib} GiB", literal(volume), literal(guest));
            (action, vec!["Data in it may be lost.".into()], "Volume's durable id")
        }
        OpKind::DetachStorage { role } => {
            let details = vec!["What is on it stays, but is no longer used, and no backup goes to it.".into()];
            (format!("Detach storage with the role {}", literal(role)), details, "Storage's durable id")
        }
        OpKind::FormatDrive { drive, contents } => erasure("Format", drive, contents),
        OpKind::WipeDrive { drive, contents } => erasure("Wipe", drive, contents),
        OpKind::ShortenBackups { from_days, keep_days } => {
            let action = format!("Keep backups for {keep_days} days in place of {from_days}");
            (action, vec!["Older backups are destroyed.".into()], "Storage's durable id")
        }
        OpKind::StopBackups { every_hours } => {
            let details = vec![format!("They are taken every {every_hours} hours now. Those that exist stay.")];
            ("Take no more backups to this storage".into(), details, "Storage's durable id")
        }
        OpKind::SlowBackups { from_hours, every_hours } => {
            let action = format!("Take a backup every {every_hours} hours in place of every {from_hours}");
            (action, vec!["What is written in between has no backup.".into()], "Storage's durable id")
        }
        OpKind::ChangeTunnel { account, tunnel, token } => {
            let details = vec![
                format!("Cloudflare account: {}", literal(account)),
                format!("The token, as a digest: {}", literal(token)),
                "Whoever owns that account can reach all that the host can.".into(),
            ];
            (format!("Run the tunnel {}", literal(tunnel)), details, "Digest of the token now")
        }
        OpKind::ChangeKeys(KeyChange { operational, recovery, command }) => {
            let details = [
                list("Keys that can then sign any op", operational.iter().map(key)),
                list("Recovery keys, each of which can then replace them all", recovery.iter().map(key)),
                vec![format!("The hub's command key: {}", command.as_ref().map_or("(unchanged)".into(), key))],
            ];
            ("Replace all the pinned keys".into(), details.concat(), "Digest of the keys that are replaced")
        }
        OpKind::DowngradeAgent { version, sha256 } => {
            let details = vec![
                "Faults that were fixed since then come back.".into(),
                format!("The program's SHA-256: {}", literal(sha256)),
            ];
            (format!("Downgrade the agent to version {}", literal(version)), details, "Version now")
        }
        OpKind::RunAction { action, parameters } => {
            let details = vec![format!("Parameters on its standard input: {}", literal(parameters))];
            (format!("Run the action {} once", literal(action)), details, "Execution")
        }
    }
}

fn erasure(verb: &str, drive: &str, contents: &str) -> (String, Vec<String>, &'static str) {
    let details = vec![format!("On it now: {}", literal(contents)), "All the data on it is lost.".into()];
    (format!("{verb} the drive {}", literal(drive)), details, "Drive's durable id")
}

fn list(heading: &str, items: impl Iterator<Item = String>) -> Vec<String> {
    let mut lines: Vec<_> = items.map(|item| format!("  {item}")).collect();
    lines.insert(0, format!("{heading}:{}", if lines.is_empty() { " (none)" } else { "" }));
    lines
}

fn pairs(heading: &str, pairs: &BTreeMap<String, String>, link: &str) -> Vec<String> {
    list(heading, pairs.iter().map(|(name, value)| format!("{} {link} {}", literal(name), literal(value))))
}

fn volume(VolumeRef { name, durable_id }: &VolumeRef) -> String {
    format!("{} (durable id {})", literal(name), literal(durable_id))
}

fn key(key: &PublicKey) -> String {
    format!("{} ({})", key.fingerprint(), key.algorithm())
}
