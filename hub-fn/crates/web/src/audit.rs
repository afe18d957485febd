//! The audit log.

use cairn_core::{platform::Json, routes};
use cairn_model::ApiResult;
use maud::html;

use crate::kit::{Page, View, form, show};

const FILTERS: [(&str, &str); 4] =
    [("action", "Action, such as host"), ("actor", "Who"), ("target", "Target"), ("customer", "Customer")];

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(events) = page.fetch(routes::LIST_AUDIT, page.query(&[("limit", "50")])?).await?;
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
    let body = html! {
        // Not as one types: a search can read a thousand events.
        (form::text_filters(&page, &FILTERS))
        (show::table_or("No events fit.", "Audit log", &["Time", "Who", "Action", "Target", "From", "Detail"], rows))
        (page.pager(events.next.as_deref()))
    };
    Ok(View { title: "Audit".into(), body, ..View::default() })
}
