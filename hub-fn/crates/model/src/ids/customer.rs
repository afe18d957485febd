//! A customer's id.

use crate::fields::{checked_text, is_word};

checked_text! {
    CustomerId,
    schema: {"pattern": "^[a-z0-9][a-z0-9-]{0,39}$"},
    rule: "a customer's id is 1 to 40 lower-case letters, digits or '-', and starts with a letter or digit",
    check: |text| is_word(text, 40, b"-") && !text.starts_with('-') && !text.contains(char::is_uppercase)
}

impl CustomerId {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// Ids to try for a customer of this name: `acme`, then `acme-2`, `acme-3` and so on.
    pub fn suggestions(name: &str) -> impl Iterator<Item = Self> {
        let plain = deunicode::deunicode(name).to_ascii_lowercase();
        let words: Vec<&str> =
            plain.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let stem: String =
            if words.is_empty() { "customer".into() } else { words.join("-").chars().take(36).collect() };
        let stem = stem.trim_end_matches('-').to_owned();
        (1..100).map(move |number| Self(if number == 1 { stem.clone() } else { format!("{stem}-{number}") }))
    }
}

impl Default for CustomerId {
    fn default() -> Self {
        Self("default".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_suggests_valid_ids() {
        let first_two = |name| CustomerId::suggestions(name).take(2).map(|id| id.0).collect::<Vec<_>>();
        assert_eq!(first_two("Kővári & Társa Kft."), ["kovari-tarsa-kft", "kovari-tarsa-kft-2"]);
        assert_eq!(first_two("***"), ["customer", "customer-2"]);
        assert!(CustomerId::suggestions(&"long name ".repeat(10)).all(|id| id.as_str().parse::<CustomerId>().is_ok()));
    }
}
