//! The buttons that send a host a command, and the dialog in which `assets/commands.js` shows what came of it.

use cairn_core::{control::commands::check_consent, routes};
use cairn_model::HostId;
use cairn_protocol::{
    command::Action,
    report::{Container, Report},
};
use maud::{Markup, html};
use serde_json::json;

use crate::kit::{Page, show};

/// Offers only what the host has said that it consents to.
pub struct Buttons<'a> {
    page: &'a Page,
    host: &'a HostId,
    report: &'a Report,
}

impl<'a> Buttons<'a> {
    pub fn new(page: &'a Page, host: &'a HostId, report: &'a Report) -> Self {
        Self { page, host, report }
    }

    pub fn report_now(&self) -> Markup {
        let is_offered = check_consent(self.report, Action::Report, None).is_ok();
        html! { @if is_offered { (self.button("Report now", Action::Report, None)) } }
    }

    pub fn offered(&self, container: &Container) -> impl Iterator<Item = Action> {
        let fitting: &[Action] = match container.state.as_deref() {
            Some("running" | "restarting") => &[Action::Stop, Action::Restart, Action::Logs],
            Some("paused") => &[Action::Start, Action::Stop, Action::Logs],
            _ => &[Action::Start, Action::Logs],
        };
        let name = container.name.as_deref();
        fitting
            .iter()
            .copied()
            .filter(move |action| name.is_some() && check_consent(self.report, *action, name).is_ok())
    }

    pub fn of(&self, container: &Container) -> Markup {
        html! {
            div.actions {
                @for action in self.offered(container) {
                    (self.button(&show::sentence(action.name()), action, container.name.as_deref()))
                }
            }
        }
    }

    fn button(&self, label: &str, action: Action, container: Option<&str>) -> Markup {
        let title = container.map_or_else(|| label.to_owned(), |name| format!("{label}: {name}"));
        html! {
            @if self.page.enables(routes::SEND_COMMAND) {
                button type="button" aria-label=(title) data-host=(self.host)
                    data-command=(json!({"action": action, "container": container})) { (label) }
            } @else {
                (self.page.action(label, routes::SEND_COMMAND))
            }
        }
    }
}

pub fn dialog() -> Markup {
    html! {
        dialog #command .wide aria-labelledby="command-title" {
            h2 #command-title { "Command" }
            p role="status" {}
            div.copyable hidden {
                pre tabindex="0" role="group" aria-label="Log" {} button type="button" data-copy { "Copy" }
            }
            div.actions.end {
                button type="button" data-close { "Close" } button.primary type="button" data-send hidden { "Send" }
            }
        }
    }
}
