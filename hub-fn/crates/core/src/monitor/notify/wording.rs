//! What operators read: a message's title and its text.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{
    alerts::{Event, Kind, Notice, Severity},
    calendar::reword_times,
    figures::duration,
};

use super::{
    grouping,
    owners::Owners,
    services::Service,
    text::{fit, plain},
};

const MAX_TITLE_CHARS: usize = 200;
const MAX_SENTENCE_CHARS: usize = 480;
/// Details are cut to the first of these widths at which all of them fit.
const DETAIL_CHARS: [usize; 3] = [200, 100, 60];
/// No line of the hub's own begins so, and so a host cannot forge one.
const DETAIL_MARK: &str = "│ ";
/// How many notices a message lists, and up to how many it lists with their details.
const ON_A_PHONE: (usize, usize) = (20, 6);
const IN_A_MAIL: (usize, usize) = (usize::MAX, 20);

pub fn state(notice: &Notice) -> &'static str {
    match (notice.event, notice.severity) {
        (Event::Resolved, _) => "RESOLVED",
        (Event::Withdrawn, _) => "WITHDRAWN",
        (Event::Flapping, _) => "FLAPPING",
        (Event::Reminder, Severity::Warning) => "STILL WARNING",
        (Event::Reminder, Severity::Critical) => "STILL CRITICAL",
        (Event::Escalated, _) => "NOW CRITICAL",
        (Event::Raised, Severity::Warning) => "WARNING",
        (Event::Raised, Severity::Critical) => "CRITICAL",
    }
}

/// The commonest kinds, so that a message which is cut short still tells what happened.
pub fn kinds(notices: &[Notice], name: fn(Kind) -> &'static str) -> String {
    const KINDS_NAMED: usize = 4;
    let mut counts = BTreeMap::new();
    for notice in notices {
        *counts.entry(notice.kind).or_insert(0_usize) += 1;
    }
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let named = counts.iter().take(KINDS_NAMED).map(|(kind, _)| name(*kind));
    Vec::from_iter(named.chain((counts.len() > KINDS_NAMED).then_some("…"))).join(", ")
}

pub struct Wording<'a> {
    pub service: &'a Service,
    pub owners: &'a Owners,
}

impl Wording<'_> {
    /// `lead` is the worst of the notices.
    pub fn title(&self, lead: &Notice, notices: &[Notice]) -> String {
        let is_alone = notices.len() == 1;
        // Under a title of trouble, a recovery would read as more of it.
        let is_like_lead = |notice: &&Notice| (notice.event == Event::Resolved) == (lead.event == Event::Resolved);
        let notices = &Vec::from_iter(notices.iter().filter(is_like_lead).cloned());
        let hosts = BTreeSet::from_iter(notices.iter().flat_map(|notice| &notice.host).map(|host| host.key()));
        let what = match (notices.iter().find_map(|notice| notice.host.as_ref()), hosts.len()) {
            _ if is_alone && self.service.lists_only_titles() => self.sentence(lead),
            (None, _) => kinds(notices, Kind::title),
            (Some(host), 1) => format!("{}: {}", self.owners.host(host), kinds(notices, Kind::title)),
            (_, count) => format!("{count} hosts: {}", kinds(notices, Kind::title)),
        };
        // A mail program would decode what follows `=?`.
        plain(&format!("[{}] {what}", state(lead)), MAX_TITLE_CHARS).replace("=?", "= ?")
    }

    pub fn body(&self, notices: &[Notice]) -> String {
        let (most, most_with_details) = if self.service.is_mail() { IN_A_MAIL } else { ON_A_PHONE };
        let max_bytes = self.service.max_body_bytes;
        let lines = Vec::from_iter(notices.iter().map(|notice| self.line(notice, notices.len() == 1)));
        if notices.len() <= most_with_details {
            let whole = |width: usize| {
                let entry = |(line, notice): (&String, &Notice)| {
                    let details = notice.details.iter().map(|detail| self.service.line(detail, width));
                    details.fold(line.clone(), |entry, detail| entry + "\n" + DETAIL_MARK + &detail)
                };
                Vec::from_iter(lines.iter().zip(notices).map(entry)).join("\n")
            };
            if let Some(text) = DETAIL_CHARS.into_iter().map(whole).find(|text| text.len() <= max_bytes) {
                return text;
            }
        }
        let turns = grouping::priority_order(notices).into_iter().take(most);
        fit(lines.into_iter(), turns, max_bytes, |count| format!("and {count} more"))
    }

    fn sentence(&self, notice: &Notice) -> String {
        let host = notice.host.as_ref();
        let sentence = host.map_or_else(|| notice.sentence(), |host| notice.sentence_about(&self.owners.host(host)));
        reword_times(&sentence, |time| self.owners.time(host, time))
    }

    /// Alone, a notice has its state in the title.
    fn line(&self, notice: &Notice, is_alone: bool) -> String {
        let sentence = self.service.line(&self.sentence(notice), MAX_SENTENCE_CHARS);
        let is_over = notice.event == Event::Resolved;
        let time = self.owners.time(notice.host.as_ref(), if is_over { notice.at } else { notice.since });
        let lasted = || duration(notice.at.seconds_since(notice.since).try_into().unwrap_or(0));
        match (is_alone, is_over) {
            (true, false) if sentence.ends_with(&time) => sentence,
            (false, false) if sentence.ends_with(&time) => format!("{}: {sentence}", state(notice)),
            (true, false) => format!("{sentence}\nSince {time}"),
            (true, true) => format!("{sentence}\nEnded {time}, after {}", lasted()),
            (false, _) => format!("{}: {sentence} ({time})", state(notice)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::{super::services::ChannelKind, *};

    fn killed(host: &str) -> Notice {
        let notice = json!({
            "id": host, "alert_id": host, "at": "2026-07-02T12:05:00Z", "since": "2026-07-02T12:00:00Z",
            "event": "raised", "kind": "container_stopped", "severity": "critical", "host": host, "subject": "jellyfin",
            "summary": "The container jellyfin was killed for lack of memory at its 2 GiB limit", "announced": [],
            "details": ["Scanning the library"],
        });
        serde_json::from_value(notice).unwrap()
    }

    fn worded(kind: ChannelKind, notices: &[Notice]) -> [String; 2] {
        let owners = json!({
            "default": {"name": "Us", "time_zone": "Europe/Budapest"},
            "acme": {"name": "Acme Ltd", "time_zone": "America/New_York"},
            "beta": {"name": null, "time_zone": "UTC"},
        });
        let wording = Wording { service: kind.service(), owners: &serde_json::from_value(owners).unwrap() };
        [wording.title(&notices[0], notices), wording.body(notices)]
    }

    #[test]
    fn one_notice_is_a_sentence_with_local_time_and_details() {
        let sentence = "jellyfin on nas was killed for lack of memory at its 2 GiB limit";
        let body = format!("{sentence}\nSince 2 Jul 14:00 CEST\n│ Scanning the library");
        assert_eq!(worded(ChannelKind::Ntfy, &[killed("nas")]), ["[CRITICAL] nas: Container stopped", body.as_str()]);
        assert_eq!(worded(ChannelKind::Smtp, &[killed("nas")]), [format!("[CRITICAL] {sentence}"), body]);
    }

    #[test]
    fn a_time_within_a_sentence_is_local_too_and_is_given_once() {
        let body = |summary: &str| {
            let notice = Notice { summary: summary.into(), subject: None, details: Vec::new(), ..killed("nas") };
            worded(ChannelKind::Ntfy, &[notice])[1].clone()
        };
        assert_eq!(body("No report since 2026-07-02 12:00 UTC"), "No report from nas since 2 Jul 14:00 CEST");
        assert!(body("It is in UTC, or in éééééééééx UTC").contains(" in UTC, or in éééééééééx UTC"));
    }

    #[test]
    fn a_title_of_trouble_leaves_out_what_has_recovered() {
        let recovered = Notice { event: Event::Resolved, kind: Kind::DiskSpace, ..killed("web") };
        assert_eq!(worded(ChannelKind::Ntfy, &[killed("nas"), recovered])[0], "[CRITICAL] nas: Container stopped");
    }

    #[test]
    fn a_customers_host_has_its_name_and_its_zone_or_else_the_default_customers() {
        let [title, body] = worded(ChannelKind::Ntfy, &[killed("acme~box"), killed("beta~box")]);
        let lines = Vec::from_iter(body.lines());
        assert_eq!(title, "[CRITICAL] 2 hosts: Container stopped");
        assert!(lines[0].starts_with("CRITICAL: jellyfin on box (Acme Ltd) was"), "{body}");
        assert!(lines[0].ends_with("(2 Jul 08:00 EDT)") && lines[2].ends_with("(2 Jul 14:00 CEST)"), "{body}");
        assert!(lines[2].contains(" on box (beta) "), "{body}");
    }

    #[test]
    fn a_phone_gets_twenty_lines_and_a_mail_gets_them_all() {
        let notices = Vec::from_iter((0..25).map(|n| killed(&format!("h{n}"))));
        let [phone, mail] = [ChannelKind::Ntfy, ChannelKind::Smtp].map(|kind| worded(kind, &notices)[1].clone());
        assert_eq!((phone.lines().count(), phone.lines().last()), (21, Some("and 5 more")));
        assert_eq!(mail.lines().count(), 25);
    }

    #[test]
    fn the_longest_notice_is_shown_by_every_service() {
        for text in ["&", "😀", "://", "@", "=?"].map(|piece| piece.repeat(400)) {
            let notice = Notice { summary: format!("It {text}"), details: vec![text; 10], ..killed("acme~box") };
            for kind in ChannelKind::ALL {
                let [title, body] = worded(*kind, std::slice::from_ref(&notice));
                assert!(body.starts_with("box (Acme Ltd) ") && body.len() <= kind.service().max_body_bytes, "{kind:?}");
                assert!(!title.contains("=?") && !title.contains("://"), "{title}");
            }
        }
    }
}
