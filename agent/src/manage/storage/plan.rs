//! The next thing to do to one storage target.

use cairn_protocol::{
    Timestamp,
    desired::{Role, Storage},
    report::StorageTarget,
    signed::OpKind,
};
use serde::{Deserialize, Serialize};

use super::drives::{self, NOTHING};

/// What the host has accepted for a target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InForce {
    pub storage: Storage,
    /// The retention. It is remembered after its policy is removed, or removing one and adding another would shorten it
    /// without an op.
    pub keep_days: Option<u32>,
    /// When an op last shortened the retention.
    pub shortened_at: Option<Timestamp>,
    /// The target's name, to show while it is missing.
    pub name: Option<String>,
}

#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub target: &'a StorageTarget,
    /// False for a drive without a filesystem that can be mounted.
    pub is_usable: bool,
}

#[derive(Debug, PartialEq)]
pub enum Next {
    Nothing,
    /// Puts what is wanted in force, which may be no role at all.
    Accept,
    Sign(OpKind),
    Refuse(String),
    Wait(String),
}

pub fn next(wanted: Option<&Storage>, in_force: Option<&InForce>, Seen { target, is_usable }: Seen) -> Next {
    let release = in_force.and_then(|old| old.storage.op_kind_for(old.keep_days, wanted));
    let Some(wanted) = wanted else {
        return release.map_or(if in_force.is_some() { Next::Accept } else { Next::Nothing }, Next::Sign);
    };
    let settle = || if in_force.is_some_and(|old| old.storage == *wanted) { Next::Nothing } else { Next::Accept };
    if target.reachable == Some(false) {
        let why = target.message.clone().unwrap_or_else(|| "it cannot be reached".into());
        return release.map_or(Next::Wait(why), Next::Sign);
    }
    let (drive, contents) = (target.name.clone().unwrap_or_default(), target.contents.clone().unwrap_or_default());
    match (target.kind.as_deref(), wanted.role, release) {
        _ if target.in_use.is_some() => Next::Refuse(target.in_use.clone().unwrap_or_default()),
        (Some(drives::KIND), Role::Wiped, _) if contents != NOTHING => {
            Next::Sign(OpKind::WipeDrive { drive, contents })
        }
        (Some(drives::KIND), Role::Wiped, None) => settle(),
        (Some(drives::KIND), Role::Wiped, Some(op_kind)) => Next::Sign(op_kind),
        (_, Role::Wiped, _) => Next::Refuse("only a drive can be wiped".into()),
        (Some("restic" | "pbs"), Role::Data, _) => Next::Refuse("it can hold only backups".into()),
        (_, _, Some(op_kind)) => Next::Sign(op_kind),
        // Formatting always needs an op, since a drive that looks blank may be encrypted.
        _ if !is_usable => Next::Sign(OpKind::FormatDrive { drive, contents }),
        _ => settle(),
    }
}

impl InForce {
    pub fn after(old: Option<&Self>, storage: &Storage, name: Option<String>) -> Self {
        let old = old.filter(|old| old.storage.role == storage.role);
        Self {
            keep_days: storage.backup.map(|policy| policy.keep_days).or(old.and_then(|old| old.keep_days)),
            shortened_at: old.and_then(|old| old.shortened_at),
            storage: storage.clone(),
            name,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// A role, the days that backups are kept, and the hours between them.
    fn storage(words: &str) -> Option<Storage> {
        let mut words = words.split_whitespace();
        let role = words.next()?;
        let mut numbers = words.map(|word| word.parse::<u32>().unwrap());
        let backup = numbers.next().map(|days| json!({"keep_days": days, "every_hours": numbers.next().unwrap_or(24)}));
        serde_json::from_value(json!({"durable_id": "d", "role": role, "backup": backup})).unwrap()
    }

    fn decide(wanted: &str, history: &[&str], contents: &str) -> String {
        let accept = |old: Option<InForce>, words| Some(InForce::after(old.as_ref(), &storage(words)?, None));
        let target = StorageTarget {
            kind: Some(if contents == "repository" { "restic" } else { drives::KIND }.into()),
            contents: Some(contents.into()),
            reachable: Some(contents != "missing"),
            in_use: (contents == "system").then(|| "mounted".into()),
            ..StorageTarget::default()
        };
        let seen = Seen { target: &target, is_usable: matches!(contents, "ext4" | "repository") };
        let in_force = history.iter().copied().fold(None, accept);
        match next(storage(wanted).as_ref(), in_force.as_ref(), seen) {
            Next::Sign(op_kind) => op_kind.on("d").op_type,
            other => format!("{other:?}").split('(').next().unwrap().into(),
        }
    }

    #[test]
    fn whatever_could_lose_data_needs_an_op() {
        let cases: [(_, &[_], _, _); 23] = [
            ("", &[], "ext4", "Nothing"),
            ("data", &[], "ext4", "Accept"),
            ("data", &["data"], "ext4", "Nothing"),
            ("data", &["data"], "missing", "Wait"),
            ("data", &[], "ntfs", "storage.format"),
            ("data", &["wiped"], NOTHING, "storage.format"),
            ("data", &[], "system", "Refuse"),
            ("wiped", &[], "system", "Refuse"),
            ("wiped", &["data"], "ext4", "storage.wipe"),
            ("wiped", &["wiped"], "ext4", "storage.wipe"),
            ("wiped", &["wiped"], NOTHING, "Nothing"),
            ("wiped", &[], "repository", "Refuse"),
            ("", &["wiped"], NOTHING, "Accept"),
            ("", &["data"], "missing", "storage.detach"),
            ("data", &["backup 30"], "ext4", "storage.detach"),
            ("backup 60", &["backup 30"], "ext4", "Accept"),
            ("backup", &["backup 30"], "ext4", "backups.stop"),
            ("backup", &["backup 30"], "missing", "backups.stop"),
            ("backup 30 168", &["backup 30"], "ext4", "Accept"),
            ("backup 30 169", &["backup 30 168"], "ext4", "backups.slow"),
            ("backup 30 200", &["backup 30 720"], "ext4", "Accept"),
            ("backup 29", &["backup 30"], "repository", "backups.shorten"),
            ("backup 1", &["backup 30", "backup"], "ext4", "backups.shorten"),
        ];
        for (wanted, history, contents, expected) in cases {
            assert_eq!(decide(wanted, history, contents), expected, "{wanted:?} after {history:?} on {contents}");
        }
    }
}
