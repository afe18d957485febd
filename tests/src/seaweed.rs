//! One real S3 server for the whole test run.

use std::{
    process::{Child, Stdio},
    sync::LazyLock,
};

use crate::{free_port, process::outside_command, repository, tool};

pub const BUCKET: &str = "cairn";
pub const KEY_ID: &str = "cairn-local";
pub const KEY: &str = "cairn-local-secret";

/// Statics are never dropped, so the server ends when this process closes its standard input. The shell lives as long
/// as the server does, which shows a start that failed.
const WATCHED: &str = r#"data=$(mktemp -d); exec 3<&0; "$1" "$data" "$2" >"$data.log" 2>&1 & server=$!
{ read -r _ <&3; kill -9 $server; } 2>/dev/null &
wait $server 2>/dev/null; [ $? = 137 ] || tail -n 5 "$data.log" >&2; rm -rf "$data" "$data.log""#;

/// A second and third try, because the server takes more ports than the one that is known to be free.
pub static ENDPOINT: LazyLock<(String, Child)> =
    LazyLock::new(|| (0..3).find_map(|_| start()).expect("SeaweedFS did not start"));

fn start() -> Option<(String, Child)> {
    let port = free_port();
    let mut start = outside_command("sh");
    start.args(["-c", WATCHED, "sh"]).arg(repository().join("scripts/seaweed.sh")).arg(port.to_string());
    start.env("WEED", tool("weed")).env("AWS_ACCESS_KEY_ID", KEY_ID).env("AWS_SECRET_ACCESS_KEY", KEY);
    let mut child = start.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let endpoint = format!("http://127.0.0.1:{port}");
    let store = crate::place::open_bucket(&endpoint, "ready/");
    let is_up = crate::eventually("SeaweedFS", || match child.try_wait().unwrap() {
        Some(_) => Some(false),
        None => crate::block_on(store.create(&fastrand::u64(..).to_string(), vec![1])).ok().map(|_| true),
    });
    is_up.then_some((endpoint, child))
}
