//! A host's desired state: its editor, and its revisions. `assets/editor.js` does the editing.

use cairn_core::{
    control::{
        desired::api::{RevisionView, Tagged},
        desired_yaml,
    },
    platform::{Json, hosts},
    routes,
};
use cairn_model::{ApiError, ApiResult, HostId};
use cairn_protocol::{desired::Desired, diff::Difference};
use maud::{Markup, html};
use serde_json::json;

use crate::{
    desired_form,
    kit::{
        Page, View,
        show::{self, Tone},
    },
};

/// A revision with more than this shows only their number until it is opened.
const CHANGES_SHOWN: usize = 4;

pub async fn page(page: Page) -> ApiResult<View> {
    let Tagged(shown, generation) = page.fetch(routes::SHOW_DESIRED, page.query(&[])?).await?;
    let Json(revisions) = page.fetch(routes::LIST_REVISIONS, ()).await?;
    let id = hosts::named(&page.call)?;
    let is_restoring = page.param("generation").is_some();
    // The revisions were read later. Someone who published in between must count as a conflict.
    let newest = revisions.items.first().filter(|_| is_restoring).map_or(generation, |newest| newest.generation);
    let yaml = desired_yaml::write(&shown.state, None).map_err(ApiError::internal)?;
    let may_edit = page.enables(routes::PUBLISH_DESIRED);

    let body = html! {
        @if generation != newest {
            p.notice.warning {
                "This is generation " (generation) ", and "
                a href=(page.href(&page.path)) { "the current one is " (newest) } ". "
                "Publishing it restores all but its secrets, which keep the values that they have now."
            }
        } @else if generation == 0 {
            p.notice { "This host was never given desired state, so its agent changes nothing." }
        }
        @if may_edit {
            (editor(&id, newest, &shown.state, &yaml))
        } @else {
            pre.panel.text { (yaml) }
        }
        section { h2 { "Revisions" } (revisions_table(&page, &revisions.items, generation)) }
    };
    let actions = html! { a.button href=(page.href(&format!("/hosts/{id}"))) { "Back to the host" } };
    let dialogs = html! { @if may_edit { (preview(&page)) (desired_form::templates()) } };
    Ok(View { title: format!("Desired state of {id}"), actions, body, dialogs, ..View::default() })
}

fn editor(id: &HostId, generation: u64, state: &Desired, yaml: &str) -> Markup {
    html! {
        section #editor data-host=(id) data-generation=(generation) data-state=(json!(state).to_string())
            aria-label="Editor" {
            div.toolbar {
                div.between {
                    div.ways role="group" aria-label="Edit as" {
                        button type="button" data-way="form" aria-pressed="true" { "Form" }
                        button type="button" data-way="yaml" aria-pressed="false" { "YAML" }
                    }
                    button.primary type="button" data-preview { "Preview changes" }
                }
                p.error role="alert" hidden {}
            }
            (desired_form::form())
            label #yaml-way .field hidden {
                span.hidden { "Desired state as YAML" }
                textarea #yaml rows="24" wrap="off" spellcheck="false" autocapitalize="none" autocomplete="off" {
                    (yaml)
                }
                small { "JSON will do too. A secret that reads (unchanged) keeps its value. Comments are not stored." }
            }
        }
    }
}

fn preview(page: &Page) -> Markup {
    html! {
        dialog #preview .wide aria-labelledby="preview-title" {
            h2 #preview-title tabindex="-1" { "What publishing would change" }
            div.notice.warning.stack data-if="overtaken" role="alert" {
                p { strong { "Someone else published while you were editing." } " Nothing of yours was published." }
                ul data-theirs {}
                p {
                    "Your version would replace theirs, so the list below may undo their changes. To keep both, go "
                    "back and add theirs: all that you typed is still there. "
                    a href=(page.href(&page.path)) target="_blank" { "Open theirs in a new tab" } "."
                }
            }
            p data-if="same" { "Nothing: this is the state that is published." }
            p data-if="first" { "It lists nothing, so the agent will ask to remove any guest that Cairn made." }
            ul.changes data-changes {}
            p.quiet data-if="destructive" {
                "Destructive changes wait until someone signs them with cairn-sign. The benign ones go ahead."
            }
            div.stack data-warnings {}
            p.error role="alert" hidden {}
            div.actions.end {
                button type="button" data-close { "Keep editing" }
                button.primary type="button" data-publish data-if="different" { "Publish" }
            }
        }
    }
}

fn revisions_table(page: &Page, revisions: &[RevisionView], shown: u64) -> Markup {
    let rows = html! {
        @for RevisionView { generation, published_at, actor, changes } in revisions {
            tr {
                th scope="row" { (generation) }
                td { (show::at(*published_at)) }
                td.clip { (actor.name) }
                td.words {
                    @if changes.len() > CHANGES_SHOWN {
                        @let destructive = changes.iter().filter(|change| change.destructive).count();
                        details {
                            summary { (changes.len()) " changes, " (destructive) " destructive" } (list(changes))
                        }
                    } @else { (list(changes)) }
                }
                td { div.actions.end {
                    @if *generation == shown { span.quiet { "Shown above" } } @else {
                        a.button href=(page.with(&[("generation", &generation.to_string())]))
                            aria-label={ "Open generation " (generation) } { "Open" }
                    }
                } }
            }
        }
    };
    show::table_or("Nothing has been published.", "Revisions", &["Generation", "Published", "By", "Changes", ""], rows)
}

/// As the script lists them in the preview.
fn list(changes: &[Difference]) -> Markup {
    html! {
        ul.changes { @for Difference { item, detail, destructive } in changes {
            li {
                @if *destructive { (show::state(Tone::Bad, "destructive")) }
                @else { (show::state(Tone::Good, "benign")) }
                span { strong { (item) } ": " (detail) }
            }
        } }
    }
}
