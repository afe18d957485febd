//! The audit log.

use cairn_core::routes;
use cairn_model::ApiResult;
use maud::html;

use crate::kit::{Page, View, form, search, show};

const FILTERS: [(&str, &str); 4] =
    [("action", "Action, such as host"), ("actor", "Who"), ("target", "Target"), ("customer", "Customer")];

pub async fn page(page: Page) -> ApiResult<View> {
    let events = page.search(routes::LIST_AUDIT, 50).await?;
    let rows = html! {
        @for event in &events.items {
            tr {
                td { (show::at(event.at)) }
                td.clip { (event.actor.name) " " span.quiet { (event.actor.kind.replace('_', " ")) } }
                td { code { (event.action) } }
                td.clip title=(event.target) { (event.target) }
                td { (show::known(event.source.map(|address| address.to_string()))) }
                td.words {
                    @if !event.detail.is_null() {
                        details { summary { "Detail" } pre { (format!("{:#}", event.detail)) } }
                    }
                }
            }
        }
    };
    let empty = page.if_empty("No events fit.", &events);
    let body = html! {
        // Not as one types: a search can read thousands of events.
        (form::text_filters(&page, &FILTERS))
        (show::table_or(empty, "Audit log", &["Time", "Who", "Action", "Target", "From", "Detail"], rows))
        (search::extent(&events))
        (page.pager(events.next.as_deref()))
    };
    Ok(View { title: "Audit".into(), body, ..View::default() })
}
