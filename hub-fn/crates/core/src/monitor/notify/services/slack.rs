//! Slack's incoming webhook. The text is a `plain_text` block, in which Slack reads no markup, mention or link.

use cairn_model::fields::is_word;
use serde_json::{Value, json};

use super::{Field, FieldUse, Format, Outgoing, Post, Service, http::Refusal, needed, over_http};

pub const SERVICE: Service = Service {
    label: "Slack",
    fields: &[FieldUse { label: "URL of an incoming webhook", ..needed(Field::Url) }],
    format: Format::Escaped(escape),
    max_body_bytes: 2600,
    pause_millis: 1000,
    transport: over_http(request, refusal),
};

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn request(out: &Outgoing) -> Option<Post> {
    let text = json!({"type": "plain_text", "text": out.with_title(escape), "emoji": false});
    let link = out.message.link.as_ref().map(
        |link| json!({"type": "context", "elements": [{"type": "mrkdwn", "text": format!("<{link}|Open in Cairn>")}]}),
    );
    let blocks = Vec::from_iter([json!({"type": "section", "text": text})].into_iter().chain(link));
    let body = json!({
        "text": escape(&out.message.title), "mrkdwn": false, "unfurl_links": false, "unfurl_media": false,
        "blocks": blocks,
    });
    Some(Post::new(out.url()?, body))
}

/// Slack answers with a bare code, such as `no_service`.
fn refusal(text: &str, _: &Value, refusal: &mut Refusal) {
    refusal.reason = is_word(text.trim(), 64, b"_").then(|| text.trim().into());
}
