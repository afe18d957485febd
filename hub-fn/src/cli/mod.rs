//! The `cairn` command.

mod doctor;
mod local;
mod remote;
mod serve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A fleet monitor with nothing to run but a function and a bucket
#[derive(Parser)]
#[command(name = "cairn", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Local(local::Command),
    #[command(flatten)]
    Remote(remote::Command),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Local(command) => local::run(command),
        Command::Remote(command) => return remote::run(command),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("cairn: {error:#}");
        ExitCode::FAILURE
    })
}
