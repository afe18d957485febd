//! The buttons and forms that give a storage target its policy, or take it away.

use cairn_core::routes;
use cairn_model::{HostId, storage};
use cairn_protocol::{
    desired::{DEFAULT_RESTORE_TEST_DAYS, Role, Storage},
    report::StorageTarget,
};
use maud::{Markup, html};
use serde_json::{Value, json};

use crate::kit::{Page, form};

/// The form starts from `published` where the page has read that, and otherwise from what is in force.
pub fn set_button(page: &Page, host: &HostId, target: &StorageTarget, published: Option<&Storage>) -> Markup {
    let is_open_to_one = target.role.is_some() || storage::is_waiting(target) || published.is_some();
    let Some(id) = target.durable_id.as_ref().filter(|_| is_open_to_one) else { return html! {} };
    let mut values = published.map_or_else(|| in_force(target), |entry| json!(entry));
    values["durable_id"] = id.as_str().into();
    let label = if target.role.is_none() && published.is_none() { "Set a policy" } else { "Change" };
    let action =
        page.action(label, routes::SET_STORAGE).on(host).dialog("policy", format!("The policy of {id}"), "Publish");
    html! { (action.values(values)) }
}

pub fn detach_button(page: &Page, host: &HostId, id: &str) -> Markup {
    let action = page.action("Detach", routes::DETACH_STORAGE).on(host);
    html! { (action.dialog("detach", format!("Detach {id}?"), "Detach").values(json!({"durable_id": id}))) }
}

/// Whether the host reports what was published.
pub fn is_in_force(entry: &Storage, target: &StorageTarget) -> bool {
    let said = (json!(target.role), json!(target.class));
    let schedule = entry.backup.map(|policy| (policy.every_hours, policy.keep_days, policy.test_days()));
    said.0 == json!(entry.role)
        && (entry.role == Role::Wiped || said.1 == json!(entry.class))
        && schedule
            == target.every_hours.zip(target.keep_days).map(|(every, keep)| (every, keep, storage::test_days(target)))
}

fn in_force(target: &StorageTarget) -> Value {
    let StorageTarget { every_hours, keep_days, .. } = target;
    let restore_test_days = storage::test_days(target).unwrap_or(0);
    let mut values = json!({"role": target.role, "class": target.class});
    if every_hours.is_some() {
        values["backup"] =
            json!({"every_hours": every_hours, "keep_days": keep_days, "restore_test_days": restore_test_days});
    }
    values
}

pub fn dialogs(page: &Page) -> Markup {
    let id = html! { input type="hidden" name="durable_id"; };
    let roles = form::options(&[("backup", "Backups"), ("data", "Guests' data"), ("wiped", "None: wipe it")]);
    let classes = form::options(&[("", "Any"), ("fast", "Fast"), ("slow", "Slow")]);
    let policy = html! {
        (id)
        (form::select("Role", "role", roles))
        (form::when("role=backup data", html! { (form::select("Class", "class", classes)) }))
        (form::when("role=backup", html! {
            div.pair {
                (form::number("Back up every (hours)", "backup.every_hours").value(storage::USUAL_HOURS).required())
                (form::number("Keep for (days)", "backup.keep_days").value(30).required())
            }
            (form::number("Test a restore every (days)", "backup.restore_test_days").value(DEFAULT_RESTORE_TEST_DAYS)
                .hint("0 for never."))
        }))
        (form::when("role=wiped", html! { p.notice.warning { "Everything on the drive will be lost." } }))
        p.quiet {
            "This publishes the host's desired state. Formatting, wiping, another role, keeping backups for less "
            "time and putting them more than a week apart each wait for a signature."
        }
    };
    let detach = html! {
        (id)
        p { "It leaves the host's desired state, and the agent lets go of it once that is signed. Its data stays." }
    };
    html! { @if page.may(routes::SET_STORAGE) { (form::dialog("policy", policy)) (form::dialog("detach", detach)) } }
}
