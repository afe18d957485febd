//! The sweep: liveness, rules, silences, the fleet's shards and long history.

mod backups;
mod clock;
mod crashes;
mod fleet;
mod history;
mod leftovers;
mod liveness;
mod machine;
mod prometheus;
mod protection;
mod real;
mod responding;
mod rules;
mod shards;

use serde_json::{Value, json};

/// A report of one disk that is this full.
fn disk(used_pct: u32) -> Value {
    json!({"disks": [{"mount": "/", "total_bytes": 100, "used_bytes": used_pct}]})
}
