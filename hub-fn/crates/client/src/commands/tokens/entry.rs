//! Makes a token to import from one record of a file.
//!
//! An unknown field stops the import. It may be what limited or revoked the token, which would then gain rights.

use std::collections::HashMap;

use cairn_core::workflows::tokens::import::ImportedToken;
use cairn_model::{
    Given,
    access::{ScopeList, secrets::Digest},
};
use cairn_protocol::text::trim;
use serde_json::Value;

use crate::times::instant;

pub struct Record {
    /// Where it is in the file, for messages.
    pub place: String,
    pub fields: Vec<(String, Value)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Field {
    Hash,
    Name,
    Scopes,
    Expiry,
    /// Says nothing of what the token may do.
    Harmless,
}

impl Field {
    pub fn named(name: &str) -> Option<Self> {
        Some(match folded(name).as_str() {
            "sha256" | "hash" | "tokenhash" | "tokensha256" | "sha256hash" => Self::Hash,
            "name" | "tokenname" | "label" => Self::Name,
            "scopes" | "scope" => Self::Scopes,
            "expiresat" | "expires" | "expiry" => Self::Expiry,
            "" | "id" | "prefix" | "suffix" | "description" | "note" | "notes" | "comment" | "comments" | "remarks"
            | "created" | "createdat" | "updatedat" | "lastused" | "lastusedat" => Self::Harmless,
            _ => return None,
        })
    }
}

/// Fails at the first bad record. A token that is listed twice with the same fields counts once.
pub fn read_all(records: &[Record], ignored: &[String]) -> Result<Vec<ImportedToken>, String> {
    let ignored: Vec<String> = ignored.iter().map(|name| folded(name)).collect();
    let (mut entries, mut seen) = (Vec::<ImportedToken>::new(), HashMap::new());
    for Record { place, fields } in records {
        let entry = read(fields, &ignored).map_err(|fault| format!("{place}: {fault}"))?;
        match *seen.entry(entry.sha256.0).or_insert((entries.len(), place)) {
            (at, _) if at == entries.len() => entries.push(entry),
            (at, _) if entries[at] == entry => {}
            (_, first) => return Err(format!("{first} and {place} have the same hash, but differ: keep one")),
        }
    }
    if entries.is_empty() { Err("it lists no tokens".into()) } else { Ok(entries) }
}

/// Also as `sha256:...`, and with the `\x` that PostgreSQL puts first.
pub fn digest(text: &str) -> Option<Digest> {
    let text = text.to_ascii_lowercase();
    let bare = ["sha256:", "\\x", "0x"].iter().find_map(|prefix| text.strip_prefix(prefix)).unwrap_or(&text);
    bare.to_owned().try_into().ok()
}

fn read(fields: &[(String, Value)], ignored: &[String]) -> Result<ImportedToken, String> {
    let mut known = HashMap::new();
    for (name, value) in fields.iter().filter(|(name, value)| !is_blank(value) && !ignored.contains(&folded(name))) {
        match Field::named(name) {
            Some(Field::Harmless) => {}
            Some(field) if known.insert(field, value).is_none() => {}
            Some(_) => return Err(format!("{name:?} says the same as another field: pass one over with --ignore")),
            None => return Err(unknown(name)),
        }
    }
    let text =
        |field| known.get(&field).map(|value| value.as_str().map_or(value.to_string(), |text| trim(text).into()));
    let sha256 = text(Field::Hash).ok_or("there is no sha256")?;
    let sha256 = digest(&sha256).ok_or("the hash is not a SHA-256, which is 64 hex digits")?;
    let name = text(Field::Name).unwrap_or_else(|| format!("imported-{}", hex::encode(&sha256.0[..4])));
    let expiry = |text: String| instant(&text).ok_or("write the expiry as 2027-01-31 or 2027-01-31T12:00:00Z");
    Ok(ImportedToken {
        name: name.try_into()?,
        sha256,
        scopes: Given(known.get(&Field::Scopes).map(|value| scopes(value)).transpose()?),
        expires_at: text(Field::Expiry).filter(|text| !text.eq_ignore_ascii_case("never")).map(expiry).transpose()?,
    })
}

/// A list, or text in which commas, spaces, brackets or quotes stand between the names.
fn scopes(value: &Value) -> Result<ScopeList, String> {
    let text = match value {
        Value::String(text) => text.clone(),
        Value::Array(names) => {
            names.iter().map(Value::as_str).collect::<Option<Vec<_>>>().ok_or("a scope is not text")?.join(" ")
        }
        _ => return Err("the scopes are neither a list nor text".into()),
    };
    let names = text.split(|c: char| c.is_whitespace() || ",;|[]{}\"'".contains(c)).filter(|name| !name.is_empty());
    ScopeList::try_from(names.map(str::to_lowercase).collect::<Vec<_>>())
}

fn unknown(name: &str) -> String {
    // A file may map each plain token to its details. The field's name is then a secret, and is not shown.
    let shown = if name.len() <= 24 { format!("the field {name:?}") } else { "a field with a long name".into() };
    format!(
        "{shown} is not one of sha256, name, scopes and expires_at. \
         If it neither limits nor revokes a token, pass it over with --ignore"
    )
}

fn is_blank(value: &Value) -> bool {
    value.is_null() || value.as_str().is_some_and(|text| matches!(trim(text), "" | "NULL" | "\\N"))
}

/// `expiresAt`, `expires_at` and `Expires at` are one name.
fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
