//! Logs: one JSON object a line on standard error, or plain text at a terminal.

use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

pub fn init(level: LevelFilter) {
    // Only the hub's own lines: at some levels the libraries log whole requests, headers included.
    let own = Targets::new().with_target("cairn_", level);
    let lines = fmt::layer().with_writer(stderr).with_target(false);
    let lines = if stderr().is_terminal() {
        lines.boxed()
    } else {
        lines.json().flatten_event(true).with_span_list(false).boxed()
    };
    tracing_subscriber::registry().with(lines).with(own).init();
}
