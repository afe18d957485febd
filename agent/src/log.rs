//! One line per event on standard error.

use std::{
    io::Write,
    sync::atomic::{AtomicBool, Ordering},
};

use cairn_protocol::text;

use crate::clock;

static IS_SILENT: AtomicBool = AtomicBool::new(false);

/// For a program that runs many thousands of agents.
pub fn silence() {
    IS_SILENT.store(true, Ordering::Relaxed);
}

pub fn info(message: &str) {
    write("info", message);
}

pub fn warn(message: &str) {
    write("warning", message);
}

pub fn error(message: &str) {
    write("error", message);
}

/// Messages quote servers and file names, which must not be able to forge a line or drive a terminal.
pub fn line(level: &str, message: &str) -> String {
    format!("{} {level}: {}\n", clock::now(), text::one_line(message))
}

fn write(level: &str, message: &str) {
    if IS_SILENT.load(Ordering::Relaxed) {
        return;
    }
    // `eprintln!` would panic when the log's reader has gone or its disk is full.
    let _ = std::io::stderr().write_all(line(level, message).as_bytes());
}

/// Logs a lasting problem once, and not at every attempt.
#[derive(Default)]
pub struct WarnOnce(Option<String>);

impl WarnOnce {
    pub fn raise(&mut self, message: String) {
        if self.0.as_ref() != Some(&message) {
            warn(&message);
            self.0 = Some(message);
        }
    }

    /// Returns whether there was a problem.
    pub fn clear(&mut self) -> bool {
        self.0.take().is_some()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_message_can_neither_forge_a_line_nor_reorder_one() {
        let line = super::line("warning", "שרת\n\u{1b}[2J\u{202e}gpj.exe");
        assert!(line.ends_with("Z warning: שרת  [2J gpj.exe\n"), "{line:?}");
    }
}
