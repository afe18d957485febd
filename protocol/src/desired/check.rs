//! The rules of a desired state that its types cannot hold. The hub and the agent both apply them.

use std::ops::RangeInclusive;

use super::{Desired, Guest, Kind, Port, Role, Storage, Volume};
use crate::{
    guest_env::{BOOTSTRAP_VARIABLES, CONFIG_VARIABLE},
    limits::{MAX_DEVICES, MAX_INTERVAL_SECONDS},
    text,
};

/// As JSON.
pub const MAX_DESIRED_BYTES: usize = 512 << 10;
pub const MAX_GUESTS: usize = 256;
// These limits keep an op that describes a whole guest within the size limit for ops.
const MAX_VOLUMES: usize = 16;
const MAX_PORTS: usize = 64;
const MAX_VARIABLES: usize = 100;
const MAX_ENV_BYTES: usize = 16 << 10;
const MAX_WORD_BYTES: usize = 128;

type Checked = Result<(), String>;

impl Desired {
    /// The error says where the fault is, and never repeats a variable's value.
    pub fn check(&self) -> Checked {
        at_most("guests", self.guests.len(), MAX_GUESTS)?;
        at_most("entries in storage", self.storage.len(), MAX_DEVICES)?;
        at_most("bytes", json_bytes(self), MAX_DESIRED_BYTES)?;
        if let Some((guest, _)) = clash(&self.guests, |a, b| a.name == b.name) {
            return Err(format!("two guests are named {}", guest.name));
        }
        for guest in &self.guests {
            check_guest(guest).map_err(|fault| format!("guest {}: {fault}", guest.name))?;
        }
        let running = self.guests.iter().filter(|guest| guest.running);
        let ports: Vec<_> = running.flat_map(|guest| guest.ports.iter().map(|port| (&guest.name, *port))).collect();
        if let Some(((one, port), (other, _))) = clash(&ports, |a, b| overlap(a.1, b.1)) {
            return Err(format!("the host's port {} is given to {one}, and again to {other}", port.host));
        }
        self.storage.iter().try_for_each(|drive| check_storage(drive).map_err(|fault| format!("storage: {fault}")))?;
        if let Some((drive, _)) = clash(&self.storage, |a, b| a.durable_id == b.durable_id) {
            return Err(format!("storage lists {} twice", drive.durable_id));
        }
        word("versions.agent", self.versions.agent.as_deref())?;
        word("versions.controller", self.versions.controller.as_deref())?;
        let is_token = |text: &str| (1..=4096).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic());
        require(self.tunnel.iter().all(|it| is_token(it.token.expose())), "tunnel.token is one word of plain ASCII")?;
        within("agent.sample_seconds", self.agent.sample_seconds, 1..=MAX_INTERVAL_SECONDS)?;
        within("agent.report_seconds", self.agent.report_seconds, 1..=MAX_INTERVAL_SECONDS)?;
        within("agent.poll_seconds", self.agent.poll_seconds, 1..=MAX_INTERVAL_SECONDS)
    }
}

fn check_guest(guest: &Guest) -> Checked {
    if guest.kind == Kind::Docker {
        require(guest.image.is_some(), "a docker guest needs an image")?;
        require(guest.version.is_none(), "a docker guest's version is its image's tag: leave version out")?;
    } else {
        require(guest.image.is_none(), "only a docker guest has an image: give a version")?;
        require(guest.ports.is_empty(), "only a docker guest has ports")?;
    }
    word("version", guest.version.as_deref())?;
    require(guest.cpus.is_none_or(|cpus| (0.01..=4096.0).contains(&cpus)), "cpus is from 0.01 to 4096")?;
    within("memory_mib", guest.memory_mib, 6..=1 << 24)?;

    at_most("ports", guest.ports.len(), MAX_PORTS)?;
    require(guest.ports.iter().all(|port| port.host > 0 && port.guest > 0), "a port is from 1 to 65535")?;
    require(clash(&guest.ports, |a, b| overlap(*a, *b)).is_none(), "it takes one of the host's ports twice")?;

    at_most("volumes", guest.volumes.len(), MAX_VOLUMES)?;
    for volume in &guest.volumes {
        check_volume(volume, guest.kind).map_err(|fault| format!("volume {}: {fault}", volume.name))?;
    }
    if let Some((a, b)) = clash(&guest.volumes, |a, b| a.name == b.name || (a.mount.is_some() && a.mount == b.mount)) {
        return Err(format!("the volumes {} and {} have the same name or the same mount", a.name, b.name));
    }
    check_variables(guest)
}

fn check_volume(volume: &Volume, kind: Kind) -> Checked {
    match (&volume.mount, kind) {
        (None, Kind::Docker) => return Err("it needs a mount, such as /data".into()),
        (Some(_), Kind::Qemu) => return Err("a virtual machine mounts its own disks: leave mount out".into()),
        (Some(mount), _) => require(is_mount(mount), "mount is a full path such as /data, of plain names")?,
        (None, _) => {}
    }
    match kind {
        Kind::Docker => require(volume.size_gib.is_none(), "a docker volume has no size: leave size_gib out"),
        _ => within("size_gib", Some(volume.size_gib.unwrap_or(0)), 1..=1 << 20),
    }
}

fn is_mount(path: &str) -> bool {
    let is_plain = |part: &str| {
        let has_plain_letters = part.chars().all(|c| c.is_alphanumeric() || "._-+@ ".contains(c));
        has_plain_letters && !matches!(part, "" | "." | "..")
    };
    path.len() <= 255 && path.strip_prefix('/').is_some_and(|rest| rest.split('/').all(is_plain))
}

fn check_variables(guest: &Guest) -> Checked {
    at_most("variables", guest.variables().count(), MAX_VARIABLES)?;
    at_most("bytes in env", json_bytes(&guest.env), MAX_ENV_BYTES)?;
    for (name, value) in guest.variables() {
        // Whoever wrote `KEY=value` as a name may have put a secret there.
        let shown = format!("{:.40}", name.split('=').next().unwrap_or_default().escape_debug().to_string());
        if !text::is_plain(name, b"_.-") || !(1..=MAX_WORD_BYTES).contains(&name.len()) {
            return Err(format!("variable `{shown}`: a name is 1 to 128 letters, digits, '_', '.' or '-'"));
        }
        if value.contains('\0') || value.len() > 64 << 10 {
            return Err(format!("variable {shown}: a value has at most 64 KiB, and no zero byte"));
        }
        if BOOTSTRAP_VARIABLES.contains(&name) || (guest.config && name == CONFIG_VARIABLE) {
            return Err(format!("variable {shown}: Cairn sets it, so leave it out"));
        }
        if guest.env.contains_key(name) && guest.secrets.contains_key(name) {
            return Err(format!("{shown} is in both env and secrets"));
        }
    }
    Ok(())
}

fn check_storage(drive: &Storage) -> Checked {
    word("durable_id", Some(&drive.durable_id))?;
    let Some(policy) = drive.backup else { return Ok(()) };
    require(drive.role == Role::Backup, "only storage with the role backup has a backup policy")?;
    within("every_hours", Some(policy.every_hours), 1..=8760)?;
    within("keep_days", Some(policy.keep_days), 1..=36_500)?;
    within("restore_test_days", policy.restore_test_days, 0..=3650)
}

fn overlap(a: Port, b: Port) -> bool {
    let is_everywhere = |port: Port| port.address.is_none_or(|address| address.is_unspecified());
    (a.host, a.protocol) == (b.host, b.protocol) && (a.address == b.address || is_everywhere(a) || is_everywhere(b))
}

fn clash<T>(items: &[T], clashes: impl Fn(&T, &T) -> bool) -> Option<(&T, &T)> {
    items.iter().enumerate().find_map(|(at, one)| Some((items[..at].iter().find(|other| clashes(other, one))?, one)))
}

fn json_bytes(value: &impl serde::Serialize) -> usize {
    serde_json::to_vec(value).map_or(usize::MAX, |json| json.len())
}

fn word(field: &str, value: Option<&str>) -> Checked {
    let is_word = |text: &str| {
        text::is_plain(text, b"._-+:")
            && text.len() <= MAX_WORD_BYTES
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
    };
    require(value.is_none_or(is_word), &format!("{field} is 1 to 128 letters, digits, '.', '_', '-', '+' or ':'"))
}

fn within(field: &str, value: Option<u32>, range: RangeInclusive<u32>) -> Checked {
    let rule = format!("{field} is from {} to {}", range.start(), range.end());
    require(value.is_none_or(|value| range.contains(&value)), &rule)
}

fn at_most(what: &str, found: usize, limit: usize) -> Checked {
    require(found <= limit, &format!("there are {found} {what}, and the limit is {limit}"))
}

fn require(holds: bool, rule: &str) -> Checked {
    if holds { Ok(()) } else { Err(rule.to_owned()) }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn fault(extra: Value) -> String {
        let mut guest = json!({"name": "web", "kind": "docker", "image": "app:1"});
        guest.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        let other = json!({"name": "db", "kind": "docker", "image": "db", "ports": [{"host": 80, "guest": 1}]});
        let parsed = serde_json::from_value::<Desired>(json!({"guests": [other, guest]}));
        parsed.map_err(|error| error.to_string()).and_then(|desired| desired.check()).err().unwrap_or_default()
    }

    #[test]
    fn a_spec_cannot_reach_the_host() {
        for field in ["privileged", "command", "entrypoint", "binds", "devices", "network_mode"] {
            assert!(fault(json!({field: true})).contains("unknown field"), "{field}");
        }
        assert!(fault(json!({"volumes": [{"name": "/etc", "mount": "/data"}]})).contains("is not a name"));
        for mount in ["data", "/", "/a/../b", "/a/", "/etc:/data", "/a,b=c"] {
            assert!(fault(json!({"volumes": [{"name": "v", "mount": mount}]})).contains("full path"), "{mount}");
        }
    }

    #[test]
    fn each_fault_is_named_and_no_value_is_repeated() {
        assert_eq!(fault(json!({"ports": [{"host": 80, "guest": 80, "protocol": "udp"}]})), "");
        assert_eq!(fault(json!({"running": false, "ports": [{"host": 80, "guest": 80}]})), "");
        let cases = [
            (json!({"name": "db"}), "two guests are named db"),
            (json!({"image": null}), "guest web: a docker guest needs an image"),
            (json!({"cpus": 0}), "cpus is from"),
            (json!({"memory_mib": 1}), "memory_mib is from 6"),
            (json!({"ports": [{"host": 80, "guest": 80, "address": "127.0.0.1"}]}), "given to db, and again to web"),
            (json!({"volumes": [{"name": "a", "mount": "/d"}, {"name": "b", "mount": "/d"}]}), "a and b have"),
            (json!({"env": {"A": "1"}, "secrets": {"A": "hunter2"}}), "A is in both"),
            (json!({"secrets": {"CAIRN_GUEST_KEY": "hunter2"}}), "CAIRN_GUEST_KEY: Cairn sets it"),
            (json!({"config": true, "env": {"CAIRN_CONFIG_SHA256": "0"}}), "Cairn sets it"),
            (json!({"secrets": {"A=hunter2": ""}}), "variable `A`"),
            (json!({"secrets": {"A": "hunter2\u{0}"}}), "no zero byte"),
        ];
        for (extra, cause) in cases {
            let message = fault(extra);
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
    }
}
