//! Discord's webhook. The text is a code block, in which Discord reads no markup, mention or link.

use serde_json::{Value, json};

use super::{Field, FieldUse, Format, Outgoing, Post, Service, http::Refusal, needed, over_http};

const SUPPRESS_EMBEDS: u32 = 1 << 2;

pub const SERVICE: Service = Service {
    label: "Discord",
    fields: &[FieldUse { label: "URL of a webhook", ..needed(Field::Url) }],
    format: Format::Escaped(escape),
    max_body_bytes: 1400,
    pause_millis: 500,
    transport: over_http(request, refusal),
};

/// Nothing escapes a backtick inside a code block.
fn escape(text: &str) -> String {
    text.replace('`', "'")
}

fn request(out: &Outgoing) -> Option<Post> {
    let link = out.message.link.as_ref().map(|link| format!("\n<{link}>")).unwrap_or_default();
    let (url, content) = (out.url()?, format!("```\n{}\n```{link}", out.with_title(escape)));
    // Without `wait`, a message that Discord fails to save is not an error.
    let url = format!("{url}{}wait=true", if url.contains('?') { '&' } else { '?' });
    let body = json!({"content": content, "allowed_mentions": {"parse": []}, "flags": SUPPRESS_EMBEDS});
    Some(Post::new(url, body).header("user-agent", format!("DiscordBot (cairn, {})", crate::VERSION)))
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["message"].as_str().map(Into::into);
    // Discord's older API counts in milliseconds, and a webhook's URL does not say which API answers.
    refusal.wait_seconds = refusal.wait_seconds.map(|seconds| seconds.min(300.0));
}
