//! Splits a file of tokens into records. No message repeats a value, since it may be a secret.

use cairn_model::Scope;
use cairn_protocol::text::trim;
use serde_json::Value;
use strum::VariantArray;

use super::entry::{Field, Record, digest};

const DELIMITERS: [char; 4] = [',', ';', '|', '\t'];

/// The first line says what the file is: the start of JSON, a hash and a name, or else a table.
pub fn records(text: &str) -> Result<Vec<Record>, String> {
    let lines = (1..).zip(text.lines().map(trim));
    let mut lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).peekable();
    match lines.peek() {
        Some((_, line)) if line.starts_with(['[', '{']) => json(text),
        Some((number, line)) if digest(hash_and_name(line).0).is_none() => {
            let header = text.lines().find(|line| line.split(DELIMITERS).any(is_hash_column));
            let header = header.ok_or_else(|| neither_hash_nor_header(*number))?;
            table(text, header.chars().find(|c| DELIMITERS.contains(c)).unwrap_or(',') as u8)
        }
        _ => lines.map(checksum_line).collect(),
    }
}

/// A list, an object with a list in it, or one object a line.
fn json(text: &str) -> Result<Vec<Record>, String> {
    let mut listed = Vec::new();
    for document in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
        let document = document.map_err(|error| format!("it is not JSON: {error}"))?;
        let lists = [Some(&document), document.get("items"), document.get("tokens")];
        match lists.into_iter().flatten().find_map(Value::as_array) {
            Some(items) => listed.extend_from_slice(items),
            None => listed.push(document.clone()),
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

fn table(text: &str, delimiter: u8) -> Result<Vec<Record>, String> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let rows = reader.from_reader(text.as_bytes()).into_records().collect::<Result<Vec<_>, _>>();
    let mut rows = rows.map_err(|error| error.to_string())?.into_iter().filter(|row| width(row) > 0);
    // The reader places a row at the first of any empty lines before it.
    let line = |at: &csv::Position| {
        at.line() + text.bytes().skip(at.byte() as usize).take_while(|&byte| byte == b'\n').count() as u64
    };
    let line = |row: &csv::StringRecord| row.position().map_or(0, line);

    // A spreadsheet may have a title above its header. A token there must not be passed over with it.
    let header = rows.find(|row| row.iter().any(|cell| is_hash_column(cell) || digest(cell).is_some()));
    let Some(header) = header.as_ref().filter(|row| row.iter().any(is_hash_column)) else {
        return Err(neither_hash_nor_header(header.as_ref().map_or(1, line)));
    };
    let record = |row: csv::StringRecord| {
        let place = format!("line {}", line(&row));
        // Whoever commented a token out does not want it imported.
        if row.get(0).is_some_and(|cell| cell.starts_with('#')) {
            return Err(format!("{place} starts with #, but a table has no comments: remove the line or the #"));
        }
        if width(&row) > width(header) {
            return Err(format!("{place} has more cells than the header: put a list of scopes in quotes"));
        }
        // The missing cells could be the scopes or the expiry of a row that was cut off.
        if row.len() < width(header) {
            return Err(format!("{place} has fewer cells than the header"));
        }
        Ok(Record { place, fields: header.iter().zip(&row).map(|(name, cell)| (name.into(), cell.into())).collect() })
    };
    rows.map(record).collect()
}

fn is_hash_column(name: &str) -> bool {
    Field::named(name) == Some(Field::Hash)
}

/// The cells up to the last that holds something. Spreadsheets save empty ones after it.
fn width(row: &csv::StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| cell.is_empty()).count()
}

/// A line as `sha256sum` prints it: a hash, then perhaps a name.
fn checksum_line((number, line): (u64, &str)) -> Result<Record, String> {
    let (hash, name) = hash_and_name(line);
    // More columns must not pass for a name, which would leave the token with full access.
    let has_columns = name.contains('\t') || Scope::VARIANTS.iter().any(|scope| name.contains(scope.name()));
    if digest(hash).is_none() || has_columns {
        return Err(neither_hash_nor_header(number));
    }
    let name = Some(name.trim_start_matches('*')).filter(|&name| name != "-");
    let fields = vec![("sha256".into(), hash.into()), ("name".into(), name.into())];
    Ok(Record { place: format!("line {number}"), fields })
}

fn hash_and_name(line: &str) -> (&str, &str) {
    line.split_once(char::is_whitespace).map_or((line, ""), |(hash, name)| (hash, trim(name)))
}

fn neither_hash_nor_header(line: u64) -> String {
    format!("line {line} is not a SHA-256 (64 hex digits) and a name. A table needs a header with a sha256 column")
}
