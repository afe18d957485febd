//! Interfaces and their counters.

use std::collections::HashMap;

use super::Root;
use crate::collect::traffic::Link;

/// A link may get its route, or join a bridge, some time after it appears.
const SAMPLES_BETWEEN_LOOKS: u32 = 20;
/// `ARPHRD_ETHER`. Loopbacks and most tunnels have other types.
const ETHERNET: u32 = 1;

#[derive(Default)]
pub struct Links {
    /// On a machine without a card: whether each link only relays, if sysfs describes it.
    relays: HashMap<String, Option<bool>>,
    samples: u32,
}

impl Links {
    pub fn read(&mut self, root: &Root, faults: &mut Vec<String>) -> Result<Vec<Link>, String> {
        let file = root.hosts_view("proc/1/net/dev", "proc/net/dev");
        let mut links = Vec::new();
        for line in root.text(file)?.lines().filter(|line| line.contains(':') || !line.contains('|')) {
            match link(root, line) {
                Some(link) => links.push(link),
                None => faults.extend(root.unreadable_line(file, line)),
            }
        }
        if !links.iter().any(Link::is_card_in_use) {
            self.samples += 1;
            if self.samples > SAMPLES_BETWEEN_LOOKS || links.iter().any(|link| !self.relays.contains_key(&link.name)) {
                *self = Self { relays: relays(root, &links), samples: 0 };
            }
            links.iter_mut().for_each(|link| link.is_relay = self.relays.get(&link.name).copied().flatten());
        }
        Ok(links)
    }
}

fn link(root: &Root, line: &str) -> Option<Link> {
    // Old kernels leave no space between the colon and a long number.
    let (name, counters) = line.rsplit_once(':')?;
    let name = name.trim();
    let counter = |index| counters.split_whitespace().nth(index)?.parse().ok();
    let bytes = [counter(0)?, counter(8)?];
    let file = |file: &str| format!("sys/class/net/{name}/{file}");
    // An accelerated card under a synthetic one (Azure), and a port of a built-in switch, repeat their parent's bytes.
    let is_card = root.has(&file("device"))
        && !root.has(&file("master/device"))
        && !root.text(&file("uevent")).is_ok_and(|uevent| uevent.contains("DEVTYPE=dsa"));
    // Loopbacks and tunnels say "unknown" while they work.
    let up = root.value::<String>(&file("operstate")).map(|state| matches!(state.as_str(), "up" | "unknown"));
    Some(Link { name: name.to_owned(), up, is_card, is_relay: None, bytes })
}

/// A container's own traffic goes through the links whose other end is outside it. Failing those, it goes the way of
/// the default route.
fn relays(root: &Root, links: &[Link]) -> HashMap<String, Option<bool>> {
    let root = &root.afresh();
    let table = root.text(root.hosts_view("proc/1/net/route", "proc/net/route")).unwrap_or_default();
    let routes = Vec::from_iter(table.lines().filter_map(|line| {
        let mut fields = line.split_whitespace();
        Some((fields.next()?, u32::from_str_radix(fields.nth(6)?, 16).ok()?))
    }));
    let masks = |name: &str| Vec::from_iter(routes.iter().filter(|route| route.0 == name).map(|route| route.1));
    let mut relays: HashMap<_, _> =
        links.iter().map(|link| (link.name.clone(), is_relay(root, &link.name, &masks(&link.name)))).collect();
    if !relays.values().any(|is_relay| *is_relay == Some(false)) {
        match routes.iter().find(|route| route.1 == 0) {
            Some((name, _)) => relays.extend([(name.to_string(), Some(false))]),
            None => relays.values_mut().for_each(|is_relay| *is_relay = None),
        }
    }
    relays
}

/// `masks` are those of the link's routes.
fn is_relay(root: &Root, name: &str, masks: &[u32]) -> Option<bool> {
    let directory = format!("sys/class/net/{name}");
    let number = |file: &str| root.value::<u32>(&format!("{directory}/{file}"));
    let is_ethernet = number("type")? == ETHERNET;
    let is_layered = root.names(&directory).iter().any(|file| {
        file.starts_with("lower_") || matches!(file.as_str(), "master" | "bridge" | "bonding" | "tun_flags")
    });
    let is_bridge = root.text(&format!("{directory}/uevent")).is_ok_and(|it| it.contains("DEVTYPE=bridge"));
    let has_no_other_end = number("iflink").is_some_and(|other| other == 0 || Some(other) == number("ifindex"));
    let leads_to_a_guest = !masks.is_empty() && masks.iter().all(|mask| *mask == u32::MAX);
    Some(!is_ethernet || is_layered || is_bridge || has_no_other_end || leads_to_a_guest)
}
