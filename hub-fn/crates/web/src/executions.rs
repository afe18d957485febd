//! What rules have run on hosts, and one execution with its output.

use cairn_core::{automation::executions::ExecutionView, platform::Json, routes};
use cairn_model::{ApiResult, execution::Status};
use maud::{Markup, html};
use strum::VariantArray;

use crate::{
    events,
    kit::{
        Page, View, form,
        show::{self, Tone},
    },
};

pub async fn list(page: Page) -> ApiResult<View> {
    let executions = page.search(routes::LIST_EXECUTIONS, 25).await?;
    let rows = html! {
        @for execution in &executions.items {
            tr {
                th scope="row" { a href=(page.href(&format!("/executions/{}", execution.id))) { (execution.action) } }
                td { (page.host_link(&execution.host)) }
                td.words { a href=(page.with(&[("rule", &execution.rule)])) { (execution.rule_name) } }
                td { (status(execution.status)) }
                td.words { (detail(&page, execution)) }
                td { (show::ago(execution.created_at, page.call.now)) }
                td { div.actions.end { (cancel(&page, execution)) } }
            }
        }
    };
    let labels = Vec::from_iter(Status::VARIANTS.iter().map(|it| (it.name(), show::sentence(&show::word(it)))));
    let statuses = labels.iter().map(|(name, label)| (*name, label.as_str()));
    let narrowed_by: Vec<_> = ["host", "rule", "event"].into_iter().filter(|name| page.param(name).is_some()).collect();
    let empty = "No executions here. One is made when a rule that runs an action matches an event.";
    let empty = page.if_empty(empty, &executions);
    let table = show::table_or(empty, "Executions", &["Action", "Host", "Rule", "Status", "Detail", "Made", ""], rows);
    let body = html! {
        (events::tabs(&page))
        form.filters role="search" action=(page.href("/executions")) {
            @for name in &narrowed_by { input type="hidden" name=(name) value=[page.param(name)]; }
            (form::filter(&page, "status", "Any status", statuses))
            button { "Filter" }
            @if !narrowed_by.is_empty() { a.button href=(page.href("/executions")) { "All executions" } }
        }
        (page.live_list("executions", table, executions.next))
    };
    Ok(View { title: "Executions".into(), body, is_timed: true, ..View::default() })
}

pub async fn one(page: Page) -> ApiResult<View> {
    let Json(execution) = page.fetch(routes::SHOW_EXECUTION, ()).await?;
    let end = match execution.status {
        Status::Waiting => ("Expires", show::at(execution.expires_at)),
        _ => ("Ended", show::known(execution.finished_at.map(show::at))),
    };
    let keys = (!execution.keys.is_empty()).then(|| show::badges(execution.keys.iter().map(ToString::to_string)));
    let body = html! {
        div #execution data-live {
            div.panel { (show::facts(&[
                ("Status", status(execution.status)),
                ("Host", page.host_link(&execution.host)),
                ("Rule", html! { (execution.rule_name) }),
                ("Keys", show::known(keys)),
                ("Made", show::at(execution.created_at)),
                ("Started", show::known(execution.started_at.map(show::at))),
                end,
            ])) }
            @if execution.status != Status::Running { p.notice.words { (detail(&page, &execution)) } }
            h2 { "Parameters" }
            pre.panel.text { (format!("{:#}", execution.parameters)) }
            @if !execution.result.is_null() { h2 { "Result" } pre.panel.text { (format!("{:#}", execution.result)) } }
            @if let Some(output) = execution.output.as_ref().filter(|output| !output.is_empty()) {
                h2 { @if execution.output_is_cut { "The end of its output" } @else { "Output" } }
                pre.panel.text { (output) }
            }
        }
    };
    let title = format!("{} on {}", execution.action, execution.host);
    Ok(View {
        title,
        actions: cancel(&page, &execution),
        body,
        is_timed: execution.status.is_open(),
        ..View::default()
    })
}

fn status(status: Status) -> Markup {
    let tone = match status {
        Status::Succeeded => Tone::Good,
        Status::Waiting | Status::Running | Status::Cancelled => Tone::Neutral,
        Status::Expired | Status::Refused => Tone::Warning,
        Status::Failed | Status::TimedOut => Tone::Bad,
    };
    show::state(tone, show::word(&status))
}

fn detail(page: &Page, execution: &ExecutionView) -> Markup {
    html! {
        @if let Some(message) = &execution.message { (show::sentence(message)) }
        @else if execution.status == Status::Waiting && execution.needs_signature {
            "Waiting for " a href=(page.href(&format!("/ops?host={}", execution.host))) { "a signed op" }
        } @else if execution.status == Status::Waiting { "Waiting for the host" }
    }
}

fn cancel(page: &Page, execution: &ExecutionView) -> Markup {
    html! {
        @if execution.status == Status::Waiting {
            (page.action("Cancel it", routes::CANCEL_EXECUTION).on(&execution.id)
                .confirm(format!("Cancel {} on {}?", execution.action, execution.host), "It will not run."))
        }
    }
}
