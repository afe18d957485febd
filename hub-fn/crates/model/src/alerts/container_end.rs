//! How a container ended, in words that follow its name.

use cairn_protocol::report::{Container, ContainerEnd, cause};

use crate::figures::bytes;

/// What Docker puts before the cause of a failed start.
const WRAPPINGS: [&str; 2] = ["unable to start container process: ", "starting container process caused: "];
const SIGNALS: [(i64, &str); 6] =
    [(4, "SIGILL"), (6, "SIGABRT"), (7, "SIGBUS"), (9, "SIGKILL"), (11, "SIGSEGV"), (15, "SIGTERM")];

/// Such as "was killed for lack of memory at its 2 GiB limit". Untrusted, as it can quote the engine.
pub fn in_words(end: &ContainerEnd) -> String {
    match end.cause.as_deref().unwrap_or_default() {
        cause::FINISHED => "has finished".into(),
        cause::STOPPED => "was stopped".into(),
        cause::KILLED => "was killed through the container engine".into(),
        cause::OUT_OF_MEMORY => match end.memory_limit_bytes {
            Some(limit) => format!("was killed for lack of memory at its {} limit", bytes(limit).replace(".0 ", " ")),
            None => "was killed for lack of memory".into(),
        },
        cause::REMOVED => "was removed while it was running".into(),
        cause::INTERRUPTED => "has not come back since the engine or the machine restarted".into(),
        cause::CANNOT_START => {
            let message = end.message.as_deref().unwrap_or("the engine gives no cause");
            let inner = WRAPPINGS.iter().find_map(|it| message.split_once(it)).map_or(message, |(_, inner)| inner);
            format!("cannot start: {}", inner.trim_end_matches(": unknown"))
        }
        cause::EXITED if end.exit_code == Some(0) => "exited with code 0, though it is meant to keep running".into(),
        cause::EXITED if end.exit_code.is_none() => "crashed".into(),
        _ => of_exit(end.exit_code),
    }
}

/// For a container of which nothing more is known.
pub fn of_exit(code: Option<i64>) -> String {
    let Some(code) = code else { return "has stopped".into() };
    match SIGNALS.iter().find(|(number, _)| number + 128 == code) {
        Some((_, signal)) => format!("was ended by {signal} (exit code {code})"),
        None => format!("exited with code {code}"),
    }
}

/// For a list of containers: why this one is not running, or how it last crashed.
pub fn cause_of(container: &Container) -> Option<String> {
    let is_up = matches!(container.state.as_deref(), Some("running" | "paused"));
    match container.last_end() {
        Some(end) if is_up => Some(format!("{}, and was restarted", in_words(end))),
        Some(end) => Some(in_words(end)),
        None => container.exit_code.filter(|_| !is_up).map(|code| of_exit(Some(code))),
    }
}
