//! PagerDuty's Events API v2. An alert's id is its `dedup_key`, so its end resolves what its beginning triggered.

use serde_json::{Value, json};

use super::{Blame, Field, Format, Outgoing, Post, Service, Tone, http::Refusal, needed, optional, over_http};

pub const SERVICE: Service = Service {
    label: "PagerDuty",
    fields: &[needed(Field::RoutingKey), optional(Field::BaseUrl)],
    format: Format::Incident,
    max_body_bytes: 10_000,
    pause_millis: 500,
    transport: over_http(request, refusal),
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    let url = format!("{}/v2/enqueue", out.base_url("https://events.pagerduty.com"));
    let about = message.about.as_ref();
    let (key, dedup_key) = (secrets.routing_key.as_ref()?, about.map_or(&message.id, |about| &about.alert_id));
    let severity = match message.tone() {
        Tone::Critical => "critical",
        Tone::Warning => "warning",
        Tone::Neutral => "info",
        Tone::Over => {
            return Some(Post::new(
                url,
                json!({"routing_key": key, "dedup_key": dedup_key, "event_action": "resolve"}),
            ));
        }
    };
    let payload = json!({
        "summary": message.title, "severity": severity, "timestamp": message.made_at,
        "source": about.and_then(|about| about.host.as_deref()).unwrap_or("Cairn"),
        "class": about.map_or("event", |about| about.kind.name()), "custom_details": {"text": message.body},
    });
    let links = Vec::from_iter(message.link.iter().map(|link| json!({"href": link, "text": "Open in Cairn"})));
    let event = json!({
        "routing_key": key, "dedup_key": dedup_key, "event_action": "trigger", "payload": payload, "client": "Cairn",
        "links": links,
    });
    Some(Post::new(url, event))
}

/// A key that is unknown is refused in plain text, and anything else in JSON.
fn refusal(text: &str, body: &Value, refusal: &mut Refusal) {
    let is_about_key = refusal.status == 400 && text.replace('_', " ").contains("routing key");
    refusal.reason = body["errors"][0].as_str().or(is_about_key.then_some(text.trim())).map(Into::into);
    if is_about_key {
        refusal.blame = Blame::Channel;
    }
}
