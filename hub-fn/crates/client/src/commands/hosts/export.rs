//! `cairn hosts export`.

use anyhow::ensure;
use cairn_core::telemetry::reports::metrics::Range;
use cairn_protocol::series::Metric;
use ureq::http::header;

use crate::{output::print, prelude::*};

#[derive(clap::Args)]
pub struct Args {
    /// A name, or customer~name
    host: String,
    #[command(flatten)]
    period: Period,
    /// The time that a row stands for, such as 5m [default: what gives about 400 rows]
    #[arg(long, value_name = "LENGTH")]
    step: Option<Length>,
    /// Such as cpu.used_pct,disk.used_pct [default: all]
    #[arg(long, value_name = "A,B", long_help = series_help())]
    series: Option<String>,
}

fn series_help() -> String {
    let rows = Metric::ALL.iter().map(|metric| format!("\n  {:<34}{}", metric.name(), metric.meaning()));
    format!("Any of these, or one series such as disk.used_pct:/home [default: all]{}", String::from_iter(rows))
}

pub fn run(Args { host, period, step, series }: Args, api: &Api, output: Output) -> Result<()> {
    let (from, to) = period.resolve(api)?;
    let range = Range { from, to, step: checked("--step, in seconds", step.map(|step| step.seconds))?, series };
    if output.json {
        return output.either(&api.call_on(routes::HOST_METRICS, &host, range)?, String::new);
    }
    let reply = api.send(routes::HOST_METRICS_CSV, Some(&host), &range)?;
    let is_csv = reply.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/csv"));
    ensure!(is_csv, "{} did not answer with CSV: check the address", api.url);
    let csv = String::from_utf8_lossy(reply.body());
    // The byte-order mark tells a spreadsheet that this is UTF-8, so it must not be escaped with the rest.
    let (mark, rows) = csv.split_at(csv.len() - csv.trim_start_matches('\u{feff}').len());
    print(rows.lines().fold(mark.to_owned(), |all, row| all + &escaped(row) + "\n").as_bytes())
}
