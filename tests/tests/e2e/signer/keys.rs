//! Each place where a key can be. OpenSSH checks every signature.

use cairn_protocol::signed::Op;
use cairn_tests::{Mock, Process, eventually};

use super::kit::{Desk, op, posted, utf16};

const PASSPHRASE: &str = "pass phrase with é";

fn desk_with_an_op() -> (Desk, Mock, Op) {
    let (mut desk, op) = (Desk::new(), op("op-1", "data"));
    let hub = desk.facing(std::slice::from_ref(&op));
    (desk, hub, op)
}

#[track_caller]
fn assert_signed(desk: &Desk, hub: &Mock, op: &Op, key: &str, times: usize) {
    let posted = posted(hub);
    assert_eq!(posted.len(), times);
    desk.assert_openssh_accepts(&desk.public(key), "cairn-op-v1", &op.to_blob().unwrap(), &posted[times - 1].1);
}

#[test]
fn a_plain_key_signs_however_its_file_was_saved() {
    let (desk, hub, op) = desk_with_an_op();
    desk.generate("key");
    let finished = desk.sign("--pending --key key --yes");
    assert_eq!((finished.code, finished.stderr.as_str()), (Some(0), ""));
    assert_signed(&desk, &hub, &op, "key", 1);
    let clean = desk.read("key");
    let saved = [
        utf16(&clean),
        format!("\u{feff}  {}", clean.replace('\n', " \r\n  ")).into(),
        clean.replace('\n', " ").into(),
    ];
    for (count, contents) in saved.into_iter().enumerate() {
        desk.save("pasted", contents);
        desk.run("chmod 644 pasted").succeeded();
        let finished = desk.sign("--pending --key pasted --key key --yes");
        assert!(finished.code == Some(0) && finished.stderr.contains("other users can read it"), "{finished:?}");
        assert_signed(&desk, &hub, &op, "key", count + 2);
    }
}

#[test]
fn what_is_not_a_usable_key_is_named_and_never_quoted() {
    let (desk, hub, _) = desk_with_an_op();
    desk.generate("key");
    desk.generate_with("ecdsa", "-t ecdsa", "");
    desk.generate_with("pem", "-t ecdsa -m PEM", "");
    let key = desk.read("key");
    let secret_line = key.lines().nth(4).unwrap();
    desk.save("cut", &key[..key.len() - 40]);
    desk.save("damaged", key.replace(key.lines().nth(3).unwrap(), ""));
    desk.save("putty", "PuTTY-User-Key-File-3: ssh-ed25519\n");
    desk.save("two.pub", desk.read("key.pub").repeat(2));
    desk.save("empty", "");
    desk.save("huge", vec![b'a'; 2 << 20]);
    let causes = [
        ("ecdsa", "Ed25519"),
        ("ecdsa.pub", "its type is ecdsa-sha2-nistp256"),
        ("pem", "it is PEM"),
        ("cut", "cut short"),
        ("damaged", "the key is damaged"),
        ("putty", "PuTTYgen"),
        ("two.pub", "several lines"),
        ("empty", "not an OpenSSH key"),
        ("huge", "over the limit of 1 MiB"),
        ("missing", "missing: No such file"),
        (".", "Is a directory"),
    ];
    for (file, cause) in causes {
        assert!(!desk.fails(&format!("--pending --yes --key {file}"), cause).contains(secret_line));
    }
    for arguments in [&["--pending", "--key", &key][..], &["--pending", &key]] {
        let output = Process::run(desk.command("cairn-sign").args(arguments)).failed();
        assert!(output.contains("a secret was given") && !output.contains(secret_line), "{output}");
    }
    assert!(!desk.fails("--pending --key key --token-file key", "one token").contains(secret_line));
    assert_eq!(hub.requests().len(), 0);
}

#[test]
fn a_passphrase_is_asked_for_once_and_only_after_a_yes() {
    let (mut desk, ops) = (Desk::new(), ["a", "b", "c"].map(|name| op(name, name)));
    let hub = desk.facing(&ops);
    desk.generate_with("key", "-t ed25519 -a 2", PASSPHRASE);
    let mut screen = desk.on_terminal("--pending --key key");
    screen.answer("Destroy volume a of guest db on host web: sign? [y/N] ", "");
    screen.answer("Destroy volume b of guest db on host web: sign? [y/N] ", "y");
    screen.answer_in_secret("Passphrase for key: ", "a wrong one");
    screen.answer_in_secret("That is not it. Passphrase: ", PASSPHRASE);
    screen.answer("Destroy volume c of guest db on host web: sign? [y/N] ", " YES ");
    let shown = screen.finish().succeeded();
    assert!(!shown.contains(PASSPHRASE), "{shown}");
    assert_eq!(posted(&hub)[0].0, "/api/v1/ops/b/signature");
    assert_signed(&desk, &hub, &ops[2], "key", 2);
}

#[test]
fn each_of_openssh_s_usual_ciphers_opens_and_a_wrong_passphrase_signs_nothing() {
    let (desk, hub, op) = desk_with_an_op();
    for (count, cipher) in ["aes256-gcm@openssh.com", "chacha20-poly1305@openssh.com", "aes256-cbc"].iter().enumerate()
    {
        desk.generate_with(cipher, &format!("-t ed25519 -a 2 -Z {cipher}"), PASSPHRASE);
        let mut screen = desk.on_terminal(&format!("--pending --yes --key {cipher}"));
        screen.answer_in_secret("Passphrase", PASSPHRASE);
        screen.finish().succeeded();
        assert_signed(&desk, &hub, &op, cipher, count + 1);
    }
    let mut screen = desk.on_terminal("--pending --yes --key aes256-cbc");
    ["one", "", "three"].iter().for_each(|guess| screen.answer_in_secret("Passphrase", guess));
    assert!(screen.finish().failed().contains("the passphrase is wrong"));
    let detached = desk.run("setsid --wait cairn-sign --pending --yes --key aes256-cbc").failed();
    assert!(detached.contains("add it to ssh-agent"), "{detached}");
    assert_eq!(posted(&hub).len(), 3);
}

#[test]
fn a_public_key_signs_through_ssh_agent() {
    let (mut desk, hub, op) = desk_with_an_op();
    desk.generate("key");
    desk.save("windows.pub", utf16(&desk.read("key.pub")));
    desk.fails("--pending --yes --key key.pub", "ssh-agent did not sign");
    let socket = desk.path("socket");
    let _agent = Process::start(desk.command("ssh-agent -D -a").arg(&socket));
    desk.set("SSH_AUTH_SOCK", socket.to_str().unwrap());
    eventually("ssh-agent", || (desk.run("ssh-add -l").code == Some(1)).then_some(()));
    desk.fails("--pending --yes --key key.pub", "ssh-agent did not sign");
    desk.run("ssh-add key").succeeded();
    std::fs::remove_file(desk.path("key")).unwrap();
    for (count, file) in ["key.pub", "windows.pub"].iter().enumerate() {
        desk.sign(&format!("--pending --yes --key {file}")).succeeded();
        assert_signed(&desk, &hub, &op, "key", count + 1);
    }
}

#[test]
fn a_hardware_key_signs_if_it_is_there_and_touched() {
    let (mut desk, hub, op) = desk_with_an_op();
    desk.save("token.c", include_str!("software_token.c"));
    desk.run("gcc -shared -fPIC -o token.so token.c -l:libcrypto.so.3").succeeded();
    let provider = desk.path("token.so");
    desk.set("SSH_SK_PROVIDER", provider.to_str().unwrap());
    desk.generate_with("key", "-t ed25519-sk -O application=ssh:cairn", "");
    desk.save("pasted", utf16(&desk.read("key")));
    for (count, file) in ["key", "pasted"].iter().enumerate() {
        let finished = desk.sign(&format!("--pending --yes --key {file}"));
        assert!(finished.code == Some(0) && finished.stderr.contains("Confirm user presence"), "{finished:?}");
        assert_signed(&desk, &hub, &op, "key", count + 1);
    }

    desk.generate_with("locked", "-t ed25519-sk -a 2", PASSPHRASE);
    let mut screen = desk.on_terminal("--pending --yes --key locked");
    screen.answer_in_secret("Enter passphrase", PASSPHRASE);
    screen.finish().succeeded();
    assert_signed(&desk, &hub, &op, "locked", 3);

    for (state, cause) in [("absent", "plug it in"), ("untouched", "was not touched")] {
        desk.set("TOKEN_STATE", state);
        desk.fails("--pending --yes --key key", cause);
    }
    assert_eq!(posted(&hub).len(), 3);
}
