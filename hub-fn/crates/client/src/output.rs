//! Results go to standard output, as tables or JSON, and remarks to standard error. All of it is made printable here.

use std::io::{self, IsTerminal, Write, stderr, stdout};

use anyhow::{Context, Result};
use comfy_table::{Table, presets};
use serde_json::Value;

use crate::cells::{printable, printable_json};

/// One long value must not pad every other row out to its width.
const MAX_CELL_CHARS: usize = 200;

/// A heading, and how to get the cell from an item.
pub type Column = (&'static str, fn(&Value) -> String);

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// The hub's reply as JSON, or else what `for_people` makes of it with [`table`] and [`fields`].
    pub fn either(self, reply: &Value, for_people: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { printable_json(reply) } else { for_people() };
        if text.is_empty() { Ok(()) } else { print((text + "\n").as_bytes()) }
    }

    pub fn list(self, list: &Value, columns: &[Column]) -> Result<()> {
        self.either(list, || table(items(&list["items"]), columns))
    }

    pub fn one(self, item: &Value, columns: &[Column]) -> Result<()> {
        self.either(item, || fields(item, columns))
    }

    /// Text that must reach a file or a pipe byte for byte. A terminal still gets it printable.
    pub fn exactly(self, text: &str) -> Result<()> {
        if stdout().is_terminal() { print((printable(text) + "\n").as_bytes()) } else { print(text.as_bytes()) }
    }

    /// Prints the secret alone, so that it can be redirected to a file. Here a closed pipe is a failure.
    pub fn secret(self, reply: &Value, field: &str, done: &str) -> Result<()> {
        let secret = reply[field].as_str().with_context(|| format!("the hub's reply has no {field}"))?;
        let text = if self.json { printable_json(reply) } else { printable(secret) };
        remark(&format!("{done} The {field} is shown this once."));
        writeln!(stdout(), "{text}").with_context(|| format!("the {field} could not be written, so make another"))
    }
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub fn table(items: &[Value], columns: &[Column]) -> String {
    let headings = columns.iter().map(|(heading, _)| heading.to_uppercase()).collect();
    let rows = items.iter().map(|item| columns.iter().map(|(_, cell)| shortened(cell(item))).collect());
    grid([headings].into_iter().chain(rows))
}

/// One item, with a line for each column.
pub fn fields(item: &Value, columns: &[Column]) -> String {
    grid(columns.iter().map(|(heading, cell)| vec![format!("{heading}:"), cell(item)]))
}

pub fn grid(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.add_rows(rows.into_iter().map(|row| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>()));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

/// A reader that has seen enough, such as `head`, is no failure.
pub fn print(bytes: &[u8]) -> Result<()> {
    match stdout().write_all(bytes).and_then(|()| stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
    }
}

pub fn remark(text: &str) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(stderr(), "{}", printable(text));
}

fn shortened(cell: String) -> String {
    match cell.char_indices().nth(MAX_CELL_CHARS) {
        Some((end, _)) => format!("{}...", &cell[..end]),
        None => cell,
    }
}
