//! `cairn-sign`, with the real hub, the real agent and OpenSSH's own programs.

mod distrust;
mod keys;
mod pending;
mod release;
mod screen;

use cairn_protocol::signed::{Intent, Op, OpKind, PublicKey};
use cairn_tests::{Mock, MockReply, Terminal, now, utf16};
use serde_json::{Value, json};

fn point_at(terminal: &mut Terminal, url: &str, token: &str) {
    terminal.set("CAIRN_HUB_URL", url);
    terminal.set("CAIRN_TOKEN", token);
}

/// Points the terminal at a stand-in for the hub, which lists these ops and takes any signature.
fn facing(terminal: &mut Terminal, ops: &[Op]) -> Mock {
    facing_items(terminal, ops.iter().map(|op| json!({"op_blob": op.to_blob().unwrap()})).collect())
}

fn facing_items(terminal: &mut Terminal, items: Value) -> Mock {
    let hub = Mock::start(move |request| {
        let body = if request.method == "GET" { json!({"items": items}) } else { json!({"status": "signed"}) };
        Some(MockReply::new(200, body))
    });
    point_at(terminal, &hub.url, "a-token");
    hub
}

#[track_caller]
fn assert_openssh_accepts(terminal: &Terminal, key: &PublicKey, namespace: &str, message: &str, signature: &str) {
    terminal.write("allowed", format!("operator {key}\n"));
    terminal.write("signature", signature);
    let verify = format!("ssh-keygen -Y verify -f allowed -I operator -n {namespace} -s signature");
    assert!(terminal.pipe_program(message, &verify).succeeded().contains(&key.fingerprint()));
}

fn drop_volume(volume: &str) -> Intent {
    OpKind::DropVolume { guest: "db".into(), volume: volume.into() }.on(&format!("id-of-{volume}"))
}

fn op(id: &str, volume: &str) -> Op {
    let Intent { op_type, target, params } = drop_volume(volume);
    let [op_id, host, agent, nonce] = [id, "web", "agent-1", "0123456789abcdef"].map(String::from);
    Op { op_id, op_type, host, agent, target, params, nonce, issued_at: now(), expires_at: now().plus_seconds(3600) }
}

/// The path and the signature of each that was posted.
fn posted(hub: &Mock) -> Vec<(String, String)> {
    let posts = hub.requests().into_iter().filter(|request| request.method == "POST");
    posts.map(|request| (request.path.clone(), request.json()["signature"].as_str().unwrap().into())).collect()
}

/// As Notepad saves it.
fn utf16_with_crlf(text: &str) -> Vec<u8> {
    utf16(&text.replace('\n', "\r\n"))
}
