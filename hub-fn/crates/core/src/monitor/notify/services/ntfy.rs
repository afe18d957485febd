//! ntfy: a push notification to a topic.

use cairn_model::alerts::Severity;
use serde_json::json;

use super::{Field, Format, Outgoing, Post, Service, Transport, needed, optional};

pub const SERVICE: Service = Service {
    label: "ntfy",
    fields: &[needed(Field::Topic), optional(Field::Token), optional(Field::BaseUrl)],
    format: Format::Text,
    max_body_bytes: 3800,
    pause_millis: 0,
    transport: Transport::Http { request, refusal: |_, body, it| it.reason = body["error"].as_str().map(Into::into) },
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    let (topic, priority) = (secrets.topic.as_ref()?, if message.severity == Some(Severity::Critical) { 4 } else { 3 });
    Some(Post {
        url: format!("{}/", out.base_url("https://ntfy.sh")),
        headers: secrets.token.iter().map(|token| ("authorization", format!("Bearer {token}"))).collect(),
        json: json!({"topic": topic, "title": message.title, "message": message.body, "priority": priority})
            .to_string(),
    })
}
