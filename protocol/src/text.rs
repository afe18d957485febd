//! Text from people and from other machines: reading it from files, and making it safe to show.

/// Decodes a file in UTF-8, or in UTF-16 with a byte-order mark, and ends every line with `\n`.
///
/// The error says where the text goes wrong and what to do about it.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    // The standard library does the decoding. encoding_rs would add 156 KiB to the agent, for code pages that it never uses.
    let text = match bytes {
        [0xFF, 0xFE, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes.into())
            .map_err(|error| format!("line {} is not UTF-8", line_at(bytes, error.utf8_error().valid_up_to()))),
    };
    let text = text.and_then(|text| match text.find('\0') {
        Some(at) => Err(format!(
            "line {} has a zero byte, as in UTF-32 or in UTF-16 without a byte-order mark",
            line_at(text.as_bytes(), at)
        )),
        None => Ok(text),
    });
    let text = text.map_err(|fault| format!("{fault}: save the file as UTF-8"))?;
    // 0x1A is the end-of-file mark that `copy` on Windows appends.
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Whether showing this character could drive a terminal, start a line, hide itself, or reorder the text around it.
///
/// The joiners U+200C and U+200D are safe: Persian, the Indic scripts and emoji need them.
pub fn is_unsafe(c: char) -> bool {
    let is_bidirectional =
        matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{206f}');
    let is_invisible = matches!(c, '\u{200b}' | '\u{2060}'..='\u{2065}' | '\u{feff}');
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') || is_bidirectional || is_invisible
}

/// Puts a space in place of each [unsafe](is_unsafe) character. For a log, a message or a heading.
pub fn one_line(text: &str) -> String {
    text.replace(is_unsafe, " ")
}

/// Spells out each [unsafe](is_unsafe) character, as in `\n` or `\u{202e}`. For a reader who must see what is there.
pub fn escaped(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// For a whole page or JSON document. It keeps line ends and tabs, and spells out each other [unsafe](is_unsafe)
/// character as JSON does, as in `\u202e`. So any JSON in the document still parses to the same value.
pub fn escaped_document(text: &str) -> String {
    let (mut shown, mut done) = (String::with_capacity(text.len()), 0);
    for (at, c) in text.char_indices().filter(|(_, c)| !matches!(c, '\n' | '\r' | '\t') && is_unsafe(*c)) {
        shown += &text[done..at];
        shown += &format!("\\u{:04x}", u32::from(c));
        done = at + c.len_utf8();
    }
    shown + &text[done..]
}

/// Drops the spaces, visible or not, that pasting leaves around a value.
pub fn trim(value: &str) -> &str {
    value.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{2060}'))
}

/// Whether `name` is the pattern, in which a final `*` stands for any ending.
pub fn fits(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}

/// Whether `text` has nothing but ASCII letters, digits and these `marks`.
pub fn is_plain(text: &str, marks: &[u8]) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte))
}

pub fn boolean(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let text = String::from_utf16(&Vec::from_iter(pairs.iter().copied().map(unit))).ok().filter(|_| rest.is_empty());
    text.ok_or_else(|| "it is marked as UTF-16, but is damaged".to_owned())
}

fn line_at(bytes: &[u8], offset: usize) -> usize {
    bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count() + 1
}

/// Has serde write a type with its `Display`, and read it with its `FromStr`.
macro_rules! serde_as_text {
    ($name:ty) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;

#[cfg(test)]
mod tests {
    use super::*;

    fn in_utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }

    #[test]
    fn utf8_and_marked_utf16_give_the_same_text() {
        let marked = "\u{feff}a: é\r\nb: 2\r\n";
        let files = [
            "a: é\rb: 2\n".into(),
            marked.into(),
            in_utf16(marked, u16::to_le_bytes),
            in_utf16(marked, u16::to_be_bytes),
        ];
        for bytes in files {
            assert_eq!(decode(&bytes).as_deref(), Ok("a: é\nb: 2\n"), "{bytes:?}");
        }
    }

    #[test]
    fn utf32_and_unmarked_utf16_are_refused_with_the_cure() {
        let utf32 = "\u{feff}a: 1".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
        for bytes in [in_utf16("a: 1", u16::to_le_bytes), in_utf16("a: 1", u16::to_be_bytes), utf32] {
            let fault = decode(&bytes).unwrap_err();
            assert!(
                fault.starts_with("line 1 has a zero byte") && fault.ends_with("save the file as UTF-8"),
                "{fault}"
            );
        }
        assert!(decode(b"\xff\xfea\0b").unwrap_err().contains("marked as UTF-16, but is damaged"));
    }

    #[test]
    fn controls_and_overrides_are_never_shown() {
        let hostile = "a\u{1b}[2J\r\n\u{9b}\u{202e}b\u{2066}\u{200f}\u{2028}\u{200b}c";
        assert_eq!(one_line(hostile), "a [2J    b    c");
        assert_eq!(escaped(hostile), r"a\u{1b}[2J\r\n\u{9b}\u{202e}b\u{2066}\u{200f}\u{2028}\u{200b}c");
    }

    #[test]
    fn an_escaped_document_keeps_its_lines_and_its_json() {
        let value = serde_json::json!({"name": "é\\\u{202e}\u{9b}\n"});
        let shown = escaped_document(&format!("{value:#}"));
        assert_eq!(shown, "{\n  \"name\": \"é\\\\\\u202e\\u009b\\n\"\n}");
        assert_eq!(serde_json::from_str::<serde_json::Value>(&shown).unwrap(), value);
    }

    #[test]
    fn ordinary_text_stays_whole() {
        for text in ["خادم الويب", "שרת גיבוי", "می\u{200c}خواهم", "👩\u{200d}💻 ❤\u{fe0f}", r"C:\café", "e\u{301}"]
        {
            assert_eq!((one_line(text), escaped(text)), (text.into(), text.into()));
        }
    }

    #[test]
    fn only_a_final_star_stands_for_anything() {
        let patterns = ["web-1", "web-*", "web-1*", "*", "web", "*-1", "w*1", "Web-*", ""];
        assert_eq!(patterns.map(|it| fits(it, "web-1")), [true, true, true, true, false, false, false, false, false]);
    }

    #[test]
    fn a_legacy_code_page_is_named_not_guessed() {
        assert_eq!(decode(b"a: 1\nb: caf\xe9\n").unwrap_err(), "line 2 is not UTF-8: save the file as UTF-8");
    }
}
