//! A button that calls the API, at once or through a dialog. It is disabled for whoever the API would refuse.

use std::fmt::Display;

use cairn_core::routes::Endpoint;
use maud::{Markup, Render, html};
use serde_json::{Value, json};

use super::Page;

#[derive(Default)]
pub struct Action {
    label: String,
    /// As `DELETE /hosts/web`.
    api: String,
    is_enabled: bool,
    class: Option<&'static str>,
    dialog: Option<&'static str>,
    title: Option<String>,
    verb: Option<String>,
    values: Option<Value>,
    reveal: Option<&'static str>,
    then: Option<String>,
}

/// How a page tells its scripts which route to call, such as `DELETE /hosts/{id}`.
pub fn request_line<I, O>(route: &Endpoint<I, O>) -> String {
    format!("{} {}", route.method, route.path)
}

impl Page {
    pub fn action<I, O>(&self, label: &str, route: &Endpoint<I, O>) -> Action {
        Action { label: label.into(), api: request_line(route), is_enabled: self.enables(route), ..Action::default() }
    }

    /// A button that opens the form for a new item, with its label as the form's title.
    pub fn add<I, O>(&self, label: &str, route: &Endpoint<I, O>, dialog: &'static str) -> Action {
        self.action(label, route).dialog(dialog, label, "Add")
    }
}

impl Action {
    pub fn on(self, id: impl Display) -> Self {
        Self { api: self.api.replace("{id}", &id.to_string()), ..self }
    }

    pub fn primary(self) -> Self {
        Self { class: Some("primary"), ..self }
    }

    /// Opens a form, whose button says `verb`.
    pub fn dialog(self, id: &'static str, title: impl Into<String>, verb: &str) -> Self {
        Self { dialog: Some(id), title: Some(title.into()), verb: Some(verb.into()), ..self }
    }

    /// What the form starts with, by field name.
    pub fn values(self, values: Value) -> Self {
        Self { values: Some(values), ..self }
    }

    pub fn confirm(self, question: impl Into<String>, consequence: &str) -> Self {
        let verb = self.label.clone();
        self.dialog("confirm", question, &verb).values(json!({"consequence": consequence}))
    }

    /// Shows the reply's secret in this dialog.
    pub fn reveal(self, dialog: &'static str) -> Self {
        Self { reveal: Some(dialog), ..self }
    }

    /// Goes to another page afterwards.
    pub fn then(self, href: String) -> Self {
        Self { then: Some(href), ..self }
    }
}

impl Render for Action {
    fn render(&self) -> Markup {
        html! {
            @if self.is_enabled {
                button type="button" class=[self.class] data-api=(self.api) data-open=[self.dialog]
                    data-title=[&self.title]
                    data-verb=[&self.verb] data-values=[self.values.as_ref().map(Value::to_string)]
                        data-reveal=[self.reveal]
                    data-then=[&self.then] { (self.label) }
            } @else {
                button type="button" disabled title="Your role does not allow this" aria-describedby="hint" {
                    (self.label)
                }
            }
        }
    }
}
