//! `cairn-sign release`.

use cairn_protocol::{release::Release, signed::KeySet};
use serde_json::json;

use super::kit::{Desk, utf16};

const LINUX: &str = "dist/x86_64-unknown-linux-musl/cairn-agent";
const WINDOWS: &str = "dist/x86_64-pc-windows-gnu/cairn-agent.exe";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.save(LINUX, "abc");
    desk.save(WINDOWS, "for Windows");
    desk.generate("one");
    desk.generate("two");
    desk
}

#[test]
fn two_operators_sign_one_release_that_an_agent_and_openssh_accept() {
    let desk = desk();
    let keys =
        KeySet { release: vec![desk.public("one"), desk.public("two")], signatures_needed: 2, ..KeySet::default() };
    let saved = || serde_json::from_str::<Release>(&desk.read("release.json")).unwrap();
    let line = format!("release --key one --version 1.2.3 {LINUX} {WINDOWS}");
    desk.sign(&line).succeeded();
    assert!(desk.sign(&line).succeeded().contains("has signed it already"));
    assert_eq!(saved().verify(&keys).unwrap_err().to_string(), "2 different keys must sign, and 1 did");

    desk.save("release.json", utf16(&desk.read("release.json")));
    desk.save("own-build", "abc");
    desk.sign(&format!("release --key two --version 1.2.3 {WINDOWS} x86_64-unknown-linux-musl=own-build")).succeeded();
    let (release, verified) = (saved(), saved().verify(&keys).unwrap());
    let linux = verified.manifest().file_for("x86_64-unknown-linux-musl").unwrap();
    let sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!((linux.sha256.as_str(), linux.size_bytes), (sha256_of_abc, 3));
    assert_eq!(release.signatures.len(), 2);
    for (key, signature) in keys.release.iter().zip(&release.signatures) {
        desk.assert_openssh_accepts(key, "cairn-release-v1", &release.manifest, signature);
    }
}

#[test]
fn a_signature_from_openssh_counts_and_one_for_an_op_does_not() {
    let desk = desk();
    let line = format!("release --key one --key two --version 1.2.3 {LINUX}");
    desk.sign(&line).succeeded();
    let manifest = serde_json::from_str::<Release>(&desk.read("release.json")).unwrap().manifest;
    let sign_in = |namespace: &str| {
        let signature = desk.pipe(&manifest, &format!("ssh-keygen -Y sign -f two -n {namespace}")).succeeded();
        desk.save("release.json", json!({"manifest": manifest, "signatures": [signature]}).to_string());
    };
    sign_in("cairn-op-v1");
    desk.fails(&line, "not in the namespace cairn-release-v1");
    sign_in("cairn-release-v1");
    let shown = desk.sign(&line).succeeded();
    assert!(shown.contains(&format!("{} has signed it already", desk.public("two").fingerprint())), "{shown}");
    assert!(shown.ends_with("release.json has 2 signature(s).\n"), "{shown}");
}

#[test]
fn nobody_co_signs_what_they_have_not_hashed_themselves() {
    let desk = desk();
    desk.sign(&format!("release --key one --version 1.2.3 {LINUX} {WINDOWS}")).succeeded();
    let before = desk.read("release.json");
    desk.save("other", "abd");
    desk.save("empty", "");
    let cases = [
        (format!("1.2.4 {LINUX} {WINDOWS}"), "the release of version 1.2.3"),
        (format!("1.2.3 {LINUX}"), "it also lists x86_64-pc-windows-gnu"),
        (format!("1.2.3 x86_64-unknown-linux-musl=other {WINDOWS}"), "a different binary"),
        (format!("1.2.3 {LINUX} {WINDOWS} a-b=other"), "does not list a-b"),
        (format!("1.2.3 {LINUX} {LINUX}"), "twice"),
        ("1.2.3 other".into(), "its target is not known"),
        ("1.2.3 a-b=empty".into(), "is empty"),
        (format!("1.2.3 {LINUX} --out other"), "it is not a release"),
    ];
    for (rest, cause) in cases {
        desk.fails(&format!("release --key two --version {rest}"), cause);
    }
    assert_eq!((desk.read("release.json"), desk.read("other")), (before, "abd".into()));
}
