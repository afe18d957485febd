//! The numbers of a report that are kept as history, by series name.
//!
//! A name is a metric, then a colon and a label where there is one per item: `disk.used_pct:/home`.

use crate::{
    delivery::Values,
    gather::Gather,
    limits::{MAX_SERIES_NAME_BYTES, MAX_SERIES_PER_SAMPLE, is_storable},
    report::{Container, Report},
};

pub const CPU_USED: &str = "cpu.used_pct";
pub const MEMORY_USED: &str = "memory.used_pct";
pub const TRAFFIC_RX: &str = "traffic.rx_bytes";
pub const TRAFFIC_TX: &str = "traffic.tx_bytes";
/// How the name of each series of a container begins.
pub const CONTAINER_PREFIX: &str = "container.";
/// Each has six series. Many more would outweigh the machine's own in the spool, in a request and in a chart.
pub const MAX_CONTAINERS_WITH_HISTORY: usize = 64;

/// Those with figures, and of too many those that use most memory, which changes more slowly than any other figure.
pub fn containers_with_history(report: &Report) -> impl Iterator<Item = &Container> {
    let has_figures = |it: &&Container| it.name.is_some() && figures_of(it).iter().any(|(_, value)| value.is_some());
    let candidates = report.containers.iter().flatten().filter(has_figures);
    candidates.in_order(|one, other| other.memory_bytes.cmp(&one.memory_bytes)).take(MAX_CONTAINERS_WITH_HISTORY)
}

fn figures_of(container: &Container) -> [(&'static str, Option<f64>); 6] {
    [
        ("container.cpu_pct", container.cpu_pct),
        ("container.memory_bytes", container.memory_bytes.map(|bytes| bytes as f64)),
        ("container.rx_bytes_per_second", container.rx_bytes_per_second),
        ("container.tx_bytes_per_second", container.tx_bytes_per_second),
        ("container.read_bytes_per_second", container.read_bytes_per_second),
        ("container.write_bytes_per_second", container.write_bytes_per_second),
    ]
}

/// The sample that a report amounts to. Machine-wide series come first, so they are never the ones past the limit.
pub fn values_of(report: &Report) -> Values {
    let mut values = Values::new();
    let mut put = |metric: &str, label: Option<&str>, value: Option<f64>| {
        let Some(value) = value.filter(|value| is_storable(*value)) else { return };
        let name = label.map_or_else(|| metric.to_owned(), |label| format!("{metric}:{label}"));
        if name.len() <= MAX_SERIES_NAME_BYTES && values.len() < MAX_SERIES_PER_SAMPLE {
            values.insert(name, Some(value));
        }
    };
    let count = |bytes: Option<u64>| bytes.map(|bytes| bytes as f64);

    if let Some(cpu) = &report.cpu {
        put(CPU_USED, None, cpu.used_pct);
        put("cpu.iowait_pct", None, cpu.iowait_pct);
        put("cpu.steal_pct", None, cpu.steal_pct);
    }
    if let Some(load) = &report.load {
        put("load.one", None, load.one);
    }
    if let Some(memory) = &report.memory {
        put("memory.used_bytes", None, count(memory.used_bytes));
        put(MEMORY_USED, None, memory.used_pct());
    }
    if let Some(swap) = &report.swap {
        put("swap.used_pct", None, swap.used_pct());
    }
    if let Some(traffic) = &report.traffic {
        put("traffic.rx_bytes_per_second", None, traffic.rx_bytes_per_second);
        put("traffic.tx_bytes_per_second", None, traffic.tx_bytes_per_second);
        put(TRAFFIC_RX, None, count(traffic.rx_bytes));
        put(TRAFFIC_TX, None, count(traffic.tx_bytes));
    }
    for disk in report.disks.iter().flatten() {
        let Some(mount) = disk.mount.as_deref() else { continue };
        put("disk.used_bytes", Some(mount), count(disk.used_bytes));
        put("disk.used_pct", Some(mount), disk.fullness_pct());
    }
    for io in report.disk_io.iter().flatten() {
        let Some(device) = io.device.as_deref() else { continue };
        put("disk_io.read_bytes_per_second", Some(device), io.read_bytes_per_second);
        put("disk_io.write_bytes_per_second", Some(device), io.write_bytes_per_second);
    }
    // Virtual interfaces come and go with containers, and each would leave a series behind.
    for interface in report.network.iter().flatten().filter(|interface| interface.counted != Some(false)) {
        let Some(name) = interface.name.as_deref() else { continue };
        put("network.rx_bytes_per_second", Some(name), interface.rx_bytes_per_second);
        put("network.tx_bytes_per_second", Some(name), interface.tx_bytes_per_second);
    }
    for temperature in report.temperatures.iter().flatten() {
        let Some(sensor) = temperature.sensor.as_deref() else { continue };
        put("temperature.celsius", Some(sensor), temperature.celsius);
    }
    for container in containers_with_history(report) {
        for (metric, value) in figures_of(container) {
            put(metric, container.name.as_deref(), value);
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_largest_containers_have_series_and_never_in_place_of_the_machines() {
        let containers: Vec<_> =
            (0..2000).map(|n| json!({"name": format!("c{n}"), "memory_bytes": n, "cpu_pct": 1})).collect();
        let values = |disks: usize| {
            let disks: Vec<_> = (0..disks).map(|n| json!({"mount": format!("/{n}"), "used_bytes": 1})).collect();
            values_of(&serde_json::from_value(json!({"containers": containers, "disks": disks})).unwrap())
        };
        let roomy = values(1);
        assert_eq!((roomy.len(), roomy["container.memory_bytes:c1936"]), (1 + 2 * 64, Some(1936.0)));
        assert_eq!(values(1990).keys().filter(|name| name.starts_with(CONTAINER_PREFIX)).count(), 10);
    }

    #[test]
    fn only_known_values_become_series() {
        let report = serde_json::from_value(json!({
            "cpu": {"cores": 2},
            "memory": {"total_bytes": 400, "used_bytes": 100},
            "swap": {"total_bytes": 0, "used_bytes": 0},
            "disks": [{"mount": "/", "total_bytes": 1000, "used_bytes": 950, "available_bytes": 0}, {"used_bytes": 1}],
            "network": [{"name": "veth1", "counted": false, "rx_bytes_per_second": 5}],
        }))
        .unwrap();
        assert_eq!(
            json!(values_of(&report)),
            json!({"memory.used_bytes": 100.0, "memory.used_pct": 25.0, "disk.used_bytes:/": 950.0, "disk.used_pct:/": 100.0})
        );
    }
}
