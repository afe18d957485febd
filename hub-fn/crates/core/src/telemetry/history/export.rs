//! A chart as CSV that is safe to open in a spreadsheet.

use cairn_protocol::text::is_unsafe;

use super::query::Chart;

/// Without this mark, Excel reads UTF-8 as the system's legacy code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

/// One line for each step that has samples. An unknown value is an empty cell.
pub fn csv(chart: &Chart) -> csv::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::from(BYTE_ORDER_MARK));
    let headings = chart.series.keys().flat_map(|name| ["min", "mean", "max"].map(|stat| heading(stat, name)));
    writer.write_record(["time".into(), "samples".into()].into_iter().chain(headings))?;
    for (index, (at, samples)) in chart.at.iter().zip(&chart.samples).enumerate() {
        let columns = chart.series.values().flat_map(|series| [&series.min, &series.mean, &series.max]);
        let cells =
            columns.map(|column| column.get(index).copied().flatten().map(|n| n.to_string()).unwrap_or_default());
        writer.write_record([at.to_string(), samples.to_string()].into_iter().chain(cells))?;
    }
    writer.into_inner().map_err(|error| error.into_error().into())
}

/// A host chooses its series' names, so no cell may begin with one. Nor may a name hold what another locale's
/// spreadsheet takes for the start of a new cell.
fn heading(stat: &str, name: &str) -> String {
    format!("{stat}({})", name.replace(|c: char| is_unsafe(c) || ",;\"".contains(c), "_"))
}
