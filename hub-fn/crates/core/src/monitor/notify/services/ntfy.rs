//! ntfy: a push notification to a topic.

use serde_json::json;

use super::{Field, Format, Outgoing, Post, Service, Tone, needed, optional, over_http};

pub const SERVICE: Service = Service {
    label: "ntfy",
    fields: &[
        needed(Field::Topic),
        optional(Field::Token),
        optional(Field::BaseUrl),
        optional(Field::Username),
        optional(Field::Password),
    ],
    format: Format::Text,
    // ntfy takes 8 KiB of JSON, in which a quote takes two bytes.
    max_body_bytes: 3500,
    pause_millis: 0,
    transport: over_http(request, |_, body, it| it.reason = body["error"].as_str().map(Into::into)),
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    // A tag that names an emoji becomes the notification's icon.
    let (priority, icon) = match message.tone() {
        Tone::Critical => (4, "rotating_light"),
        Tone::Warning => (3, "warning"),
        Tone::Over => (3, "white_check_mark"),
        Tone::Neutral => (3, "information_source"),
    };
    let tags = Vec::from_iter([icon].into_iter().chain(message.about.as_ref().map(|about| about.kind.name())));
    let mut body = json!({
        "topic": secrets.topic.as_ref()?, "title": message.title, "message": message.body, "priority": priority,
        "tags": tags,
    });
    if let Some(link) = &message.link {
        body["click"] = json!(link);
    }
    let post = Post::new(format!("{}/", out.base_url("https://ntfy.sh")), body);
    Some(secrets.token.iter().fold(post, |post, token| post.header("authorization", format!("Bearer {token}"))))
}
