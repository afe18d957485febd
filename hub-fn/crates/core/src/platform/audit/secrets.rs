//! Hides the parts of an event's detail that could hold a secret, since every role can read the audit log.

use cairn_model::hidden::{hide_all, hide_secrets, without_path};
use serde_json::Value;

/// An action's prefix, a JSON pointer into the event's detail, and the function that hides the value there.
type Place = (&'static str, &'static str, fn(&mut Value));

const PLACES: [Place; 8] = [
    ("settings.", "/sweep_ping_url", hide_all),
    ("channel.", "/username", hide_all),
    ("channel.", "/base_url", hide_path),
    ("rule.", "/trigger_params", hide_secrets),
    ("rule.", "/conditions", hide_secrets),
    ("rule.", "/notify/message", hide_secrets),
    ("rule.", "/action/parameters", hide_secrets),
    ("op.", "/summary", hide_secrets),
];

pub(super) fn hide(action: &str, detail: &mut Value) {
    for (_, pointer, hide) in PLACES.iter().filter(|(subject, ..)| action.starts_with(subject)) {
        detail.pointer_mut(pointer).into_iter().for_each(hide);
    }
}

fn hide_path(value: &mut Value) {
    if let Value::String(url) = value {
        *url = without_path(url);
    }
}
