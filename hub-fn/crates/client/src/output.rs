//! Results go to standard output, as tables or JSON, and remarks to standard error.
//!
//! Text that could drive a terminal is escaped here, line ends included, so that a host cannot forge a row.

use std::io::{self, IsTerminal, Write, stderr, stdout};

use anyhow::{Context, Result};
use cairn_core::platform::List;
use cairn_protocol::{
    text::{escaped, escaped_document},
    token::Token,
};
use comfy_table::{Table, presets};
use serde::Serialize;

use crate::reply::Reply;

/// One long value must not pad every other row out to its width.
const MAX_CELL_CHARS: usize = 200;

/// A heading, and how to get the cell from a row.
pub type Column<Row> = (&'static str, fn(&Row) -> String);

/// The columns for one of the API's types.
pub type Columns<T> = &'static [Column<Reply<T>>];

/// What `--json` prints for a list that this program has put together.
#[derive(Serialize)]
pub struct Items<T> {
    pub items: T,
}

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// The hub's reply as JSON, or else what `for_people` makes of it with [`table`] and [`fields`].
    pub fn either(self, reply: &impl Serialize, for_people: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { pretty_json(reply) } else { for_people() };
        if text.is_empty() { Ok(()) } else { print((text + "\n").as_bytes()) }
    }

    pub fn list<T>(self, list: &Reply<List<T>>, columns: &[Column<Reply<T>>]) -> Result<()> {
        self.either(list, || table(&list.items(), columns))
    }

    pub fn one<Row: Serialize>(self, item: &Row, columns: &[Column<Row>]) -> Result<()> {
        self.either(item, || fields(item, columns))
    }

    /// Text that must reach a file or a pipe byte for byte. A terminal still gets it escaped.
    pub fn exactly(self, text: &str) -> Result<()> {
        if stdout().is_terminal() { print((escaped(text) + "\n").as_bytes()) } else { print(text.as_bytes()) }
    }

    /// Prints the secret alone, so that it can be redirected to a file. Here a closed pipe is a failure.
    pub fn secret(self, reply: &impl Serialize, secret: Reply<Token>, done: &str) -> Result<()> {
        self.named_secret(reply, secret.name(), &secret.read()?, done)
    }

    pub fn named_secret(self, reply: &impl Serialize, name: &str, secret: &Token, done: &str) -> Result<()> {
        let text = if self.json { pretty_json(reply) } else { escaped(secret.expose()) };
        remark(&format!("{done} The {name} is shown this once."));
        writeln!(stdout(), "{text}").with_context(|| format!("the {name} could not be written, so make another"))
    }
}

/// JSON that is safe at a terminal, and the same value to a parser.
pub fn pretty_json(value: &impl Serialize) -> String {
    escaped_document(&format!("{:#}", serde_json::to_value(value).unwrap_or_default()))
}

pub fn table<Row>(items: &[Row], columns: &[Column<Row>]) -> String {
    let headings = columns.iter().map(|(heading, _)| heading.to_uppercase()).collect();
    let rows = items.iter().map(|item| columns.iter().map(|(_, cell)| shortened(cell(item))).collect());
    grid([headings].into_iter().chain(rows))
}

/// `None` for a table that would have no rows.
pub fn table_if_any<Row>(items: &[Row], columns: &[Column<Row>]) -> Option<String> {
    (!items.is_empty()).then(|| table(items, columns))
}

/// The parts that there are, with an empty line between.
pub fn sections(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}

/// One item, with a line for each column.
pub fn fields<Row>(item: &Row, columns: &[Column<Row>]) -> String {
    grid(columns.iter().map(|(heading, cell)| vec![format!("{heading}:"), cell(item)]))
}

pub fn grid(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.add_rows(rows.into_iter().map(|row| row.iter().map(|cell| escaped(cell)).collect::<Vec<_>>()));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

/// It is not a failure if the reader closes the pipe early, as `head` does.
pub fn print(bytes: &[u8]) -> Result<()> {
    match stdout().write_all(bytes).and_then(|()| stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
    }
}

pub fn remark(text: &str) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(stderr(), "{}", escaped(text));
}

/// Ends a command that has no result to print.
pub fn done(text: &str) -> Result<()> {
    remark(text);
    Ok(())
}

fn shortened(cell: String) -> String {
    match cell.char_indices().nth(MAX_CELL_CHARS) {
        Some((end, _)) => format!("{}...", &cell[..end]),
        None => cell,
    }
}
