//! API tokens, service accounts and enrolment tokens.

use cairn_core::{
    platform::{Json, Limit, Paging, Query},
    routes,
    workflows::{accounts, enrolment, tokens},
};
use cairn_model::{
    access::Scope::{self, *},
    error::ApiResult,
};
use cairn_protocol::Timestamp;
use maud::{Markup, html};
use serde_json::json;
use strum::VariantArray;

use crate::{
    install,
    kit::{
        Page, View,
        form::{self, when},
        show::{self, Tone},
    },
};

const PRESETS: [(&str, &str, &[Scope]); 4] = [
    ("read", "Read-only", &[MonitoringRead]),
    ("host", "Host agent", &[HostReport]),
    ("docker", "Docker agent", &[HostReport, DockerReport]),
    ("automation", "Automation", &[MonitoringRead, MonitoringWrite, HostsWrite, SettingsRead]),
];
const EXPIRES_SOON_SECONDS: i64 = 86_400;

fn label(scope: Scope) -> &'static str {
    match scope {
        MonitoringRead => "Read hosts and alerts",
        MonitoringWrite => "Acknowledge and silence",
        HostReport => "Send host reports",
        DockerReport => "Send container reports",
        DockerManage => "Manage containers",
        SettingsRead => "Read settings",
        SettingsWrite => "Change settings",
        HostsWrite => "Add and remove hosts",
        AccountsRenew => "Renew service accounts",
        DesiredWrite => "Edit desired state",
        OpsSign => "Post signatures",
        EventsWrite => "Raise events",
        RulesWrite => "Edit triggers and rules",
    }
}

pub async fn page(page: Page) -> ApiResult<View> {
    let all = || Query(Paging { cursor: None, limit: Some(Limit::clamped(1000)) });
    let Json(tokens) = page.fetch(routes::LIST_TOKENS, page.query(&[])?).await?;
    let Json(accounts) = page.fetch(routes::LIST_ACCOUNTS, all()).await?;
    let Json(enrolments) = page.fetch(routes::LIST_ENROLMENT_TOKENS, all()).await?;

    let token_rows = html! { @for token in &tokens.items { (token_row(&page, token)) } };
    let account_rows = html! { @for account in &accounts.items { (account_row(&page, &account.view)) } };
    let enrolment_rows = html! { @for token in &enrolments.items { (enrolment_row(&page, token)) } };
    let add_account = page.add("Add a service account", routes::CREATE_ACCOUNT, "account");
    let add_enrolment = page.add("Add an enrolment token", routes::CREATE_ENROLMENT_TOKEN, "enrolment");
    let body = html! {
        div #tokens data-live {
            p.quiet { "For scripts, and for agents that share a token. A host's own token is on its page." }
            (show::table_or(
                "No API tokens.",
                "API tokens",
                &["Name", "May", "Customers", "Last used", "Expires", ""],
                token_rows,
            ))
            (page.pager(tokens.next.as_deref()))
            div.between { h2 { "Service accounts" } (add_account.reveal("secret")) }
            (show::table_or(
                "No service accounts.",
                "Service accounts",
                &["Name", "Scope", "Expires", ""],
                account_rows,
            ))
            div.between { h2 { "Enrolment tokens" } (add_enrolment.reveal("secret")) }
            (show::table_or(
                "No enrolment tokens.",
                "Enrolment tokens",
                &["Name", "Customer", "Used", "Expires", ""],
                enrolment_rows,
            ))
        }
    };
    let add = page.action("Add a token", routes::CREATE_TOKEN).primary().dialog("token", "Add an API token", "Add");
    let actions = html! { (add.values(json!({"scopes": [MonitoringRead.name()]})).reveal("install")) };
    let dialogs = html! { (token_dialog()) (other_dialogs()) (install::instructions(&page)) };
    Ok(View { title: "Tokens".into(), actions, body, dialogs, ..View::default() })
}

fn expiry(at: Timestamp, now: Timestamp) -> Markup {
    match at.seconds_since(now) {
        ..=0 => show::state(Tone::Bad, html! { span { "expired " (show::ago(at, now)) } }),
        1..EXPIRES_SOON_SECONDS => show::state(Tone::Warning, show::ago(at, now)),
        _ => show::ago(at, now),
    }
}

fn token_row(page: &Page, token: &tokens::TokenView) -> Markup {
    let (id, name, now, scopes) = (&token.id, &token.name, page.call.now, Scope::granted_by(&token.scopes));
    let names: Vec<&str> = scopes.iter().map(|scope| scope.name()).collect();
    let values = json!({
        "name": name, "scopes": names, "customers": token.customers, "max_hosts": token.max_hosts,
        "expires_at": token.expires_at,
    });
    let edit = |verb| {
        page.action(verb, routes::EDIT_TOKEN)
            .on(id)
            .dialog("token", format!("Edit {name}"), "Save")
            .values(values.clone())
    };
    html! {
        tr {
            th.words scope="row" {
                (name) @if token.imported { " " (show::badges(["imported"])) }
                @if let Some(maker) = &token.made_by { small { "Made by " (maker.name) } }
            }
            td.words {
                @if token.full_access {
                    (show::state(Tone::Warning, "Full access")) " " (edit("Narrow it"))
                    small {
                        "Whoever has it can do everything but manage tokens and users. Give it only what it needs."
                    }
                } @else {
                    (show::badges(scopes.iter().map(|scope| label(*scope))))
                }
            }
            td { (show::reach(&token.customers)) }
            td { (token.last_used_at.map_or(html! { span.quiet { "Never" } }, |at| show::ago(at, now))) }
            td { (token.expires_at.map_or(html! { span.quiet { "Never" } }, |at| expiry(at, now))) }
            td { div.actions.end {
                (edit("Edit"))
                (page.action("Rotate", routes::ROTATE_TOKEN).on(id).reveal("secret")
                    .confirm(
                        format!("Rotate {name}?"),
                        "The old token stops working at once. The new one has the same scopes.",
                    ))
                (page.action("Delete", routes::DELETE_TOKEN).on(id)
                    .confirm(format!("Delete {name}?"), "Whatever uses it is refused from its next request."))
            } }
        }
    }
}

fn account_row(page: &Page, account: &accounts::AccountView) -> Markup {
    let (id, name) = (&account.id, &account.name);
    html! {
        tr {
            th.words scope="row" { (name) @if let Some(description) = &account.description { small { (description) } } }
            td { (show::badges([show::word(&account.scope)])) }
            td { (expiry(account.expires_at, page.call.now)) }
            td { div.actions.end {
                (page.action("Renew", routes::RENEW_ACCOUNT).on(id).reveal("secret")
                    .confirm(format!("Renew {name}?"), "The old token works until the new one is first used."))
                (page.action("Delete", routes::DELETE_ACCOUNT).on(id)
                    .confirm(
                        format!("Delete {name}?"),
                        "Its token stops working at once, as do those of any accounts that it made.",
                    ))
            } }
        }
    }
}

fn enrolment_row(page: &Page, token: &enrolment::tokens::TokenView) -> Markup {
    html! {
        tr {
            th.words scope="row" {
                (show::known(token.name.as_ref().map(|it| it.as_str()))) " " (page.tag_links(&token.tags))
            }
            td { (token.customer) }
            td { (token.uses) " of " (token.max_uses) }
            td { (expiry(token.expires_at, page.call.now)) }
            td { div.actions.end {
                (page.action("Delete", routes::DELETE_ENROLMENT_TOKEN).on(&token.id)
                    .confirm("Delete this enrolment token?", "The hosts that it enrolled keep their own tokens."))
            } }
        }
    }
}

fn token_dialog() -> Markup {
    let scopes = |scopes: &[Scope]| json!({"scopes": scopes.iter().map(|scope| scope.name()).collect::<Vec<_>>()});
    let presets = html! { @for (value, label, granted) in PRESETS { (form::preset(value, label, &scopes(granted))) } };
    let (with_manage, without) =
        (scopes(&[HostReport, DockerReport, DockerManage]), scopes(&[HostReport, DockerReport]));
    let fields = html! {
        (form::text("Name", "name").required())
        (when("method=POST", html! {
            (form::select("Preset", "preset", presets).read_as("unsent"))
            (when("preset=docker", html! {
                label.check {
                    input type="checkbox" data-values=(with_manage.to_string()) data-otherwise=(without.to_string());
                        "Let it manage containers too"
                }
            }))
        }))
        div data-delete-if-empty="scopes" data-question="Delete this token?"
            data-consequence="With no scope it could do nothing. Delete it instead?" {
            (form::ticks("It may", "scopes", false, Scope::VARIANTS.iter().map(|it| (it.name(), label(*it)))))
        }
        (form::customer_limit())
        (form::number("Most hosts that it may register", "max_hosts").clearable()
            .hint("For agents that share it. Leave it empty for 1,000."))
        (form::instant("Expires", "expires_at").clearable().hint("Leave it empty for never."))
    };
    form::dialog("token", fields)
}

fn other_dialogs() -> Markup {
    let scopes = [
        ("sensor", "Sensor"),
        ("webhook", "Webhook"),
        ("action_execution", "Action execution"),
        ("user", "User"),
        ("admin", "Admin"),
    ];
    let account = html! {
        (form::text("Name", "name").required()) (form::text("Description", "description"))
        div.pair {
            (form::select("Scope", "scope", form::options(&scopes)))
            (form::duration("Lifetime (hours)", "ttl_hours").value(72))
        }
    };
    let enrolment = html! {
        p.quiet { "With it, " code { "cairn-agent enrol" } " adds a host by itself, as from cloud-init or Ansible." }
        (form::text("Name", "name")) (form::customer("Default")) (form::list("Tags for its hosts", "tags"))
        div.pair {
            (form::number("Uses", "max_uses").value(1)) (form::duration("Lifetime (hours)", "ttl_hours").value(24))
        }
    };
    html! { (form::dialog("account", account)) (form::dialog("enrolment", enrolment)) }
}
