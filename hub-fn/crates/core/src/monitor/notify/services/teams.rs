//! Microsoft Teams, through a Workflows webhook. The text is in an Adaptive Card's `TextRun`s, which take no Markdown.

use serde_json::{Value, json};

use super::{Blame, Field, FieldUse, Format, Outgoing, Post, Service, Tone, http::Refusal, needed, over_http};

pub const SERVICE: Service = Service {
    label: "Microsoft Teams",
    fields: &[FieldUse { label: "URL of a Workflows webhook", ..needed(Field::Url) }],
    format: Format::Escaped(escape),
    max_body_bytes: 3500,
    pause_millis: 500,
    transport: over_http(request, refusal),
};

/// A card evaluates `{{DATE(..)}}` in any text.
fn escape(text: &str) -> String {
    text.replace('{', "(").replace('}', ")").replace('<', "‹").replace("](", "] (")
}

fn request(out @ Outgoing { message, .. }: &Outgoing) -> Option<Post> {
    let color = match message.tone() {
        Tone::Critical => "attention",
        Tone::Warning => "warning",
        Tone::Over => "good",
        Tone::Neutral => "default",
    };
    let title = json!({"type": "TextRun", "text": escape(&message.title), "weight": "bolder", "color": color});
    let lines = message.body.lines().map(|line| json!({"type": "TextRun", "text": line}));
    let block = |run: Value| json!({"type": "RichTextBlock", "spacing": "small", "inlines": [run]});
    let blocks = Vec::from_iter([title].into_iter().chain(lines).map(block));
    let open = |link: &String| json!({"type": "Action.OpenUrl", "title": "Open in Cairn", "url": link});
    let card = json!({
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json", "type": "AdaptiveCard", "version": "1.2",
        "body": blocks, "actions": Vec::from_iter(message.link.iter().map(open)), "msteams": {"width": "Full"},
    });
    let attachment =
        json!({"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card});
    Some(Post::new(out.url()?, json!({"type": "message", "attachments": [attachment]})))
}

fn refusal(_: &str, body: &Value, refusal: &mut Refusal) {
    refusal.reason = body["error"]["message"].as_str().map(Into::into);
    if body["error"]["code"] == "WorkflowTriggerIsNotEnabled" {
        refusal.blame = Blame::Channel;
    }
}
