//! What must change for a host's guests to be as desired, and which of those changes need a signature.
//!
//! The agent gates by this, from what it observes. The hub runs the same function on what the agent reported, to ask
//! for signatures early. Whatever is not known to be benign is destructive.

use std::fmt;

use crate::{
    desired::{self, Desired, Image, Kind, Salt},
    iter::IterExt,
    report::{Guest, GuestSpec, GuestVolume},
    signed::{Intent, OpKind, VERSION_CHANGE, VolumeRef},
};

/// The `state` of a guest that runs.
pub const RUNNING: &str = "running";
pub const STOPPED: &str = "stopped";
/// The `state` of a guest of which only data is left.
pub const ABSENT: &str = "absent";
const RECREATE: &str = "create it again on its volumes";

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub guest: String,
    pub step: Step,
    /// In words.
    pub detail: String,
}

#[derive(Clone, Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "a plan is short-lived, and a boxed op could not be matched on")]
pub enum Step {
    Create,
    /// Makes the guest anew from its spec, and keeps all its data.
    Replace,
    /// CPUs and memory, either way: the worst that too little can do is stop the guest.
    Resize,
    GrowVolume(String),
    Start,
    Stop,
    /// What the op does, and its target's durable id.
    Destructive(OpKind, String),
}

impl Change {
    /// What an op must say, if this change needs one.
    pub fn intent(&self) -> Option<Intent> {
        match &self.step {
            Step::Destructive(op_kind, target) => Some(op_kind.on(target)),
            _ => None,
        }
    }

    pub fn is_destructive(&self) -> bool {
        matches!(self.step, Step::Destructive(..))
    }

    /// Whether it makes the guest anew from its spec, beside the data that it has.
    pub fn rebuilds(&self) -> bool {
        matches!(self.step, Step::Replace | Step::Destructive(OpKind::RebuildGuest { .. }, _))
    }

    /// Whether it only brings back what last ran on the guest's volumes.
    pub fn only_recreates(&self) -> bool {
        self.step == Step::Replace && self.detail == RECREATE
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.guest, self.detail)
    }
}

/// `observed` must be complete: call this only after an observation that succeeded. `desired` must have been through
/// [`Desired::settle_versions`].
///
/// Each change can be made without the others. Once one is made, observe and plan again.
pub fn plan(desired: &Desired, observed: &[Guest], salt: &Salt) -> Vec<Change> {
    let unknown = GuestSpec::default();
    let owned: Vec<Seen> = observed.iter().filter_map(|guest| Seen::of(guest, &unknown)).collect();
    let mut changes = Vec::new();
    // Removals come first, since they free ports and names.
    for seen in owned.iter().filter(|seen| !desired.guests.iter().any(|wanted| seen.is(wanted))) {
        changes.push(seen.removal());
    }
    for wanted in &desired.guests {
        let mut add = |(step, detail)| changes.push(Change { guest: wanted.name.to_string(), step, detail });
        match owned.iter().find(|seen| seen.is(wanted)) {
            Some(seen) => seen.steps_to(wanted, salt).into_iter().for_each(add),
            // A guest with the same name and another kind must be removed first.
            None if owned.iter().any(|seen| seen.name == wanted.name.as_str()) => {}
            None => {
                let source = wanted.image.as_ref().map(|image| format!(" from {image}")).unwrap_or_default();
                let version = wanted.version.as_ref().map(|version| format!(" at version {version}"));
                add((Step::Create, format!("create it{}", version.unwrap_or(source))));
            }
        }
    }
    changes
}

/// What an op calls the guest's image. For a golden one, that is its version.
pub fn image_of(guest: &Guest) -> Option<String> {
    match guest.kind.as_deref() == Some(Kind::Docker.name()) {
        true => guest.spec.as_ref()?.image.clone(),
        false => guest.controller_version.clone(),
    }
}

/// A guest that the agent owns.
struct Seen<'a> {
    name: &'a str,
    kind: &'a str,
    id: &'a str,
    state: Option<&'a str>,
    image: Option<String>,
    spec: &'a GuestSpec,
}

/// One way in which what runs differs from its spec.
struct Difference {
    detail: String,
    /// Its name in an op, if it needs a signature. That is so if it could run other code on the guest's data, or expose
    /// that data.
    risk: Option<&'static str>,
}

impl<'a> Seen<'a> {
    fn of(guest: &'a Guest, unknown: &'a GuestSpec) -> Option<Self> {
        Some(Self {
            name: guest.name.as_deref()?,
            kind: guest.kind.as_deref()?,
            id: guest.durable_id.as_deref()?,
            state: guest.state.as_deref(),
            image: image_of(guest),
            spec: guest.spec.as_ref().unwrap_or(unknown),
        })
    }

    fn is(&self, wanted: &desired::Guest) -> bool {
        self.name == wanted.name.as_str() && self.kind == wanted.kind.name()
    }

    fn volumes(&self) -> &[GuestVolume] {
        self.spec.volumes.as_deref().unwrap_or_default()
    }

    fn volume(&self, wanted: &desired::Volume) -> Option<&GuestVolume> {
        self.volumes().iter().find(|volume| volume.name.as_deref() == Some(wanted.name.as_str()))
    }

    fn volume_refs(&self) -> Vec<VolumeRef> {
        let sorted: std::collections::BTreeSet<_> = self.volumes().iter().map(reference).collect_by_insert();
        sorted.into_iter().collect()
    }

    fn is_known_to_hold_no_data(&self) -> bool {
        self.spec.volumes.as_ref().is_some_and(Vec::is_empty) && self.spec.has_other_data == Some(false)
    }

    fn removal(&self) -> Change {
        let volumes = self.volume_refs();
        let names: Vec<_> = volumes.iter().map(|volume| volume.name.as_str()).collect();
        let detail = match names.as_slice() {
            [] => "remove it".to_owned(),
            _ => format!("remove it, and the data in {}", names.join(", ")),
        };
        let op_kind = OpKind::RemoveGuest { guest: self.name.into(), kind: self.kind.into(), volumes };
        Change { guest: self.name.into(), step: Step::Destructive(op_kind, self.id.into()), detail }
    }

    fn steps_to(&self, wanted: &desired::Guest, salt: &Salt) -> Vec<(Step, String)> {
        let is_absent = self.state == Some(ABSENT);
        let is_running = self.state == Some(RUNNING);
        let mut steps = Vec::new();
        if !wanted.running && !is_absent && self.state != Some(STOPPED) {
            steps.push((Step::Stop, "stop it".to_owned()));
        }
        let is_kept =
            |volume: &GuestVolume| wanted.volumes.iter().any(|it| volume.name.as_deref() == Some(it.name.as_str()));
        let dropped: Vec<_> = self.volumes().iter().filter(|volume| !is_kept(volume)).collect();
        // A volume keeps its mount point until it is dropped. Mounting another there would hide its data.
        let is_in_the_way =
            |old: &&GuestVolume| old.mount.is_some() && wanted.volumes.iter().any(|new| new.mount == old.mount);
        if !dropped.iter().any(is_in_the_way) {
            steps.extend(self.replacement(wanted, salt, is_absent));
        }
        // This comes after the replacement, because the replacement's op names the volumes as they are now.
        for VolumeRef { name, durable_id } in dropped.iter().copied().map(reference) {
            let detail = format!("drop the volume {name}, and its data");
            steps.push((
                Step::Destructive(OpKind::DropVolume { guest: self.name.into(), volume: name }, durable_id),
                detail,
            ));
        }
        steps.extend(wanted.volumes.iter().filter_map(|volume| self.resizing_of(volume)));
        let cents = |cpus: Option<f64>| cpus.map(|cpus| (cpus * 100.0).round() as u64);
        // On Proxmox there is no such thing as no limit to memory.
        let takes_any = wanted.kind != Kind::Docker && wanted.memory_mib.is_none();
        let has_memory = takes_any || wanted.memory_bytes() == self.spec.memory_bytes;
        let has_size = cents(wanted.cpus) == cents(self.spec.cpus) && has_memory;
        if !is_absent && !has_size {
            let cpus = wanted.cpus.map_or("any".into(), |cpus| cpus.to_string());
            let memory = wanted.memory_mib.map_or("any".into(), |mib| format!("{mib} MiB"));
            steps.push((Step::Resize, format!("resize it (CPUs: {cpus}, memory: {memory})")));
        }
        if !is_absent && !is_running && wanted.running {
            steps.push((Step::Start, "start it".to_owned()));
        }
        steps
    }

    fn resizing_of(&self, wanted: &desired::Volume) -> Option<(Step, String)> {
        let (volume, size_gib) = (self.volume(wanted)?, wanted.size_gib?);
        let VolumeRef { name, durable_id } = reference(volume);
        match volume.size_bytes {
            size if size == wanted.size_bytes() => None,
            size @ Some(_) if size < wanted.size_bytes() => {
                Some((Step::GrowVolume(name.clone()), format!("grow the volume {name} to {size_gib} GiB")))
            }
            _ => {
                let detail = format!("shrink the volume {name} to {size_gib} GiB");
                let op_kind = OpKind::ShrinkVolume { guest: self.name.into(), volume: name, size_gib };
                Some((Step::Destructive(op_kind, durable_id), detail))
            }
        }
    }

    /// All differences that need the guest recreated become one change, since a new tag may not work without its new
    /// variables.
    fn replacement(&self, wanted: &desired::Guest, salt: &Salt, is_absent: bool) -> Option<(Step, String)> {
        let mut differences = self.differences(wanted, salt);
        if is_absent {
            differences.insert(0, Difference { detail: RECREATE.into(), risk: None });
        }
        let detail = differences.iter().map(|it| it.detail.as_str()).collect::<Vec<_>>().join(", ");
        let mut risks: Vec<String> = differences.iter().filter_map(|it| it.risk).map(Into::into).collect();
        risks.dedup();
        if risks.is_empty() || self.is_known_to_hold_no_data() {
            return (!differences.is_empty()).then_some((Step::Replace, detail));
        }
        let conceal = |name: &String, value: &str| (name.clone(), salt.conceal(&format!("{name}={value}")));
        let op_kind = OpKind::RebuildGuest {
            guest: self.name.into(),
            changes: risks,
            from_image: self.image.clone(),
            image: wanted.image.as_ref().map(Image::explicit).or(wanted.version.clone()).or(self.image.clone()),
            env: wanted.env.clone(),
            secrets: wanted.secrets.iter().map(|(name, value)| conceal(name, value.expose())).collect_by_insert(),
            ports: wanted.port_list(),
            mounts: wanted
                .volumes
                .iter()
                .filter_map(|it| Some((it.name.to_string(), it.mount.clone()?)))
                .collect_by_insert(),
            volumes: self.volume_refs(),
        };
        Some((Step::Destructive(op_kind, self.id.into()), detail))
    }

    fn differences(&self, wanted: &desired::Guest, salt: &Salt) -> Vec<Difference> {
        let mut found = Vec::new();
        let mut note = |detail: String, risk| found.push(Difference { detail, risk });
        let image = self.spec.image.as_deref().and_then(|image| image.parse::<Image>().ok());
        if let Some(new) = wanted.image.as_ref().filter(|new| Some(*new) != image.as_ref()) {
            let is_same_source = image.as_ref().is_some_and(|old| old.repository() == new.repository());
            note(format!("move to {new}"), (!is_same_source).then_some("repository"));
        }
        if let Some(new) = wanted.version.as_ref().filter(|new| Some(*new) != self.image.as_ref()) {
            let is_disposable = self.spec.has_other_data == Some(false);
            note(format!("move to version {new} on a new root disk"), (!is_disposable).then_some(VERSION_CHANGE));
        }
        if self.spec.environment != Some(salt.conceal(&wanted.environment_fingerprint())) {
            note("change its environment".into(), Some("environment"));
        }
        let (ports, open) = (wanted.port_list(), self.spec.ports.as_deref().unwrap_or_default());
        for port in ports.iter().filter(|port| !open.contains(port)) {
            note(format!("open {port}"), Some("ports"));
        }
        for port in open.iter().filter(|port| !ports.contains(port)) {
            note(format!("close {port}"), None);
        }
        for volume in &wanted.volumes {
            let (name, mount) = (&volume.name, volume.mount.as_deref().unwrap_or("no path"));
            match self.volume(volume) {
                Some(old) if old.mount == volume.mount => {}
                Some(_) => note(format!("move the volume {name} to {mount}"), Some("mounts")),
                None => note(format!("add the volume {name}"), self.could_hide_data(mount).then_some("mounts")),
            }
        }
        found
    }

    /// Mounting an empty volume over part of a guest's data can make its program start afresh, and delete the rest.
    fn could_hide_data(&self, mount: &str) -> bool {
        let is_inside = |outer: &str| mount.strip_prefix(outer).is_some_and(|rest| rest.starts_with('/'));
        let mut mounts = self.volumes().iter().filter_map(|volume| volume.mount.as_deref());
        mount.starts_with('/') && (self.spec.has_other_data != Some(false) || mounts.any(is_inside))
    }
}

fn reference(volume: &GuestVolume) -> VolumeRef {
    VolumeRef {
        name: volume.name.clone().unwrap_or_default(),
        durable_id: volume.durable_id.clone().unwrap_or_default(),
    }
}
