//! The address of each page.

use std::sync::Arc;

use axum::{
    Router,
    routing::{get, post},
};
use cairn_core::platform::Hub;

use crate::{
    alerts, apps, assets, audit, channels, customers, desired, events, executions, fleet, geo, guests, host, installer,
    keys, kit::layout::page, login, ops, rules, settings, silences, storage, tokens, updates, users,
};

pub fn router() -> Router<Arc<Hub>> {
    Router::new()
        .route("/", page(fleet::page))
        .route("/hosts/{id}", page(host::page))
        .route("/hosts/{id}/desired", page(desired::page))
        .route("/hosts/{id}/storage", page(storage::host::page))
        .route("/storage", page(storage::targets))
        .route("/storage/backups", page(storage::backups))
        .route("/storage/recovery", page(storage::recovery))
        .route("/guests/{id}", page(guests::one))
        .route("/apps", page(apps::list))
        .route("/apps/issues", page(apps::issues))
        .route("/apps/guests", page(apps::of_guests))
        .route("/apps/config", page(apps::defaults))
        .route("/ops", page(ops::all))
        .route("/ops/{id}", page(ops::one))
        .route("/executions", page(executions::list))
        .route("/executions/{id}", page(executions::one))
        .route("/keys", page(keys::page))
        .route("/alerts", page(alerts::open))
        .route("/alerts/history", page(alerts::history))
        .route("/alerts/rules", page(rules::page))
        .route("/alerts/silences", page(silences::page))
        .route("/events", page(events::list))
        .route("/events/rules", page(events::rules::page))
        .route("/events/triggers", page(events::triggers::page))
        .route("/events/{id}", page(events::one))
        .route("/customers", page(customers::list))
        .route("/customers/{id}", page(customers::one))
        .route("/updates", page(updates::page))
        .route("/customers/{id}/ops", page(ops::of_customer))
        .route("/channels", page(channels::page))
        .route("/geo", page(geo::page))
        .route("/tokens", page(tokens::page))
        .route("/users", page(users::page))
        .route("/users/{id}", page(users::one))
        .route("/settings", page(settings::page))
        .route("/audit", page(audit::page))
        .route("/install.sh", get(installer::for_sh))
        .route("/install.ps1", get(installer::for_powershell))
        .route("/install/{id}", get(installer::binary))
        .route("/login", get(login::form).post(login::submit))
        .route("/logout", post(login::log_out))
        .route("/assets/{version}/{name}", get(assets::serve))
}
