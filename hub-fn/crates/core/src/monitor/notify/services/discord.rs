//! Discord's webhook. The text is a code block, in which Discord reads no markup, mention or link.

use serde_json::{Value, json};

use super::{Field, FieldUse, Format, Outgoing, Post, Service, Transport, http::Refusal, needed};

const SUPPRESS_EMBEDS: u32 = 1 << 2;

pub const SERVICE: Service = Service {
    label: "Discord",
    fields: &[FieldUse { label: "URL of a webhook", ..needed(Field::Url) }],
    // Nothing escapes a backtick inside a code block.
    format: Format::Escaped(|text| text.replace('`', "'")),
    max_body_bytes: 1750,
    pause_millis: 500,
    transport: Transport::Http { request, refusal },
};

fn request(out: &Outgoing) -> Option<Post> {
    let (url, content) = (out.url()?, format!("```\n{}\n```", out.message.with_title()));
    Some(Post {
        // Without `wait`, a message that Discord fails to save is not an error.
        url: format!("{url}{}wait=true", if url.contains('?') { '&' } else { '?' }),
        headers: vec![("user-agent", format!("DiscordBot (cairn, {})", crate::VERSION))],
        json: json!({"content": content, "allowed_mentions": {"parse": []}, "flags": SUPPRESS_EMBEDS}).to_string(),
    })
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["message"].as_str().map(Into::into);
    // Discord's older API counts in milliseconds, and a webhook's URL does not say which API answers.
    refusal.wait_seconds = refusal.wait_seconds.map(|seconds| seconds.min(300.0));
}
