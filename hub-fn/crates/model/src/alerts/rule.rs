//! Alert rules, and which of them holds for a host. They are stored with the settings, so they cost no extra read.

use cairn_protocol::delivery::Threshold;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Kind, Terms};
use crate::{
    fields::{RecordId, checked_text},
    ids::{CustomerId, HostId, Tag},
};

checked_text! {
    /// A disk, sensor, unit, container, guest, backup target or token.
    SubjectPattern,
    schema: {"minLength": 1, "maxLength": 200},
    rule: "a subject is 1 to 200 characters, in which * stands for anything",
    check: |text| (1..=200).contains(&text.chars().count())
}

impl SubjectPattern {
    pub fn matches(&self, subject: Option<&str>) -> bool {
        let mut pieces = self.0.split('*');
        let Some(rest) = subject.and_then(|subject| subject.strip_prefix(pieces.next()?)) else { return false };
        let Some(last) = pieces.next_back() else { return rest.is_empty() };
        let rest = pieces.try_fold(rest, |rest, piece| rest.split_once(piece).map(|(_, after)| after));
        rest.is_some_and(|rest| rest.ends_with(last))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("additionalProperties" = true))]
pub struct AlertRule {
    /// A built-in rule's begins with `default-`.
    pub id: RecordId,
    pub kind: Kind,
    pub host: Option<HostId>,
    pub tag: Option<Tag>,
    /// With `tag`, only that customer's hosts which have the tag. Null in a rule for one host.
    pub customer: Option<CustomerId>,
    pub subject: Option<SubjectPattern>,
    #[serde(flatten)]
    pub terms: Terms,
}

impl AlertRule {
    /// A tag says what sort of machine a host is, so it beats a customer, as it does among version targets. A
    /// customer's own rule for the tag beats both.
    fn precedence(&self) -> [bool; 4] {
        [self.host.is_some(), self.tag.is_some(), self.customer.is_some(), self.subject.is_some()]
    }

    /// The customer whose hosts alone it concerns.
    pub fn owner(&self) -> Option<&CustomerId> {
        self.host.as_ref().map(HostId::customer).or(self.customer.as_ref())
    }

    pub fn replaces(&self, other: &Self) -> bool {
        (self.kind, &self.subject) == (other.kind, &other.subject)
            && (&self.host, &self.tag, &self.customer) == (&other.host, &other.tag, &other.customer)
    }
}

/// The rules that concern one host, the weakest first. Of two equals, the newer is the stronger.
pub struct Applicable<'a>(Vec<&'a AlertRule>);

impl<'a> Applicable<'a> {
    pub fn to(host: Option<&HostId>, tags: &[Tag], rules: &'a [AlertRule]) -> Self {
        let concerns = |rule: &&AlertRule| {
            rule.host.as_ref().is_none_or(|id| Some(id) == host)
                && rule.tag.as_ref().is_none_or(|tag| tags.contains(tag))
                && rule.customer.as_ref().is_none_or(|id| Some(id) == host.map(HostId::customer))
        };
        let mut rules: Vec<&AlertRule> = rules.iter().filter(concerns).collect();
        rules.sort_by_key(|rule| rule.precedence());
        Self(rules)
    }

    pub fn terms(&self, kind: Kind, subject: Option<&str>) -> &'a Terms {
        let fits = |rule: &&&AlertRule| rule.kind == kind && rule.subject.as_ref().is_none_or(|s| s.matches(subject));
        self.0.iter().rev().find(fits).map_or(kind.defaults(), |rule| &rule.terms)
    }

    /// The levels at which an agent should report early.
    pub fn thresholds(&self) -> Vec<Threshold> {
        let mut thresholds = Vec::new();
        for (kind, metric) in Kind::with_rules().filter_map(|kind| Some((kind, kind.series()?))) {
            let for_subjects = self.0.iter().filter(|rule| rule.kind == kind && rule.subject.is_some());
            let all = for_subjects.map(|rule| &rule.terms).chain([self.terms(kind, None)]);
            for level in all.filter(|terms| terms.enabled).flat_map(|terms| [terms.warning, terms.critical]).flatten() {
                let threshold = Threshold { metric: metric.name().into(), level };
                if !thresholds.contains(&threshold) {
                    thresholds.push(threshold);
                }
            }
        }
        thresholds
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn the_narrowest_rule_holds_whichever_is_newer() {
        let aims = [
            json!({"host": "acme~nas"}),
            json!({"customer": "acme", "tag": "storage"}),
            json!({"tag": "storage"}),
            json!({"customer": "acme"}),
            json!({}),
        ];
        let rule = |(mut aim, level): (serde_json::Value, u32)| {
            (aim["id"], aim["kind"], aim["enabled"], aim["warning"]) =
                (json!("r"), json!("cpu"), json!(true), json!(level));
            from_value(aim).unwrap()
        };
        let mut rules: Vec<AlertRule> = aims.into_iter().zip(1..).map(rule).collect();
        for _ in 0..2 {
            for (host, tag, level) in [
                ("acme~nas", "storage", 1.0),
                ("acme~db", "storage", 2.0),
                ("zenith~nas", "storage", 3.0),
                ("acme~db", "web", 4.0),
                ("nas", "web", 5.0),
            ] {
                let applicable = Applicable::to(Some(&host.parse().unwrap()), &[tag.parse().unwrap()], &rules);
                assert_eq!(applicable.terms(Kind::Cpu, None).warning, Some(level), "{host} {tag}");
            }
            assert_eq!(Applicable::to(None, &[], &rules).terms(Kind::Cpu, None).warning, Some(5.0));
            rules.reverse();
        }
    }

    #[test]
    fn a_star_stands_for_anything_and_the_rest_for_itself() {
        let matches = |pattern: &str, subject| pattern.parse::<SubjectPattern>().unwrap().matches(Some(subject));
        assert!(
            matches("/", "/") && matches("/mnt/*", "/mnt/a b") && matches("*job*", "job") && matches("a*b*c", "abbc")
        );
        assert!(
            !matches("/", "/home") && !matches("a*a", "a") && !matches("*.timer", "x.service") && !matches(".", "x")
        );
    }
}
