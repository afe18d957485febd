//! Mail through Resend's API.

use serde_json::{Value, json};

use super::{Field, Format, Outgoing, Post, Service, http::Refusal, needed, optional, over_http, smtp};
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
    transport: over_http(request, refusal),
};

fn request(out @ Outgoing { secrets, message, .. }: &Outgoing) -> Option<Post> {
    let (envelope, key) = (message.envelope.as_ref()?, secrets.api_key.as_ref()?);
    let from = smtp::sender(envelope).ok()?.to_string();
    let body = json!({"from": from, "to": envelope.to, "subject": message.title, "text": message.with_link()});
    let post = Post::new(format!("{}/emails", out.base_url("https://api.resend.com")), body);
    Some(post.header("authorization", format!("Bearer {key}")).header("idempotency-key", &message.id))
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["message"].as_str().map(Into::into);
    if body["name"] == "invalid_idempotent_request" {
        refusal.blame = Blame::Message;
    }
    // That is also its answer for a recipient whom the account may not write to.
    if refusal.status == 403 && body["name"] != "invalid_api_key" {
        refusal.blame = Blame::Recipient;
    }
}
