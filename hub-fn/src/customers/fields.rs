//! The checked fields of a customer.

use jiff::tz::TimeZone;

use crate::api::fields::{checked_text, is_word};

checked_text! {
    CustomerId,
    schema: {"pattern": "^[a-z0-9][a-z0-9-]{0,39}$"},
    rule: "a customer's id is 1 to 40 lower-case letters, digits or '-', and starts with a letter or digit",
    check: |text| is_word(text, 40, b"-") && !text.starts_with('-') && !text.contains(char::is_uppercase)
}

checked_text! {
    Domain,
    schema: {"pattern": "^[A-Za-z0-9-]+(\\.[A-Za-z0-9-]+)*$", "maxLength": 253},
    rule: "a domain is like example.com, with no scheme or path; write an international one in its xn-- form",
    check: is_domain
}

checked_text! {
    Email,
    schema: {"pattern": "^[A-Za-z0-9_+'=%-]+(\\.[A-Za-z0-9_+'=%-]+)*@[A-Za-z0-9-]+(\\.[A-Za-z0-9-]+)*$", "maxLength": 254},
    rule: "an email address is like name@example.com, with no display name",
    check: |text| {
        let is_mailbox = |mailbox: &str| mailbox.split('.').all(|part| is_word(part, 254, b"_+'=%-"));
        text.len() <= 254 && text.split_once('@').is_some_and(|(mailbox, domain)| is_mailbox(mailbox) && is_domain(domain))
    }
}

checked_text! {
    Language,
    schema: {"pattern": "^[a-z]{2,3}(-[A-Za-z0-9]{1,8})?$"},
    rule: "a language is a code such as en, hu or pt-BR",
    check: |text| {
        let (language, region) = text.split_once('-').unwrap_or((text, "none"));
        (2..=3).contains(&language.len()) && language.bytes().all(|b| b.is_ascii_lowercase()) && is_word(region, 8, b"")
    }
}

checked_text! {
    Zone,
    schema: {"examples": ["UTC", "Europe/Budapest"]},
    rule: "a time zone is an IANA name such as Europe/Budapest",
    check: |text| TimeZone::get(text).is_ok_and(|zone| !zone.is_unknown())
}

fn is_domain(text: &str) -> bool {
    text.len() <= 253 && text.split('.').all(|label| is_word(label, 253, b"-"))
}

impl CustomerId {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// The id that a name suggests, then numbered ones for when it has been used.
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

impl Default for Language {
    fn default() -> Self {
        Self("en".into())
    }
}

impl Default for Zone {
    fn default() -> Self {
        Self("UTC".into())
    }
}

impl Zone {
    pub fn rules(&self) -> TimeZone {
        TimeZone::get(&self.0).unwrap_or(TimeZone::UTC)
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
