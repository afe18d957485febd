//! Desired state as a form. `assets/tree.js` fills it, and copies a template for each guest, volume and so on.

use cairn_protocol::desired::DEFAULT_RESTORE_TEST_DAYS;
use maud::{Markup, html};

use crate::kit::form::options;

pub fn form() -> Markup {
    html! {
        form.stack data-row {
            (rows("Guests", "guests", "Add a guest"))
            div.panel.stack {
                (rows("Storage", "storage", "Add a drive"))
                (shaped_rows("Tunnel", "tunnel", "Add a tunnel", Some("one"), None))
                fieldset.fields {
                    legend { "Versions" }
                    (text("Agent", "versions.agent", "as its tags say"))
                    (text("Controller", "versions.controller", ""))
                }
                fieldset.fields {
                    legend { "The agent's intervals, in seconds" }
                    @for (label, key) in [("Sample", "sample"), ("Report", "report"), ("Poll", "poll")] {
                        (number(label, &format!("agent.{key}_seconds"), "the hub's"))
                    }
                }
            }
        }
    }
}

pub fn templates() -> Markup {
    let variable = required("Variable", "name", "");
    let drive = html! {
        (required("Durable id", "durable_id", "as the host reports it"))
        (select("Role", "role", &[("data", "Data"), ("backup", "Backup"), ("wiped", "Wiped")]))
        (select("Class", "class", &[("", "Any"), ("fast", "Fast"), ("slow", "Slow")]))
    };
    let policy = shaped_rows("Backups", "backup", "Add a backup policy", Some("one"), Some("role=backup"));
    html! {
        template #row-guests { (guest()) }
        (row("volumes", "volume", html! {
            (required("Volume", "name", ""))
            (only("kind=docker lxc", text("Mount", "mount", "/data")))
            (only("kind=lxc qemu", required_number("Size (GiB)", "size_gib")))
        }))
        (row("ports", "port", html! {
            (required_number("Host's port", "host")) (required_number("Guest's port", "guest"))
            (select("Protocol", "protocol", &[("tcp", "TCP"), ("udp", "UDP")]))
            (text("Address", "address", "all"))
        }))
        (row("env", "variable", html! {
            (variable) (field("Value", html! { textarea data-key="value" rows="1" spellcheck="false" {} }))
        }))
        (row("secrets", "secret", html! { (variable) (secret("Secret value", "value")) }))
        template #row-storage {
            div.stack data-row { div.entry { div.fields { (drive) } (remover("drive")) } div.nested { (policy) } }
        }
        (row("backup", "backup policy", html! {
            (required_number("Every (hours)", "every_hours")) (required_number("Keep (days)", "keep_days"))
            (number("Try a restore every (days)", "restore_test_days", &format!("{DEFAULT_RESTORE_TEST_DAYS}; 0 is never")))
        }))
        (row("tunnel", "tunnel", secret("cloudflared's token", "token")))
    }
}

fn guest() -> Markup {
    html! {
        div.panel.stack data-row role="group" aria-label="Guest" {
            div.fields {
                (required("Name", "name", ""))
                (select("Kind", "kind", &[("docker", "Docker"), ("lxc", "LXC"), ("qemu", "QEMU")]))
                (only("kind=docker", required("Image", "image", "nginx:1.27")))
                (only("kind=lxc qemu", text("Version", "version", "the controller's")))
                (field("CPUs", html! { input type="number" data-key="cpus" step="any" placeholder="no limit"; }))
                (number("Memory (MiB)", "memory_mib", "no limit"))
            }
            div.lists {
                (rows("Volumes", "volumes", "Add a volume"))
                (shaped_rows("Ports", "ports", "Add a port", None, Some("kind=docker")))
                (shaped_rows("Environment", "env", "Add a variable", Some("map"), None))
                (shaped_rows("Secrets", "secrets", "Add a secret", Some("map"), None))
            }
            div.between {
                label.check { input type="checkbox" data-key="running" checked; "Running" }
                label.check { input type="checkbox" data-key="needs_backup" checked; "Needs a backup" }
                label.check { input type="checkbox" data-key="config"; "May fetch its config" }
                button type="button" data-remove { "Remove this guest" }
            }
        }
    }
}

fn rows(legend: &str, key: &str, add: &str) -> Markup {
    shaped_rows(legend, key, add, None, None)
}

/// `shape` is `map` for names and values, and `one` for at most one row.
fn shaped_rows(legend: &str, key: &str, add: &str, shape: Option<&str>, only: Option<&str>) -> Markup {
    html! {
        fieldset data-rows=(key) data-as=[shape] data-only=[only] {
            legend { (legend) } button type="button" data-add { (add) }
        }
    }
}

fn row(key: &str, what: &str, fields: Markup) -> Markup {
    html! { template id={ "row-" (key) } { div.entry data-row { div.fields { (fields) } (remover(what)) } } }
}

fn remover(what: &str) -> Markup {
    let name = format!("Remove this {what}");
    html! { button.plain type="button" data-remove aria-label=(name) title=(name) { "✕" } }
}

fn only(condition: &str, field: Markup) -> Markup {
    html! { fieldset data-only=(condition) { (field) } }
}

fn field(label: &str, control: Markup) -> Markup {
    html! { label.field { span { (label) } (control) } }
}

fn input(label: &str, key: &str, kind: &str, placeholder: &str, is_required: bool) -> Markup {
    let control = html! {
        input type=(kind) data-key=(key) placeholder=(placeholder) required[is_required] autocomplete="off"
            autocapitalize="none" spellcheck="false";
    };
    field(label, control)
}

fn text(label: &str, key: &str, placeholder: &str) -> Markup {
    input(label, key, "text", placeholder, false)
}

fn required(label: &str, key: &str, placeholder: &str) -> Markup {
    input(label, key, "text", placeholder, true)
}

fn number(label: &str, key: &str, placeholder: &str) -> Markup {
    input(label, key, "number", placeholder, false)
}

fn required_number(label: &str, key: &str) -> Markup {
    input(label, key, "number", "", true)
}

fn secret(label: &str, key: &str) -> Markup {
    field(label, html! { input type="password" data-key=(key) data-as="secret" required autocomplete="new-password"; })
}

fn select(label: &str, key: &str, choices: &[(&str, &str)]) -> Markup {
    field(label, html! { select data-key=(key) { (options(choices)) } })
}
