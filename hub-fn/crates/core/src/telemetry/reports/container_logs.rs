//! The last log lines of ailing containers. They can hold secrets, so they are sealed as a report arrives, and opened
//! only to make a message for an operator.

use std::collections::BTreeMap;

use cairn_model::{
    HostId,
    alerts::{Notice, bounded_details},
    keyring::Sealed,
};
use cairn_protocol::{limits::MAX_CONTAINER_LOGS, report::Report};

use crate::platform::Hub;

/// By the container's name.
pub type ContainerLogs = BTreeMap<String, Sealed>;

fn context(host: &HostId) -> String {
    format!("container-log/{}", host.key())
}

/// Takes the logs out of the report. Only those of containers that it lists are kept.
pub(super) fn take(hub: &Hub, host: &HostId, report: &mut Report) -> ContainerLogs {
    let logs = report.container_logs.take().into_iter().flatten().take(MAX_CONTAINER_LOGS);
    let listed = logs.filter(|log| report.containers.iter().flatten().any(|container| container.name == log.name));
    let seal = |lines: Vec<String>| {
        hub.seal(&context(host), &bounded_details(lines.iter().map(|line| without_colours(line))).join("\n"))
    };
    listed.filter_map(|log| Some((log.name?, seal(log.lines?)))).collect()
}

/// A terminal's colour codes would show as `[31m`.
fn without_colours(line: &str) -> String {
    let mut pieces = line.split("\u{1b}[");
    let first = pieces.next().unwrap_or_default();
    pieces.fold(first.to_owned(), |text, piece| {
        text + piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').strip_prefix('m').unwrap_or(piece)
    })
}

/// A copy of the notice whose details end with its log lines. Never store it.
pub fn opened(hub: &Hub, notice: &Notice) -> Notice {
    let log = notice.host.as_ref().zip(notice.log.as_ref()).and_then(|(host, log)| hub.unseal(&context(host), log));
    let lines = log.iter().flat_map(|log| log.lines()).map(String::from);
    Notice { details: bounded_details(notice.details.iter().cloned().chain(lines)), log: None, ..notice.clone() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colour_codes_are_taken_out_and_the_text_between_them_stays() {
        assert_eq!(without_colours("\u{1b}[1;31mfatal\u{1b}[0m: 5m [31m"), "fatal: 5m [31m");
    }
}
