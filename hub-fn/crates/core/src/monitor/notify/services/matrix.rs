//! A Matrix room, through the client-server API. The message's id is the transaction's, so a retry makes no copy.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::{Field, FieldUse, Format, Outgoing, Post, Service, http::Refusal, needed, over_http, slack};

pub const SERVICE: Service = Service {
    label: "Matrix",
    fields: &[FieldUse { label: "Homeserver", ..needed(Field::BaseUrl) }, needed(Field::Token), needed(Field::RoomId)],
    format: Format::Escaped(escape),
    max_body_bytes: 3500,
    pause_millis: 1000,
    transport: over_http(request, refusal),
};

/// Servers from before `m.mentions` look for this in the text.
fn escape(text: &str) -> String {
    text.replace('@', "[@]")
}

fn request(out @ Outgoing { options, secrets, message, .. }: &Outgoing) -> Option<Post> {
    let (title, as_html) = (escape(&message.title), slack::escape);
    let link = message.link.as_ref().map(|link| format!("<a href=\"{link}\">Open in Cairn</a>")).unwrap_or_default();
    let html = format!("<b>{}</b><pre><code>{}</code></pre>{link}", as_html(&title), as_html(&message.body));
    // Not `m.notice`, for which no phone rings by default.
    let body = json!({
        "msgtype": "m.text", "body": format!("{title}\n{}", message.with_link()), "m.mentions": {},
        "format": "org.matrix.custom.html", "formatted_body": html,
    });
    let room = utf8_percent_encode(options.room_id.as_ref()?.as_str(), NON_ALPHANUMERIC);
    let url = format!("{}/_matrix/client/v3/rooms/{room}/send/m.room.message/{}", out.base_url(""), message.id);
    let put = Post { method: "PUT", ..Post::new(url, body) };
    Some(put.header("authorization", format!("Bearer {}", secrets.token.as_ref()?)))
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["error"].as_str().map(Into::into);
    let in_body = body["retry_after_ms"].as_f64().map(|millis| millis / 1000.0);
    refusal.wait_seconds = in_body.into_iter().chain(refusal.wait_seconds).reduce(f64::max);
}
