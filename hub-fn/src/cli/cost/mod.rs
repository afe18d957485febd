//! `cairn cost`: the monthly bill, estimated. It needs no hub and no network.

mod prices;
mod usage;

use cairn_client::output::{self, Output};
use cairn_protocol::{duration, limits::MAX_INTERVAL_SECONDS};
use clap::value_parser;
use serde_json::json;

use self::{prices::Provider, usage::Fleet};

fn interval(text: &str) -> Result<u32, String> {
    duration::count(text, duration::SECONDS, 1..=MAX_INTERVAL_SECONDS)
}

#[derive(clap::Args)]
pub struct Args {
    /// How many hosts report
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    hosts: u32,
    /// How many of their guests send reports of their own
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = value_parser!(u32).range(..=1_000_000))]
    guests: u32,
    /// How often each reports. The default is the Terraform module's; that of `cairn serve` is 60
    #[arg(long, default_value_t = 300, value_name = "SECONDS", value_parser = interval)]
    report_seconds: u32,
    /// How often each asks for news between reports
    #[arg(long, default_value_t = 60, value_name = "SECONDS", value_parser = interval)]
    poll_seconds: u32,
    /// Whose prices to use
    #[arg(long, default_value = "aws")]
    prices: Provider,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let &Args { hosts, guests, report_seconds, poll_seconds, prices, json } = args;
    let usage =
        Fleet { hosts, guests, report_seconds, poll_seconds, is_versioned: prices == Provider::Aws }.monthly_usage();
    let lines = prices.bill(&usage);
    let total: f64 = lines.iter().map(|line| line.usd).sum();
    let after_free_tier: f64 = lines.iter().map(|line| line.usd_after_free_tier).sum();
    let estimate = json!({
        "hosts": hosts, "guests": guests, "report_seconds": report_seconds, "poll_seconds": poll_seconds,
        "requests": {"get": usage.gets.round(), "put": usage.puts.round(), "list": usage.lists.round()},
        "items": lines, "usd": total, "usd_after_free_tier": after_free_tier,
        "prices": prices.source(), "not_counted": prices.left_out(),
    });
    Output { json }.either(&estimate, || {
        let row = |item: &str, cells: [String; 3]| {
            [item.to_owned()].into_iter().chain(cells.map(|cell| format!("{cell:>15}"))).collect()
        };
        let mut rows = vec![row("30 DAYS", ["QUANTITY", "LIST PRICE", "AFTER FREE TIER"].map(Into::into))];
        for line in &lines {
            rows.push(row(line.item, [quantity(line.quantity), dollars(line.usd), dollars(line.usd_after_free_tier)]));
        }
        rows.push(row("Total", [String::new(), dollars(total), dollars(after_free_tier)]));
        let and_guests = if guests > 0 { format!(", and guests: {guests}") } else { String::new() };
        let mut text = format!(
            "Hosts: {hosts}{and_guests}, each reporting every {report_seconds} s.\n\n{}\n\nPrices: {}.\nNot counted: {}.",
            output::grid(rows),
            prices.source(),
            prices.left_out()
        );
        if prices == Provider::Aws {
            text += &format!(
                "\nAssumed: {} MB, {} s a request, and {} s a sweep with {} s more for each host that reported.",
                usage::MEMORY_GB * 1024.0,
                usage::REQUEST_SECONDS,
                usage::SWEEP_SECONDS,
                usage::SWEEP_SECONDS_PER_REPORT
            );
        }
        text
    })
}

fn quantity(amount: f64) -> String {
    if amount < 100.0 { format!("{amount:.2}") } else { format!("{amount:.0}") }
}

fn dollars(usd: f64) -> String {
    format!("${usd:.2}")
}
