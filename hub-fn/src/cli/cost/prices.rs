//! List prices in US dollars, with their dates, and the bill that they make of a month's usage.

use serde::Serialize;

use super::usage::Usage;

const MILLION: f64 = 1e6;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Provider {
    /// Lambda on arm64 and S3 Standard, in us-east-1
    Aws,
    /// An R2 Standard bucket, with the hub on a machine of your own
    R2,
}

/// `usd` for each `per` units, after the `free` ones of each month.
#[derive(Clone, Copy)]
struct Price {
    usd: f64,
    per: f64,
    free: f64,
    /// Whether a started `per` is charged in full.
    rounds_up: bool,
}

#[derive(Serialize)]
pub struct Line {
    pub item: &'static str,
    pub quantity: f64,
    pub usd: f64,
    /// If nothing else in the account uses the provider's monthly allowance.
    pub usd_after_free_tier: f64,
}

impl Provider {
    pub fn source(self) -> &'static str {
        match self {
            Self::Aws => "S3 Standard in us-east-1 as of October 2026, and Lambda on arm64 as of 2024",
            Self::R2 => "R2 Standard as of December 2026",
        }
    }

    pub fn left_out(self) -> &'static str {
        match self {
            Self::Aws => "logs, alarms, the schedule, data transfer, the dashboard, notifications and tax",
            Self::R2 => "the hub's machine, the dashboard, notifications and tax",
        }
    }

    pub fn bill(self, usage: &Usage) -> Vec<Line> {
        let price = |usd, per, free| Price { usd, per, free, rounds_up: self == Self::R2 };
        let [write, read, storage] = match self {
            Self::Aws => [price(5.0, MILLION, 0.0), price(0.4, MILLION, 0.0), price(0.023, 1.0, 0.0)],
            Self::R2 => [price(4.5, MILLION, MILLION), price(0.36, MILLION, 10.0 * MILLION), price(0.015, 1.0, 10.0)],
        };
        let mut lines = vec![
            write.line("PUT and LIST requests", usage.puts + usage.lists),
            read.line("GET requests", usage.gets),
            storage.line("GB stored", usage.stored_gb),
        ];
        if self == Self::Aws {
            lines.push(price(0.2, MILLION, MILLION).line("Lambda requests", usage.invocations));
            lines.push(price(0.000_013_333_4, 1.0, 400_000.0).line("Lambda GB-seconds", usage.gb_seconds));
        }
        lines
    }
}

impl Price {
    fn line(self, item: &'static str, quantity: f64) -> Line {
        let charge = |quantity: f64| {
            let units = quantity / self.per;
            self.usd * if self.rounds_up { units.ceil() } else { units }
        };
        Line { item, quantity, usd: charge(quantity), usd_after_free_tier: charge((quantity - self.free).max(0.0)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allowances_come_off_and_only_r2_rounds_up() {
        let usage = Usage { gets: 5e6, puts: 1e6, lists: 0.5e6, stored_gb: 20.0, invocations: 3e6, gb_seconds: 3e5 };
        let cents = |provider: Provider| -> Vec<[f64; 2]> {
            let lines = provider.bill(&usage).into_iter();
            lines.map(|line| [line.usd, line.usd_after_free_tier].map(|usd| (usd * 100.0).round())).collect()
        };
        assert_eq!(cents(Provider::Aws), [[750.0, 750.0], [200.0, 200.0], [46.0, 46.0], [60.0, 40.0], [400.0, 0.0]]);
        assert_eq!(cents(Provider::R2), [[900.0, 450.0], [180.0, 0.0], [30.0, 15.0]]);
    }
}
