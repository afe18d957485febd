//! Measures the figures that Cairn promises, and fails if one is missed. `scripts/bench.sh` builds and runs this.

mod agent;
mod alerts;
mod budget;
mod chaos;
mod cost;
mod crowd;
mod effort;
mod fleet;
mod history;
mod lambda;
mod load;
mod page;
mod reporter;
mod reports;
mod scale;
mod shipped;
mod strain;
mod sweep;
mod tls;
mod verdict;
mod waiting;
mod yard;

use std::process::ExitCode;

use cairn_tests::{Place, built_programs};

use self::{fleet::Fleet, verdict::Verdict};

type Benchmark = (&'static str, fn(&mut Verdict));

/// All but `sweep` and `page`, which share a fleet.
const APART: [Benchmark; 11] = [
    ("agent", agent::measure),
    ("alerts", alerts::measure),
    ("history", history::measure),
    ("lambda", lambda::measure),
    ("reports", reports::measure),
    ("load", load::measure),
    ("waiting", waiting::measure),
    ("scale", scale::measure),
    ("cost", cost::measure),
    ("strain", strain::measure),
    ("chaos", chaos::measure),
];

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let wants = |name: &str| arguments.iter().any(|argument| argument == name);
    if !APART.iter().any(|(name, _)| wants(name)) && !wants("sweep") && !wants("page") {
        eprintln!("Nothing was measured: run scripts/bench.sh.");
        // `cargo test --all-targets` runs this too, but only `cargo bench` says `--bench`.
        return ExitCode::from(u8::from(wants("--bench")));
    }
    // Now, so that no measurement includes it.
    built_programs();
    let mut verdict = Verdict::default();
    APART.iter().filter(|(name, _)| wants(name)).for_each(|(_, measure)| measure(&mut verdict));
    if wants("sweep") || wants("page") {
        let mut fleet = Fleet::fill(Place::s3(), fleet::HOSTS);
        if wants("sweep") {
            sweep::first(&fleet, &mut verdict);
            sweep::steady(&mut fleet, &mut verdict);
        } else {
            fleet.world().sweep();
        }
        if wants("page") {
            page::measure(&fleet, &mut verdict);
        }
        // Last, as it leaves every host stale.
        if wants("sweep") {
            sweep::outage(&mut fleet, &mut verdict);
        }
    }
    verdict.conclude()
}
