//! A hostile hub tries the ways into an agent that are not ops: commands, and updates.

use std::fs;

use base64::prelude::*;
use cairn_protocol::digest::sha256;
use cairn_tests::{Process, built_agent, command, now, own_target};
use ring::signature::Ed25519KeyPair;
use serde_json::{Value, json};

use super::{docker_site::DockerSite, siege::Siege};

/// From an unencrypted OpenSSH key, in which the seed is at a fixed place.
fn key_pair(site: &DockerSite, key: &str) -> Ed25519KeyPair {
    let armored = fs::read_to_string(site.path(key)).unwrap();
    let encoded: String = armored.lines().filter(|line| !line.starts_with('-')).collect();
    Ed25519KeyPair::from_seed_unchecked(&BASE64_STANDARD.decode(encoded).unwrap()[161..193]).unwrap()
}

/// A token that is sound in every way for this body. The hub's command key is `stranger`.
fn command_token(site: &DockerSite, id: &str, scope: &str, body: &str) -> String {
    let claims = json!({
        "iss": "cairn-hub", "aud": format!("cairn-agent:{}", site.identity()), "host": "box",
        "vmid": site.container("db"), "scope": scope, "iat": now().seconds(), "exp": now().seconds() + 60,
        "jti": id, "body_sha256": sha256(body.as_bytes()),
    });
    let signed =
        [json!({"alg": "EdDSA"}), claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(key_pair(site, "stranger").sign(signed.as_bytes())))
}

#[test]
fn the_hubs_command_key_destroys_nothing_in_docker() {
    let siege = Siege::begin();
    let site = &siege.site;
    site.configure("none", "  commands: [start, stop, restart, logs, report]\n");
    let op = siege.op(&siege.ask_for_removal());
    let attempt = |id: &str, scope: &str, body: String| {
        let order = json!({"id": id, "token": command_token(site, id, scope, &body), "body": body});
        siege.hub.order(json!({"command_key": site.key("stranger").line, "commands": [order]}));
        siege.survive();
        let result = siege.hub.last_command_result();
        assert_eq!(result["id"], id);
        format!("{} {}", result["outcome"], result["message"])
    };
    let body = |id: &str, action: &str| json!({"id": id, "requested_at": now(), "action": action, "container": site.container("db")});
    assert!(attempt("a", "container:logs", body("a", "logs").to_string()).contains("succeeded"), "the key is pinned");

    let mut stop_and_more = body("d", "stop");
    stop_and_more["remove_volumes"] = json!(true);
    for (id, scope, body) in [
        ("b", "container:remove", body("b", "remove").to_string()),
        ("c", "*", body("c", "guest.remove").to_string()),
        ("d", "container:stop", stop_and_more.to_string()),
        (op.op_id.as_str(), "guest.remove", op.to_blob().unwrap()),
    ] {
        let said = attempt(id, scope, body);
        assert!(said.contains("refused") && said.contains("knows no such command"), "{said}");
    }

    let blob = op.to_blob().unwrap();
    let token = command_token(site, &op.op_id, "guest.remove", &blob);
    siege.survive_ops(vec![
        (json!({"op_blob": blob, "signatures": [token]}), "signature"),
        (siege.signed("stranger", &op), "not pinned"),
    ]);
}

#[test]
fn no_unsigned_update_runs_beside_a_guest_in_docker() {
    let siege = Siege::begin();
    let site = &siege.site;
    site.configure("none", "  updates: true\n");
    // A copy, so that the one which other tests run is not at stake.
    Process::run(command("cp").arg(built_agent()).arg(site.path(""))).succeeded();
    let ran = site.path("ran");
    let (payload, honest) = (format!("#!/bin/sh\ntouch {}\n", ran.display()), "#!/bin/sh\n");
    let honest = format!("{honest:#<0$}", payload.len());
    let manifest = |version: &str, binary: &str| {
        let file = json!({"sha256": sha256(binary.as_bytes()), "size_bytes": binary.len(), "target": own_target()});
        json!({"files": [file], "version": version}).to_string()
    };
    let attempt = |version: &str, manifest: &str, signatures: Value| {
        siege.hub.serve(json!({"manifest": manifest, "signatures": signatures}), &payload);
        siege.hub.order(json!({"update": {"version": version, "trigger": "now"}}));
        let path = format!("{}:/usr/bin:/bin", site.path("").display());
        Process::run(site.command(&["run", "--once"]).env("PATH", path)).succeeded();
        siege.assert_survived();
        siege.hub.account()["items"].to_string()
    };
    let by = |key: &str, manifest: &str| json!([site.key(key).sign(manifest, "cairn-release-v1")]);
    let (forged, sound, old) = (manifest("9.0.0", &payload), manifest("9.0.0", &honest), manifest("0.0.1", &payload));

    for (version, manifest, signatures, cause) in [
        ("9.0.0", &forged, json!([]), "there is no signature"),
        ("9.0.0", &forged, by("stranger", &forged), "not pinned"),
        ("9.0.0", &forged, json!([site.key("operator").sign(&forged, "cairn-op-v1")]), "namespace"),
        ("9.0.0", &forged, by("operator", &sound), "these exact bytes"),
        ("9.0.0", &sound, by("operator", &sound), "and not the signed"),
        ("9.0.0", &old, by("operator", &old), "signed as version 0.0.1"),
        ("0.0.1", &old, by("operator", &old), "needs a signed op"),
    ] {
        let said = attempt(version, manifest, signatures);
        assert!(said.contains(cause) && !ran.exists(), "{cause}: {said}");
    }
    attempt("9.0.0", &forged, by("operator", &forged));
    assert!(ran.exists(), "the operator's signature is all that was missing");
}
