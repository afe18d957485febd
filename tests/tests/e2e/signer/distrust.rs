//! A hub that lies, played by a test server, and a command line that makes no sense.

use cairn_protocol::signed::Op;
use cairn_tests::{Mock, MockReply, Terminal, now};
use serde_json::json;

use super::{facing, facing_items, op, point_at, posted, screen::Screen};

fn terminal() -> Terminal {
    let terminal = Terminal::default();
    terminal.key("key");
    terminal
}

#[test]
fn only_the_signed_bytes_are_shown_and_they_cannot_drive_the_terminal() {
    let (mut terminal, op) = (terminal(), op("../a b?", "x\u{1b}[2K\r\u{9b}\u{202e}\u{2066}\u{200b}\n"));
    let item = json!({"op_blob": op.to_blob().unwrap(), "id": "harmless", "host": "harmless", "summary": "harmless"});
    let hub = facing_items(&mut terminal, json!([item]));
    let shown = terminal.sign("--pending --key key --yes").succeeded();
    let heading = r#"Destroy volume "x\u{1b}[2K\r\u{9b}\u{202e}\u{2066}\u{200b}\n" of guest db on host web"#;
    assert!(shown.lines().any(|line| line == heading) && !shown.contains("harmless"), "{shown}");
    assert!(shown.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "{shown:?}");
    assert_eq!(posted(&hub)[0].0, "/api/v1/ops/..%2Fa%20b%3F/signature");
}

#[test]
fn an_op_that_is_not_wholly_understood_is_not_signed_and_holds_up_no_other() {
    let (mut terminal, sound) = (terminal(), op("sound", "data"));
    let blob = |op: Op| op.to_blob().unwrap();
    let refused = [
        ("\u{1b}[2J".to_owned(), "cannot be read"),
        (r#"{"files":[],"version":"9.9.9"}"#.to_owned(), "unknown field"),
        (blob(op("a", "data")).replace(r#""volume":"#, r#""volume":"tmp","volume":"#), "repeated or unknown key"),
        (blob(Op { op_type: "disk.\u{1b}wipe".into(), ..op("b", "data") }), "unknown variant"),
        (blob(Op { params: json!({"guest": "db", "volume": "a", "all": true}), ..op("c", "a") }), "unknown field"),
        (blob(Op { expires_at: now(), ..op("d", "data") }), "expired"),
        (blob(Op { issued_at: now().plus_seconds(86_400), ..op("e", "data") }), "ahead of this machine's clock"),
        (blob(op("..", "data")), "another route"),
        (blob(op("f", "data")) + &" ".repeat(64 << 10), "over the limit"),
    ];
    for (text, cause) in refused {
        let hub = facing_items(&mut terminal, json!([{"op_blob": text}, {"op_blob": blob(sound.clone())}]));
        assert!(!terminal.sign_fails("--pending --key key --yes", cause).contains('\u{1b}'));
        assert_eq!(posted(&hub).into_iter().map(|(path, _)| path).collect::<Vec<_>>(), ["/api/v1/ops/sound/signature"]);
    }
}

#[test]
fn a_filter_goes_by_the_signed_bytes_and_one_id_cannot_stand_for_two_ops() {
    let mut terminal = terminal();
    let elsewhere = Op { host: "db".into(), ..op("b", "data") }.to_blob().unwrap();
    let hub = facing_items(&mut terminal, json!([{"op_blob": elsewhere, "id": "a", "host": "web"}]));
    terminal.sign_fails("--pending --key key --yes --op a", "op a is not among");
    assert!(terminal.sign("--pending --key key --yes --host web").succeeded().contains("is for that host"));
    assert_eq!(posted(&hub), []);
    let hub = facing(&mut terminal, &[op("a", "tmp"), op("a", "data")]);
    terminal.sign_fails("--pending --key key --yes --op a", "the id of a different op");
    assert_eq!(posted(&hub), []);
}

#[test]
fn nothing_is_signed_unasked_or_unseen() {
    let mut terminal = terminal();
    let hub = facing(&mut terminal, &[op("a", "data")]);
    assert!(terminal.pipe_program("y\n", "cairn-sign --pending --key key").failed().contains("add --yes"));
    let mut screen = Screen::open(&terminal, "--pending --key key > log");
    screen.wait_for("All the data in it is lost.");
    screen.answer("sign? [y/N] ", "yep");
    screen.finish().succeeded();
    assert!(
        Screen::open(&terminal, "--pending --key key --yes > /dev/full").finish().failed().contains("cannot write")
    );
    assert_eq!(posted(&hub), []);
}

#[test]
fn a_yes_that_was_typed_ahead_signs_nothing() {
    let mut terminal = terminal();
    let hub = facing(&mut terminal, &[op("a", "tmp"), op("b", "data")]);
    let mut screen = Screen::open(&terminal, "--pending --key key");
    screen.answer("volume tmp of guest db on host web: sign? [y/N] ", "y\ny");
    screen.answer("volume data of guest db on host web: sign? [y/N] ", "n");
    screen.finish().succeeded();
    assert_eq!(posted(&hub).into_iter().map(|(path, _)| path).collect::<Vec<_>>(), ["/api/v1/ops/a/signature"]);
}

#[test]
fn a_server_that_is_no_working_hub_is_named() {
    let mut terminal = terminal();
    type Answer = fn() -> Option<MockReply>;
    let cases: [(Answer, &str); 6] = [
        (|| None, "no answer from"),
        (|| Some(MockReply::new(200, "<html>")), "did not answer as a Cairn hub"),
        (|| Some(MockReply::new(502, "Bad Gateway")), "answered 502"),
        (|| Some(MockReply::new(302, "").with_header("location", "/elsewhere")), "redirects to /elsewhere"),
        (|| Some(MockReply::new(200, json!({"items": [], "next": "again"}))), "does not end"),
        (|| Some(MockReply::new(403, json!({"error": {"code": "x", "message": "\u{1b}[2J"}}))), r#""\u{1b}[2J" (x)"#),
    ];
    for (reply, cause) in cases {
        let server = Mock::start(move |_| reply());
        point_at(&mut terminal, &server.url, "a-token");
        terminal.sign_fails("--pending --key key --yes", cause);
        assert!(server.requests().len() <= 2);
    }
}

#[test]
fn a_credential_goes_neither_in_the_clear_nor_to_another_hub() {
    // The proxy is the only thing that can be dialled, so the name is never looked up.
    let (mut terminal, server) = (terminal(), Mock::start(|_| None));
    terminal.set("ALL_PROXY", &server.url);
    let login = json!({"hub_url": "https://hub.invalid", "insecure_http": true, "login": "cairn_login=x"});
    terminal.write(".config/cairn/login.json", login.to_string());
    terminal.sign_fails(&format!("--pending --key key --hub-url {}", server.url), "not logged in");
    point_at(&mut terminal, "http://hub.invalid", "a-token");
    terminal.sign_fails("--pending --key key", "--insecure-http");
    assert_eq!(server.requests().len(), 0);
}

#[test]
fn misuse_exits_2_and_says_what_is_wrong() {
    let terminal = Terminal::default();
    let cases = [
        ("--yes", "give --pending"),
        ("--pending", "--key is needed"),
        ("--pending --key", "missing argument"),
        ("--pending --key k --force", "--force"),
        ("export ops --key k", "take no --key"),
        ("sign --key k", "takes one file"),
        ("release --key k a-b=file", "needs --version"),
        ("release --key k --version v1 a-b=file", "such as 1.2.3"),
        ("revoke", "no command `revoke`"),
    ];
    for (arguments, cause) in cases {
        let finished = terminal.sign(arguments);
        assert!(finished.code == Some(2) && finished.stderr.contains(cause), "{arguments}: {finished:?}");
    }
    assert!(terminal.sign("--help").succeeded().contains("--pending --key FILE"));
    assert_eq!(terminal.sign("--version").succeeded(), concat!("cairn-sign ", env!("CARGO_PKG_VERSION"), "\n"));
}
