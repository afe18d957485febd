//! The hub watches itself: damaged objects, and a sweep or a store that fails.

mod damage;
mod every_kind;
mod failing;

use cairn_tests::{Client, Finished, Process, TestHub};
use serde_json::{Value, json};

fn full_disk(mount: &str) -> Value {
    json!({"disks": [{"mount": mount, "total_bytes": 100, "used_bytes": 99}]})
}

fn doctor(hub: &TestHub, flags: &[&str]) -> Finished {
    Process::run(hub.world.place.command("cairn").arg("doctor").args(flags))
}

/// What the page says of the hub, above its own content.
#[track_caller]
fn banner(reader: &Client, path: &str) -> String {
    let page = reader.send("GET", path, b"");
    assert_eq!(page.status, 200, "{path}: {}", page.text);
    page.text.split_once(r#"id="health""#).unwrap().1.split_once("</div>").unwrap().0.into()
}

fn troubles(reader: &Client) -> Vec<String> {
    let state = reader.get("/state").expect(200);
    state["troubles"].as_array().unwrap().iter().map(|trouble| cairn_tests::text(&trouble["kind"])).collect()
}
