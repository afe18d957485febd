//! How one desired state differs from another, for an operator to read before publishing it.
//!
//! The diff assumes that the host matches the earlier state. The agent plans from what it finds, and may need more
//! signatures.

use serde::{Deserialize, Serialize};

use crate::{
    desired::{self, Desired, Kind, Role, Salt, Storage},
    plan::{self, RUNNING, STOPPED},
    report::{Guest, GuestSpec, GuestVolume},
    signed::OpKind,
    token::Token,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Difference {
    /// `guest web`, `storage <durable id>`, `versions`, `tunnel` or `agent`.
    pub item: String,
    pub detail: String,
    /// It will wait for a signature.
    pub destructive: bool,
}

/// No secret's value is in the result.
pub fn diff(old: &Desired, new: &Desired) -> Vec<Difference> {
    // No digest leaves this function.
    let salt = Salt(Token::new(""));
    let mut found = Vec::new();
    let mut note = |item: &str, detail: &str, destructive| {
        found.push(Difference { item: item.into(), detail: detail.into(), destructive });
    };
    let [mut before, mut after] = [old.clone(), new.clone()];
    before.settle_versions();
    after.settle_versions();
    let converged: Vec<_> = before.guests.iter().map(|guest| as_observed(guest, &salt)).collect();
    let changes = plan::plan(&after, &converged, &salt);
    for change in &changes {
        note(&format!("guest {}", change.guest), &change.detail, change.is_destructive());
    }
    for guest in &new.guests {
        let earlier = old.guest(guest.name.as_str());
        let item = format!("guest {}", guest.name);
        match earlier.filter(|earlier| *earlier != guest) {
            Some(earlier) if earlier.kind != guest.kind => note(&item, "then create it as another kind", false),
            Some(_) if !changes.iter().any(|change| change.guest == guest.name.as_str()) => {
                note(&item, "write its spec differently, which changes nothing on the host", false);
            }
            _ => {}
        }
    }
    let drive = |state: &'_ Desired, id: &str| state.storage.iter().find(|it| it.durable_id == id).cloned();
    let added = new.storage.iter().filter(|it| drive(old, &it.durable_id).is_none());
    for id in old.storage.iter().chain(added).map(|it| &it.durable_id) {
        if let Some((detail, destructive)) = of_storage(drive(old, id), drive(new, id)) {
            note(&format!("storage {id}"), detail, destructive);
        }
    }
    let versions = [
        ("agent", &old.versions.agent, &new.versions.agent),
        ("controller", &old.versions.controller, &new.versions.controller),
    ];
    for (program, _, version) in versions.into_iter().filter(|(_, old, new)| old != new) {
        note("versions", &format!("set the {program}'s to {}", version.as_deref().unwrap_or("none")), false);
    }
    match &new.tunnel {
        same if *same == old.tunnel => {}
        // Whoever owns the tunnel can reach all that the host can.
        Some(_) => note("tunnel", "run it with a new token", true),
        None => note("tunnel", "stop it", false),
    }
    if old.agent != new.agent {
        note("agent", "change its intervals", false);
    }
    found
}

fn of_storage(old: Option<Storage>, new: Option<Storage>) -> Option<(&'static str, bool)> {
    let op_kind = old.as_ref().and_then(|old| old.op_kind_for(old.backup.map(|it| it.keep_days), new.as_ref()));
    let is_wiped = |drive: &Option<Storage>| drive.as_ref().is_some_and(|it| it.role == Role::Wiped);
    Some(match op_kind {
        _ if old == new => return None,
        _ if is_wiped(&new) => ("wipe it", true),
        Some(OpKind::ShortenBackups { .. }) => ("keep its backups for less time", true),
        Some(OpKind::StopBackups { .. }) => ("take no more backups to it", true),
        Some(OpKind::SlowBackups { .. }) => ("take its backups less often", true),
        Some(_) if new.is_some() => ("give it another role", true),
        Some(_) => ("detach it", true),
        None if new.is_none() => ("leave it alone", false),
        None if is_wiped(&old) => ("format and attach it", true),
        None if old.is_none() => ("attach it", false),
        None => ("change its policy", false),
    })
}

/// What an agent would report of a guest that is as its spec says. Names stand in for durable ids.
pub fn as_observed(guest: &desired::Guest, salt: &Salt) -> Guest {
    let volume = |volume: &desired::Volume| GuestVolume {
        name: Some(volume.name.to_string()),
        durable_id: Some(format!("{}.{}", guest.name, volume.name)),
        size_bytes: volume.size_bytes(),
        mount: volume.mount.clone(),
    };
    let spec = GuestSpec {
        image: guest.image.as_ref().map(desired::Image::explicit),
        cpus: guest.cpus,
        memory_bytes: guest.memory_bytes(),
        volumes: Some(guest.volumes.iter().map(volume).collect()),
        has_other_data: Some(guest.kind != Kind::Docker),
        environment: Some(salt.conceal(&guest.environment_fingerprint())),
        ports: Some(guest.port_list()),
    };
    Guest {
        name: Some(guest.name.to_string()),
        kind: Some(guest.kind.name().into()),
        durable_id: Some(guest.name.to_string()),
        state: Some(if guest.running { RUNNING } else { STOPPED }.into()),
        spec: Some(spec),
        controller_version: guest.version.clone(),
        ..Guest::default()
    }
}
