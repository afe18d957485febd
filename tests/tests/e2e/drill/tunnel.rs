//! The tunnel, with a stand-in for cloudflared.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_tests::{Process, command, compile, eventually};
use serde_json::json;
use tempfile::TempDir;

use super::tapped_hub::TappedHub;

/// Its processes end when it is dropped.
pub struct Cloudflared(TempDir);

impl Cloudflared {
    pub fn new() -> Self {
        let made = Self(TempDir::new().unwrap());
        fs::set_permissions(made.0.path(), PermissionsExt::from_mode(0o755)).unwrap();
        compile(include_str!("cloudflared.c"), &made.path(), &[]);
        made
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("cloudflared")
    }

    pub fn setting(&self) -> String {
        format!("  tunnel:\n    program: {}\n", self.path().display())
    }

    /// The id of each process of this very file, and its environment.
    pub fn running(&self) -> Vec<(String, String)> {
        let processes = fs::read_dir("/proc").unwrap().flatten();
        let its = processes.filter(|it| fs::read_link(it.path().join("exe")).is_ok_and(|exe| exe == self.path()));
        let environment = |it: &fs::DirEntry| fs::read_to_string(it.path().join("environ")).unwrap_or_default();
        its.map(|it| (it.file_name().into_string().unwrap(), environment(&it))).collect()
    }

    pub fn kill(&self) {
        self.running().iter().for_each(|(id, _)| drop(Process::run(command("kill").args(["-KILL", id]))));
        eventually("it has ended", || self.running().is_empty().then_some(()));
    }

    #[track_caller]
    pub fn expect_token(&self, token: &str) -> String {
        let [(id, environment)] = &self.running()[..] else { panic!("{:?}", self.running()) };
        assert!(environment.contains(&format!("TUNNEL_TOKEN={token}\0")) && !environment.contains("CAIRN"));
        id.clone()
    }
}

impl Drop for Cloudflared {
    fn drop(&mut self) {
        self.kill();
    }
}

pub fn token(tunnel: &str, secret_chars: usize) -> String {
    BASE64_STANDARD.encode(json!({"a": "our-account", "t": tunnel, "s": "s".repeat(secret_chars)}).to_string())
}

#[test]
fn a_tunnel_runs_only_with_a_token_that_was_signed_for() {
    let (hub, cloudflared) = (TappedHub::new(), Cloudflared::new());
    let machine = hub.enrolled_machine(&cloudflared.setting());
    let want = |token: &str| {
        hub.publish(&json!({"guests": [], "tunnel": {"token": token}}));
        machine.run_once();
        hub.standing("tunnel")
    };
    let first = token("first", 16);
    assert_eq!(want(&first), "pending_signature: run it with a new token");
    assert_eq!(cloudflared.running(), []);
    let shown = hub.sign("tunnel.change");
    assert!(shown.contains("Run the tunnel first on host box") && shown.contains("account: our-account"), "{shown}");
    assert_eq!(want(&first), "converged: ");
    assert_eq!(hub.report()["tunnel"], json!({"healthy": true, "connections": 4, "version": "2026.1.2"}));
    let id = cloudflared.expect_token(&first);
    assert!(fs::read_to_string(format!("/proc/{id}/status")).unwrap().contains("Uid:\t65534"));

    let unconnected = token("second", 60);
    assert!(want(&unconnected).starts_with("pending_signature"));
    assert_eq!(cloudflared.expect_token(&first), id);
    cloudflared.kill();
    machine.run_once();
    assert_ne!(cloudflared.expect_token(&first), id);
    hub.sign("tunnel.change");
    machine.run_once();
    cloudflared.expect_token(&unconnected);
    assert_eq!(hub.report()["tunnel"], json!({"healthy": false, "connections": 0, "version": "2026.1.2"}));

    hub.publish(&json!({"guests": []}));
    machine.run_once();
    assert!(cloudflared.running().is_empty() && hub.report()["tunnel"].is_null());
    assert_eq!(want(&unconnected), "converged: ");
    let disguised = BASE64_STANDARD.encode(r#"{"a":"ours","A":"theirs","t":"t","s":"s"}"#);
    assert!(want(&disguised).starts_with("failed: that is not a tunnel's token"));
    cloudflared.expect_token(&unconnected);

    let refused = token("third", 160);
    want(&refused);
    hub.sign("tunnel.change");
    assert_eq!(want(&refused), "failed: cloudflared ended at once: Provided Tunnel token is not valid: (the token)");
    assert!([first, unconnected, refused].iter().all(|token| !hub.all_that_it_knows().contains(token)));
}
