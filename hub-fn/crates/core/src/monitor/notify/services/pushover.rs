//! Pushover's message API.

use serde_json::{Value, json};

use super::{
    Blame, Field, FieldUse, Format, Outgoing, Post, Service, Tone, http::Refusal, needed, optional, over_http,
};

pub const SERVICE: Service = Service {
    label: "Pushover",
    fields: &[
        FieldUse { label: "Application token", ..needed(Field::Token) },
        needed(Field::UserKey),
        optional(Field::BaseUrl),
    ],
    format: Format::Text,
    max_body_bytes: 1024,
    pause_millis: 0,
    transport: over_http(request, refusal),
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    let mut body = json!({
        "token": secrets.token.as_ref()?, "user": secrets.user_key.as_ref()?,
        "title": format!("{:.250}", message.title), "message": message.body,
        // 1 passes the user's quiet hours.
        "priority": u8::from(message.tone() == Tone::Critical),
    });
    if let Some(link) = &message.link {
        (body["url"], body["url_title"]) = (json!(link), json!("Open in Cairn"));
    }
    Some(Post::new(format!("{}/1/messages.json", out.base_url("https://api.pushover.net")), body))
}

/// A refusal has a field for each parameter that is invalid.
fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["errors"][0].as_str().map(Into::into);
    if body["token"].is_string() || body["user"].is_string() {
        refusal.blame = Blame::Channel;
    }
}
