//! What every page says first: what is wrong with the hub itself, and that there is no channel to tell.

use cairn_core::{
    monitor::{
        fleet::health::{self, Health},
        notify::direct::has_any_channel,
    },
    routes,
};
use cairn_model::alerts::{Kind, Severity};
use maud::{Markup, html};

use super::{Page, show};

const TROUBLES_SHOWN: usize = 3;

pub async fn notices(page: &Page) -> Markup {
    let call = &page.call;
    // The channels are read first, so that damage to them shows on this very page.
    let could_add = page.may(routes::CREATE_CHANNEL) && !call.hub.options.is_demo;
    let lacks_channel = could_add && has_any_channel(&call.hub).await.is_ok_and(|has_any| !has_any);
    let Health { troubles, overdue_sweep } = health::of_page(call).await;
    let is_explained = troubles.iter().any(|trouble| matches!(trouble.kind, Kind::StoreFailing | Kind::SweepFailing));
    html! {
        @for trouble in troubles.iter().take(TROUBLES_SHOWN) {
            p.notice.warning.critical[trouble.severity == Severity::Critical] { strong { (trouble.kind.title()) "." } " " (trouble.summary) }
        }
        @if troubles.len() > TROUBLES_SHOWN {
            p.notice.warning { "More is wrong with the hub. " a href=(page.href("/alerts")) { "See every alert" } }
        }
        @if let Some(swept_at) = overdue_sweep.filter(|_| !is_explained) {
            p.notice.warning {
                strong { "Nobody is being alerted." } " "
                @match swept_at {
                    Some(at) => { "The last sweep was " (show::ago(at, call.now)) },
                    None => "No sweep has run yet"
                }
                ". Run " code { "cairn sweep" } " each minute, or let " code { "cairn serve" } " do it."
            }
        }
        @if lacks_channel {
            p.notice {
                "There is no channel yet, so nobody is told of alerts. "
                a href=(page.href("/channels")) { "Set one up" }
            }
        }
    }
}
