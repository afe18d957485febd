//! Logs: one JSON object a line on standard error, or plain text at a terminal.

use std::io::{self, IsTerminal, Write, stderr};

use cairn_protocol::text::escaped_document;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

pub fn init(level: LevelFilter) {
    // Only the hub's own lines: at some levels the libraries log whole requests, headers included.
    let own = Targets::new().with_target("cairn_", level);
    let lines = fmt::layer().with_writer(|| Escaped(stderr())).with_target(false);
    let lines = if stderr().is_terminal() {
        lines.boxed()
    } else {
        lines.json().flatten_event(true).with_span_list(false).boxed()
    };
    tracing_subscriber::registry().with(lines).with(own).init();
}

/// Spells out control and bidirectional characters, since a line may quote a host. JSON alone lets most of them through.
struct Escaped<W>(W);

impl<W: Write> Write for Escaped<W> {
    /// The subscriber passes a whole line at a time, so no character is split.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.write_all(escaped_document(&String::from_utf8_lossy(line)).as_bytes())?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_override_is_spelled_out_and_ordinary_text_is_not() {
        let mut log = Escaped(Vec::new());
        log.write_all("{\"host\":\"שרת\u{202e}\u{9b}\"}\n".as_bytes()).unwrap();
        assert_eq!(String::from_utf8(log.0).unwrap(), "{\"host\":\"שרת\\u202e\\u009b\"}\n");
    }
}
