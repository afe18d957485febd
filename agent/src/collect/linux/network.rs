//! Interfaces and their counters.

use super::Root;
use crate::collect::traffic::Link;

pub fn links(root: &Root) -> Result<Vec<Link>, String> {
    let table = root.text(root.hosts_view("proc/1/net/dev", "proc/net/dev"))?;
    Ok(table.lines().filter_map(|line| link(root, line)).collect())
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
    Some(Link { name: name.to_owned(), up, is_card, bytes })
}
