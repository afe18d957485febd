//! From interface counters to rates, counting each byte once.

use std::collections::HashMap;

use cairn_protocol::report::{Interface, Traffic};

use super::figures::per_second;

/// Loopbacks, bridges, tunnels and the host's ends of guests' links, in lower case. These names are only for a
/// link that the system does not describe.
const RELAY_PREFIXES: &[&str] = &[
    "anpi",
    "awdl",
    "bond",
    "br",
    "cali",
    "cilium",
    "cni",
    "docker",
    "dummy",
    "erspan",
    "flannel",
    "fwbr",
    "fwln",
    "fwpr",
    "gif",
    "gre",
    "ifb",
    "ip6",
    "ip_vti",
    "kube",
    "llw",
    "loopback",
    "lxc",
    "lxd",
    "ovs",
    "pflog",
    "podman",
    "sit",
    "stf",
    "tailscale",
    "tap",
    "tun",
    "utun",
    "veth",
    "virbr",
    "vlan",
    "vmbr",
    "vnet",
    "vxlan",
    "wg",
    "zt",
];

pub struct Link {
    pub name: String,
    pub up: Option<bool>,
    /// Known to be a network card, real or emulated, whose bytes no other card reports.
    pub is_card: bool,
    /// Whether it only passes on what another link counts, if the system says.
    pub is_relay: Option<bool>,
    /// Received and sent.
    pub bytes: [u64; 2],
}

impl Link {
    pub fn is_card_in_use(&self) -> bool {
        self.is_card && self.bytes != [0, 0]
    }
}

#[derive(Default)]
pub struct Meter {
    previous: HashMap<String, [u64; 2]>,
    previous_ms: i64,
}

/// How a counter moved.
#[derive(Clone, Copy)]
struct Step {
    bytes: u64,
    /// After a reset the bytes are only a lower bound: right for a total, wrong for a rate.
    is_whole: bool,
}

impl Meter {
    /// Counted interfaces come first.
    pub fn measure(&mut self, links: Vec<Link>, now_ms: i64) -> (Vec<Interface>, Traffic) {
        let elapsed_ms = now_ms - self.previous_ms;
        let rate = |step: Option<Step>| per_second(step.filter(|step| step.is_whole)?.bytes, elapsed_ms, 0);
        // A container has no card, and its own traffic goes through a virtual link.
        let has_card = links.iter().any(Link::is_card_in_use);
        let mut sums = [None, None];
        let mut interfaces = Vec::new();
        for link in &links {
            let counted = link.is_card || (!has_card && !link.is_relay.unwrap_or_else(|| is_relay(&link.name)));
            let before = self.previous.get(&link.name);
            let steps = [0, 1].map(|way| before.map(|before| Step::between(before[way], link.bytes[way])));
            if counted {
                sums = [0, 1].map(|way| [sums[way], steps[way]].into_iter().flatten().reduce(Step::plus));
            }
            interfaces.push(Interface {
                name: Some(link.name.clone()),
                up: link.up,
                counted: Some(counted),
                rx_bytes_per_second: rate(steps[0]),
                tx_bytes_per_second: rate(steps[1]),
                rx_total_bytes: Some(link.bytes[0]),
                tx_total_bytes: Some(link.bytes[1]),
            });
        }
        let (mut listed, others): (Vec<_>, Vec<_>) = interfaces.into_iter().partition(|it| it.counted == Some(true));
        listed.extend(others);
        self.previous = links.into_iter().map(|link| (link.name, link.bytes)).collect();
        self.previous_ms = now_ms;
        let [rx, tx] = sums;
        let traffic = Traffic {
            rx_bytes_per_second: rate(rx),
            tx_bytes_per_second: rate(tx),
            rx_bytes: rx.map(|step| step.bytes),
            tx_bytes: tx.map(|step| step.bytes),
        };
        (listed, traffic)
    }
}

impl Step {
    fn between(before: u64, now: u64) -> Self {
        match now.checked_sub(before) {
            Some(bytes) => Self { bytes, is_whole: true },
            None if now < before / 2 => Self { bytes: now, is_whole: false },
            // Some drivers step back a little. Taking that for a reset would count the whole counter again.
            None => Self { bytes: 0, is_whole: false },
        }
    }

    fn plus(self, other: Self) -> Self {
        Self { bytes: self.bytes.saturating_add(other.bytes), is_whole: self.is_whole && other.is_whole }
    }
}

fn is_relay(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_vlan = name.contains('.');
    is_vlan || matches!(name.as_str(), "lo" | "lo0") || RELAY_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}
