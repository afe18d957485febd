//! Finds the name that someone meant, for an error message.

use strsim::damerau_levenshtein as distance;

/// No name is longer, and comparing takes time by the square of the length.
const MAX_BYTES: usize = 200;

/// The closest of the `known` names, if `given` looks like a slip for one.
pub fn nearest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let near = known.into_iter().filter(|name| *name != given && is_slip(given, name));
    near.min_by_key(|name| distance(given, name))
}

/// Such as `` (did you mean `web`?)``, or nothing.
pub fn hint<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(given, known).map(|name| format!(" (did you mean `{name}`?)")).unwrap_or_default()
}

/// Adds a [`hint`] to serde's message about an unknown field or variant, which goes on to list the known ones.
pub fn with_hint(message: String) -> String {
    let Some((start, rest)) = message.rsplit_once("`, expected ") else { return message };
    let Some((_, given)) = start.rsplit_once('`') else { return message };
    format!("{start}`{}, expected {rest}", hint(given, rest.split('`').skip(1).step_by(2)))
}

/// Names that are alike on purpose are no slip: `rack1` and `rack2`, or `region=eu` and `region=us`.
fn is_slip(given: &str, name: &str) -> bool {
    if given.len().max(name.len()) > MAX_BYTES {
        return false;
    }
    let (given, name) = (given.to_lowercase(), name.to_lowercase());
    let (given, name) = (words(&given), words(&name));
    if given.len() != name.len() {
        return is_misspelt(&given.concat(), &name.concat());
    }
    given.iter().zip(&name).all(|(given, name)| is_misspelt(given, name))
}

fn words(name: &str) -> Vec<&str> {
    name.split(|c: char| !c.is_alphanumeric()).collect()
}

fn is_misspelt(given: &str, word: &str) -> bool {
    let digits = |word: &str| String::from_iter(word.chars().filter(char::is_ascii_digit));
    let allowed = match given.len().max(word.len()) {
        0..=2 => 0,
        3..=7 => 1,
        _ => 2,
    };
    digits(given) == digits(word) && distance(given, word) <= allowed
}

#[cfg(test)]
mod tests {
    use super::*;

    const KNOWN: [&str; 8] = ["canary", "web", "db", "rack1", "region=eu", "zone-a", "unit_failed", "production"];

    #[test]
    fn a_slip_of_the_hand_has_a_nearest_name() {
        for (given, meant) in [
            ("canray", "canary"),
            ("Canary", "canary"),
            ("wbe", "web"),
            ("DB", "db"),
            ("rak1", "rack1"),
            ("regoin=eu", "region=eu"),
            ("unit-failed", "unit_failed"),
            ("unitfailed", "unit_failed"),
            ("unit_faild", "unit_failed"),
            ("prodcuton", "production"),
        ] {
            assert_eq!(nearest(given, KNOWN), Some(meant), "{given}");
        }
    }

    #[test]
    fn a_name_of_its_own_has_none() {
        for given in ["web", "web2", "rack2", "dc", "region=us", "zone-b", "staging", "", &"a".repeat(100_000)] {
            assert_eq!(nearest(given, KNOWN), None, "{given}");
        }
    }

    #[test]
    fn serdes_refusal_names_the_nearest_word_first() {
        let refusal = |word| with_hint(format!("kind: unknown variant `{word}`, expected one of `cpu`, `swap`"));
        assert_eq!(
            refusal("swpa"),
            "kind: unknown variant `swpa` (did you mean `swap`?), expected one of `cpu`, `swap`"
        );
        assert_eq!(refusal("x"), "kind: unknown variant `x`, expected one of `cpu`, `swap`");
    }
}
