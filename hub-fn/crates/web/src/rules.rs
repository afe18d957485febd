//! Alert rules.

use cairn_core::{platform::Json, routes};
use cairn_model::{
    ApiResult,
    alerts::{Kind, Terms, rule::AlertRule},
    fields, figures,
};
use maud::{Markup, html};
use serde_json::{Value, json};

use crate::{
    alerts,
    kit::{
        Page, View,
        form::{self, when},
        show::{self, Tone},
    },
};

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(rules) = page.fetch(routes::LIST_ALERT_RULES, ()).await?;
    let rows = html! { @for rule in &rules.items { (row(&page, rule)) } };
    let body = html! {
        (alerts::tabs(&page))
        p.quiet {
            "For each host the most specific rule holds: its own, then its customer's for a tag, a tag's, its "
            "customer's, the fleet's or the built-in one."
        }
        div #rules data-live { (show::table("Rules", &["Kind", "For", "When", ""], rows)) }
    };
    let mut start = values(Kind::Cpu.defaults());
    start["kind"] = json!(Kind::Cpu);
    let add =
        page.action("Add a rule", routes::SET_ALERT_RULE).primary().dialog("rule", "Add a rule", "Save").values(start);
    Ok(View { title: "Alerts".into(), actions: html! { (add) }, body, dialogs: dialog(), ..View::default() })
}

fn row(page: &Page, rule: &AlertRule) -> Markup {
    let is_built_in = rule.id.as_str().starts_with("default-");
    html! {
        tr {
            th scope="row" { (rule.kind.title()) }
            td {
                @if let Some(host) = &rule.host { (page.host_link(host)) }
                @else if let Some(tag) = &rule.tag {
                    (page.tag_links(std::slice::from_ref(tag)))
                    @if let Some(customer) = &rule.customer { " at " (customer) }
                }
                @else if let Some(customer) = &rule.customer { "Every host at " (customer) }
                @else if is_built_in { span.quiet { "All, by default" } }
                @else { "The fleet" }
                @if let Some(subject) = &rule.subject { " " code { (subject) } }
            }
            td.words {
                @if rule.terms.enabled { (describe(rule.kind, &rule.terms)) }
                @else { (show::state(Tone::Neutral, "off")) }
            }
            td { div.actions.end {
                @if !is_built_in && page.call.caller.reach.covers_owner(rule.owner()) {
                    (page.action("Delete", routes::DELETE_ALERT_RULE).on(&rule.id)
                        .confirm("Delete this rule?", "The next most specific rule takes its place."))
                }
                (page.action("Edit", routes::SET_ALERT_RULE).dialog("rule", "Edit the rule", "Save").values(json!(rule)))
            } }
        }
    }
}

fn describe(kind: Kind, terms: &Terms) -> String {
    if kind.takes("quota_bytes") && terms.quota_bytes.is_none() {
        return "Once a rule gives a quota".into();
    }
    let level = |name: &str, level: Option<f64>| level.map(|level| format!("{name} at {level}{}", kind.unit()));
    let silence = |name: &str, seconds: Option<fields::Silence>| match seconds {
        Some(seconds) => format!("{name} after {}", show::span(seconds.wide())),
        None => format!("{name} as in the settings"),
    };
    let parts = [
        kind.takes("stale_after_seconds").then(|| silence("stale", terms.stale_after_seconds)),
        kind.takes("down_after_seconds").then(|| silence("down", terms.down_after_seconds)),
        terms
            .quota_bytes
            .zip(terms.reset_day)
            .map(|(quota, day)| format!("{} from day {}", figures::bytes(quota), day.get())),
        terms.severity.as_ref().map(show::word),
        level("warning", terms.warning),
        level("critical", terms.critical),
        terms
            .for_seconds
            .filter(|seconds| seconds.get() > 0)
            .map(|seconds| format!("after {}", show::span(seconds.wide()))),
        level("clear", terms.clear),
        terms
            .deadline
            .as_ref()
            .zip(terms.every_days)
            .map(|(time, days)| format!("with none in the {} d before {time}", days.get())),
    ];
    show::sentence(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

/// The form's values. A missing critical level is null, so that choosing a kind clears the previous kind's level.
fn values(terms: &Terms) -> Value {
    let mut values = json!(terms);
    values["critical"] = json!(terms.critical);
    values
}

fn dialog() -> Markup {
    let kinds_with = |has: &dyn Fn(Kind) -> bool| {
        format!("kind={}", Vec::from_iter(Kind::with_rules().filter(|kind| has(*kind)).map(Kind::name)).join(" "))
    };
    let taking = |term: &str| kinds_with(&|kind| kind.takes(term));
    let kinds = html! {
        @for kind in Kind::with_rules() { (form::preset(kind.name(), kind.title(), &values(kind.defaults()))) }
    };
    let directions = form::options(&[("both", "Both ways"), ("sent", "Sent"), ("received", "Received")]);
    let fields = html! {
        p.quiet { "Saving replaces the rule with this kind, host, tag, customer and subject, or else adds one." }
        (form::select("Kind", "kind", kinds))
        (when(&kinds_with(&Kind::is_about_a_host), html! {
            div.pair { (form::host("Only this host", "host")) (form::text("Or only this tag", "tag")) }
            (form::customer("Any"))
        }))
        (when(&kinds_with(&|kind| kind.subject().is_some()), html! {
            (form::text("Only this disk, sensor, unit, container, guest or target", "subject")
                .hint("* stands for anything."))
        }))
        (when(&taking("stale_after_seconds"), html! { div.pair {
            (form::duration("Stale after (seconds)", "stale_after_seconds"))
            (form::duration("Down after (seconds)", "down_after_seconds"))
        } }))
        (when(&taking("quota_bytes"), html! { div.pair {
            (form::number("Quota (GiB)", "quota_bytes").read_as("gib")) (form::number("Reset day", "reset_day"))
            (form::select("Counts", "direction", directions))
        } }))
        (when(&taking("deadline"), html! { div.pair {
            (form::text("Deadline", "deadline").typed("time").hint("In the customer's time zone."))
            (form::duration("Days between backups", "every_days"))
        } }))
        (when(&taking("warning"), html! {
            div.pair {
                (form::number("Warning", "warning").clearable())
                (form::number("Critical", "critical").clearable())
                (form::number("Clear", "clear"))
            }
            @for kind in Kind::with_rules().filter(|kind| kind.takes("warning")) {
                (when(&format!("kind={}", kind.name()), html! {
                    small { "A level of 5 means 5" (kind.unit()) ". Leave one empty to do without it." }
                }))
            }
        }))
        (when(&taking("severity"), html! {
            (form::select("Severity", "severity", form::options(&[("warning", "Warning"), ("critical", "Critical")])))
        }))
        (when(&taking("for_seconds"), html! {
            (form::duration("Only after (seconds)", "for_seconds").hint("Or a duration such as 5m."))
        }))
        (form::switch("Raise alerts", "enabled", true))
        (form::allow_unmatched())
    };
    form::dialog("rule", fields)
}
