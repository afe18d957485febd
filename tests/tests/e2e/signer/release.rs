//! `cairn-sign release`.

use cairn_protocol::{release::Release, signed::KeySet};
use cairn_tests::Terminal;
use serde_json::json;

use super::{assert_openssh_accepts, utf16_with_crlf};

const LINUX: &str = "dist/x86_64-unknown-linux-musl/cairn-agent";
const WINDOWS: &str = "dist/x86_64-pc-windows-gnu/cairn-agent.exe";

fn terminal() -> Terminal {
    let terminal = Terminal::default();
    terminal.write(LINUX, "abc");
    terminal.write(WINDOWS, "for Windows");
    terminal.key("one");
    terminal.key("two");
    terminal
}

#[test]
fn two_operators_sign_one_release_that_an_agent_and_openssh_accept() {
    let terminal = terminal();
    let keys = KeySet {
        release: vec![terminal.key("one").public(), terminal.key("two").public()],
        signatures_needed: 2,
        ..KeySet::default()
    };
    let saved = || serde_json::from_str::<Release>(&terminal.read("release.json")).unwrap();
    let line = format!("release --key one --version 1.2.3 {LINUX} {WINDOWS}");
    terminal.sign(&line).succeeded();
    assert!(terminal.sign(&line).succeeded().contains("has signed it already"));
    assert_eq!(saved().verify(&keys).unwrap_err().to_string(), "2 different keys must sign, and 1 did");

    terminal.write("release.json", utf16_with_crlf(&terminal.read("release.json")));
    terminal.write("own-build", "abc");
    terminal
        .sign(&format!("release --key two --version 1.2.3 {WINDOWS} x86_64-unknown-linux-musl=own-build"))
        .succeeded();
    let (release, verified) = (saved(), saved().verify(&keys).unwrap());
    let linux = verified.manifest().file_for("x86_64-unknown-linux-musl").unwrap();
    let sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!((linux.sha256.as_str(), linux.size_bytes), (sha256_of_abc, 3));
    assert_eq!(release.signatures.len(), 2);
    for (key, signature) in keys.release.iter().zip(&release.signatures) {
        assert_openssh_accepts(&terminal, key, "cairn-release-v1", &release.manifest, signature);
    }
}

#[test]
fn a_signature_from_openssh_counts_and_one_for_an_op_does_not() {
    let terminal = terminal();
    let line = format!("release --key one --key two --version 1.2.3 {LINUX}");
    terminal.sign(&line).succeeded();
    let manifest = serde_json::from_str::<Release>(&terminal.read("release.json")).unwrap().manifest;
    let sign_in = |namespace: &str| {
        let signature =
            terminal.pipe_program(&manifest, &format!("ssh-keygen -Y sign -f two -n {namespace}")).succeeded();
        terminal.write("release.json", json!({"manifest": manifest, "signatures": [signature]}).to_string());
    };
    sign_in("cairn-op-v1");
    terminal.sign_fails(&line, "not in the namespace cairn-release-v1");
    sign_in("cairn-release-v1");
    let shown = terminal.sign(&line).succeeded();
    assert!(
        shown.contains(&format!("{} has signed it already", terminal.key("two").public().fingerprint())),
        "{shown}"
    );
    assert!(shown.ends_with("release.json has 2 signature(s).\n"), "{shown}");
}

#[test]
fn nobody_co_signs_what_they_have_not_hashed_themselves() {
    let terminal = terminal();
    terminal.sign(&format!("release --key one --version 1.2.3 {LINUX} {WINDOWS}")).succeeded();
    let before = terminal.read("release.json");
    terminal.write("other", "abd");
    terminal.write("empty", "");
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
        terminal.sign_fails(&format!("release --key two --version {rest}"), cause);
    }
    assert_eq!((terminal.read("release.json"), terminal.read("other")), (before, "abd".into()));
}
