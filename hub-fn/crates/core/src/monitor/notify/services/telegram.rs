//! A Telegram bot. The text is a code block, in which Telegram reads no markup, mention or link.

use serde_json::{Value, json};

use super::{Blame, Field, FieldUse, Format, Outgoing, Post, Service, http::Refusal, needed, optional, over_http};

/// What Telegram says, with a 400, of a chat or topic that takes no message at all.
const CLOSED: [&str; 6] = ["not found", "rights", "topic_closed", "topic_deleted", "peer_id_invalid", "deactivated"];

pub const SERVICE: Service = Service {
    label: "Telegram",
    fields: &[
        FieldUse { label: "Bot token", ..needed(Field::Token) },
        needed(Field::ChatId),
        optional(Field::TopicId),
        optional(Field::BaseUrl),
    ],
    format: Format::Text,
    max_body_bytes: 3500,
    pause_millis: 1000,
    transport: over_http(request, refusal),
};

fn request(out: &Outgoing) -> Option<Post> {
    let block = out.with_title(str::to_owned);
    let link = out.message.link.as_ref().map(|link| format!("\n{link}")).unwrap_or_default();
    let mut body = json!({
        "chat_id": out.options.chat_id.as_ref()?, "text": format!("{block}{link}"),
        "link_preview_options": {"is_disabled": true},
        "entities": [{"type": "pre", "offset": 0, "length": block.encode_utf16().count()}],
    });
    if let Some(topic) = out.options.topic_id {
        body["message_thread_id"] = topic.get().into();
    }
    let url = format!("{}/bot{}/sendMessage", out.base_url("https://api.telegram.org"), out.secrets.token.as_ref()?);
    Some(Post::new(url, body))
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["description"].as_str().map(Into::into);
    let said = refusal.reason.as_deref().unwrap_or_default().to_lowercase();
    if refusal.status == 400 && CLOSED.iter().any(|words| said.contains(words)) {
        refusal.blame = Blame::Channel;
    }
    refusal.moved_to = body["parameters"]["migrate_to_chat_id"].as_i64().and_then(|id| id.to_string().parse().ok());
    let in_body = body["parameters"]["retry_after"].as_f64();
    refusal.wait_seconds = in_body.into_iter().chain(refusal.wait_seconds).reduce(f64::max);
}
