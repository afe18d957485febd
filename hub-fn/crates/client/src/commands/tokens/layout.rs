//! Splits a list of tokens into records, whichever way it is laid out. No message repeats a value: it may be a secret.

use cairn_model::access::Scope;
use cairn_protocol::text::trim;
use serde_json::Value;

use super::entry::{Field, Record, digest};

pub fn records(text: &str) -> Result<Vec<Record>, String> {
    if trim(text).starts_with(['[', '{']) {
        return json(text);
    }
    let mut tables = [b',', b';', b'\t', b'|'].into_iter().map(|delimiter| rows(text, delimiter));
    tables.find_map(|rows| table(&rows)).unwrap_or_else(|| lines(text))
}

/// A list, an object with a list in it, or one object a line.
fn json(text: &str) -> Result<Vec<Record>, String> {
    let mut listed = Vec::new();
    for document in serde_json::Deserializer::from_str(text).into_iter() {
        match document.map_err(|error| format!("it is not JSON: {error}"))? {
            Value::Array(items) => listed.extend(items),
            other => match ["items", "tokens"].iter().find_map(|name| other[name].as_array()) {
                Some(items) => listed.extend_from_slice(items),
                None => listed.push(other),
            },
        }
    }
    let record = |(number, item)| {
        let fields = match item {
            Value::Object(fields) => fields.into_iter().collect(),
            hash => vec![("sha256".into(), hash)],
        };
        Record { place: format!("item {number}"), fields }
    };
    Ok((1..).zip(listed).map(record).collect())
}

struct Row {
    line: u64,
    cells: Vec<String>,
}

fn rows(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true);
    // The reader's own line number is that of any empty lines before the row.
    let line = |at: &csv::Position| {
        let rest = text.as_bytes().iter().skip(at.byte() as usize);
        at.line() + rest.take_while(|&&byte| byte == b'\n').count() as u64
    };
    // Reading fails only on I/O, uneven rows or bad UTF-8, and none of those can happen here.
    let rows = reader.from_reader(text.as_bytes()).into_records().flatten().map(|row| Row {
        line: row.position().map_or(0, line),
        cells: row.iter().map(|cell| trim(cell).to_owned()).collect(),
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty())).collect()
}

/// None unless a header comes before the first hash. Whatever is above the header is a title.
fn table(rows: &[Row]) -> Option<Result<Vec<Record>, String>> {
    let has_hash = |row: &Row| {
        row.cells.iter().flat_map(|cell| cell.split(|c: char| !c.is_alphanumeric())).any(|word| digest(word).is_some())
    };
    let is_header = |row: &Row| row.cells.iter().any(|cell| Field::named(cell) == Some(Field::Hash));
    let at = rows.iter().take_while(|row| !has_hash(row)).position(is_header)?;
    let header = &rows[at].cells;
    let width = header.iter().rposition(|name| !name.is_empty())? + 1;
    let is_comment = |row: &Row| row.cells[0].starts_with('#') && !has_hash(row);
    let record = |row: &Row| {
        let place = format!("line {}", row.line);
        if row.cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            return Err(format!("{place} has more cells than the header: put a list of scopes in quotes"));
        }
        // Missing cells could be the scopes or the expiry of a row that was cut off.
        if row.cells.len() < width {
            return Err(format!("{place} has fewer cells than the header"));
        }
        let fields = header.iter().cloned().zip(row.cells.iter().map(|cell| cell.as_str().into())).collect();
        Ok(Record { place, fields })
    };
    Some(rows[at + 1..].iter().filter(|row| row.cells != *header && !is_comment(row)).map(record).collect())
}

/// As `sha256sum` prints them: a hash, then perhaps a name.
fn lines(text: &str) -> Result<Vec<Record>, String> {
    let record = |(number, line): (u64, &str)| {
        let (hash, name) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        // More columns must not pass for a name, which would leave the token with full access.
        let has_columns = trim(name).contains('\t') || Scope::ALL.iter().any(|scope| name.contains(scope.name()));
        if digest(hash).is_none() || has_columns {
            return Err(format!(
                "line {number} is not a SHA-256 (64 hex digits) and a name. A table needs a header with a sha256 column"
            ));
        }
        let name = Some(trim(name).trim_start_matches('*')).filter(|&name| name != "-");
        let fields = vec![("sha256".into(), hash.into()), ("name".into(), name.into())];
        Ok(Record { place: format!("line {number}"), fields })
    };
    let lines = (1..).zip(text.lines().map(trim));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).map(record).collect()
}
