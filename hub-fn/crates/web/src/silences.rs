//! Silences, maintenance windows and quiet hours.

use cairn_core::{monitor::alerts::silences::Silence, platform::Json, routes};
use cairn_model::ApiResult;
use maud::{Markup, html};
use serde_json::json;

use crate::{
    alerts,
    kit::{
        Page, View,
        action::Action,
        form::{self, when},
        show::{self, Tone},
    },
};

const DAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(silences) = page.fetch(routes::LIST_SILENCES, ()).await?;
    let rows = html! {
        @for view in &silences.items {
            @let silence = &view.silence;
            tr {
                th scope="row" { (show::sentence(&show::word(&silence.purpose))) }
                td {
                    @if view.in_force { (show::state(Tone::Warning, "in force")) }
                    @else { (show::state(Tone::Neutral, "waiting")) }
                }
                td.words { (covers(&page, silence)) }
                td.words { (times(silence)) }
                td.words { (silence.created_by) @if let Some(note) = &silence.note { ": " (note) } }
                td { div.actions.end { (page.action("End", routes::DELETE_SILENCE).on(&silence.id)) } }
            }
        }
    };
    let body = html! {
        (alerts::tabs(&page))
        p.quiet {
            "While one is in force, alerts still show and nobody is told. What is still wrong at its end is told then."
        }
        div #silences data-live {
            (show::table_or(
                "Nothing is silenced.",
                "Silences",
                &["Purpose", "State", "Covers", "When", "By", ""],
                rows,
            ))
        }
    };
    let repeat = json!({"from": "22:00", "to": "07:00"});
    let nights = json!({"purpose": "quiet_hours", "timing": "repeat", "holds_critical": false, "repeat": repeat});
    let actions = html! {
        (add_button(&page, "Quiet hours").values(nights))
        (add_button(&page, "Maintenance").primary().values(json!({"purpose": "maintenance"})))
    };
    Ok(View { title: "Alerts".into(), actions, body, dialogs: dialog(), ..View::default() })
}

pub fn add_button(page: &Page, label: &str) -> Action {
    page.action(label, routes::CREATE_SILENCE).dialog("silence", label, "Save")
}

fn covers(page: &Page, silence: &Silence) -> Markup {
    html! {
        @match silence.kind {
            Some(kind) => (kind.title()), None if silence.holds_critical => "Every alert", None => "Every warning"
        }
        @if let Some(subject) = &silence.subject { " of " code { (subject) } }
        @if let Some(host) = &silence.host { " on " (page.host_link(host)) }
        @else if let Some(customer) = &silence.customer { " at " (customer) }
        @if let Some(tag) = &silence.tag { " on hosts tagged " (page.tag_links(std::slice::from_ref(tag))) }
    }
}

fn times(silence: &Silence) -> Markup {
    html! {
        @match &silence.repeat {
            Some(repeat) => {
                (repeat.from) " to " (repeat.to) ", " (repeat.time_zone) " "
                (show::badges(repeat.days.iter().map(|day| DAYS[*day as usize])))
            },
            None => (show::at(silence.starts_at)),
        }
        @if let Some(end) = silence.ends_at { " until " (show::at(end)) }
    }
}

pub fn dialog() -> Markup {
    let timings =
        form::options(&[("now", "From now"), ("later", "Between two times"), ("repeat", "Every day or week")]);
    let kinds = html! {
        option value="" { "Any" } @for (value, label) in show::kind_choices() { option value=(value) { (label) } }
    };
    let fields = html! {
        input type="hidden" name="purpose";
        p.quiet { "With no host, tag, customer or kind, it covers the whole fleet." }
        div.pair { (form::host("Only this host", "host")) (form::text("Only this tag", "tag")) }
        div.pair { (form::customer("Any")) (form::select("Kind", "kind", kinds)) }
        (form::select("When", "timing", timings).read_as("unsent"))
        (when("timing=now", html! {
            (form::select("For", "minutes", form::options(&alerts::DURATIONS)).read_as("number"))
        }))
        (when("timing=later", html! {
            div.pair { (form::instant("From", "starts_at").required()) (form::instant("Until", "ends_at").required()) }
        }))
        (when("timing=repeat", html! {
            div.pair {
                (form::text("From", "repeat.from").typed("time").required())
                (form::text("Until", "repeat.to").typed("time").required())
            }
            (form::time_zone("repeat.time_zone"))
            (form::ticks("Only on", "repeat.days", false, DAYS.map(|day| (day.to_lowercase(), day))))
        }))
        (form::switch("Hold back critical alerts too", "holds_critical", true))
        (form::text("Note", "note"))
        (form::allow_unmatched())
    };
    form::dialog("silence", fields)
}
