//! The manual's tables of metrics follow from their declarations. With `CAIRN_BLESS=1`, these tests rewrite the pages.

use cairn_manual::assert_generated;
use cairn_protocol::series::{Figures, Metric};

#[test]
fn the_manual_lists_every_series() {
    let rows =
        Metric::ALL.iter().map(|it| format!("| `{}` | {} | {} |\n", it.name(), it.label().unwrap_or(""), it.meaning()));
    assert_generated(
        "report.md",
        "series",
        &format!("| Series | Label | Is |\n|---|---|---|\n{}", String::from_iter(rows)),
    );
}

#[test]
fn the_manual_lists_every_gauge() {
    let rows =
        Figures::GAUGES.iter().map(|it| format!("| `cairn_host_{}` | {} |\n", it.name, it.help.trim_end_matches('.')));
    assert_generated("api.md", "gauges", &format!("| Gauge | Of the host |\n|---|---|\n{}", String::from_iter(rows)));
}
