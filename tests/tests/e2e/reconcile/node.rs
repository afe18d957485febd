//! A machine that is a simulated Proxmox node, with golden images of the versions 1, 2 and `bad`.

use std::{collections::BTreeMap, fs, ops::Deref, sync::MutexGuard};

use cairn_tests::{
    Machine, Process, command,
    proxmox::{Guest, NODE, Node, Simulator, TOKEN},
};
use serde_json::{Value, json};
use tempfile::TempDir;

/// The node, and the files that lead an agent to it.
pub struct Pve {
    pub simulator: Simulator,
    files: TempDir,
}

pub struct PveSite {
    pub pve: Pve,
    pub kind: &'static str,
    agent: Machine,
}

impl Pve {
    pub fn new() -> Self {
        let mut node = Node::default();
        ["1", "2", "bad"].into_iter().for_each(|version| node.add_golden_image(version, version != "bad"));
        let (simulator, files) = (Simulator::start(node), TempDir::new().unwrap());
        fs::write(files.path().join("token"), format!("\u{feff}{TOKEN}\r\n")).unwrap();
        fs::write(files.path().join("ca.pem"), &simulator.ca_pem).unwrap();
        Self { simulator, files }
    }

    pub fn node(&self) -> MutexGuard<'_, Node> {
        self.simulator.node()
    }

    pub fn file(&self, name: &str) -> String {
        self.files.path().join(name).display().to_string()
    }

    /// What goes under `manage`. An empty value among `changes` unsets that setting.
    pub fn setting(&self, changes: &[(&str, &str)]) -> String {
        let (token, ca) = (self.file("token"), self.file("ca.pem"));
        let mut settings = BTreeMap::from([
            ("url", self.simulator.url.as_str()),
            ("token_file", &token),
            ("ca_file", &ca),
            ("node", NODE),
            ("storage", "local-lvm"),
            ("lxc_image", "local:vztmpl/controller-{version}.tar.zst"),
            ("qemu_image", "controller-{version}"),
            ("boot_seconds", "1"),
        ]);
        settings.extend(changes.iter().copied());
        settings.iter().fold("  proxmox:\n".into(), |yaml, (name, value)| yaml + &format!("    {name}: {value}\n"))
    }

    /// The number of the only guest of this name.
    #[track_caller]
    pub fn vmid(&self, name: &str) -> u64 {
        let [vmid] = self.node().named(&format!("cairn-{name}")).try_into().unwrap();
        vmid
    }

    /// The numbers of the guests that are undo points of this one.
    pub fn points(&self, name: &str) -> Vec<u64> {
        let (node, start) = (self.node(), format!("cairn-{name}.undo-"));
        node.guests.iter().filter(|(_, guest)| guest.name().starts_with(&start)).map(|(vmid, _)| *vmid).collect()
    }

    /// Every disk on the storage but the undo points' and one root for each guest and template.
    pub fn volume_count(&self) -> usize {
        let node = self.node();
        let left_out = |guest: &Guest| if guest.name().contains(".undo-") { guest.volumes().len() } else { 1 };
        node.disks.len() - node.guests.values().map(left_out).sum::<usize>()
    }

    /// `place` is `/` for the root, or else where [`spec`] mounts a volume.
    pub fn files(&self, name: &str, place: &str) -> Option<BTreeMap<String, Vec<u8>>> {
        self.with_files(name, place, |files| files.clone())
    }

    pub fn write(&self, name: &str, place: &str, file: &str, bytes: &[u8]) {
        self.with_files(name, place, |files| files.insert(file.into(), bytes.into())).unwrap();
    }

    fn with_files<T>(
        &self,
        name: &str,
        place: &str,
        work: impl FnOnce(&mut BTreeMap<String, Vec<u8>>) -> T,
    ) -> Option<T> {
        let (vmid, mut node) = (self.vmid(name), self.node());
        let is_by_serial = node.guests[&vmid].kind == "qemu" && place != "/";
        Some(work(&mut node.disk(vmid, if is_by_serial { &place[1..] } else { place })?.files))
    }

    /// As the guest's programs get them. A virtual machine's files are read by a real shell.
    pub fn variables(&self, name: &str) -> BTreeMap<String, String> {
        let vmid = self.vmid(name);
        let guest = self.node().guests[&vmid].clone();
        let list = guest.config.get("env").cloned().unwrap_or_else(|| {
            let mut files = self.files(name, "/").unwrap();
            files.retain(|path, _| path.starts_with("/etc/cairn-guest/"));
            fs::write(self.file("sourced"), files.into_values().flatten().collect::<Vec<_>>()).unwrap();
            Process::run(command("sh").args(["-ac", ". \"$0\"; env -0", &self.file("sourced")])).succeeded()
        });
        list.split('\0').filter_map(|it| it.split_once('=')).map(|(name, value)| (name.into(), value.into())).collect()
    }
}

/// A guest of version 1, with a volume of each name.
pub fn spec(name: &str, kind: &str, volumes: &[&str]) -> Value {
    let volume =
        |name: &&str| json!({"name": name, "size_gib": 2, "mount": (kind == "lxc").then(|| format!("/{name}"))});
    json!({"name": name, "kind": kind, "version": "1", "volumes": volumes.iter().map(volume).collect::<Vec<_>>()})
}

impl PveSite {
    pub fn new(hub_url: &str, token: &str, kind: &'static str) -> Self {
        let site = Self { pve: Pve::new(), kind, agent: Machine::new(hub_url, token) };
        site.key("operator");
        site.configure(&[]);
        site
    }

    pub fn configure(&self, changes: &[(&str, &str)]) {
        let config = format!("operator_keys_file: operator.pub\nmanage:\n{}", self.pve.setting(changes));
        self.agent.configure(&config);
    }
}

impl Deref for PveSite {
    type Target = Machine;

    fn deref(&self) -> &Machine {
        &self.agent
    }
}
