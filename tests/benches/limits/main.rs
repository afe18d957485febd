//! Measures the figures that Cairn promises, and fails if one is missed. `scripts/bench.sh` builds and runs this.

mod agent;
mod budget;
mod crowd;
mod fleet;
mod history;
mod lambda;
mod load;
mod page;
mod reports;
mod shipped;
mod sweep;
mod tls;
mod verdict;

use std::process::ExitCode;

use self::{fleet::Fleet, verdict::Verdict};

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let wants = |name: &str| arguments.iter().any(|argument| argument == name);
    if !["agent", "history", "lambda", "reports", "load", "sweep", "page"].into_iter().any(wants) {
        eprintln!("Nothing was measured: run scripts/bench.sh.");
        // `cargo test --all-targets` runs this too, but only `cargo bench` says `--bench`.
        return ExitCode::from(u8::from(wants("--bench")));
    }
    let mut verdict = Verdict::default();
    if wants("agent") {
        agent::measure(&mut verdict);
    }
    if wants("history") {
        history::measure(&mut verdict);
    }
    if wants("lambda") {
        lambda::measure(&mut verdict);
    }
    if wants("reports") {
        reports::measure(&mut verdict);
    }
    if wants("load") {
        load::measure(&mut verdict);
    }
    if wants("sweep") || wants("page") {
        let mut fleet = Fleet::fill();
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
