//! The `cairn` command.

mod cost;
mod demo;
mod doctor;
mod export;
mod local;
mod serve;

use std::{
    io::{Write, stderr},
    process::ExitCode,
};

use cairn_client::output;
use cairn_protocol::token::Token;
use clap::{CommandFactory, Parser, Subcommand, error::ContextValue};
use clap_complete::Shell;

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
    /// Try the hub out on a simulated fleet, in a scratch store that is removed afterwards
    Demo(demo::Args),
    /// Estimate the monthly bill for a fleet
    Cost(cost::Args),
    #[command(flatten)]
    Remote(cairn_client::Command),
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

pub fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| without_tokens(error).exit());
    let outcome = match cli.command {
        Command::Local(command) => local::run(command),
        Command::Demo(args) => demo::run(&args).map(|()| ExitCode::SUCCESS),
        Command::Cost(args) => cost::run(&args).map(|()| ExitCode::SUCCESS),
        Command::Remote(command) => return cairn_client::run(command),
        Command::Completions { shell } => print_completions(shell).map(|()| ExitCode::SUCCESS),
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(stderr(), "cairn: {error:#}");
        ExitCode::FAILURE
    })
}

fn print_completions(shell: Shell) -> anyhow::Result<()> {
    // Through a buffer, since the generator panics when it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "cairn", &mut script);
    output::print(&script)
}

/// Masks a token that clap's error would quote. One that was pasted in the wrong place must not reach a log.
fn without_tokens(mut error: clap::Error) -> clap::Error {
    let quoted = error.context().filter_map(|(kind, value)| match value {
        ContextValue::String(text) => Some((kind, Token::new(text))),
        _ => None,
    });
    for (kind, token) in quoted.filter(|(_, token)| token.parts().is_some()).collect::<Vec<_>>() {
        error.insert(kind, ContextValue::String(token.to_string()));
    }
    error
}
