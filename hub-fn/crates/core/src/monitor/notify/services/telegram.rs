//! A Telegram bot. The text is a code block, in which Telegram reads no markup, mention or link.

use serde_json::{Value, json};

use super::{Field, FieldUse, Format, Outgoing, Post, Service, Transport, http::Refusal, needed, optional};

pub const SERVICE: Service = Service {
    label: "Telegram",
    fields: &[FieldUse { label: "Bot token", ..needed(Field::Token) }, needed(Field::ChatId), optional(Field::BaseUrl)],
    format: Format::Text,
    max_body_bytes: 3800,
    pause_millis: 1000,
    transport: Transport::Http { request, refusal },
};

fn request(out: &Outgoing) -> Option<Post> {
    let text = out.message.with_title();
    let body = json!({
        "chat_id": out.options.chat_id.as_ref()?, "text": text, "link_preview_options": {"is_disabled": true},
        "entities": [{"type": "pre", "offset": 0, "length": text.encode_utf16().count()}],
    });
    let url = format!("{}/bot{}/sendMessage", out.base_url("https://api.telegram.org"), out.secrets.token.as_ref()?);
    Some(Post { url, headers: Vec::new(), json: body.to_string() })
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["description"].as_str().map(Into::into);
    let in_body = body["parameters"]["retry_after"].as_f64();
    refusal.wait_seconds = in_body.into_iter().chain(refusal.wait_seconds).reduce(f64::max);
}
