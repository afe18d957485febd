//! Notification channels and their log.

use cairn_core::{
    monitor::notify::{
        api::ChannelView,
        log::{AttemptView, Outcome},
    },
    platform::api::{Json, Query, paging::Paging},
    routes,
};
use cairn_model::error::ApiResult;
use maud::{Markup, html};
use serde_json::json;

use crate::kit::{
    Page, View,
    form::{self, when},
    show::{self, Tone},
};

const KINDS: [(&str, &str); 7] = [
    ("ntfy", "ntfy"),
    ("smtp", "Mail by SMTP"),
    ("resend", "Mail by Resend"),
    ("slack", "Slack"),
    ("discord", "Discord"),
    ("telegram", "Telegram"),
    ("webhook", "Webhook"),
];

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
    let add = page.action("Add a channel", routes::CREATE_CHANNEL).primary().dialog("channel", "Add a channel", "Add");
    Ok(View { title: "Channels".into(), actions: html! { (add) }, body, dialogs: dialog(), ..View::default() })
}

fn row(page: &Page, channel: &ChannelView) -> Markup {
    let (id, name, routing, kind) = (&channel.id, &channel.name, &channel.routing, show::word(&channel.kind));
    html! {
        tr {
            th.words scope="row" { (name) }
            td {
                (KINDS.iter().find(|(known, _)| *known == kind).map_or(kind.as_str(), |(_, label)| label))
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

fn dialog() -> Markup {
    let secret = |label, name| form::text(label, name).typed("password");
    let securities = form::options(&[("starttls", "STARTTLS"), ("tls", "TLS"), ("none", "None")]);
    let fields = html! {
        (form::text("Name", "name").required())
        (when("method=POST", html! { (form::select("Kind", "kind", form::options(&KINDS))) }))
        (when("method=PATCH", html! { small { "Secrets are never shown. Leave one empty to keep it." } }))
        (when("kind=webhook slack discord", html! { (form::text("URL", "url")) }))
        (when("kind=webhook", html! { (secret("Signing secret", "secret").hint("Optional.")) }))
        (when("kind=ntfy", html! {
            (form::text("Topic", "topic")) (secret("Access token", "token").hint("Optional."))
        }))
        (when("kind=telegram", html! { (secret("Bot token", "token")) (form::text("Chat id", "chat_id")) }))
        (when("kind=resend", html! { (secret("API key", "api_key")) }))
        (when("kind=smtp", html! {
            (form::text("Server", "host"))
            div.pair { (form::select("Security", "security", securities)) (form::number("Port", "port").clearable()) }
            div.pair { (form::text("User name", "username").clearable()) (secret("Password", "password")) }
        }))
        (when("kind=smtp resend", html! {
            div.pair { (form::text("From", "from")) (form::text("From name", "from_name").clearable()) }
            (form::list("To", "to").hint("The operators' addresses, with commas between."))
            (form::switch("Also send customers their own mail", "for_customers", false))
        }))
        details {
            summary { "Routing and connection" }
            div.stack {
                div.pair {
                    (form::select(
                        "Least severity",
                        "min_severity",
                        form::options(&[("warning", "Warning"), ("critical", "Critical")]),
                    ))
                    (form::number("Cooldown (seconds)", "cooldown_seconds"))
                }
                (form::ticks("Only these kinds (none ticked means all)", "kinds", true, show::kind_choices()))
                (form::customer_limit())
                (when("kind=ntfy telegram resend", html! {
                    (form::text("Own server", "base_url").clearable().hint("In place of the public service."))
                }))
                (when(
                    "kind=webhook slack discord ntfy telegram resend",
                    form::switch("Allow plain HTTP", "insecure_http", false),
                ))
                (when("kind=smtp", form::switch("Allow mail without TLS", "insecure_smtp", false)))
                (form::text("Private certificate authority (PEM)", "ca_pem").typed("textarea").clearable())
            }
        }
    };
    form::dialog("channel", fields)
}
