//! The customers, and one customer with its hosts and their guests.

use cairn_core::{
    monitor::{
        fleet::{
            Fleet,
            listing::{Choice, HostSummary},
        },
        guest_list,
        notify::choices,
    },
    platform::{Json, Query},
    routes,
    workflows::customers::CustomerView,
};
use cairn_model::{ApiResult, alerts::Kind, host::status::Status};
use maud::{Markup, html};
use serde_json::json;
use strum::VariantArray;

use crate::{
    apps, geo, guests, host_list, install,
    kit::{
        Page, View, form,
        show::{self, Tone},
    },
};

pub async fn list(page: Page) -> ApiResult<View> {
    let Json(customers) = page.fetch(routes::LIST_CUSTOMERS, page.query(&[("limit", "50")])?).await?;
    routes::FLEET_STATE.guard.check(&page.call.caller)?;
    let fleet = Fleet::read(&page.call, None).await?;
    let rows = html! {
        @for customer in &customers.items {
            @let hosts: Vec<_> = fleet.rows.iter().filter(|row| *row.id.customer() == customer.id).collect();
            tr {
                th.words scope="row" { a href=(page.href(&format!("/customers/{}", customer.id))) { (customer.name) } }
                td { (standing(customer)) }
                td { span.standing {
                    @for &status in Status::VARIANTS {
                        @let count = hosts.iter().filter(|row| row.status == status).count();
                        @if count > 0 { (show::state(show::status_tone(status), format!("{count} {}", status.name()))) }
                    }
                    @if hosts.is_empty() { span.quiet { "None" } }
                } }
                td { (hosts.iter().map(|row| row.alerts().count()).sum::<usize>()) }
                td { (show::known(customer.email.as_ref().map(|it| it.as_str()))) }
                td { (customer.time_zone) }
            }
        }
    };
    let table = show::table("Customers", &["Customer", "Status", "Hosts", "Alerts", "Email", "Time zone"], rows);
    let body = page.live_list("customers", table, customers.next);
    let add = page.add("Add a customer", routes::CREATE_CUSTOMER, "customer").primary();
    Ok(View { title: "Customers".into(), actions: html! { (add) }, body, dialogs: dialog(), ..View::default() })
}

pub async fn one(page: Page) -> ApiResult<View> {
    let Json(customer) = page.fetch(routes::SHOW_CUSTOMER, ()).await?;
    let Json(told) = page.fetch(routes::SHOW_CUSTOMER_NOTIFICATIONS, ()).await?;
    let Query(choice) = page.query::<Choice>(&[("sort", "status"), ("limit", "50")])?;
    let choice = Query(Choice { customer: Some(customer.id.clone()), ..choice });
    let Json(hosts) = page.fetch(routes::LIST_HOSTS, choice).await?;

    let own = guest_list::Choice { customer: Some(customer.id.clone()), ..Default::default() };
    let (reporting, config) = (guests::section(&page, own).await?, apps::config_section(&page, &customer).await?);

    let geo = geo::of_customer(&page, &customer).await;
    let told_of = told.kinds.iter().map(|kind| kind.title());
    let body = html! {
        div #customer-facts data-live {
            div.panel { (show::facts(&[
                ("Status", standing(&customer)),
                ("Id", html! { code { (customer.id) } }),
                ("Email", show::known(customer.email.as_ref().map(|it| it.as_str()))),
                ("Domain", show::known(customer.domain.as_ref().map(|it| it.as_str()))),
                ("Language and time zone", html! { (customer.language) ", " (customer.time_zone) }),
                ("Is told of", if told.kinds.is_empty() { html! { "Nothing" } } else { show::badges(told_of) }),
            ])) }
            div.between { h2 { "Hosts" } (install::add_button(&page, Some(&customer.id))) }
            @if hosts.items.is_empty() { p.empty { "No hosts yet." } } @else { (host_list::table(&page, &hosts.items)) }
            (page.pager(hosts.next.as_deref()))
            (guests(&page, &hosts.items))
            (reporting)
            (geo)
        }
        div #customer-config data-live { (config) }
    };
    let about_hosts = Kind::choices().filter(|kind| kind.is_about_a_host());
    let notices = html! {
        p.quiet { "By mail, in their language, through a channel that is marked for customers." }
        (form::ticks("Tell them of", "kinds", false, about_hosts.map(|kind| (kind.name(), kind.title()))))
    };
    let dialogs = html! {
        (dialog()) (form::dialog("notices", notices)) (install::dialogs(&page)) (apps::config_dialog()) (geo::dialog())
    };
    Ok(View { title: customer.name.clone(), actions: actions(&page, &customer, &told), body, dialogs, is_timed: true })
}

fn standing(customer: &CustomerView) -> Markup {
    show::state(if customer.status == "blocked" { Tone::Bad } else { Tone::Good }, customer.status)
}

fn guests(page: &Page, hosts: &[HostSummary]) -> Markup {
    let rows = html! {
        @for host in hosts { @for guest in &host.guests {
            tr.old[host.view.liveness.status != Status::Up] {
                th.clip scope="row" { (show::known(guest.name.as_ref())) } td { (page.host_link(&host.view.id)) }
                td.clip { (show::run_state(guest.state.as_deref())) } td.clip { (show::known(guest.kind.as_ref())) }
                td { (show::percent(guest.cpu_pct)) } td { (show::bytes(guest.memory_bytes)) }
            }
        } }
    };
    html! {
        h2 { "Guests" }
        (show::table_or(
            "These hosts report no guests.",
            "Guests",
            &["Guest", "Host", "State", "Kind", "CPU", "Memory"],
            rows,
        ))
    }
}

fn actions(page: &Page, customer: &CustomerView, told: &choices::Choice) -> Markup {
    let (id, name) = (&customer.id, &customer.name);
    html! {
        a.button href=(page.href(&format!("/customers/{id}/ops"))) { "Waiting ops" }
        a.button href=(page.href(&format!("/storage?customer={id}"))) { "Storage" }
        (page.action("Edit", routes::EDIT_CUSTOMER).on(id).dialog("customer", format!("Edit {name}"), "Save")
            .values(json!(customer)))
        (page.action("Notifications", routes::SET_CUSTOMER_NOTIFICATIONS).on(id)
            .dialog("notices", format!("What {name} is told"), "Save")
            .values(json!(told)))
        (page.action("New passphrase", routes::CREATE_PASSPHRASE).on(id).reveal("secret")
            .confirm(
                "Make a retrieval passphrase?",
                "With it, cairn-agent enrol adds a host under this customer. An earlier one stops working.",
            ))
        @if customer.status == "blocked" {
            (page.action("Unblock", routes::UNBLOCK_CUSTOMER).on(id))
        } @else {
            (page.action("Block", routes::BLOCK_CUSTOMER).on(id)
                .confirm(
                    format!("Block {name}?"),
                    "Its hosts' reports are refused and raise no alerts until you unblock it. Nothing is deleted.",
                ))
        }
        @if !id.is_default() {
            (page.action("Delete", routes::DELETE_CUSTOMER).on(id).then(page.href("/customers"))
                .confirm(format!("Delete {name}?"), "Its hosts must be deleted first. Its id can never be used again."))
        }
    }
}

fn dialog() -> Markup {
    let fields = html! {
        (form::text("Name", "name").required())
        (form::when("method=POST", html! {
            (form::text("Id", "id")
                .hint("Part of each of its hosts' ids, for good. By default it comes from the name."))
        }))
        div.pair { (form::text("Email", "email").clearable()) (form::text("Domain", "domain").clearable()) }
        div.pair {
            (form::text("Language", "language").value("en").hint("Such as en or hu.")) (form::time_zone("time_zone"))
        }
        (form::json("Config (JSON)", "config"))
    };
    form::dialog("customer", fields)
}
