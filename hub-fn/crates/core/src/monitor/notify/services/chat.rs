//! The chat services' bodies. In each, the whole text sits where the service reads no markup, mention or link.

use cairn_model::alerts::Severity;
use serde_json::{Value, json};

use crate::monitor::notify::{channel::ChannelKind, compose::Message};

const DISCORD_SUPPRESS_EMBEDS: u32 = 1 << 2;

/// Applied before a text is measured, since escaping can lengthen it.
pub fn escape(kind: ChannelKind, text: &str) -> String {
    match kind {
        ChannelKind::Slack => text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
        // Nothing escapes a backtick inside a code block.
        ChannelKind::Discord => text.replace('`', "'"),
        _ => text.to_owned(),
    }
}

fn whole(message: &Message) -> String {
    format!("{}\n{}", message.title, message.body)
}

pub fn slack(message: &Message) -> Value {
    json!({
        "text": message.title,
        "mrkdwn": false,
        "unfurl_links": false,
        "unfurl_media": false,
        "blocks": [{"type": "section", "text": {"type": "plain_text", "text": whole(message), "emoji": false}}],
    })
}

pub fn discord(message: &Message) -> Value {
    let content = format!("```\n{}\n```", whole(message));
    json!({"content": content, "allowed_mentions": {"parse": []}, "flags": DISCORD_SUPPRESS_EMBEDS})
}

pub fn telegram(message: &Message, chat_id: &str) -> Value {
    let text = whole(message);
    json!({
        "chat_id": chat_id,
        "text": text,
        "entities": [{"type": "pre", "offset": 0, "length": text.encode_utf16().count()}],
        "link_preview_options": {"is_disabled": true},
    })
}

pub fn ntfy(message: &Message, topic: &str) -> Value {
    let priority = if message.severity == Some(Severity::Critical) { 4 } else { 3 };
    json!({"topic": topic, "title": message.title, "message": message.body, "priority": priority})
}
