//! What the system is, how long it has been up, and its load.

use cairn_protocol::report::{Load, Os};

use super::{Place, Root};

pub fn host_name(root: &Root) -> String {
    let mut sources = ["proc/sys/kernel/hostname", "etc/hostname"];
    // The kernel answers with the reader's own name, which in a container is the container's.
    if !root.is_own() {
        sources.reverse();
    }
    let name_in = |file| {
        let text = root.text(file).ok()?;
        text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#')).map(str::to_owned)
    };
    sources.into_iter().find_map(name_in).unwrap_or_else(|| "localhost".to_owned())
}

pub fn os(root: &Root) -> Os {
    let release = root.text("etc/os-release").or_else(|_| root.text("usr/lib/os-release")).unwrap_or_default();
    let field = |key| {
        let value = release.lines().find_map(|line| line.strip_prefix(key))?;
        Some(value.trim().trim_matches(['"', '\'']).to_owned()).filter(|value| !value.is_empty())
    };
    Os {
        family: Some("linux".to_owned()),
        name: field("PRETTY_NAME=").or_else(|| field("NAME=")),
        kernel: root.value("proc/sys/kernel/osrelease"),
        arch: root.value("proc/sys/kernel/arch").or_else(|| Some(std::env::consts::ARCH.to_owned())),
    }
}

pub fn uptime(root: &Root) -> Result<u64, String> {
    let file = "proc/uptime";
    leading_numbers(&root.text(file)?).map(|[seconds]| seconds as u64).ok_or_else(|| root.unreadable(file))
}

/// `0.50 0.25 0.10 running/tasks last-pid`
pub fn load(root: &Root, place: Place) -> Result<Load, String> {
    let file = "proc/loadavg";
    let text = root.text(file)?;
    let [one, five, fifteen] = leading_numbers(&text).ok_or_else(|| root.unreadable(file))?.map(Some);
    let tasks = text.split_once('/').and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    Ok(Load { one, five, fifteen, of_host: place.sees_hosts_load(root, tasks).then_some(true) })
}

fn leading_numbers<const N: usize>(text: &str) -> Option<[f64; N]> {
    let number = |word: &str| word.parse().ok().filter(|number: &f64| (0.0..1e12).contains(number));
    let numbers: Vec<_> = text.split_whitespace().take(N).map_while(number).collect();
    numbers.try_into().ok()
}
