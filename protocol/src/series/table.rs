//! Every metric, declared once. History, the host page's charts, the CLI, CSV, the fleet's figures, OpenAPI, Prometheus
//! and the manual's tables all follow from its row.
//!
//! A row has the manual's text, the variant, the name, the unit, and how it is read from a report. It may go on with:
//!
//! - `line`: the chart of the host's page that draws it, and what the legend calls it.
//! - `figure`: its field in the fleet's [`Figures`], and the name and help of its Prometheus gauge. Of a metric with
//!   labels, the figure is the greatest value.

use super::{Gauge, Source, Source::*, Unit, count, metrics};

metrics! {
    // In the order of the host's page.
    charts {
        Cpu "CPU",
        Memory "Memory",
        Network "Network",
        DiskSpace "Disk space",
        DiskIo "Disk I/O",
        Load "Load",
        Temperature "Temperature",
        ContainerCpu "Container CPU",
        ContainerMemory "Container memory",
    }

    /// The share of all processors in use
    CpuUsed "cpu.used_pct", Percent, Machine(|it| it.cpu.as_ref()?.used_pct),
        line Cpu "used",
        figure cpu_pct "cpu_used_ratio" "Share of all its processors in use.";
    /// The share of time that they waited for a disk
    CpuIowait "cpu.iowait_pct", Percent, Machine(|it| it.cpu.as_ref()?.iowait_pct),
        line Cpu "I/O wait";
    /// The share of time that the hypervisor gave to others
    CpuSteal "cpu.steal_pct", Percent, Machine(|it| it.cpu.as_ref()?.steal_pct),
        line Cpu "steal";
    /// The load average over one minute
    Load "load.one", Number, Machine(|it| it.load.as_ref()?.own()),
        line Load "1 minute",
        figure load "load1" "Load over one minute.";
    /// Memory in use, without what the system can reclaim
    MemoryUsedBytes "memory.used_bytes", Bytes, Machine(|it| count(it.memory.as_ref()?.used_bytes));
    /// The share of memory in use
    MemoryUsed "memory.used_pct", Percent, Machine(|it| it.memory.as_ref()?.used_pct()),
        line Memory "memory",
        figure memory_pct "memory_used_ratio" "Share of its memory in use.";
    /// The share of swap in use
    SwapUsed "swap.used_pct", Percent, Machine(|it| it.swap.as_ref()?.used_pct()),
        line Memory "swap";

    /// How full a disk is
    DiskUsed "disk.used_pct", Percent, EachDisk(|it| it.fullness_pct()),
        line DiskSpace "",
        figure #[doc = "Of the fullest disk."] disk_pct "disk_used_ratio" "Share of its fullest disk in use.";
    /// The space in use on a disk
    DiskUsedBytes "disk.used_bytes", Bytes, EachDisk(|it| count(it.used_bytes));
    /// Reading from a device
    DiskRead "disk_io.read_bytes_per_second", BytesPerSecond, EachDevice(|it| it.read_bytes_per_second),
        line DiskIo "read";
    /// Writing to a device
    DiskWrite "disk_io.write_bytes_per_second", BytesPerSecond, EachDevice(|it| it.write_bytes_per_second),
        line DiskIo "write";

    /// Traffic in, over all counted interfaces
    TrafficIn "traffic.rx_bytes_per_second", BytesPerSecond, Machine(|it| it.traffic.as_ref()?.rx_bytes_per_second),
        line Network "in",
        figure rx_bytes_per_second "receive_bytes_per_second" "Traffic in.";
    /// Traffic out, over all counted interfaces
    TrafficOut "traffic.tx_bytes_per_second", BytesPerSecond, Machine(|it| it.traffic.as_ref()?.tx_bytes_per_second),
        line Network "out",
        figure tx_bytes_per_second "transmit_bytes_per_second" "Traffic out.";
    /// What was received since the previous sample
    BytesReceived "traffic.rx_bytes", Bytes, Machine(|it| count(it.traffic.as_ref()?.rx_bytes));
    /// What was sent since the previous sample
    BytesSent "traffic.tx_bytes", Bytes, Machine(|it| count(it.traffic.as_ref()?.tx_bytes));
    /// Traffic in, on one interface
    InterfaceIn "network.rx_bytes_per_second", BytesPerSecond, EachInterface(|it| it.rx_bytes_per_second);
    /// Traffic out, on one interface
    InterfaceOut "network.tx_bytes_per_second", BytesPerSecond, EachInterface(|it| it.tx_bytes_per_second);

    /// A sensor's temperature
    Temperature "temperature.celsius", Celsius, EachSensor(|it| it.celsius),
        line Temperature "",
        figure #[doc = "Of the hottest sensor."] celsius "temperature_celsius" "Its hottest sensor.";

    /// A container's share of all processors
    ContainerCpu "container.cpu_pct", Percent, EachContainer(|it| it.cpu_pct),
        line ContainerCpu "";
    /// A container's memory
    ContainerMemory "container.memory_bytes", Bytes, EachContainer(|it| count(it.memory_bytes)),
        line ContainerMemory "";
    /// A container's traffic in
    ContainerIn "container.rx_bytes_per_second", BytesPerSecond, EachContainer(|it| it.rx_bytes_per_second);
    /// A container's traffic out
    ContainerOut "container.tx_bytes_per_second", BytesPerSecond, EachContainer(|it| it.tx_bytes_per_second);
    /// A container's reading from disks
    ContainerRead "container.read_bytes_per_second", BytesPerSecond, EachContainer(|it| it.read_bytes_per_second);
    /// A container's writing to disks
    ContainerWrite "container.write_bytes_per_second", BytesPerSecond, EachContainer(|it| it.write_bytes_per_second);
}
