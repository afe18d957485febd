//! Signed JSON to any URL.

use cairn_model::keyring::mac;

use super::{Field, Format, Outgoing, Post, Service, Transport, needed, optional};

pub const SERVICE: Service = Service {
    label: "Webhook",
    fields: &[needed(Field::Url), optional(Field::Secret)],
    format: Format::Json,
    max_body_bytes: 90_000,
    pause_millis: 0,
    // Any server at all may be behind a webhook, so its answers are kept out of the log.
    transport: Transport::Http { request, refusal: |_, _, _| {} },
};

fn request(out @ Outgoing { secrets, message, now, .. }: &Outgoing) -> Option<Post> {
    // The API never returns a secret, so the hub cannot generate one. The URL is a secret that both ends already have.
    let key = secrets.secret.as_ref().map(|secret| secret.as_str()).or(out.url())?;
    let signature = mac(key.as_bytes(), format!("{}.{}", now.seconds(), message.body).as_bytes());
    let headers = vec![
        ("idempotency-key", message.id.clone()),
        ("x-cairn-timestamp", now.seconds().to_string()),
        ("x-cairn-signature", format!("sha256={}", hex::encode(signature))),
    ];
    Some(Post { url: out.url()?.into(), headers, json: message.body.clone() })
}
