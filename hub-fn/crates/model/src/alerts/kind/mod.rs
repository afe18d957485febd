//! The kinds of alert. They are declared in `table.rs`, with the builders that are here.

mod table;

use cairn_protocol::series::Metric;
use serde_json::json;

pub use self::table::Kind;
use super::{Severity, Terms};
use crate::fields::Bounded;

/// How alerts of one kind behave.
#[derive(Default)]
struct Spec {
    /// The built-in rule.
    defaults: Terms,
    /// Terms that a rule may set although they have no default.
    optional_terms: &'static [&'static str],
    subject: Option<&'static str>,
    has_no_host: bool,
    unit: &'static str,
    is_lower_worse: bool,
    series: Option<Metric>,
    family: Option<Kind>,
}

/// Turns the declarations into `Kind`.
macro_rules! kinds {
    ($(
        #[doc = $meaning:literal]
        $kind:ident $name:literal $title:literal, $spec:expr, $problem:literal, $over:literal;
    )*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[schemars(rename = "AlertKind", description = concat!($("- `", $name, "`:", $meaning, "\n"),*))]
        pub enum Kind {
            $(#[serde(rename = $name)] $kind,)*
        }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// Its name in the API and in the store.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }

            /// What the pages call it.
            pub fn title(self) -> &'static str {
                [$($title),*][self as usize]
            }

            /// What its figure measures, or when it is raised.
            pub fn meaning(self) -> &'static str {
                [$($meaning),*][self as usize].trim()
            }

            /// What a customer is told in English: first of the problem, then of its end.
            pub fn phrases(self) -> [&'static str; 2] {
                [$([$problem, $over]),*][self as usize]
            }

            pub(super) fn spec(self) -> &'static Spec {
                static SPECS: std::sync::LazyLock<Vec<Spec>> = std::sync::LazyLock::new(|| vec![$($spec),*]);
                &SPECS[self as usize]
            }
        }
    };
}
use kinds;

impl Kind {
    /// The kinds that a filter, a silence or a channel can choose. `host_recovered` only ever ends another alert.
    pub fn choices() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(|kind| *kind != Self::HostRecovered)
    }

    /// The kinds that have a built-in rule.
    pub fn with_rules() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(|kind| kind.family() == *kind)
    }

    /// The kind whose rules and silences cover this one: `host_down` for `host_stale`, and usually the kind itself.
    #[must_use]
    pub fn family(self) -> Self {
        self.spec().family.unwrap_or(self)
    }

    /// The terms of its built-in rule.
    pub fn defaults(self) -> &'static Terms {
        &self.spec().defaults
    }

    /// Whether a rule for this kind may set the field of [`Terms`] that has this name.
    pub fn takes(self, term: &str) -> bool {
        self.spec().optional_terms.contains(&term) || json!(self.defaults()).get(term).is_some()
    }

    /// What its subject is, such as "mount point". `None` if a host has at most one such alert.
    pub fn subject(self) -> Option<&'static str> {
        self.spec().subject
    }

    pub fn is_about_a_host(self) -> bool {
        !self.spec().has_no_host
    }

    /// What follows a level in a sentence, such as "%" or " days left".
    pub fn unit(self) -> &'static str {
        self.spec().unit
    }

    /// 1 if a higher figure is worse, and -1 if a lower one is.
    pub fn sign(self) -> f64 {
        if self.spec().is_lower_worse { -1.0 } else { 1.0 }
    }

    /// The series that has its figure between reports. An agent reports early when that series crosses a level.
    pub fn series(self) -> Option<Metric> {
        self.spec().series
    }
}

/// A condition that either holds or does not.
fn condition(severity: Severity) -> Spec {
    Spec { defaults: Terms { enabled: true, severity: Some(severity), ..Terms::default() }, ..Spec::default() }.after(0)
}

/// A figure that is a warning at this level or above.
fn above(warning: f64, unit: &'static str) -> Spec {
    let defaults = Terms { enabled: true, warning: Some(warning), clear: Some(warning), ..Terms::default() };
    Spec { defaults, optional_terms: &["critical"], unit, ..Spec::default() }.after(0)
}

/// A figure that is a warning at this level or below.
fn below(warning: f64, unit: &'static str) -> Spec {
    Spec { is_lower_worse: true, ..above(warning, unit) }
}

/// A kind that has no rules of its own.
fn part_of(family: Kind) -> Spec {
    Spec { family: Some(family), ..Spec::default() }
}

impl Spec {
    fn critical(self, level: f64) -> Self {
        self.with(|terms| terms.critical = Some(level))
    }

    fn clear(self, level: f64) -> Self {
        self.with(|terms| terms.clear = Some(level))
    }

    /// The alert is raised once the trouble has lasted this many minutes.
    fn after(self, minutes: u32) -> Self {
        self.after_seconds(minutes * 60)
    }

    fn after_seconds(self, seconds: u32) -> Self {
        self.with(|terms| terms.for_seconds = Some(Bounded::clamped(seconds)))
    }

    /// Its rules have no `for_seconds`.
    fn without_delay(self) -> Self {
        self.with(|terms| terms.for_seconds = None)
    }

    /// Sets any other default.
    fn with(mut self, edit: impl FnOnce(&mut Terms)) -> Self {
        edit(&mut self.defaults);
        self
    }

    fn optional(self, optional_terms: &'static [&'static str]) -> Self {
        Self { optional_terms, ..self }
    }

    /// There is one alert for each such subject.
    fn each(self, subject: &'static str) -> Self {
        Self { subject: Some(subject), ..self }
    }

    fn without_host(self) -> Self {
        Self { has_no_host: true, ..self }
    }

    fn series(self, metric: Metric) -> Self {
        Self { series: Some(metric), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::figures::duration;

    /// `columns` gives the cells between a kind's meaning and its delay, or `None` to leave the kind out.
    fn assert_table(name: &str, headings: &str, columns: impl Fn(&Terms) -> Option<String>) {
        let mut table = format!("| Kind | Subject | {headings} | For |\n");
        table += &format!("{}|\n", "|---".repeat(table.matches('|').count() - 1));
        for kind in Kind::with_rules() {
            let Some(cells) = columns(kind.defaults()) else { continue };
            let delay = kind.defaults().for_seconds.filter(|seconds| seconds.get() > 0);
            let delay = delay.map(|seconds| duration(seconds.get().into())).unwrap_or_default();
            let (name, subject, meaning) = (kind.name(), kind.subject().unwrap_or_default(), kind.meaning());
            table += &format!("| `{name}` | {subject} | {meaning} | {cells} | {delay} |\n").replace("|  |", "| |");
        }
        cairn_manual::assert_generated("alerts.md", name, &table);
    }

    #[test]
    fn the_manual_lists_every_built_in_rule() {
        assert_table("levels", "Figure | Warning | Critical | Clear", |terms| {
            let critical = terms.critical.map(|level| level.to_string()).unwrap_or_default();
            Some(format!("{} | {critical} | {}", terms.warning?, terms.clear?))
        });
        assert_table("conditions", "Raised when | Severity", |terms| json!(terms.severity).as_str().map(Into::into));
    }

    #[test]
    fn each_declaration_is_consistent() {
        for &kind in Kind::ALL {
            assert_eq!(serde_json::from_value::<Kind>(kind.name().into()).unwrap(), kind, "two kinds have one name");
            let Terms { warning, critical, clear, .. } = kind.defaults();
            let levels = [clear, warning, critical].into_iter().flatten().map(|level| level * kind.sign());
            assert!(levels.is_sorted(), "the levels of {kind:?} are out of order");
            for phrase in kind.phrases() {
                assert_eq!(phrase.contains("{host}"), kind.is_about_a_host(), "{phrase}");
                assert!(kind.subject().is_some() || !phrase.contains("{item}"), "{phrase}");
            }
            if let Some(metric) = kind.series() {
                assert_eq!((kind.unit(), kind.subject()), (metric.unit().suffix(), metric.label()), "{kind:?}");
            }
        }
    }
}
