//! Keeping other people's text harmless, and messages within a service's limit.

use std::collections::BTreeSet;

use cairn_protocol::text::one_line;

/// One line of at most `max` characters, with nothing that hides or reorders text, and no URL that a client would link.
pub fn plain(text: &str, max: usize) -> String {
    let line = one_line(&format!("{text:.max$}"));
    let cut = if text.chars().nth(max).is_some() { "…" } else { "" };
    line.replace("://", "[:]//").replace("www.", "www[.]") + cut
}

/// Joins as many lines as fit in `max_bytes`, and ends with `more` of the number left out.
///
/// `turns` has the lines that may be shown, in the order in which they get room. Those that do are shown in their own order. No
/// service counts a character as more than its bytes in UTF-8.
pub fn fit(
    lines: impl Iterator<Item = String>,
    turns: impl IntoIterator<Item = usize>,
    max_bytes: usize,
    more: impl Fn(usize) -> String,
) -> String {
    let lines = Vec::from_iter(lines);
    let turns = Vec::from_iter(turns);
    if turns.len() == lines.len() && lines.iter().map(|line| line.len() + 1).sum::<usize>() <= max_bytes + 1 {
        return lines.join("\n");
    }
    let mut used = more(lines.len()).len();
    let has_room = |index: &usize| {
        used += lines[*index].len() + 1;
        used <= max_bytes
    };
    let shown = BTreeSet::from_iter(turns.into_iter().take_while(has_room));
    shown.iter().flat_map(|index| [lines[*index].as_str(), "\n"]).collect::<String>() + &more(lines.len() - shown.len())
}

/// Fills each `{name}` in one pass, so that a value is never read as a template.
pub fn fill(template: &str, values: &[(&str, &str)]) -> String {
    fill_from(template, |name| values.iter().find(|(known, _)| *known == name).map(|(_, value)| value.to_string()))
}

/// Like [`fill`], with values that are looked up. A name that has no value stays as it was written.
pub fn fill_from(template: &str, value_of: impl Fn(&str) -> Option<String>) -> String {
    let mut parts = template.split('{');
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let filled = part.split_once('}').and_then(|(name, rest)| Some(value_of(name)? + rest));
        text += &filled.unwrap_or_else(|| format!("{{{part}"));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_any_limit_every_line_is_shown_or_counted() {
        for limit in 12..200 {
            let text = fit((0..20).map(|n| format!("ő{n}")), 0..20, limit, |n| format!("and {n} more"));
            let counted = text.rsplit_once("and ").map_or(0, |(_, n)| n.trim_end_matches(" more").parse().unwrap());
            assert!(text.len() <= limit && text.matches('ő').count() + counted == 20, "{limit}: {text}");
        }
    }

    #[test]
    fn a_value_stays_text() {
        assert_eq!(fill("{a} and {b} {c", &[("a", "{b}"), ("b", "2")]), "{b} and 2 {c");
        assert_eq!(plain("a\r\nb\u{202e}https://x.example/long", 22), "a  b https[:]//x.example…");
    }
}
