//! Puts a host's name into a summary, where a person would say it.

/// How a summary begins, and how its sentence begins instead.
const OPENINGS: [(&str, &str); 14] = [
    ("It ", "{host} "),
    ("Its ", "{host}'s "),
    ("The host ", "{host} "),
    ("No report ", "No report from {host} "),
    ("Reporting ", "{host} is reporting "),
    ("The last backup to ", "The last backup of {host} to "),
    ("The last restore test ", "The last restore test of {host} "),
    ("No backup ", "No backup of {host} "),
    ("No guest ", "No guest on {host} "),
    ("Backups ", "Backups of {host} "),
    ("Traffic ", "Traffic on {host} "),
    ("The hub has an escrow of the ", "The hub has an escrow of {host}'s "),
    ("Two machines are reporting with its token", "Two machines are reporting with the token of {host}"),
    ("Only one machine is using its token", "Only one machine is using the token of {host}"),
];
/// What may stand before a subject that opens a summary, and what the sentence keeps of it.
const ARTICLES: [(&str, &str); 4] = [
    ("The container ", ""),
    ("The guest ", "The guest "),
    ("The last backup of the guest ", "The last backup of the guest "),
    ("", ""),
];
const VERBS: [&str; 6] = [" is ", " are ", " has ", " have ", " was ", " will "];

pub(super) fn with_host(summary: &str, subject: Option<&str>, host: &str) -> String {
    let after_subject = |(article, kept): &(&str, &str)| {
        let subject = subject?;
        let rest = summary.strip_prefix(article)?.strip_prefix(subject)?.strip_prefix(' ')?;
        Some(format!("{kept}{subject} on {host} {rest}"))
    };
    let reopened =
        |(opening, instead): &(&str, &str)| Some(instead.replace("{host}", host) + summary.strip_prefix(opening)?);
    let before_verb = || {
        let (start, rest) = summary.split_at(VERBS.iter().filter_map(|verb| summary.find(verb)).min()?);
        // A verb after a colon or a comma belongs to another clause.
        (!start.contains([':', ','])).then(|| format!("{start} on {host}{rest}"))
    };
    let placed = OPENINGS.iter().find_map(reopened).or_else(|| ARTICLES.iter().find_map(after_subject));
    placed.or_else(before_verb).unwrap_or_else(|| format!("{host}: {summary}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_is_named_where_a_person_would_name_it() {
        for (subject, summary, sentence) in [
            ("jellyfin", "The container jellyfin was killed", "jellyfin on nas was killed"),
            ("The", "The container The exited with code 1", "The on nas exited with code 1"),
            ("/this is it", "/this is it is 96% full", "/this is it on nas is 96% full"),
            ("{host}", "{host} has failed", "{host} on nas has failed"),
            ("db", "The guest db is stopped", "The guest db on nas is stopped"),
            ("usb", "The last backup to usb failed: it is full", "The last backup of nas to usb failed: it is full"),
            ("an-id", "The storage usb is not reachable", "The storage usb on nas is not reachable"),
            ("", "CPU is 95% used", "CPU on nas is 95% used"),
            ("", "Its clock is 3 min behind the hub's", "nas's clock is 3 min behind the hub's"),
            ("", "No report since noon", "No report from nas since noon"),
            ("", "Reporting again after 5 min", "nas is reporting again after 5 min"),
            ("", "It has stopped flapping, and is well", "nas has stopped flapping, and is well"),
            ("", "Something new: it is odd", "nas: Something new: it is odd"),
        ] {
            assert_eq!(with_host(summary, Some(subject).filter(|it| !it.is_empty()), "nas"), sentence);
        }
    }
}
