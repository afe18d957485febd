//! What an open page waits to hear of.

use cairn_core::platform::{hosts, news::Topic, waiting};

use super::page::Page;

/// With this, the page's script can wait for a change to what the page shows. Give it only with a page that its reader
/// was allowed to see.
pub fn ticket(page: &Page) -> Option<String> {
    let within_reach = |topic: fn(Option<String>) -> Topic| match page.call.caller.reach.only() {
        Some(customers) => customers.iter().map(|customer| topic(Some(customer.to_string()))).collect(),
        None => vec![topic(None)],
    };
    let topics = match page.path.as_str() {
        "/" => within_reach(Topic::Fleet),
        "/alerts" => within_reach(Topic::Alerts),
        path if path.starts_with("/hosts/") => vec![Topic::Host(hosts::named(&page.call).ok()?.key())],
        _ => return None,
    };
    waiting::ticket_for_page(&page.call, topics)
}
