//! Open alerts and past ones.

use cairn_core::{monitor::alerts::view::AlertView, platform::Json, routes};
use cairn_model::{ApiResult, Guard};
use maud::{Markup, html};

use crate::kit::{Page, View, form, show};

const TABS: [(&str, &str, Guard); 4] = [
    ("Open", "/alerts", routes::LIST_ALERTS.guard),
    ("History", "/alerts/history", routes::ALERT_HISTORY.guard),
    ("Rules", "/alerts/rules", routes::LIST_ALERT_RULES.guard),
    ("Silences", "/alerts/silences", routes::LIST_SILENCES.guard),
];

pub const DURATIONS: [(&str, &str); 6] = [
    ("60", "1 hour"),
    ("15", "15 minutes"),
    ("240", "4 hours"),
    ("480", "8 hours"),
    ("1440", "1 day"),
    ("10080", "1 week"),
];

pub async fn open(page: Page) -> ApiResult<View> {
    let Json(alerts) = page.fetch(routes::LIST_ALERTS, page.query(&[])?).await?;
    let body = html! {
        (tabs(&page)) (filters(&page))
        (page.live_list("alerts", open_table(&page, &alerts.items, true), alerts.next))
    };
    Ok(View { title: "Alerts".into(), body, dialogs: dialogs(), is_timed: true, ..View::default() })
}

pub async fn history(page: Page) -> ApiResult<View> {
    let Json(alerts) = page.fetch(routes::ALERT_HISTORY, page.query(&[("limit", "50")])?).await?;
    let empty = page.if_empty("No past alerts.", &alerts);
    let body = html! {
        (tabs(&page)) (filters(&page))
        (page.live_list("alerts", ended_table(&page, &alerts.items, empty), alerts.next))
    };
    Ok(View { title: "Alerts".into(), body, ..View::default() })
}

pub fn tabs(page: &Page) -> Markup {
    page.tabs("Alert pages", &TABS)
}

fn filters(page: &Page) -> Markup {
    html! {
        form.filters role="search" action=(page.href(&page.path)) data-filter {
            input type="search" name="host" value=[page.param("host")] placeholder="A host's id, such as acme~web"
                aria-label="Host";
            (form::filter(page, "kind", "Any kind", show::kind_choices()))
            (form::filter(page, "severity", "Any severity", [("critical", "Critical"), ("warning", "Warning")]))
        }
    }
}

pub fn open_table(page: &Page, alerts: &[AlertView], names_hosts: bool) -> Markup {
    let rows = html! {
        @for alert in alerts {
            tr {
                td { (show::severity(alert.severity)) }
                @if names_hosts { td { (show::known(alert.host.as_ref().map(|host| page.host_link(host)))) } }
                (trouble(alert))
                td { (show::ago(alert.since, page.call.now)) }
                td { div.actions.end {
                    @if alert.acknowledged.is_some() {
                        (page.action("Unacknowledge", routes::UNACKNOWLEDGE_ALERT).on(&alert.id))
                    } @else {
                        (page.action("Acknowledge", routes::ACKNOWLEDGE_ALERT).on(&alert.id))
                    }
                    (page.action("Silence", routes::SILENCE_ALERT).on(&alert.id)
                        .dialog("silence-alert", "Silence this alert", "Silence"))
                } }
            }
        }
    };
    let headings =
        ["Severity", "Host", "Alert", "Since", ""].into_iter().filter(|heading| names_hosts || *heading != "Host");
    show::table_or("No open alerts.", "Open alerts", &headings.collect::<Vec<_>>(), rows)
}

pub fn ended_table(page: &Page, alerts: &[AlertView], empty: &str) -> Markup {
    let rows = html! {
        @for alert in alerts {
            tr {
                td { (show::severity(alert.severity)) }
                td { (show::known(alert.host.as_ref().map(|host| page.host_link(host)))) }
                (trouble(alert))
                td { (show::at(alert.since)) }
                td { (show::known(alert.resolved_at.map(|end| show::span(end.seconds_since(alert.since))))) }
            }
        }
    };
    show::table_or(empty, "Past alerts", &["Severity", "Host", "Alert", "Began", "Lasted"], rows)
}

fn trouble(alert: &AlertView) -> Markup {
    let acknowledged = alert.acknowledged.as_ref().map(|it| match &it.note {
        Some(note) => format!("acknowledged by {}: {note}", it.by),
        None => format!("acknowledged by {}", it.by),
    });
    let marks = [(alert.flapping, "flapping"), (alert.silenced, "silenced"), (alert.withdrawn, "withdrawn")];
    let marks = marks.into_iter().filter(|(is_so, _)| *is_so).map(|(_, mark)| mark.to_owned()).chain(acknowledged);
    html! { td.words { strong { (alert.kind.title()) } " · " (show::summary(alert)) " " (show::badges(marks)) } }
}

pub fn dialogs() -> Markup {
    let fields = html! {
        p.quiet { "It stays on the page, and nobody is told. If it is worse by the end, they are told then." }
        (form::select("For", "minutes", form::options(&DURATIONS)).read_as("number"))
        (form::text("Note", "note"))
    };
    form::dialog("silence-alert", fields)
}
