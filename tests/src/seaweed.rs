//! One real S3 server for the whole test run.

use std::{
    process::{Child, Stdio},
    sync::LazyLock,
};

use crate::{command, free_port, repository, tool};

pub const BUCKET: &str = "cairn";
pub const KEY_ID: &str = "cairn-local";
pub const KEY: &str = "cairn-local-secret";

/// Statics are never dropped, so the server watches its standard input and ends when this process does.
const WATCHED: &str = r#"data=$(mktemp -d); "$1" "$data" "$2" >"$data.log" 2>&1 & read -r _; kill -9 $!; wait; rm -rf "$data" "$data.log""#;

pub static ENDPOINT: LazyLock<(String, Child)> = LazyLock::new(|| {
    let port = free_port();
    let mut start = command("sh");
    start.args(["-c", WATCHED, "sh"]).arg(repository().join("scripts/seaweed.sh")).arg(port.to_string());
    start.env("WEED", tool("weed")).env("AWS_ACCESS_KEY_ID", KEY_ID).env("AWS_SECRET_ACCESS_KEY", KEY);
    let child = start.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let endpoint = format!("http://127.0.0.1:{port}");
    let store = crate::place::open_bucket(&endpoint, "ready/");
    crate::eventually("SeaweedFS", || crate::block_on(store.create(&fastrand::u64(..).to_string(), vec![1])).ok());
    (endpoint, child)
});
