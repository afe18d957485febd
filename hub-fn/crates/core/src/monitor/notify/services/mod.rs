//! The kinds of channel. Each is a file that declares a [`Service`], and a row below. Validation, the page's form, the
//! CLI, OpenAPI and the manual follow from those.

mod apprise;
mod discord;
mod gotify;
mod http;
mod matrix;
mod ntfy;
mod pagerduty;
mod pushover;
mod resend;
mod slack;
mod smtp;
mod teams;
mod telegram;
mod webhook;

use std::time::Duration;

use cairn_protocol::Timestamp;

pub(super) use self::http::{basic_credentials, split_credentials};
use super::{
    fields::{Field, Options, Secrets},
    message::{Blame, Message, Sent, Tone},
    text::plain,
};
use crate::platform::outbound::{self, Post};

/// The longest attempts. RFC 5321 allows a mail server minutes, but a sweep on Lambda has only three.
const HTTP_PATIENCE: Duration = Duration::from_secs(30);
const SMTP_PATIENCE: Duration = Duration::from_secs(120);
/// What a message needs besides one line of other people's text: a state, a time, and the count of the rest.
const LINE_MARGIN_BYTES: usize = 100;

macro_rules! kinds {
    ($($kind:ident $module:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum ChannelKind {
            $($kind,)*
        }

        impl ChannelKind {
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            pub fn name(self) -> &'static str {
                [$(stringify!($module)),*][self as usize]
            }

            pub fn service(self) -> &'static Service {
                [$(&$module::SERVICE),*][self as usize]
            }
        }
    };
}

// In the order of the page's menu. A module has its kind's name.
kinds! {
    Ntfy ntfy,
    Smtp smtp,
    Resend resend,
    Slack slack,
    Discord discord,
    Telegram telegram,
    Gotify gotify,
    Pushover pushover,
    Matrix matrix,
    Teams teams,
    Pagerduty pagerduty,
    Apprise apprise,
    Webhook webhook,
}

pub struct Service {
    /// What the page calls it.
    pub label: &'static str,
    /// In the order of the page's form. The transport adds the fields about TLS.
    fields: &'static [FieldUse],
    pub(super) format: Format,
    /// The service's limit on a message, less room for the title and the link where they share it.
    pub(super) max_body_bytes: usize,
    /// The pause between two messages that keeps within the service's rate limit.
    pub(super) pause_millis: u64,
    transport: Transport,
}

/// A field as one service takes it.
#[derive(Clone, Copy)]
pub struct FieldUse {
    pub field: Field,
    pub label: &'static str,
    pub is_needed: bool,
}

/// What a message's body is.
pub(super) enum Format {
    /// The webhook's JSON, with notices of one kind and event.
    Json,
    Text,
    /// Text about one notice, for a service that keeps an incident open for each alert.
    Incident,
    /// Text in which this function disarms the service's markup. Lines are measured after it, as it can lengthen them.
    Escaped(fn(&str) -> String),
}

enum Transport {
    Http {
        /// Gives `None` if the channel lacks a field that it needs.
        request: fn(&Outgoing) -> Option<Post>,
        refusal: http::ReadRefusal,
        /// Whether "204 No Content" means that nothing was sent.
        refuses_by_204: bool,
    },
    Smtp,
}

/// What one attempt to send is made from.
pub(super) struct Outgoing<'a> {
    pub options: &'a Options,
    pub secrets: &'a Secrets,
    pub message: &'a Message,
    pub now: Timestamp,
    pub limit: Duration,
}

const fn over_http(request: fn(&Outgoing) -> Option<Post>, refusal: http::ReadRefusal) -> Transport {
    Transport::Http { request, refusal, refuses_by_204: false }
}

const fn needed(field: Field) -> FieldUse {
    FieldUse { field, label: field.label(), is_needed: true }
}

const fn optional(field: Field) -> FieldUse {
    FieldUse { is_needed: false, ..needed(field) }
}

impl ChannelKind {
    pub fn fields(self) -> impl Iterator<Item = FieldUse> {
        let insecure = if self.service().is_http() { Field::InsecureHttp } else { Field::InsecureSmtp };
        self.service().fields.iter().copied().chain([insecure, Field::CaPem].map(optional))
    }

    pub fn takes(self, field: Field) -> bool {
        self.fields().any(|it| it.field == field)
    }
}

impl Service {
    pub(super) fn is_http(&self) -> bool {
        matches!(self.transport, Transport::Http { .. })
    }

    pub(super) fn takes_json(&self) -> bool {
        matches!(self.format, Format::Json)
    }

    pub(super) fn has_incidents(&self) -> bool {
        matches!(self.format, Format::Incident)
    }

    pub(super) fn is_mail(&self) -> bool {
        self.fields.iter().any(|it| it.field == Field::To)
    }

    /// Whether people see a title first, and the text only if they open it.
    pub(super) fn lists_only_titles(&self) -> bool {
        self.is_mail() || self.has_incidents()
    }

    /// How long an attempt may take.
    pub(super) fn patience(&self) -> Duration {
        if self.is_http() { HTTP_PATIENCE } else { SMTP_PATIENCE }
    }

    fn escape(&self, text: &str) -> String {
        if let Format::Escaped(escape) = self.format { escape(text) } else { text.into() }
    }

    /// Other people's text as one harmless line, which fits into a message however much its escapes lengthen it.
    pub(super) fn line(&self, text: &str, max_chars: usize) -> String {
        let line = self.escape(&plain(text, max_chars));
        let fits = line.len() + LINE_MARGIN_BYTES <= self.max_body_bytes;
        if fits || max_chars == 0 { line } else { self.line(text, max_chars * 3 / 4) }
    }

    /// Checks what only this service can check about a channel's options.
    pub(super) fn check(&self, options: &Options) -> Result<(), String> {
        if self.is_http() { Ok(()) } else { smtp::check(options) }
    }

    /// Blocks until the service has answered.
    pub(super) fn send(&self, outgoing: &Outgoing) -> Sent {
        match self.transport {
            Transport::Http { request, refusal, refuses_by_204 } => {
                let post =
                    request(outgoing).ok_or_else(|| Blame::Channel.because("the channel lacks a field: edit it"))?;
                let reply = outbound::post(outgoing.authorized(post), &outgoing.options.trust(), outgoing.limit)?;
                if refuses_by_204 && reply.status == 204 {
                    return Err(Blame::Channel.because("it answered 204: it has nowhere to send the message"));
                }
                http::interpret(&reply, refusal, outgoing.now).map(|()| None)
            }
            Transport::Smtp => smtp::send(outgoing),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn quoted(field: Field) -> String {
        if field.is_secret() { format!("**`{}`**", field.name()) } else { format!("`{}`", field.name()) }
    }

    #[test]
    fn the_manual_lists_every_kind_and_field() {
        let mut kinds = String::from("| `kind` | Needs | May have | Longest text | Pause |\n|---|---|---|---|---|\n");
        for kind in ChannelKind::ALL {
            let service = kind.service();
            let [needs, may_have] = [true, false].map(|is_needed| {
                let fields = service.fields.iter().filter(|it| it.is_needed == is_needed);
                Vec::from_iter(fields.map(|it| quoted(it.field))).join(", ")
            });
            let longest =
                if service.takes_json() { String::new() } else { format!("{} bytes", service.max_body_bytes) };
            let pause = service.pause_millis as f64 / 1000.0;
            kinds += &format!("| `{}` | {needs} | {may_have} | {longest} | {pause} s |\n", kind.name());
        }
        cairn_manual::assert_generated("notifications.md", "kinds", &kinds.replace("|  |", "| |"));

        let rows = String::from_iter(Field::ALL.iter().map(|it| format!("| {} | {} |\n", quoted(*it), it.help())));
        cairn_manual::assert_generated(
            "notifications.md",
            "fields",
            &format!("| Field | Meaning |\n|---|---|\n{rows}"),
        );
    }

    #[test]
    fn each_declaration_is_consistent() {
        for kind in ChannelKind::ALL {
            assert_eq!(json!(kind), kind.name(), "a module must have its kind's name");
            let flags = Vec::from_iter(kind.fields().filter_map(|it| it.field.flag()));
            assert_eq!(flags.len(), std::collections::BTreeSet::from_iter(&flags).len(), "{kind:?} has a flag twice");
            assert!(kind.service().max_body_bytes >= 1000, "a sentence and its details must fit {kind:?}");
        }
        for field in Field::ALL {
            assert!(ChannelKind::ALL.iter().any(|kind| kind.takes(*field)), "no kind takes {field:?}");
        }
    }
}
