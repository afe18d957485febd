//! One container or virtual machine, as Proxmox describes it.

use cairn_protocol::{
    desired::{Kind, Salt},
    plan::RUNNING,
    report::{Guest, GuestSpec, GuestVolume},
};
use serde_json::Value;

use super::{
    api::{Api, decimal, number, text},
    mark::{self, Mark},
};

#[derive(Clone)]
pub struct Machine {
    pub kind: Kind,
    pub vmid: u64,
    /// The configuration in force, without the changes that wait for a restart.
    pub config: Value,
    pub mark: Mark,
}

impl Machine {
    pub fn read(api: &Api, kind: Kind, vmid: u64) -> Result<Self, String> {
        let config = api.get(&format!("{}/{vmid}/config?current=1", kind.name()))?;
        if !config.is_object() {
            return Err(format!("Proxmox gave no configuration for guest {vmid}"));
        }
        Ok(Self { kind, vmid, mark: Mark::find(text(&config["description"])), config })
    }

    /// `rest` is empty, or starts with a slash.
    pub fn path(&self, rest: &str) -> String {
        format!("{}/{}{rest}", self.kind.name(), self.vmid)
    }

    pub fn is_owned_by(&self, owner: &str) -> bool {
        self.mark.get(mark::OWNER) == owner && self.mark.get(mark::VMID) == self.vmid.to_string()
    }

    pub fn name(&self) -> &str {
        self.mark.get(mark::GUEST)
    }

    pub fn id(&self) -> &str {
        self.mark.get(mark::ID)
    }

    pub fn stage(&self) -> &str {
        self.mark.get(mark::STAGE)
    }

    /// Empty if it is not set.
    pub fn setting(&self, name: &str) -> &str {
        text(&self.config[name])
    }

    pub fn has(&self, slot: &str) -> bool {
        !self.setting(slot).is_empty()
    }

    pub fn settings(&self) -> impl Iterator<Item = (&str, &str)> {
        self.config.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), text(value)))
    }

    /// The slots of all the disks that would be destroyed with it.
    pub fn disks(&self) -> Vec<&str> {
        const BUSES: [&str; 9] = ["rootfs", "mp", "unused", "scsi", "virtio", "sata", "ide", "efidisk", "tpmstate"];
        let is_disk = |(slot, value): &(&str, &str)| {
            BUSES.contains(&slot.trim_end_matches(|c: char| c.is_ascii_digit())) && !value.contains("media=cdrom")
        };
        self.settings().filter(is_disk).map(|(slot, _)| slot).collect()
    }

    /// The slots of the disks that a clone gets.
    pub fn attached_disks(&self) -> Vec<&str> {
        self.disks().into_iter().filter(|slot| !slot.starts_with("unused")).collect()
    }

    /// The most that a clone of it can take.
    pub fn size_bytes(&self) -> u64 {
        self.attached_disks().into_iter().filter_map(|slot| size_bytes(self.setting(slot))).sum()
    }

    pub fn cards(&self) -> impl Iterator<Item = (&str, &str)> {
        self.settings().filter(|(name, _)| name.starts_with("net"))
    }

    pub fn bridges(&self) -> Vec<&str> {
        self.cards().filter_map(|(_, card)| option(card, "bridge")).collect()
    }

    /// The setting that holds its name.
    pub fn name_setting(&self) -> &'static str {
        if self.kind == Kind::Lxc { "hostname" } else { "name" }
    }

    /// The volumes that its mark lists and that are attached.
    pub fn volumes(&self) -> Vec<mark::Volume<'_>> {
        let mut volumes = self.mark.volumes();
        volumes.retain(|volume| self.has(volume.slot));
        volumes
    }

    /// A disk that is neither the golden image's nor a volume: someone added it by hand.
    pub fn stray_disk(&self) -> Option<&str> {
        let (root, volumes) = (self.mark.get(mark::ROOT), self.mark.volumes());
        let is_known = |slot: &str| root.split(',').any(|it| it == slot) || volumes.iter().any(|it| it.slot == slot);
        self.disks().into_iter().find(|slot| !is_known(slot))
    }

    pub fn memory_mib(&self) -> u64 {
        let memory = &self.config["memory"];
        number(memory).or_else(|| option(text(memory), "current")?.parse().ok()).unwrap_or(512)
    }

    fn cpus(&self) -> Option<f64> {
        let limit = decimal(&self.config["cpulimit"]).filter(|limit| *limit > 0.0)?;
        let count = |name: &str| decimal(&self.config[name]).unwrap_or(1.0);
        Some(if self.kind == Kind::Qemu { limit.min(count("cores") * count("sockets")) } else { limit })
    }

    /// `successor` may hold some of its volumes, if a move was cut short.
    pub fn as_reported(&self, state: &str, successor: Option<&Self>, is_disposable: bool, salt: &Salt) -> Guest {
        let volume = |volume: mark::Volume| {
            let disk =
                [Some(self), successor].into_iter().flatten().find(|it| it.has(volume.slot))?.setting(volume.slot);
            Some(GuestVolume {
                name: Some(volume.name.into()),
                durable_id: Some(volume.id.into()),
                size_bytes: size_bytes(disk),
                mount: option(disk, "mp").map(Into::into),
            })
        };
        let marked = |name| Some(self.mark.get(name).to_owned()).filter(|value| !value.is_empty());
        let spec = GuestSpec {
            image: None,
            cpus: self.cpus(),
            memory_bytes: Some(self.memory_mib() << 20),
            volumes: Some(self.mark.volumes().into_iter().filter_map(volume).collect()),
            has_other_data: Some(!is_disposable || self.stray_disk().is_some()),
            environment: marked(mark::ENVIRONMENT).map(|fingerprint| salt.conceal(&fingerprint)),
            ports: None,
        };
        Guest {
            name: marked(mark::GUEST),
            kind: Some(self.kind.name().into()),
            durable_id: marked(mark::ID),
            vmid: Some(self.vmid),
            // A running guest that is still owed its variables is "starting", so that the plan asks for a start, which
            // delivers them.
            state: Some(if state == RUNNING && marked(mark::OWED).is_some() { "starting" } else { state }.into()),
            spec: Some(spec),
            key_sha256: marked(mark::KEY),
            local_token_sha256: marked(mark::LOCAL_TOKEN),
            controller_version: marked(mark::VERSION),
            ..Guest::default()
        }
    }
}

/// One value of a setting such as `local-lvm:vm-100-disk-1,mp=/data,size=8G`.
pub fn option<'a>(setting: &'a str, name: &str) -> Option<&'a str> {
    setting.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
}

pub fn size_bytes(disk: &str) -> Option<u64> {
    let size = option(disk, "size")?;
    let digits = size.trim_end_matches(['K', 'M', 'G', 'T']);
    let power = ["", "K", "M", "G", "T"].iter().position(|unit| *unit == &size[digits.len()..])?;
    Some((digits.parse::<f64>().ok()? * (1_u64 << (10 * power)) as f64) as u64)
}

/// The guest's name in Proxmox, which must be a valid host name.
pub fn host_name(guest: &str) -> String {
    format!("cairn-{guest:.57}").replace('_', "-").trim_end_matches('-').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_in_every_unit() {
        let size = |size: &str| size_bytes(&format!("pool:vm-100-disk-0,mp=/size=1,size={size}"));
        assert_eq!(["8G", "8192M", "8388608K", "8589934592"].map(size), [Some(8 << 30); 4]);
        assert_eq!(["1.5T", "", "G", "1GG"].map(size), [Some(3 << 39), None, None, None]);
    }

    #[test]
    fn any_guest_has_a_host_name() {
        assert_eq!(host_name("my_app_"), "cairn-my-app");
        assert_eq!(host_name(&"a".repeat(63)).len(), 63);
    }
}
