//! The hub's side of storage and disaster recovery, with the test as the agent.

mod escrows;
mod readiness;
mod takeover;

use serde_json::{Value, json};

pub const AGE_FILE: &str = "-----BEGIN AGE ENCRYPTED FILE-----\nYWdl+/8=\n-----END AGE ENCRYPTED FILE-----\n";

pub fn fingerprint(key: u32) -> String {
    format!("{key:032x}")
}

pub fn escrow(key: u32, code: &str) -> Value {
    json!({
        "key_fingerprint": fingerprint(key), "wrapped_key": format!("cairn-escrow-1.{key}.{code}"),
        "made_at": "2020-01-01T00:00:00.000Z", "repositories": ["usb-1 restic"],
        "custody": [{"operator_key": "SHA256:abc+/", "wrapped_key": AGE_FILE}],
    })
}
