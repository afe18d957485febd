//! Mail through Resend's API.

use serde_json::{Value, json};

use super::{Field, Format, Outgoing, Post, Service, Transport, http::Refusal, needed, optional, smtp};
use crate::monitor::notify::message::Blame;

pub const SERVICE: Service = Service {
    label: "Mail by Resend",
    fields: &[
        needed(Field::ApiKey),
        needed(Field::From),
        optional(Field::FromName),
        optional(Field::To),
        optional(Field::ForCustomers),
        optional(Field::BaseUrl),
    ],
    format: Format::Text,
    max_body_bytes: 90_000,
    pause_millis: 500,
    transport: Transport::Http { request, refusal },
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    let (envelope, key) = (message.envelope.as_ref()?, secrets.api_key.as_ref()?);
    let from = smtp::sender(envelope).ok()?.to_string();
    Some(Post {
        url: format!("{}/emails", out.base_url("https://api.resend.com")),
        headers: vec![("authorization", format!("Bearer {key}")), ("idempotency-key", message.id.clone())],
        json: json!({"from": from, "to": envelope.to, "subject": message.title, "text": message.body}).to_string(),
    })
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["message"].as_str().map(Into::into);
    if body["name"] == "invalid_idempotent_request" {
        refusal.blame = Blame::Message;
    }
}
