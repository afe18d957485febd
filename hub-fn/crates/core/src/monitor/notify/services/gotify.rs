//! Gotify: a message from one of its applications.

use serde_json::json;

use super::{Field, FieldUse, Format, Outgoing, Post, Service, Tone, needed, over_http};

pub const SERVICE: Service = Service {
    label: "Gotify",
    fields: &[
        FieldUse { label: "Server", ..needed(Field::BaseUrl) },
        FieldUse { label: "Application token", ..needed(Field::Token) },
    ],
    format: Format::Text,
    max_body_bytes: 3500,
    pause_millis: 0,
    transport: over_http(request, |_, body, it| it.reason = body["errorDescription"].as_str().map(Into::into)),
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    // Its app makes a sound from 4, and shows a banner from 8.
    let priority = match message.tone() {
        Tone::Critical => 8,
        Tone::Warning => 5,
        Tone::Over | Tone::Neutral => 4,
    };
    let mut extras = json!({"client::display": {"contentType": "text/plain"}});
    if let Some(link) = &message.link {
        extras["client::notification"] = json!({"click": {"url": link}});
    }
    let body = json!({"title": message.title, "message": message.with_link(), "priority": priority, "extras": extras});
    Some(Post::new(format!("{}/message", out.base_url("")), body).header("x-gotify-key", secrets.token.as_ref()?))
}
