//! `cairn ops`.

use cairn_tests::{Mock, PlayedHost, Terminal, World, text, utf16};
use serde_json::json;

#[test]
fn an_op_is_shown_withdrawn_reissued_and_signed_by_ssh_keygen() {
    let world = World::default();
    let (terminal, mut site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    let (anna, other) = (world.ssh_key("anna"), world.ssh_key("other"));
    site.admin
        .post("/operator-keys", json!({"name": "anna", "role": "operational", "public_key": anna.line}))
        .expect(201);
    site.pin(&[&anna], &[], 1);
    let first = text(&site.ask_for_removal()["id"]);
    assert!(terminal.lines("ops")[1].starts_with(&format!("{first} box pending_signature 0 of 1 anna ")));
    assert_eq!(terminal.lines(&format!("ops show {first}"))[0], "Remove guest db and destroy its data on host box");

    terminal.fails(&format!("ops reissue {first}"), 6, "is open");
    terminal.fails(&format!("ops withdraw {first}"), 2, "--yes");
    assert_eq!(terminal.json(&format!("ops withdraw {first} --yes"))["status"], "withdrawn");
    let id = text(&terminal.json(&format!("ops reissue {first}"))["id"]);
    assert_eq!(terminal.column("ops list --status withdrawn --host box", "id"), [first]);

    let blob = terminal.run(&format!("ops show {id} --blob")).succeeded();
    terminal.write("op.sig", other.sign(&blob, "cairn-op-v1"));
    terminal.fails(&format!("ops add-signature {id} op.sig"), 2, &other.fingerprint());
    terminal.write("op.sig", utf16(&anna.sign(&blob, "cairn-op-v1").replace('\n', " \r\n")));
    let lines = terminal.lines(&format!("ops add-signature {id} op.sig"));
    assert!(lines.contains(&format!("Signed by: {}", anna.fingerprint())), "{lines:#?}");
    assert_eq!(site.poll().ops[0].op_blob, blob);
}

#[test]
fn a_change_of_keys_made_by_ssh_keygen_is_proposed() {
    let world = World::default();
    let (terminal, mut site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    let [old, new, cold] = ["old", "new", "cold"].map(|name| world.ssh_key(name));
    site.pin(&[&old], &[], 1);
    site.report();
    terminal.write("new.pub", format!("{} me@laptop\r\n", new.line));
    terminal.write("cold.pub", &cold.line);
    let lines = terminal.lines("ops change-keys box --operational new.pub --recovery cold.pub");
    assert_eq!(lines[0], "Replace all the pinned keys on host box");
    assert!(lines[2].starts_with(&new.fingerprint()) && lines[4].starts_with(&cold.fingerprint()), "{lines:#?}");
    assert_eq!(site.waiting()["waiting_for"][0]["fingerprint"], old.fingerprint());
}

#[test]
fn a_private_key_is_never_sent() {
    let hub = Mock::start(|_| None);
    let terminal = Terminal::with_token(&hub.url, "a-token");
    let armored = |what| format!("-----BEGIN {what}-----\nAAAA\n-----END {what}-----\n");
    let (key, signature) = (armored("OPENSSH PRIVATE KEY"), armored("SSH SIGNATURE"));
    for contents in [key.clone(), format!("{signature}{key}{signature}")] {
        terminal.write("key", contents);
        terminal.fails("ops add-signature 1 key", 2, "nothing was sent");
        terminal.fails("ops change-keys box --operational key", 2, "nothing was sent");
    }
    assert!(hub.requests().is_empty());
}
