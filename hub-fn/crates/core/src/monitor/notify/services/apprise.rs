//! The Apprise API, which passes a message on to the services that it has been configured with.

use serde_json::{Value, json};

use super::{
    Blame, Field, FieldUse, Format, Outgoing, Post, Service, Tone, Transport, http::Refusal, needed, optional,
};

pub const SERVICE: Service = Service {
    label: "Apprise API",
    fields: &[
        FieldUse { label: "URL, ending in /notify/KEY", ..needed(Field::Url) },
        optional(Field::Tag),
        optional(Field::Username),
        optional(Field::Password),
        optional(Field::Headers),
    ],
    format: Format::Escaped(escape),
    max_body_bytes: 1400,
    pause_millis: 0,
    transport: Transport::Http { request, refusal, refuses_by_204: true },
};

/// Any service at all may be behind it, so this disarms the common ways to write a mention, a tag and a link.
fn escape(text: &str) -> String {
    text.replace('@', "[@]").replace('<', "‹").replace('`', "'").replace("](", "] (")
}

fn request(out @ Outgoing { message, .. }: &Outgoing) -> Option<Post> {
    let kind = match message.tone() {
        Tone::Critical => "failure",
        Tone::Warning => "warning",
        Tone::Over => "success",
        Tone::Neutral => "info",
    };
    let mut body =
        json!({"title": escape(&message.title), "body": message.with_link(), "type": kind, "format": "text"});
    if let Some(tag) = &out.options.tag {
        body["tag"] = json!(tag);
    }
    Some(Post::new(out.url()?, body))
}

/// 424 means that at least one of its services failed. Its log, in `details`, may show that another did not.
fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["error"].as_str().map(Into::into);
    if refusal.status == 424 {
        let mut log = body["details"].as_array().into_iter().flatten().filter_map(|entry| entry[2].as_str());
        refusal.blame = if log.any(|line| line.starts_with("Sent ")) { Blame::Unconfirmed } else { Blame::Message };
    }
}
