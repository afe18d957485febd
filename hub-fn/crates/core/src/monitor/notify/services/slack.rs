//! Slack's incoming webhook. The text is a `plain_text` block, in which Slack reads no markup, mention or link.

use cairn_model::fields::is_word;
use serde_json::{Value, json};

use super::{Field, FieldUse, Format, Outgoing, Post, Service, Transport, http::Refusal, needed};

pub const SERVICE: Service = Service {
    label: "Slack",
    fields: &[FieldUse { label: "URL of an incoming webhook", ..needed(Field::Url) }],
    format: Format::Escaped(|text| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")),
    max_body_bytes: 2750,
    pause_millis: 1000,
    transport: Transport::Http { request, refusal },
};

fn request(out: &Outgoing) -> Option<Post> {
    let text = json!({"type": "plain_text", "text": out.message.with_title(), "emoji": false});
    let body = json!({
        "text": out.message.title, "mrkdwn": false, "unfurl_links": false, "unfurl_media": false,
        "blocks": [{"type": "section", "text": text}],
    });
    Some(Post { url: out.url()?.into(), headers: Vec::new(), json: body.to_string() })
}

/// Slack answers with a bare code, such as `no_service`.
fn refusal(text: &str, _: &Value, refusal: &mut Refusal) {
    refusal.reason = is_word(text.trim(), 64, b"_").then(|| text.trim().into());
}
