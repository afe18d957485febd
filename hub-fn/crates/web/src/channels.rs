//! Notification channels and their log.

use cairn_core::{
    monitor::notify::{
        api::ChannelView,
        fields::{Field, Input},
        log::{AttemptView, Outcome},
        services::{ChannelKind, FieldUse},
    },
    platform::{Json, Paging, Query},
    routes,
};
use cairn_model::ApiResult;
use maud::{Markup, html};
use serde_json::json;

use crate::kit::{
    Page, View,
    form::{self, when},
    show::{self, Tone},
};

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(channels) = page.fetch(routes::LIST_CHANNELS, Query(Paging::default())).await?;
    let Json(attempts) = page.fetch(routes::LIST_DELIVERIES, page.query(&[("limit", "30")])?).await?;
    let rows = html! { @for channel in &channels.items { (row(&page, channel)) } };
    let log_rows = html! { @for attempt in &attempts.items { (log_row(attempt)) } };
    let body = html! {
        div #channels data-live {
            (show::table_or(
                "No channels yet, so alerts show here and reach nobody.",
                "Channels",
                &["Name", "Kind", "Gets", "Customers", ""],
                rows,
            ))
            @if channels.items.iter().any(|channel| channel.links_to.is_none()) {
                p.quiet { "Set the hub's public URL, and messages will link to the page that they are about." }
            }
            h2 { "Delivery log" }
            (show::table_or(
                "Nothing has been sent yet.",
                "Delivery log",
                &["Time", "Channel", "Outcome", "Message"],
                log_rows,
            ))
            (page.pager(attempts.next.as_deref()))
        }
    };
    let add = page.add("Add a channel", routes::CREATE_CHANNEL, "channel").primary();
    Ok(View { title: "Channels".into(), actions: html! { (add) }, body, dialogs: dialog(), ..View::default() })
}

fn row(page: &Page, channel: &ChannelView) -> Markup {
    let (id, name, routing) = (&channel.id, &channel.name, &channel.routing);
    html! {
        tr {
            th.words scope="row" { (name) }
            td {
                (channel.kind.service().label)
                @if let Some(host) = &channel.url_host { " " span.quiet { (host) } }
            }
            td.words {
                (show::sentence(&show::word(&routing.min_severity))) " and worse "
                (show::badges(routing.kinds.iter().flat_map(|kinds| kinds.iter()).map(|kind| kind.title())))
                @if channel.options.for_customers { (show::badges(["customers' mail"])) }
            }
            td { (show::reach(&routing.customers)) }
            td { div.actions.end {
                (page.action("Test", routes::TEST_CHANNEL).on(id))
                (page.action("Edit", routes::EDIT_CHANNEL).on(id).dialog("channel", format!("Edit {name}"), "Save")
                    .values(json!(channel)))
                (page.action("Delete", routes::DELETE_CHANNEL).on(id)
                    .confirm(format!("Delete {name}?"), "What it has not sent yet goes with it, and so does its log."))
            } }
        }
    }
}

fn log_row(view: &AttemptView) -> Markup {
    let attempt = &view.attempt;
    let tone = match attempt.outcome {
        Outcome::Delivered => Tone::Good,
        Outcome::Failed | Outcome::Interrupted => Tone::Warning,
        Outcome::GivenUp => Tone::Bad,
    };
    html! {
        tr {
            td { (show::at(attempt.at)) }
            td.clip { (view.channel_name) }
            td { (show::state(tone, show::word(&attempt.outcome))) }
            td.words {
                (attempt.title)
                @if let Some(error) = &attempt.error {
                    small { (error) @if let Some(at) = attempt.retry_at { "; next try at " (show::at(at)) } }
                }
            }
        }
    }
}

fn input(FieldUse { field, label, is_needed }: FieldUse) -> Markup {
    let name = field.name();
    // An empty secret is left out of the request, which keeps the stored one.
    let is_clearable = !is_needed && !field.is_secret();
    let text = if is_clearable { form::text(label, name).clearable() } else { form::text(label, name) };
    let (input, more) = match field.input() {
        Input::Switch => return form::switch(label, name, false),
        Input::Text => (text, ""),
        Input::Password => (text.typed("password"), if is_needed { "" } else { ". Optional" }),
        Input::File => (text.typed("textarea"), ""),
        Input::Number => (text.typed("number").read_as("number"), ""),
        Input::List => (form::list(label, name), ", with commas between"),
        Input::Choice(choices) => (form::select(label, name, form::options(choices)), ""),
    };
    html! { (input.hint(&format!("{}{more}.", field.help().replace('`', "")))) }
}

/// Each kind's fields: either its main ones, or those that are folded away under "Routing and connection".
fn inputs(folded: bool) -> Markup {
    use Field::*;
    let is_folded = |kind: ChannelKind, it: &FieldUse| match it.field {
        Username | Password => kind != ChannelKind::Smtp,
        field => !it.is_needed && matches!(field, BaseUrl | Headers | InsecureHttp | InsecureSmtp | CaPem),
    };
    html! {
        @for kind in ChannelKind::ALL {
            @let fields = Vec::from_iter(kind.fields().filter(|it| is_folded(*kind, it) == folded));
            (when(&format!("kind={}", kind.name()), html! {
                @for row in fields.chunk_by(|_, next| matches!(next.field, Port | Password | FromName)) {
                    div.pair { @for field in row { (input(*field)) } }
                }
            }))
        }
    }
}

fn dialog() -> Markup {
    let kinds = Vec::from_iter(ChannelKind::ALL.iter().map(|kind| (kind.name(), kind.service().label)));
    let fields = html! {
        (form::text("Name", "name").required())
        (when("method=POST", html! { (form::select("Kind", "kind", form::options(&kinds))) }))
        (when("method=PATCH", html! { small { "Secrets are never shown. Leave one empty to keep it." } }))
        (inputs(false))
        details {
            summary { "Routing and connection" }
            div.stack {
                div.pair {
                    (form::select(
                        "Least severity",
                        "min_severity",
                        form::options(&[("warning", "Warning"), ("critical", "Critical")]),
                    ))
                    (form::duration("Cooldown (seconds)", "cooldown_seconds"))
                }
                (form::ticks("Only these kinds (none ticked means all)", "kinds", true, show::kind_choices()))
                (form::customer_limit())
                (inputs(true))
            }
        }
    };
    form::dialog("channel", fields)
}
