//! Text files as people really save them.

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and ends every line with `\n`.
///
/// The error says where the text goes wrong and what to do about it.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    // Without a mark, the zero bytes of a first character in ASCII tell the encoding, as in YAML.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => std::str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = bytes.iter().take(error.valid_up_to()).filter(|&&byte| byte == b'\n').count() + 1;
            format!("line {line} is not UTF-8")
        }),
    }
    .map_err(|fault| format!("{fault}: save the file as UTF-8"))?;
    // 0x1A is the end-of-file mark that `copy` on Windows appends.
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Drops the spaces, visible or not, that pasting leaves around a value.
pub fn trim(value: &str) -> &str {
    value.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{2060}'))
}

/// Whether `name` is the pattern, in which a final `*` stands for any ending.
pub fn fits(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}

pub fn boolean(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    let text = char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok();
    text.filter(|_| rest.is_empty()).ok_or_else(|| "it looks like UTF-16, but is damaged".to_owned())
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    let text = units.iter().copied().map(unit).map(char::from_u32).collect::<Option<String>>();
    text.filter(|_| rest.is_empty()).ok_or_else(|| "it looks like UTF-32, but is damaged".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        for saved in ["a: é\r\nb: 2\r\n", "\u{feff}a: é\rb: 2\n"] {
            let encodings: [Vec<u8>; 5] = [
                saved.into(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
                saved.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes).as_deref(), Ok("a: é\nb: 2\n"), "{bytes:?}");
            }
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
