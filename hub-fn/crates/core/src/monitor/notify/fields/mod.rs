//! The fields of channels. They are declared in `table.rs`, and each service lists those that it takes.

mod headers;
mod table;

use cairn_model::{Given, Reach, alerts::Severity};
use serde_json::{Map, Value, json};

pub use self::{
    headers::Headers,
    table::{ChannelFields, ChatId, Field, Options, Secrets, Security},
};
use super::{
    routing::{Cooldown, Kinds, Routing},
    services::ChannelKind,
};
use crate::platform::outbound::Trust;

/// How a field is entered, on the page and on the command line.
#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    Text,
    /// Text that the page masks.
    Password,
    /// Many lines of text, which the CLI reads from a file.
    File,
    Number,
    List,
    Switch,
    /// Each value with its label. The first is the default.
    Choice(&'static [(&'static str, &'static str)]),
}

/// Turns the declarations into `Field`, the stored `Options` and `Secrets`, and the request `ChannelFields`.
macro_rules! fields {
    (
        secrets { $(
            #[doc = $s_help:literal]
            $s_field:ident $secret:ident: $s_type:ty, $s_label:literal, $s_input:expr;
        )* }
        options { $(
            #[doc = $o_help:literal]
            $o_field:ident $option:ident: $o_type:ty, $o_label:literal, $o_input:expr $(, $flag:literal)?;
        )* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Field {
            $($s_field,)*
            $($o_field,)*
        }

        impl Field {
            pub const ALL: &[Self] = &[$(Self::$s_field,)* $(Self::$o_field,)*];

            pub const fn name(self) -> &'static str {
                [$(stringify!($secret),)* $(stringify!($option),)*][self as usize]
            }

            pub const fn label(self) -> &'static str {
                [$($s_label,)* $($o_label,)*][self as usize]
            }

            pub fn help(self) -> &'static str {
                [$($s_help,)* $($o_help,)*][self as usize].trim()
            }

            pub fn input(self) -> Input {
                [$($s_input,)* $($o_input,)*][self as usize]
            }

            pub fn is_secret(self) -> bool {
                matches!(self, $(Self::$s_field)|*)
            }

            /// The CLI's flag. Fields that no kind has together may share one. A secret is never on a command line.
            pub fn flag(self) -> Option<String> {
                match self {
                    $($(Self::$o_field => Some($flag.into()),)?)*
                    _ => (!self.is_secret()).then(|| self.name().replace('_', "-")),
                }
            }
        }

        /// What is not secret. Each kind of channel takes some of these.
        #[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
        #[serde(default)]
        pub struct Options {
            $(pub $option: $o_type,)*
        }

        #[derive(Clone, Default, Serialize, Deserialize)]
        pub struct Secrets {
            $(pub $secret: Option<$s_type>,)*
            /// Fields that a newer hub added. The store cannot carry these, as they are encrypted.
            #[serde(flatten)]
            pub newer: Map<String, Value>,
        }

        /// A new channel needs `name`, `kind` and the fields of its kind. In an edit, null clears a field.
        #[serde_with::apply(Given => #[serde(skip_serializing_if = "Given::is_absent")])]
        #[derive(Default, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct ChannelFields {
            pub name: Given<Label>,
            /// It never changes.
            pub kind: Given<ChannelKind>,
            pub min_severity: Given<Severity>,
            pub kinds: Given<Option<Kinds>>,
            pub customers: Given<Reach>,
            pub cooldown_seconds: Given<Cooldown>,
            $(
                #[schemars(description = Field::$s_field.description())]
                pub $secret: Given<Option<$s_type>>,
            )*
            $(
                #[schemars(description = Field::$o_field.description())]
                pub $option: Given<$o_type>,
            )*
        }

        impl ChannelFields {
            /// Copies each field that is given.
            pub fn copy_to(&self, routing: &mut Routing, options: &mut Options, secrets: &mut Secrets) {
                self.min_severity.apply_to(&mut routing.min_severity);
                self.kinds.apply_to(&mut routing.kinds);
                self.customers.apply_to(&mut routing.customers);
                self.cooldown_seconds.apply_to(&mut routing.cooldown_seconds);
                $(self.$option.apply_to(&mut options.$option);)*
                $(self.$secret.apply_to(&mut secrets.$secret);)*
            }
        }
    };
}
use fields;

impl Field {
    /// Its help, and the kinds that take it.
    pub fn description(self) -> String {
        let kinds = ChannelKind::ALL.iter().filter(|kind| kind.takes(self)).map(|kind| format!("`{}`", kind.name()));
        let secret = if self.is_secret() { "Secret. " } else { "" };
        format!("{secret}{}. For {}.", self.help(), Vec::from_iter(kinds).join(", "))
    }
}

impl Options {
    pub fn trust(&self) -> Trust {
        let ca_pem = self.ca_pem.as_ref().map(ToString::to_string);
        Trust { insecure_http: self.insecure_http, ca_pem, ..Trust::default() }
    }
}

/// The names of the fields that hold something.
pub fn names_set(fields: &impl serde::Serialize) -> Vec<String> {
    let Value::Object(fields) = json!(fields) else { return Vec::new() };
    let blank = [Value::Null, json!(false), json!([])];
    fields.into_iter().filter(|(_, value)| !blank.contains(value)).map(|(name, _)| name).collect()
}
