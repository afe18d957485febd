//! Agents' versions: which are outdated, what each should run, and the releases and files that the hub has.

use cairn_core::{
    control::updates::{agents::AgentVersion, assets::AssetView, releases::ReleaseView},
    platform::Json,
    routes,
};
use cairn_model::{ApiResult, settings::version_target::Target};
use cairn_protocol::{
    orders::ItemState,
    release::{File, MAX_BINARY_BYTES},
};
use maud::{Markup, html};
use serde_json::{Value, json};

use crate::kit::{
    Page, View,
    action::Action,
    form::{self, when},
    show::{self, Tone},
};

const NO_RELEASE: &str =
    "There is no release. Sign one with cairn-sign release, and upload it with cairn releases publish.";

pub async fn page(page: Page) -> ApiResult<View> {
    let shows_all = page.param("show") == Some("all");
    let choice = page.query(if shows_all { &[] } else { &[("outdated", "true")] })?;
    let (Json(agents), Json(targets), Json(releases), Json(assets), Json(offered)) = tokio::try_join!(
        page.fetch(routes::LIST_AGENTS, choice),
        page.fetch(routes::LIST_VERSION_TARGETS, ()),
        page.fetch(routes::LIST_RELEASES, ()),
        page.fetch(routes::LIST_ASSETS, ()),
        page.fetch(routes::LIST_INSTALLERS, ()),
    )?;
    let signed: Vec<&ReleaseView> = releases.items.iter().filter(|release| !release.signers.is_empty()).collect();
    let trigger = |label: &str, values: Value| {
        let action = page.action(label, routes::SET_VERSION_TARGET).dialog("update", "Trigger an update", "Update");
        (!signed.is_empty()).then(|| action.values(values))
    };
    let agent_rows = html! {
        @for agent in &agents.items {
            (agent_row(&page, agent, trigger("Update", json!({"whom": "host", "host": agent.host}))))
        }
    };
    let body = html! {
        (show::tabs("Which agents", [
            ("Outdated", page.with(&[("show", "")]), !shows_all),
            ("All agents", page.with(&[("show", "all")]), shows_all),
        ]))
        div #updates data-live {
            (show::table_or(
                page.if_empty(if shows_all { "There are no hosts." } else { "No agent is outdated." }, &agents),
                "Agents",
                &["Host", "Tags", "Runs", "Should run", "Update", ""],
                agent_rows,
            ))
            (page.pager(agents.next.as_deref()))
            h2 { "Targets" }
            (target_table(&page, &targets.items))
            h2 { "Releases" }
            (release_table(&page, &releases.items))
            h2 { "For new hosts" }
            (installer_table(&offered.items))
        }
        div.between {
            h2 { "Assets" }
            button #upload-button type="button" disabled[!page.enables(routes::BEGIN_UPLOAD)] { "Upload a file" }
            input #upload type="file" hidden data-max-bytes=(MAX_BINARY_BYTES);
        }
        p #upload-status role="status" {}
        div #assets data-live { (asset_table(&page, &assets.items, &offered.items)) }
    };
    let actions = html! { @if let Some(action) = trigger("Trigger an update", json!({})) { (action.primary()) } };
    Ok(View { title: "Updates".into(), actions, body, dialogs: dialog(&signed), is_timed: true })
}

fn agent_row(page: &Page, agent: &AgentVersion, trigger: Option<Action>) -> Markup {
    let (tone, word) = match agent.state {
        _ if agent.version.is_none() => (Tone::Neutral, "not known"),
        _ if !agent.outdated => (Tone::Good, "up to date"),
        _ if !agent.allows_updates => (Tone::Neutral, "manage.updates is off"),
        _ if agent.wanted.is_none() => (Tone::Warning, "not triggered"),
        Some(ItemState::PendingSignature) => (Tone::Warning, "needs a signature"),
        Some(ItemState::Refused) => (Tone::Bad, "refused"),
        Some(ItemState::Failed) => (Tone::Bad, "failed"),
        Some(ItemState::Working) => (Tone::Neutral, "under way"),
        _ => (Tone::Neutral, "waiting for the agent"),
    };
    let message = agent.message.as_ref().filter(|_| agent.state != Some(ItemState::Converged));
    html! {
        tr {
            th scope="row" { (page.host_link(&agent.host)) }
            td { (page.tag_links(&agent.tags)) }
            td { (show::known(agent.version.as_ref())) }
            td {
                (show::known(agent.wanted.as_ref()))
                @if let Some(by) = &agent.wanted_by { span.quiet { " by " (by) } }
            }
            td.words { (show::state(tone, word)) @if let Some(message) = message { div.quiet { (message) } } }
            td { div.actions.end { @if let Some(trigger) = trigger { (trigger) } } }
        }
    }
}

fn target_table(page: &Page, targets: &[Target]) -> Markup {
    let consequence = "Its hosts follow any other target that they have, or stay as they are.";
    let rows = html! {
        @for target in targets {
            @let clear = page.action("Clear", routes::DELETE_VERSION_TARGET).on(&target.id);
            tr {
                th scope="row" { (target.whom()) }
                td { (target.version) }
                td { (show::at(target.created_at)) }
                td { div.actions.end { (clear.confirm(format!("Clear the target of {}?", target.whom()), consequence)) } }
            }
        }
    };
    show::table_or(
        "No version is set for a host, a tag or a customer.",
        "Targets",
        &["For", "Version", "Set", ""],
        rows,
    )
}

fn release_table(page: &Page, releases: &[ReleaseView]) -> Markup {
    let consequence = "Its binaries are deleted too. Agents that run it go on running it.";
    let rows = html! {
        @for release in releases {
            @let delete = page.action("Delete", routes::DELETE_RELEASE).on(&release.version);
            tr {
                th scope="row" { (release.version) }
                td { (show::badges(release.files.iter().map(|file| &file.target))) }
                td {
                    @for signer in &release.signers { div { code { (signer) } } }
                    @if release.signers.is_empty() { (show::state(Tone::Warning, "nobody")) }
                }
                td { (show::at(release.created_at)) }
                td { div.actions.end { (delete.confirm(format!("Delete release {}?", release.version), consequence)) } }
            }
        }
    };
    show::table_or(NO_RELEASE, "Releases", &["Version", "Binaries for", "Signed by", "Published", ""], rows)
}

fn installer_table(offered: &[File]) -> Markup {
    let rows = html! {
        @for file in offered { tr { th scope="row" { (file.target) } td { code { (file.sha256) } } } }
    };
    let none = "The install line has no agent to hand out. Upload them with cairn installers publish dist.";
    show::table_or(none, "For new hosts", &["Binary for", "SHA-256"], rows)
}

fn asset_table(page: &Page, assets: &[AssetView], offered: &[File]) -> Markup {
    let rows = html! {
        @for asset in assets {
            @let delete = page.action("Delete", routes::DELETE_ASSET).on(&asset.sha256);
            tr {
                th scope="row" { (asset.name) }
                td { (show::bytes(Some(asset.size_bytes))) }
                td { code { (asset.sha256) } }
                td { (show::badges(asset.releases.iter().map(ToString::to_string))) }
                td { div.actions.end {
                    @if asset.releases.is_empty() && !offered.iter().any(|file| file.sha256 == asset.sha256.as_str()) {
                        (delete.confirm(format!("Delete {}?", asset.name), "No release lists it."))
                    }
                } }
            }
        }
    };
    show::table_or("Nothing is uploaded.", "Assets", &["Name", "Size", "SHA-256", "In release", ""], rows)
}

fn dialog(releases: &[&ReleaseView]) -> Markup {
    let versions = html! { @for release in releases { option value=(release.version) { (release.version) } } };
    let whom = form::options(&[("tag", "Hosts with a tag"), ("customer", "A customer's hosts"), ("host", "One host")]);
    let fields = html! {
        (form::select("Version", "version", versions).hint("Going back to an older one needs a signed op for each host."))
        (form::select("For", "whom", whom).read_as("unsent"))
        (when("whom=tag", html! { (form::text("Tag", "tag").required()) (form::allow_unmatched()) }))
        (when("whom=customer", html! { (form::customer("Choose one").required()) }))
        (when("whom=host", html! { (form::host("Host", "host").required()) }))
    };
    form::dialog("update", fields)
}
