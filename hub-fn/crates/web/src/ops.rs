//! Signed ops: who is being waited for, in the fleet or at one customer, and one op in words.

use cairn_core::{
    control::ops::{Filter, OpView, Signer},
    platform::{Json, Limit, List, Query, api::paging::page_size},
    routes,
};
use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{ApiResult, CustomerId, HostId, host::ops::Status};
use cairn_protocol::signed::{self, Op};
use maud::{Markup, html};

use crate::{
    install,
    kit::{
        Page, View, search,
        show::{self, Tone},
    },
};

const OPEN_SHOWN: u32 = 200;

pub async fn read(page: &Page, filter: Filter) -> ApiResult<List<OpView>> {
    let read = |cursor, limit| {
        let filter = Filter { cursor, limit: Some(limit), ..filter.clone() };
        async move { Ok(page.fetch(routes::LIST_OPS, Query(filter)).await?.0) }
    };
    search::follow(filter.cursor.clone(), page_size(filter.limit), read).await
}

pub async fn all(page: Page) -> ApiResult<View> {
    let Query(Filter { host, .. }) = page.query(&[])?;
    let title = host.as_ref().map_or("Ops".into(), |host| format!("Ops of {host}"));
    let actions = html! { @if host.is_some() { a.button href=(page.href("/ops")) { "All ops" } } };
    Ok(View { title, actions, body: overview(&page, host, None).await?, is_timed: true, ..View::default() })
}

pub async fn of_customer(page: Page) -> ApiResult<View> {
    let Json(customer) = page.fetch(routes::SHOW_CUSTOMER, ()).await?;
    let actions =
        html! { a.button href=(page.href(&format!("/customers/{}", customer.id))) { "Back to the customer" } };
    let body = overview(&page, None, Some(customer.id)).await?;
    Ok(View { title: format!("Ops at {}", customer.name), actions, body, is_timed: true, ..View::default() })
}

async fn overview(page: &Page, host: Option<HostId>, customer: Option<CustomerId>) -> ApiResult<Markup> {
    let filter = |open, limit| Filter {
        host: host.clone(),
        customer: customer.clone(),
        open: Some(open),
        limit: Some(Limit::clamped(limit)),
        ..Filter::default()
    };
    let open = read(page, filter(true, OPEN_SHOWN)).await?;
    let ended = read(page, Filter { cursor: page.param("cursor").map(Into::into), ..filter(false, 20) }).await?;
    let unsigned = open.items.iter().filter(|op| op.status == Status::PendingSignature);
    let hosts = unsigned.filter(|_| host.is_some() || customer.is_some()).map(|op| format!(" --host {}", op.host));
    let only: String = hosts.collect::<BTreeSet<_>>().into_iter().collect();
    Ok(html! {
        div #ops data-live {
            @if ended.items.iter().any(|op| op.reissuable) {
                p.notice.warning { "An op has ended while its change still waits. Reissue it, or take the change back." }
            }
            @if open.items.is_empty() && open.next.is_some() {
                p.empty { "None of the newest ops is open. cairn ops list searches them all." }
            } @else if open.items.is_empty() {
                p.empty { "Nobody is being waited for. A destructive change waits here until it is signed." }
            } @else {
                h2 { "Waiting for" }
                (awaited(page, &open.items))
                (how_to_sign(page, &open.items, &only))
                h2 { "Open" }
                (table(page, "Open ops", &open.items, true))
                @if open.next.is_some() { p.quiet { "There are more than these: cairn ops list shows them all." } }
            }
            @if !ended.items.is_empty() { h2 { "Ended" } (table(page, "Ended ops", &ended.items, true)) }
            (page.pager(ended.next.as_deref()))
        }
    })
}

pub async fn one(page: Page) -> ApiResult<View> {
    let Json(op) = page.fetch(routes::SHOW_OP, ()).await?;
    let words = match Op::from_blob(&op.op_blob) {
        Ok((op, op_kind)) => signed::describe(&op, &op_kind).join("\n"),
        Err(refusal) => format!("This hub cannot say what it does: {refusal}"),
    };
    let customer = html! { a href=(page.href(&format!("/customers/{}/ops", op.customer))) { (op.customer) } };
    let time = match op.finished_at {
        Some(at) => ("Ended", show::at(at)),
        None => ("Expires", show::at(op.expires_at)),
    };
    let body = html! {
        div #op data-live {
            div.panel { (show::facts(&[
                ("Status", status(op.status)),
                ("Host", page.host_link(&op.host)),
                ("Customer", customer),
                ("Signatures", signatures(&op)),
                ("Made", show::at(op.created_at)),
                time,
            ])) }
            @if let Some(message) = &op.message { p.notice.words { (show::sentence(message)) } }
            @for fingerprint in &op.signed_by { p.words { "Signed by " code { (fingerprint) } } }
            @if op.status.is_open() { h2 { "Waiting for" } (awaited(&page, std::slice::from_ref(&op))) }
            (how_to_sign(&page, std::slice::from_ref(&op), &format!(" --op {}", op.id)))
            h2 { "What it allows" }
            pre.panel.text { (words) }
            details { summary { "The exact text that is signed" } pre.panel.text { (op.op_blob) } }
            p { a href=(page.href(&format!("/audit?target={}", op.id))) { "Its steps in the audit log" } }
        }
    };
    let actions = action(&page, &op, Some(page.href(&format!("/ops?host={}", op.host))));
    Ok(View { title: op.summary.clone(), actions, body, is_timed: true, ..View::default() })
}

/// In the order in which they are listed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Awaited<'a> {
    Nobody,
    Key { name: Option<&'a str>, fingerprint: &'a str },
    Agent,
}

fn awaited_by(op: &OpView) -> Vec<Awaited<'_>> {
    match (op.status, &op.waiting_for[..]) {
        (Status::PendingSignature, []) => vec![Awaited::Nobody],
        (Status::PendingSignature, keys) => {
            keys.iter().map(|key| Awaited::Key { name: key.name.as_deref(), fingerprint: &key.fingerprint }).collect()
        }
        _ => vec![Awaited::Agent],
    }
}

fn awaited(page: &Page, open: &[OpView]) -> Markup {
    let mut groups: BTreeMap<Awaited, Vec<&OpView>> = BTreeMap::new();
    for op in open {
        awaited_by(op).into_iter().for_each(|who| groups.entry(who).or_default().push(op));
    }
    html! {
        ul.cards.awaited aria-label="Waiting for" { @for (who, ops) in &groups {
            li.panel {
                @match who {
                    Awaited::Nobody => {
                        (show::state(Tone::Bad, "Nobody can sign"))
                        small { "The agent reports no pinned key that has yet to sign." }
                    }
                    Awaited::Key { name, fingerprint } => {
                        strong { (name.unwrap_or("A key that is not registered")) } small { (fingerprint) }
                    }
                    Awaited::Agent => { strong { "The host's agent" } small { "Signed, with no result yet." } }
                }
                @if let Some(first) = ops.iter().map(|op| op.expires_at).min() {
                    span {
                        @if ops.len() == 1 { "1 op, which expires " } @else { (ops.len()) " ops; the first expires " }
                        (show::ago(first, page.call.now))
                    }
                }
            }
        } }
    }
}

/// Nothing, unless one of `ops` lacks a signature. `only` is the options that choose them.
pub fn how_to_sign(page: &Page, ops: &[OpView], only: &str) -> Markup {
    html! {
        @if ops.iter().any(|op| op.status == Status::PendingSignature) {
            p.quiet { "To sign, run this where the key is. Go by what it shows, not by this page." }
            div.copyable {
                code {
                    "cairn-sign --pending"
                    @if let Some(url) = install::hub_url(&page.call) { " --hub-url " (url) }
                    (only) " --key FILE"
                }
                button type="button" data-copy { "Copy" }
            }
        }
    }
}

pub fn table(page: &Page, name: &str, ops: &[OpView], with_host: bool) -> Markup {
    let rows = html! {
        @for op in ops {
            tr {
                th.words scope="row" { a href=(page.href(&format!("/ops/{}", op.id))) { (op.summary) } }
                @if with_host { td { (page.host_link(&op.host)) } }
                td { (status(op.status)) }
                td.words { (detail(op)) }
                td {
                    @if op.finished_at.is_none() { "expires " }
                    (show::ago(op.finished_at.unwrap_or(op.expires_at), page.call.now))
                }
                td { div.actions.end { (action(page, op, None)) } }
            }
        }
    };
    let headings = ["Op", "Host", "Status", "Detail", "When", ""];
    show::table(name, &headings.into_iter().filter(|it| with_host || *it != "Host").collect::<Vec<_>>(), rows)
}

fn detail(op: &OpView) -> Markup {
    let label = |key: &Signer| key.name.clone().unwrap_or_else(|| format!("{:.19}…", key.fingerprint));
    html! {
        @if op.status == Status::PendingSignature {
            (signatures(op)) " signed"
            @if !op.waiting_for.is_empty() {
                "; waiting for " (op.waiting_for.iter().map(label).collect::<Vec<_>>().join(", "))
            }
        } @else if op.status.is_open() { "Waiting for the agent" }
        @else if let Some(message) = &op.message { (show::sentence(message)) }
    }
}

fn signatures(op: &OpView) -> Markup {
    html! { (op.signed_by.len()) " of " (op.signatures_needed) }
}

fn status(status: Status) -> Markup {
    let tone = match status {
        Status::Executed => Tone::Good,
        Status::Signed | Status::Delivered | Status::Withdrawn => Tone::Neutral,
        Status::PendingSignature | Status::Expired => Tone::Warning,
        Status::Failed | Status::Rejected => Tone::Bad,
    };
    show::state(tone, show::word(&status))
}

/// Reissuing makes another op, so a page about this one names where to go afterwards.
fn action(page: &Page, op: &OpView, after_reissue: Option<String>) -> Markup {
    let consequence = match op.status {
        Status::Delivered => "The agent already has it, and may have carried it out.",
        _ => "The hub will not deliver it. The desired state stays as it is: edit that to take the change back.",
    };
    html! {
        @if op.status.is_open() {
            (page.action("Withdraw", routes::WITHDRAW_OP).on(&op.id)
                .confirm(format!("Withdraw “{}”?", op.summary), consequence))
        } @else if op.reissuable {
            @let reissue = page.action("Reissue", routes::REISSUE_OP).on(&op.id);
            @match after_reissue { Some(href) => (reissue.then(href)), None => (reissue) }
        }
    }
}
