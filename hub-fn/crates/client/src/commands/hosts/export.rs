//! `cairn hosts export`.

use cairn_protocol::series::Metric;

use anyhow::{Result, ensure};
use serde_json::json;
use ureq::http::{Method, header};

use crate::{
    api::{Api, member, with_query},
    cells::printable,
    output::{Output, print},
    times::{Length, Period},
};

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
    let mut query = json!({"step": step.map(|step| step.seconds), "series": series});
    period.add_to(&mut query, api)?;
    let metrics = format!("{}/metrics", member(super::HOSTS, &host)?);
    if output.json {
        return output.either(&api.get(&with_query(&metrics, &query))?, String::new);
    }
    let reply = api.send(Method::GET, &with_query(&format!("{metrics}.csv"), &query), None)?;
    let is_csv = reply.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/csv"));
    ensure!(is_csv, "{} did not answer with CSV: check the address", api.url);
    let lines: String = String::from_utf8_lossy(reply.body()).lines().map(|line| printable(line) + "\n").collect();
    print(lines.as_bytes())
}
