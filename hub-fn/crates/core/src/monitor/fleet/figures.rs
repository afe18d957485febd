//! The few figures of a report that the fleet is listed, sorted and scraped by.

use cairn_protocol::report::Report;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const MAX_TEXT_CHARS: usize = 80;

/// Null where the host has not said.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Figures {
    pub os: Option<String>,
    pub agent_version: Option<String>,
    pub uptime_seconds: Option<u64>,
    pub cpu_pct: Option<f64>,
    pub load: Option<f64>,
    pub memory_pct: Option<f64>,
    /// Of the fullest disk.
    pub disk_pct: Option<f64>,
    pub rx_bytes_per_second: Option<f64>,
    pub tx_bytes_per_second: Option<f64>,
    /// Of the hottest sensor.
    pub celsius: Option<f64>,
}

impl Figures {
    pub fn of(report: &Report) -> Self {
        let short = |text: &String| text.chars().take(MAX_TEXT_CHARS).collect();
        Self {
            os: report.os.as_ref().and_then(|os| os.name.as_ref().or(os.family.as_ref())).map(short),
            agent_version: report.agent.as_ref().and_then(|agent| agent.version.as_ref()).map(short),
            uptime_seconds: report.uptime_seconds,
            cpu_pct: report.cpu.as_ref().and_then(|cpu| cpu.used_pct),
            load: report.load.as_ref().and_then(|load| load.one),
            memory_pct: report.memory.as_ref().and_then(|memory| memory.used_pct()),
            disk_pct: report.disks.iter().flatten().filter_map(|disk| disk.fullness_pct()).reduce(f64::max),
            rx_bytes_per_second: report.traffic.as_ref().and_then(|traffic| traffic.rx_bytes_per_second),
            tx_bytes_per_second: report.traffic.as_ref().and_then(|traffic| traffic.tx_bytes_per_second),
            celsius: report.temperatures.iter().flatten().filter_map(|sensor| sensor.celsius).reduce(f64::max),
        }
    }
}
