//! Signed JSON to any URL.

use cairn_model::keyring::mac;

use super::{Field, Format, Outgoing, Post, Service, needed, optional, over_http};

pub const SERVICE: Service = Service {
    label: "Webhook",
    fields: &[
        needed(Field::Url),
        optional(Field::Secret),
        optional(Field::Username),
        optional(Field::Password),
        optional(Field::Headers),
    ],
    format: Format::Json,
    max_body_bytes: 90_000,
    pause_millis: 0,
    // Any server at all may be behind a webhook, so its answers are kept out of the log.
    transport: over_http(request, |_, _, _| {}),
};

fn request(out @ Outgoing { secrets, message, now, .. }: &Outgoing) -> Option<Post> {
    // The API never returns a secret, so the hub cannot generate one. The URL is a secret that both ends already have.
    let key = secrets.secret.as_ref().map(|secret| secret.as_str()).or(out.url())?;
    let signature = mac(key.as_bytes(), format!("{}.{}", now.seconds(), message.body).as_bytes());
    let post = Post::new(out.url()?, &message.body).header("idempotency-key", &message.id);
    let post = post.header("x-cairn-timestamp", now.seconds());
    Some(post.header("x-cairn-signature", format!("sha256={}", hex::encode(signature))))
}
