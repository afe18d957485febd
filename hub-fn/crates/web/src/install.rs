//! Adding a host, and what to run on it. The script puts the token where a snippet has its slot.

use axum::http::header;
use cairn_core::{platform::Call, routes};
use cairn_model::CustomerId;
use cairn_protocol::base_url::BaseUrl;
use maud::{Markup, html};
use serde_json::json;

use crate::{
    compose,
    kit::{Page, action::Action, form},
};

const SLOT: &str = "{token}";

/// The token is in no program's arguments, where other users could read it.
const SH: &str = "curl -fsS '{url}/install.sh' | {sh consent}CAIRN_TOKEN='{token}' sh";

const POWERSHELL: &str = "{ps consent}$env:CAIRN_TOKEN='{token}'; irm '{url}/install.ps1' | iex";

const WAYS: [(&str, &str, &str); 4] = [
    ("Linux", "Paste this into a shell. It checks the agent's digest and starts it as a service.", SH),
    ("Windows", "Paste this into an administrator's PowerShell.", POWERSHELL),
    ("macOS", "Paste this into Terminal.", SH),
    ("Compose", compose::ADVICE, compose::FILE),
];

pub fn add_button(page: &Page, customer: Option<&CustomerId>) -> Action {
    let add = page.add("Add a host", routes::CREATE_HOST, "new-host").primary();
    add.values(json!({"customer": customer})).reveal("install")
}

pub fn dialogs(page: &Page) -> Markup {
    let fields = html! {
        (form::text("Name", "name").required().hint("Letters, digits, and - _ or ."))
        (form::list("Tags", "tags").hint("Optional, with commas between. Rules and silences can go by tag."))
        (form::customer("Default"))
    };
    html! { @if page.may(routes::CREATE_HOST) { (form::dialog("new-host", fields)) (instructions(page)) } }
}

pub fn instructions(page: &Page) -> Markup {
    let url = hub_url(&page.call);
    let more = html! {
        p.notice.warning data-if="unfit" {
            "This token cannot report, as it lacks the scope “Send host reports”. So the snippets have a placeholder "
            "where a token that can would go."
        }
        @if url.as_ref().is_none_or(BaseUrl::is_loopback) {
            p.notice {
                "Other machines cannot reach the hub at this address. Set " code { "CAIRN_PUBLIC_URL" }
                " to one that they can."
            }
        } @else if url.as_ref().is_some_and(BaseUrl::is_exposed) {
            p.notice.warning { "The hub's address is plain HTTP, so the token crosses the network unprotected." }
        }
        fieldset.ways {
            legend.hidden { "How to run the agent" }
            @for (name, ..) in WAYS {
                label { input type="radio" name="way" value=(name) checked[name == "Linux"]; (name) }
            }
        }
        @for (name, advice, template) in WAYS {
            div.way data-way=(name) {
                p.quiet { (advice) }
                div.copyable {
                    pre tabindex="0" { (snippet(template, url.as_ref())) }
                    button type="button" data-copy { "Copy" }
                    @if name == "Compose" { button type="button" data-download="compose.yaml" { "Download" } }
                }
                @if name != "Compose" {
                    p.quiet { "The hub needs the agents first, once: " code { "cairn installers publish dist" } }
                }
            }
        }
        p.waiting role="status" data-arrival {}
    };
    form::revealing("install", more)
}

/// The public URL, or else the address that the browser used.
pub fn hub_url(call: &Call) -> Option<BaseUrl> {
    let scheme = if call.https { "https" } else { "http" };
    call.hub.options.public_url.clone().or_else(|| format!("{scheme}://{}", call.header(header::HOST)?).parse().ok())
}

fn snippet(template: &str, url: Option<&BaseUrl>) -> Markup {
    // A `BaseUrl` holds nothing that a shell, PowerShell, quoted YAML or Compose would act on.
    let address = url.map_or("https://HUB".into(), BaseUrl::to_string);
    let insecure = url.is_some_and(BaseUrl::is_exposed);
    let text = template
        .replace("{sh consent}", if insecure { "CAIRN_INSECURE_HTTP=true " } else { "" })
        .replace("{ps consent}", if insecure { "$env:CAIRN_INSECURE_HTTP='true'; " } else { "" })
        .replace("{url}", &address)
        .replace("{insecure}", &insecure.to_string());
    let (before, after) = text.split_once(SLOT).unwrap_or((&text, ""));
    html! { (before) mark data-fill="agent-token" {} (after) }
}
