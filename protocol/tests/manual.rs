//! The manual's tables of metrics follow from their declarations. With `CAIRN_BLESS=1`, these tests rewrite the pages.
#![allow(clippy::unwrap_used)]

use std::{env, fs, path::Path};

use cairn_protocol::series::{Figures, Metric};

fn assert_generated(page: &str, name: &str, table: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(page);
    let (text, start, end) =
        (fs::read_to_string(&path).unwrap(), format!("<!-- generated: {name} -->\n"), "<!-- /generated -->");
    let (before, rest) = text.split_once(&start).unwrap();
    let (found, after) = rest.split_once(end).unwrap();
    if env::var_os("CAIRN_BLESS").is_some_and(|value| value == "1") {
        fs::write(path, [before, &start, table, end, after].concat()).unwrap();
    } else {
        assert_eq!(found, table, "{page}: run this test with CAIRN_BLESS=1");
    }
}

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
