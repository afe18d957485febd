//! The config file. JSON is YAML, so one parser reads both.
//!
//! No error repeats a value, which could be the token.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use cairn_protocol::{limits::MAX_CONFIG_BYTES, text};
use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};

use super::{Key, Kind, nearest};

/// Anything longer than this in a key's place is more likely a secret than a slip of the finger.
const LONGEST_KEY_SHOWN: usize = 24;

pub struct ConfigFile {
    pub(super) name: String,
    /// What its relative paths start from.
    pub(super) directory: PathBuf,
    pub(super) entries: Vec<Entry>,
}

pub(super) struct Entry {
    pub key: Key,
    pub line: usize,
    /// Empty for a null. A list is joined with commas, as in a flag.
    pub value: String,
}

impl ConfigFile {
    /// `-` is standard input.
    pub fn read(path: &Path) -> Result<Self, String> {
        let (name, bytes) = if path == Path::new("-") {
            ("standard input".to_owned(), read_capped(io::stdin()))
        } else {
            (path.display().to_string(), read_file(path))
        };
        let bytes = bytes.map_err(|error| format!("cannot read the settings in {name}: {error}"))?;
        Self::parse(&name, path.parent().unwrap_or(Path::new("")), &bytes)
    }

    pub fn parse(name: &str, directory: &Path, bytes: &[u8]) -> Result<Self, String> {
        let entries = text::decode(bytes)
            .and_then(|text| plain_yaml(&text))
            .and_then(|text| Events(Parser::new_from_str(&text)).entries())
            .map_err(|fault| format!("{name}: {fault}"))?;
        Ok(Self { name: name.to_owned(), directory: directory.to_owned(), entries })
    }

    /// The settings that have a value, in the file's order.
    #[cfg(feature = "install")]
    pub fn values(&self) -> Vec<(Key, String)> {
        let values = self.entries.iter().map(|entry| (entry.key, text::trim(&entry.value).to_owned()));
        values.filter(|(_, value)| !value.is_empty()).collect()
    }
}

pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    File::open(path).and_then(read_capped)
}

pub fn read_capped(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_CONFIG_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_CONFIG_BYTES { Err(io::Error::other("it is over the limit of 1 MiB")) } else { Ok(bytes) }
}

#[cfg(feature = "manage")]
pub fn read_text(path: &Path) -> Result<String, String> {
    text::decode(&read_file(path).map_err(|error| error.to_string())?)
}

/// Prepares YAML that may have been pasted from a web page or a chat. No-break spaces in an indent or after a key's colon
/// become plain ones. Markdown fences and C comments get an error of their own, since the parser's would mislead.
pub(super) fn plain_yaml(text: &str) -> Result<String, String> {
    let mut yaml = String::new();
    for (line, number) in text.lines().map(str::trim_end).zip(1..) {
        if line.trim_start().starts_with("```") {
            return Err(format!("line {number}: remove the ``` lines, which are Markdown and not settings"));
        }
        if line.trim_start().starts_with("// ") || line.trim_start().starts_with("/* ") {
            return Err(format!("line {number}: a comment starts with #"));
        }
        let body = line.trim_start_matches([' ', '\u{a0}']);
        let indent = " ".repeat(line.chars().count() - body.chars().count());
        yaml += &format!("{indent}{}\n", body.replacen(":\u{a0}", ": ", 1).replacen(":\t", ": ", 1));
    }
    Ok(yaml)
}

pub(super) struct Events<'a>(pub Parser<'a, StrInput<'a>>);

impl<'a> Events<'a> {
    fn entries(&mut self) -> Result<Vec<Entry>, String> {
        let mut entries = Vec::new();
        loop {
            match self.next()? {
                (Event::StreamEnd, _) => return Ok(entries),
                (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
                (Event::Scalar(text, style, ..), _) if is_null(&text, style) => {}
                (Event::MappingStart(..), _) => self.mapping("", &mut entries)?,
                (_, line) => return Err(format!("line {line}: expected `key: value`, with a space after the colon")),
            }
        }
    }

    /// `above` is the keys that this mapping is nested in, each with its dot.
    fn mapping(&mut self, above: &str, entries: &mut Vec<Entry>) -> Result<(), String> {
        loop {
            let (name, line) = match self.next()? {
                (Event::MappingEnd, _) => return Ok(()),
                (Event::Scalar(name, ..), line) => (format!("{above}{}", text::trim(&name)), line),
                (_, line) => return Err(format!("line {line}: expected a key")),
            };
            let section = format!("{name}.");
            if let Some(example) = Key::all().find_map(|key| key.name().strip_prefix(&section)) {
                match self.next()? {
                    (Event::MappingStart(..), _) => self.mapping(&section, entries)?,
                    (Event::Scalar(text, style, ..), _) if is_null(&text, style) => {}
                    _ => return Err(format!("line {line}: {name} takes keys, indented below it, such as {example}")),
                }
                continue;
            }
            let key = key_named(&name, line)?;
            if let Some(first) = entries.iter().find(|entry| entry.key == key) {
                return Err(format!("line {line}: {} is already set on line {}", key.name(), first.line));
            }
            entries.push(Entry { key, line, value: self.value(key)? });
        }
    }

    fn value(&mut self, key: Key) -> Result<String, String> {
        let mut items = Vec::new();
        let mut in_list = false;
        loop {
            match self.next()? {
                (Event::Scalar(text, style, ..), _) if is_null(&text, style) => {}
                (Event::Scalar(text, ..), _) => items.push(text),
                (Event::SequenceStart(..), _) if key.kind() == Kind::List && !in_list => in_list = true,
                (Event::SequenceEnd, _) => in_list = false,
                (_, line) => {
                    let shape = if key.kind() == Kind::List { "a list of names" } else { "one plain value" };
                    return Err(format!("line {line}: {} takes {shape}", key.name()));
                }
            }
            if !in_list {
                return Ok(items.join(","));
            }
        }
    }

    pub fn next(&mut self) -> Result<(Event<'a>, usize), String> {
        match self.0.next_event() {
            Some(Ok((event, span))) => Ok((event, span.start.line())),
            Some(Err(error)) => Err(format!(
                "line {}: {} (keys must line up, with a space after the colon; quote a Windows path with ')",
                error.marker().line(),
                error.info()
            )),
            None => Ok((Event::StreamEnd, 0)),
        }
    }
}

fn key_named(name: &str, line: usize) -> Result<Key, String> {
    Key::all().find(|key| key.name() == name).ok_or_else(|| {
        let is_short = |word: &&str| word.trim_start_matches("manage.").len() <= LONGEST_KEY_SHOWN;
        let word = name.split([':', '=', ' ']).next().filter(is_short).unwrap_or("...");
        format!("line {line}: unknown key `{word}`; the nearest is `{}`", nearest(name, Key::all().map(Key::name)))
    })
}

pub(super) fn is_null(text: &str, style: ScalarStyle) -> bool {
    style == ScalarStyle::Plain && matches!(text, "" | "~" | "null" | "Null" | "NULL")
}
