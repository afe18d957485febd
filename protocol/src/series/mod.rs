//! The numbers of a report that are kept as history, by series name.
//!
//! A series' name is a [`Metric`], then a colon and a label where there is one per item: `disk.used_pct:/home`. The
//! metrics are declared in `table.rs`.

mod table;

pub use table::{Chart, Figures, Metric};

use crate::{
    delivery::Values,
    iter::IterExt,
    limits::{MAX_SERIES_NAME_BYTES, MAX_SERIES_PER_SAMPLE, is_storable},
    report::{Container, Disk, DiskIo, Interface, Report, Temperature},
};

/// How the name of each series of a container begins.
pub const CONTAINER_PREFIX: &str = "container.";
/// A container has six series. Many more containers would outweigh the machine's own in the spool, in a request and in a chart.
pub const MAX_CONTAINERS_WITH_HISTORY: usize = 64;
const MAX_FIGURE_TEXT_CHARS: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// From 0 to 100.
    Percent,
    Bytes,
    BytesPerSecond,
    Celsius,
    Number,
}

/// Where in a report a metric is, and how to read it there.
#[derive(Clone, Copy)]
enum Source {
    Machine(fn(&Report) -> Option<f64>),
    EachDisk(fn(&Disk) -> Option<f64>),
    EachDevice(fn(&DiskIo) -> Option<f64>),
    EachInterface(fn(&Interface) -> Option<f64>),
    EachSensor(fn(&Temperature) -> Option<f64>),
    EachContainer(fn(&Container) -> Option<f64>),
}

/// How Prometheus gets one of the fleet's figures.
pub struct Gauge {
    /// It follows `cairn_host_`.
    pub name: &'static str,
    pub help: &'static str,
    unit: Unit,
    figure: fn(&Figures) -> Option<f64>,
}

/// Turns the declarations into `Metric`, `Chart` and `Figures`. Each column is a function of its own, so that the linker
/// leaves out of the agent the words that only the hub uses.
macro_rules! metrics {
    (
        charts { $($chart:ident $title:literal,)* }
        $(
            #[doc = $meaning:literal]
            $metric:ident $name:literal, $unit:ident, $source:expr
            $(, line $in_chart:ident $legend:literal)?
            $(, figure $(#[$figure_doc:meta])? $figure:ident $gauge:literal $help:literal)?;
        )*
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Metric {
            $(#[doc = $meaning] $metric,)*
        }

        /// A chart of the host's page.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Chart {
            $($chart,)*
        }

        // The few figures of a report that the fleet is listed, sorted and scraped by. The next line is for OpenAPI.
        /// Null where the host has not said.
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        pub struct Figures {
            pub os: Option<String>,
            pub agent_version: Option<String>,
            pub uptime_seconds: Option<u64>,
            $($($(#[$figure_doc])? pub $figure: Option<f64>,)?)*
        }

        impl Metric {
            pub const ALL: &[Self] = &[$(Self::$metric),*];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$metric => $name,)*
                }
            }

            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$metric => $meaning.trim_ascii(),)*
                }
            }

            pub const fn unit(self) -> Unit {
                match self {
                    $(Self::$metric => Unit::$unit,)*
                }
            }

            pub(super) fn source(self) -> Source {
                match self {
                    $(Self::$metric => $source,)*
                }
            }
        }

        impl Chart {
            pub const ALL: &[Self] = &[$(Self::$chart),*];

            pub fn title(self) -> &'static str {
                match self {
                    $(Self::$chart => $title,)*
                }
            }

            /// Its metrics, each with its word in the legend. A metric with labels is drawn as a line for each label.
            pub fn lines(self) -> impl Iterator<Item = (Metric, &'static str)> {
                let all = [$($((Self::$in_chart, Metric::$metric, $legend),)?)*];
                all.into_iter().filter(move |(chart, ..)| *chart == self).map(|(_, metric, legend)| (metric, legend))
            }
        }

        impl Figures {
            pub const GAUGES: &[Gauge] = &[$($(
                Gauge { name: $gauge, help: $help, unit: Unit::$unit, figure: |figures| figures.$figure },
            )?)*];

            pub(super) fn of_metrics(value: impl Fn(Metric) -> Option<f64>) -> Self {
                Self { $($($figure: value(Metric::$metric),)?)* ..Self::default() }
            }
        }
    };
}
use metrics;

impl Unit {
    /// What follows a figure. For bytes, it follows the figure's own `KiB` or `MiB`.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Percent => "%",
            Self::BytesPerSecond => "/s",
            Self::Celsius => " °C",
            Self::Bytes | Self::Number => "",
        }
    }

    pub fn counts_bytes(self) -> bool {
        matches!(self, Self::Bytes | Self::BytesPerSecond)
    }
}

impl Metric {
    /// What its series are labelled with, in words. `None` if the machine has just one.
    pub fn label(self) -> Option<&'static str> {
        match self.source() {
            Source::Machine(_) => None,
            Source::EachDisk(_) => Some("mount point"),
            Source::EachDevice(_) => Some("device"),
            Source::EachInterface(_) => Some("counted interface"),
            Source::EachSensor(_) => Some("sensor"),
            Source::EachContainer(_) => Some("container"),
        }
    }

    pub fn is_of_containers(self) -> bool {
        matches!(self.source(), Source::EachContainer(_))
    }

    /// Passes each known value to `take`, with its item's label if that has one.
    fn read(self, report: &Report, containers: &[&Container], take: &mut dyn FnMut(Option<&str>, f64)) {
        let mut put = |label: &Option<String>, value: Option<f64>| {
            if let Some(value) = value {
                take(label.as_deref(), value);
            }
        };
        match self.source() {
            Source::Machine(read) => put(&None, read(report)),
            Source::EachDisk(read) => report.disks.iter().flatten().for_each(|it| put(&it.mount, read(it))),
            Source::EachDevice(read) => report.disk_io.iter().flatten().for_each(|it| put(&it.device, read(it))),
            Source::EachInterface(read) => {
                // Virtual interfaces come and go with containers, and each would leave a series behind.
                let counted = report.network.iter().flatten().filter(|it| it.counted != Some(false));
                counted.for_each(|it| put(&it.name, read(it)));
            }
            Source::EachSensor(read) => report.temperatures.iter().flatten().for_each(|it| put(&it.sensor, read(it))),
            Source::EachContainer(read) => containers.iter().for_each(|it| put(&it.name, read(it))),
        }
    }
}

impl Gauge {
    /// A percentage becomes a ratio, as Prometheus's conventions ask.
    pub fn value(&self, figures: &Figures) -> Option<f64> {
        let value = (self.figure)(figures)?;
        Some(if self.unit == Unit::Percent { (value * 100.0).round() / 10_000.0 } else { value })
    }
}

impl Figures {
    pub fn of(report: &Report) -> Self {
        let containers = Vec::from_iter(report.containers.iter().flatten());
        let greatest = |metric: Metric| {
            let mut greatest: Option<f64> = None;
            metric.read(report, &containers, &mut |_, value| greatest = Some(greatest.unwrap_or(value).max(value)));
            greatest
        };
        let short = |text: &String| text.chars().take(MAX_FIGURE_TEXT_CHARS).collect();
        Self {
            os: report.os.as_ref().and_then(|os| os.name.as_ref().or(os.family.as_ref())).map(short),
            agent_version: report.agent.as_ref().and_then(|agent| agent.version.as_ref()).map(short),
            uptime_seconds: report.uptime_seconds,
            ..Self::of_metrics(greatest)
        }
    }
}

/// The containers that have figures. If there are too many, those that use most memory are chosen, since memory changes
/// more slowly than any other figure.
pub fn containers_with_history(report: &Report) -> impl Iterator<Item = &Container> {
    let has_figures = |container: &&Container| {
        let has = |metric: &Metric| matches!(metric.source(), Source::EachContainer(read) if read(container).is_some());
        container.name.is_some() && Metric::ALL.iter().any(has)
    };
    let candidates = report.containers.iter().flatten().filter(has_figures);
    candidates.sorted_by(|one, other| other.memory_bytes.cmp(&one.memory_bytes)).take(MAX_CONTAINERS_WITH_HISTORY)
}

/// The sample that a report amounts to. Past the limit on series, containers' are left out first and the machine's last.
pub fn values_of(report: &Report) -> Values {
    let (mut values, containers) = (Values::new(), Vec::from_iter(containers_with_history(report)));
    let rank = |metric: Metric| u8::from(metric.label().is_some()) + u8::from(metric.is_of_containers());
    for turn in 0..3 {
        for &metric in Metric::ALL.iter().filter(|metric| rank(**metric) == turn) {
            metric.read(report, &containers, &mut |label, value| {
                let name = match label {
                    Some(label) => format!("{}:{label}", metric.name()),
                    None if metric.label().is_none() => metric.name().to_owned(),
                    None => return,
                };
                if is_storable(value) && name.len() <= MAX_SERIES_NAME_BYTES && values.len() < MAX_SERIES_PER_SAMPLE {
                    values.insert(name, Some(value));
                }
            });
        }
    }
    values
}

fn count(bytes: Option<u64>) -> Option<f64> {
    bytes.map(|bytes| bytes as f64)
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
    fn a_figure_is_the_greatest_of_its_series_and_its_gauge_is_a_ratio() {
        let report = serde_json::from_value(json!({
            "cpu": {"used_pct": 12.5},
            "disks": [{"mount": "/", "used_pct": 40}, {"used_pct": 91.25}, {"mount": "/b"}],
            "temperatures": [{"sensor": "a", "celsius": -3}, {"sensor": "b", "celsius": -7}],
        }));
        let figures = Figures::of(&report.unwrap());
        let gauges = Figures::GAUGES.iter().filter_map(|gauge| Some((gauge.name, gauge.value(&figures)?)));
        let expected = [("cpu_used_ratio", 0.125), ("disk_used_ratio", 0.9125), ("temperature_celsius", -3.0)];
        assert_eq!(Vec::from_iter(gauges), expected);
    }

    #[test]
    fn the_declarations_agree_with_each_other() {
        for chart in Chart::ALL {
            let mut units = Vec::from_iter(chart.lines().map(|(metric, _)| metric.unit()));
            units.dedup();
            assert_eq!(units.len(), 1, "{chart:?} needs lines, all in one unit");
        }
        for (at, metric) in Metric::ALL.iter().enumerate() {
            assert!(Metric::ALL[..at].iter().all(|other| other.name() != metric.name()), "{metric:?}");
            // The hub goes by this prefix to drop the series of a token that may not report containers.
            assert_eq!(metric.name().starts_with(CONTAINER_PREFIX), metric.is_of_containers(), "{metric:?}");
        }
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
