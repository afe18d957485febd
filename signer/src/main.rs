//! `cairn-sign`: the one program that touches an operator's private key. It shows nothing but what it signs.

mod access;
mod arguments;
mod files;
mod hub;
mod key;
mod ops;
mod release;
mod ssh_keygen;
mod terminal;
mod waiting;

use std::process::ExitCode;

use arguments::{Arguments, Task, USAGE};

/// An error is a sentence for the operator.
type Result<T> = std::result::Result<T, String>;

fn main() -> ExitCode {
    let (code, fault) = match arguments::parse(std::env::args_os().skip(1).collect()).map(run) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(fault)) => (1, fault),
        Err(fault) => (2, format!("{fault} (see --help)")),
    };
    terminal::complain(&fault);
    ExitCode::from(code)
}

fn run((task, arguments): (Task, Arguments)) -> Result<()> {
    match task {
        Task::Help => USAGE.lines().try_for_each(terminal::say),
        Task::Version => terminal::say(concat!("cairn-sign ", env!("CARGO_PKG_VERSION"))),
        Task::Pending => ops::sign_pending(&arguments),
        Task::Export(file) => ops::export(&file, &arguments),
        Task::Sign(file) => ops::sign_exported(&file, &arguments),
        Task::Import(file) => ops::import(&file, &arguments),
        Task::Release { version, binaries } => release::sign(version, &binaries, &arguments),
    }
}
