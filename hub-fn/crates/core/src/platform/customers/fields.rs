//! The checked fields of a customer.

use cairn_model::fields::{checked_text, is_word};
use jiff::tz::TimeZone;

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
