//! The fleet's settings, and one's own password.

use cairn_core::{
    platform::{Json, settings::ShownSettings},
    routes,
};
use cairn_model::ApiResult;
use maud::{Markup, html};
use serde_json::{Value, json};

use crate::kit::{Page, View, form, request_line};

/// A setting's name, its label and a hint.
type Setting = (&'static str, &'static str, &'static str);

const GROUPS: [(&str, &[Setting]); 4] = [
    (
        "Liveness",
        &[
            ("stale_after_seconds", "Stale after (seconds)", "Empty: two of the host’s report intervals and 30 s."),
            ("down_after_seconds", "Down after (seconds)", "Empty: four intervals and 60 s."),
            ("sweep_ping_url", "Ping after each sweep", "An outside service that tells you when the pings stop."),
        ],
    ),
    (
        "Agents",
        &[
            ("sample_seconds", "Sample every (seconds)", ""),
            ("report_seconds", "Report every (seconds)", "Each report is a write to the store."),
            ("poll_seconds", "Poll every (seconds)", "Between reports that are further apart."),
            ("max_reports_per_minute", "Most reports a minute", "From one host."),
            ("max_events_per_minute", "Most events a minute", "Of one trigger, from one sensor or other sender."),
            ("op_life_hours", "Time to sign an op (hours)", "An agent may allow less."),
            ("accept_imported_tokens", "Accept imported tokens", ""),
        ],
    ),
    (
        "Alerts",
        &[
            ("remind_after_seconds", "Remind every (seconds)", "Until acknowledged. 0 is never."),
            ("flap_count", "Flapping after this many alerts", "0 is never."),
            ("flap_window_seconds", "Counted within (seconds)", ""),
            ("flap_settle_seconds", "Settled after (seconds)", ""),
        ],
    ),
    (
        "Retention",
        &[
            ("raw_retention_hours", "Every sample (hours)", ""),
            ("five_minute_retention_days", "Five-minute rollups (days)", ""),
            ("hourly_retention_days", "Hourly rollups (days)", "Shortening any of these deletes what is older."),
            ("alert_retention_days", "Past alerts (days)", ""),
            ("event_retention_days", "Events (days)", ""),
            ("execution_retention_days", "Executions (days)", ""),
            ("audit_retention_days", "Audit log (days)", ""),
        ],
    ),
];

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(ShownSettings { settings, derived, asked_seconds }) = page.fetch(routes::SHOW_SETTINGS, ()).await?;
    let (mut values, may_edit) = (json!(settings), page.enables(routes::EDIT_SETTINGS));
    derived.into_iter().for_each(|name| values[name] = Value::Null);
    let body = html! {
        div #advice data-live {
            @if asked_seconds < settings.report_seconds.get() {
                p.notice.warning {
                    "“Report every” is too long for the times under Liveness, so agents report every " (asked_seconds) " s."
                }
            }
        }
        p.quiet { "A time is a number in the unit shown, or a duration such as 90s, 2m, 1h30m or 2d." }
        form.stack data-api=(request_line(routes::EDIT_SETTINGS)) {
            fieldset.bare.groups disabled[!may_edit] {
                @for (title, group) in GROUPS {
                    section.panel.stack {
                        h2 { (title) } @for setting in group { (field(setting, &values[setting.0])) }
                    }
                }
            }
            p.error role="alert" hidden {}
            div.actions {
                button.primary disabled[!may_edit] aria-describedby=[(!may_edit).then_some("hint")] { "Save" }
            }
        }
        p.quiet { "Cairn " (cairn_core::VERSION) }
    };
    let password = html! {
        (form::text("Current password", "current_password").typed("password").required())
        (form::text("New password", "new_password").typed("password").required())
    };
    let change =
        page.action("Change my password", routes::CHANGE_PASSWORD).dialog("password", "Change my password", "Change");
    Ok(View {
        title: "Settings".into(),
        actions: html! { (change) },
        body,
        dialogs: form::dialog("password", password),
        ..View::default()
    })
}

fn field(&(name, label, hint): &Setting, value: &Value) -> Markup {
    let is_time = ["_seconds", "_hours", "_days"].iter().any(|unit| name.ends_with(unit));
    let field = match value {
        Value::Bool(is_on) => return form::switch(label, name, *is_on),
        _ if matches!(name, "stale_after_seconds" | "down_after_seconds") => {
            form::duration(label, name).clearable().value(value.as_u64().map(|it| it.to_string()).unwrap_or_default())
        }
        Value::Number(number) if is_time => form::duration(label, name).required().value(number),
        Value::Number(number) => form::number(label, name).required().value(number),
        text => form::text(label, name).clearable().value(text.as_str().unwrap_or_default()),
    };
    html! { (if hint.is_empty() { field } else { field.hint(hint) }) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_is_on_the_page() {
        let mut shown: Vec<&str> = GROUPS.iter().flat_map(|(_, group)| group.iter().map(|setting| setting.0)).collect();
        shown.sort_unstable();
        assert_eq!(
            shown,
            json!(cairn_model::settings::Settings::default()).as_object().unwrap().keys().collect::<Vec<_>>()
        );
    }

    #[test]
    fn the_manual_gives_the_default_of_every_setting() {
        let manual = include_str!("../../../../docs/hub.md");
        for (name, default) in json!(cairn_model::settings::Settings::default()).as_object().unwrap() {
            let row = manual.lines().find_map(|line| line.strip_prefix(&format!("| `{name}` | ")));
            let stated = row.and_then(|row| row.split(' ').next()).map(|cell| cell.replace(',', ""));
            assert_eq!(stated, Some(default.to_string()), "{name}");
        }
    }
}
