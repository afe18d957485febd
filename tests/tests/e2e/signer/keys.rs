//! Each place where a key can be. OpenSSH checks every signature.

use cairn_protocol::signed::Op;
use cairn_tests::{Mock, Process, Terminal, eventually};

use super::{assert_openssh_accepts, facing, op, posted, screen::Screen, utf16_with_crlf};

const PASSPHRASE: &str = "pass phrase with é";

fn terminal_with_an_op() -> (Terminal, Mock, Op) {
    let (mut terminal, op) = (Terminal::default(), op("op-1", "data"));
    let hub = facing(&mut terminal, std::slice::from_ref(&op));
    (terminal, hub, op)
}

#[track_caller]
fn assert_signed(terminal: &Terminal, hub: &Mock, op: &Op, key: &str, times: usize) {
    let posted = posted(hub);
    assert_eq!(posted.len(), times);
    assert_openssh_accepts(
        terminal,
        &terminal.key(key).public(),
        "cairn-op-v1",
        &op.to_blob().unwrap(),
        &posted[times - 1].1,
    );
}

#[test]
fn a_plain_key_signs_however_its_file_was_saved() {
    let (terminal, hub, op) = terminal_with_an_op();
    terminal.key("key");
    let finished = terminal.sign("--pending --key key --yes");
    assert_eq!((finished.code, finished.stderr.as_str()), (Some(0), ""));
    assert_signed(&terminal, &hub, &op, "key", 1);
    let clean = terminal.read("key");
    let saved = [
        utf16_with_crlf(&clean),
        format!("\u{feff}  {}", clean.replace('\n', " \r\n  ")).into(),
        clean.replace('\n', " ").into(),
    ];
    for (count, contents) in saved.into_iter().enumerate() {
        terminal.write("pasted", contents);
        terminal.run_program("chmod 644 pasted").succeeded();
        let finished = terminal.sign("--pending --key pasted --key key --yes");
        assert!(finished.code == Some(0) && finished.stderr.contains("other users can read it"), "{finished:?}");
        assert_signed(&terminal, &hub, &op, "key", count + 2);
    }
}

#[test]
fn what_is_not_a_usable_key_is_named_and_never_quoted() {
    let (terminal, hub, _) = terminal_with_an_op();
    terminal.key("key");
    generate_with(&terminal, "ecdsa", "-t ecdsa", "");
    generate_with(&terminal, "pem", "-t ecdsa -m PEM", "");
    let key = terminal.read("key");
    let secret_line = key.lines().nth(4).unwrap();
    terminal.write("cut", &key[..key.len() - 40]);
    terminal.write("damaged", key.replace(key.lines().nth(3).unwrap(), ""));
    terminal.write("putty", "PuTTY-User-Key-File-3: ssh-ed25519\n");
    terminal.write("two.pub", terminal.read("key.pub").repeat(2));
    terminal.write("empty", "");
    terminal.write("huge", vec![b'a'; 2 << 20]);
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
        assert!(!terminal.sign_fails(&format!("--pending --yes --key {file}"), cause).contains(secret_line));
    }
    for arguments in [&["--pending", "--key", &key][..], &["--pending", &key]] {
        let output = Process::run(terminal.program_line("cairn-sign").args(arguments)).failed();
        assert!(output.contains("a secret was given") && !output.contains(secret_line), "{output}");
    }
    assert!(!terminal.sign_fails("--pending --key key --token-file key", "one token").contains(secret_line));
    assert_eq!(hub.requests().len(), 0);
}

#[test]
fn a_passphrase_is_asked_for_once_and_only_after_a_yes() {
    let (mut terminal, ops) = (Terminal::default(), ["a", "b", "c"].map(|name| op(name, name)));
    let hub = facing(&mut terminal, &ops);
    generate_with(&terminal, "key", "-t ed25519 -a 2", PASSPHRASE);
    let mut screen = Screen::open(&terminal, "--pending --key key");
    screen.answer("Destroy volume a of guest db on host web: sign? [y/N] ", "");
    screen.answer("Destroy volume b of guest db on host web: sign? [y/N] ", "y");
    screen.answer_in_secret("Passphrase for key: ", "a wrong one");
    screen.answer_in_secret("That is not it. Passphrase: ", PASSPHRASE);
    screen.answer("Destroy volume c of guest db on host web: sign? [y/N] ", " YES ");
    let shown = screen.finish().succeeded();
    assert!(!shown.contains(PASSPHRASE), "{shown}");
    assert_eq!(posted(&hub)[0].0, "/api/v1/ops/b/signature");
    assert_signed(&terminal, &hub, &ops[2], "key", 2);
}

#[test]
fn each_of_openssh_s_usual_ciphers_opens_and_a_wrong_passphrase_signs_nothing() {
    let (terminal, hub, op) = terminal_with_an_op();
    for (count, cipher) in ["aes256-gcm@openssh.com", "chacha20-poly1305@openssh.com", "aes256-cbc"].iter().enumerate()
    {
        generate_with(&terminal, cipher, &format!("-t ed25519 -a 2 -Z {cipher}"), PASSPHRASE);
        let mut screen = Screen::open(&terminal, &format!("--pending --yes --key {cipher}"));
        screen.answer_in_secret("Passphrase", PASSPHRASE);
        screen.finish().succeeded();
        assert_signed(&terminal, &hub, &op, cipher, count + 1);
    }
    let mut screen = Screen::open(&terminal, "--pending --yes --key aes256-cbc");
    ["one", "", "three"].iter().for_each(|guess| screen.answer_in_secret("Passphrase", guess));
    assert!(screen.finish().failed().contains("the passphrase is wrong"));
    let detached = terminal.run_program("setsid --wait cairn-sign --pending --yes --key aes256-cbc").failed();
    assert!(detached.contains("add it to ssh-agent"), "{detached}");
    assert_eq!(posted(&hub).len(), 3);
}

#[test]
fn a_public_key_signs_through_ssh_agent() {
    let (mut terminal, hub, op) = terminal_with_an_op();
    terminal.key("key");
    terminal.write("windows.pub", utf16_with_crlf(&terminal.read("key.pub")));
    terminal.sign_fails("--pending --yes --key key.pub", "ssh-agent did not sign");
    let socket = terminal.path("socket");
    let _agent = Process::start(terminal.program_line("ssh-agent -D -a").arg(&socket));
    terminal.set("SSH_AUTH_SOCK", socket.to_str().unwrap());
    eventually("ssh-agent", || (terminal.run_program("ssh-add -l").code == Some(1)).then_some(()));
    terminal.sign_fails("--pending --yes --key key.pub", "ssh-agent did not sign");
    terminal.run_program("ssh-add key").succeeded();
    std::fs::remove_file(terminal.path("key")).unwrap();
    for (count, file) in ["key.pub", "windows.pub"].iter().enumerate() {
        terminal.sign(&format!("--pending --yes --key {file}")).succeeded();
        assert_signed(&terminal, &hub, &op, "key", count + 1);
    }
}

#[test]
fn a_hardware_key_signs_if_it_is_there_and_touched() {
    let (mut terminal, hub, op) = terminal_with_an_op();
    terminal.write("token.c", include_str!("software_token.c"));
    terminal.run_program("gcc -shared -fPIC -o token.so token.c -l:libcrypto.so.3").succeeded();
    let provider = terminal.path("token.so");
    terminal.set("SSH_SK_PROVIDER", provider.to_str().unwrap());
    generate_with(&terminal, "key", "-t ed25519-sk -O application=ssh:cairn", "");
    terminal.write("pasted", utf16_with_crlf(&terminal.read("key")));
    for (count, file) in ["key", "pasted"].iter().enumerate() {
        let finished = terminal.sign(&format!("--pending --yes --key {file}"));
        assert!(finished.code == Some(0) && finished.stderr.contains("Confirm user presence"), "{finished:?}");
        assert_signed(&terminal, &hub, &op, "key", count + 1);
    }

    generate_with(&terminal, "locked", "-t ed25519-sk -a 2", PASSPHRASE);
    let mut screen = Screen::open(&terminal, "--pending --yes --key locked");
    screen.answer_in_secret("Enter passphrase", PASSPHRASE);
    screen.finish().succeeded();
    assert_signed(&terminal, &hub, &op, "locked", 3);

    for (state, cause) in [("absent", "plug it in"), ("untouched", "was not touched")] {
        terminal.set("TOKEN_STATE", state);
        terminal.sign_fails("--pending --yes --key key", cause);
    }
    assert_eq!(posted(&hub).len(), 3);
}

fn generate_with(terminal: &Terminal, name: &str, options: &str, passphrase: &str) {
    let mut keygen = terminal.program_line(&format!("ssh-keygen -q -C ops@laptop -f {name} {options}"));
    Process::run(keygen.args(["-N", passphrase])).succeeded();
}
