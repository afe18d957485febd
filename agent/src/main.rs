use std::process::ExitCode;

use cairn_agent::{cli, commands, log, settings::Environment};

/// musl's allocator returns each page to the system as soon as it is free, which would cost dozens of system calls for
/// each sample.
#[cfg(target_env = "musl")]
#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

const MISUSE: u8 = 2;

fn main() -> ExitCode {
    let outcome = cli::parse(std::env::args_os().skip(1))
        .map_err(|fault| (format!("{fault}; see cairn-agent --help"), ExitCode::from(MISUSE)))
        .and_then(|asked| commands::execute(&asked, &Environment::of_process()).map_err(|e| (e, ExitCode::FAILURE)));
    match outcome {
        Ok(status) => status,
        Err((message, status)) => {
            log::error(&message);
            status
        }
    }
}
