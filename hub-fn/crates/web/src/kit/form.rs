//! Dialogs and their fields. `assets/fields.js` turns the fields into JSON by their names and `data-as`.

use maud::{Markup, Render, html};
use serde_json::Value;

use super::{Page, show};

/// The button that opens it gives it its title, its verb and its route.
pub fn dialog(id: &str, fields: Markup) -> Markup {
    let title = format!("{id}-title");
    html! {
        dialog id=(id) aria-labelledby=(title) {
            form {
                h2 id=(title) { "Edit" }
                (fields)
                p.error role="alert" hidden {}
                div.actions.end { button type="button" data-close { "Cancel" } button.primary { "Save" } }
            }
        }
    }
}

/// For a secret that the API has just given, and will not give again.
pub fn revealing(id: &str, more: Markup) -> Markup {
    let title = format!("{id}-title");
    html! {
        dialog.wide id=(id) aria-labelledby=(title) {
            h2 id=(title) { "Copy it now" }
            p { "It is shown only this once. The hub keeps nothing from which it could be worked out." }
            div.copyable { code data-fill="secret" {} button type="button" data-copy { "Copy" } }
            (more)
            div.actions.end { button.primary type="button" data-close { "Done" } }
        }
    }
}

pub fn shared_dialogs() -> Markup {
    html! { (dialog("confirm", html! { p data-text="consequence" {} })) (revealing("secret", html! {})) }
}

/// Fields that show, and are sent, only while `condition` holds: `kind=slack discord`, or `method=POST`.
pub fn when(condition: &str, fields: Markup) -> Markup {
    html! { fieldset.bare data-when=(condition) { (fields) } }
}

#[derive(Default)]
pub struct Field {
    label: String,
    name: String,
    /// The input's type.
    kind: &'static str,
    /// How its text becomes JSON.
    format: Option<&'static str>,
    hint: Option<String>,
    value: Option<String>,
    options: Option<Markup>,
    source: Option<&'static str>,
    is_required: bool,
    is_clearable: bool,
}

/// A dot in `name` nests it: `repeat.from`. Left empty, a field is left out of the request.
pub fn text(label: &str, name: &str) -> Field {
    Field { label: label.into(), name: name.into(), kind: "text", ..Field::default() }
}

pub fn number(label: &str, name: &str) -> Field {
    text(label, name).typed("number").read_as("number")
}

/// A number of the unit that its label names, or a duration such as `2m`. The API reads it.
pub fn duration(label: &str, name: &str) -> Field {
    text(label, name)
}

pub fn json(label: &str, name: &str) -> Field {
    text(label, name).typed("textarea").read_as("json")
}

/// With commas between its items.
pub fn list(label: &str, name: &str) -> Field {
    text(label, name).read_as("list")
}

/// In the viewer's time zone.
pub fn instant(label: &str, name: &str) -> Field {
    text(label, name).typed("datetime-local").read_as("instant")
}

pub fn select(label: &str, name: &str, options: Markup) -> Field {
    Field { options: Some(options), ..text(label, name) }
}

/// The options are fetched when the dialog opens, so that showing a page does not read every customer.
pub fn customer(none: &str) -> Field {
    Field { source: Some("/customers"), ..select("Customer", "customer", html! { option value="" { (none) } }) }
}

pub fn host(label: &str, name: &str) -> Field {
    text(label, name).hint("Its id: web, or under a customer acme~web.")
}

pub fn time_zone(name: &str) -> Field {
    text("Time zone", name).read_as("zone").hint("Such as Europe/Budapest.")
}

pub fn options(pairs: &[(&str, &str)]) -> Markup {
    html! { @for (value, label) in pairs { option value=(value) { (label) } } }
}

/// Choosing it fills the form with `values`.
pub fn preset(value: &str, label: &str, values: &Value) -> Markup {
    html! { option value=(value) data-values=(values.to_string()) { (label) } }
}

pub fn switch(label: &str, name: &str, is_on: bool) -> Markup {
    html! { label.check { input type="checkbox" name=(name) checked[is_on]; (label) } }
}

/// Lets a request name a tag that is close to one in use, which is otherwise taken for a slip.
pub fn allow_unmatched() -> Markup {
    html! {
        label.check {
            input type="checkbox" name="allow_unmatched" data-as="flag";
            span { "Save it even if nothing has that name yet" }
        }
    }
}

/// The values of those that are ticked make a list. With `empty_is_all`, none makes null.
pub fn ticks<'a>(
    legend: &str,
    name: &str,
    empty_is_all: bool,
    choices: impl IntoIterator<Item = (impl Render, &'a str)>,
) -> Markup {
    html! {
        fieldset.ticks name=(name) data-as="ticks" data-clearable[empty_is_all] {
            legend { (legend) }
            @for (value, label) in choices { label.check { input type="checkbox" value=(value); (label) } }
        }
    }
}

pub fn customer_limit() -> Markup {
    html! {
        fieldset.ticks name="customers" data-as="ticks" data-clearable data-from="/customers" {
            legend { "Limit to customers (none ticked means all)" }
        }
    }
}

impl Field {
    pub fn typed(self, kind: &'static str) -> Self {
        Self { kind, ..self }
    }

    pub fn read_as(self, format: &'static str) -> Self {
        Self { format: Some(format), ..self }
    }

    pub fn hint(self, hint: &str) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub fn value(self, value: impl ToString) -> Self {
        Self { value: Some(value.to_string()), ..self }
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// Left empty, it is sent as null.
    pub fn clearable(self) -> Self {
        Self { is_clearable: true, ..self }
    }
}

impl Render for Field {
    fn render(&self) -> Markup {
        let Self { name, format, is_required, is_clearable, .. } = self;
        let completion = if self.kind == "password" { "new-password" } else { "off" };
        html! {
            label.field {
                span { (self.label) }
                @if let Some(options) = &self.options {
                    select name=(name) data-as=[format] data-from=[self.source] { (options) }
                } @else if self.kind == "textarea" {
                    textarea name=(name) data-as=[format] data-clearable[*is_clearable] rows="4" spellcheck="false" {}
                } @else {
                    input type=(self.kind) name=(name) value=[&self.value] data-as=[format]
                        data-clearable[*is_clearable]
                        required[*is_required] step=[(self.kind == "number").then_some("any")] autocomplete=(completion)
                        autocapitalize="none" spellcheck="false";
                }
                @if let Some(hint) = &self.hint { small { (hint) } }
            }
        }
    }
}

/// A choice that is kept in the page's address. `unset` is the label for none of `choices`.
pub fn filter<'a>(
    page: &Page,
    name: &str,
    unset: &'a str,
    choices: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Markup {
    html! {
        select name=(name) aria-label=(show::sentence(name)) {
            @for (value, label) in [("", unset)].into_iter().chain(choices) {
                option value=(value) selected[page.param(name) == Some(value)] { (label) }
            }
        }
    }
}

/// A form of text filters, each with its name and its label. They apply when it is sent, and not as one types.
pub fn text_filters(page: &Page, filters: &[(&str, &str)]) -> Markup {
    html! {
        form.filters role="search" action=(page.href(&page.path)) {
            @for (name, label) in filters {
                input name=(name) value=[page.param(name)] placeholder=(label) aria-label=(label);
            }
            button { "Filter" }
        }
    }
}
