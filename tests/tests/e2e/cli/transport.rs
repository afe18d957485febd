//! TLS, plain HTTP, and servers that are not a working hub.

use cairn_tests::{HubProcess, Mock, MockReply, PASSWORD, Place, Process, Terminal, assert_fails, utf16};
use serde_json::json;

fn facing(reply: fn() -> Option<MockReply>) -> (Mock, Terminal) {
    let server = Mock::start(move |_| reply());
    let terminal = Terminal::with_token(&server.url, "a-token");
    (server, terminal)
}

#[test]
fn a_private_certificate_needs_its_ca_file_which_the_login_remembers() {
    let (place, terminal) = (Place::directory(), Terminal::default());
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let mut serve = HubProcess::command(&place, 0);
    serve.env("CAIRN_TLS_CERT", terminal.write("cert.pem", made.cert.pem()));
    let hub =
        HubProcess::spawn(serve.env("CAIRN_TLS_KEY", terminal.write("key.pem", made.signing_key.serialize_pem())));
    let login = format!("login {} --password-stdin", hub.url);

    assert_fails(terminal.pipe(PASSWORD, &login), 7, "unknown authority");
    assert_fails(terminal.pipe(PASSWORD, &format!("{login} --ca-file key.pem")), 2, "holds no certificate");
    terminal.write("ca.pem", utf16(&made.cert.pem().replace('\n', "\r\n")));
    terminal.pipe(PASSWORD, &format!("{login} --ca-file ca.pem")).succeeded();
    Process::run(terminal.command("hosts").current_dir(place.scratch.path())).succeeded();
}

#[test]
fn plain_http_off_loopback_needs_the_insecure_flag() {
    // The proxy is the only thing that is dialled, so the name is never looked up.
    let proxy = Mock::start(|_| None);
    let terminal = Terminal::new(&[("CAIRN_TOKEN", "a-token"), ("ALL_PROXY", &proxy.url)]);
    terminal.fails("hosts --hub-url http://hub.invalid", 2, "--insecure-http");
    assert_fails(terminal.pipe(PASSWORD, "login http://hub.invalid --password-stdin"), 2, "--insecure-http");
    assert_eq!(proxy.requests().len(), 0);
    terminal.fails("hosts --hub-url http://hub.invalid --insecure-http", 7, "no answer");
    assert_eq!(proxy.requests().len(), 1);
}

#[test]
fn a_redirect_is_named_and_not_followed() {
    let (server, terminal) = facing(|| Some(MockReply::new(302, "").with_header("location", "/elsewhere")));
    terminal.fails("hosts", 1, "redirects to /elsewhere");
    assert_eq!(server.requests().len(), 1);
}

#[test]
fn another_servers_page_passes_neither_for_success_nor_for_a_missing_host() {
    let (_server, terminal) = facing(|| Some(MockReply::new(200, "<html>")));
    terminal.fails("hosts delete web --yes", 1, "did not answer as a Cairn hub");
    let (_server, terminal) = facing(|| Some(MockReply::new(404, "<html>")));
    terminal.fails("hosts show web", 1, "answered 404");
}

#[test]
fn trouble_that_may_pass_exits_7() {
    for reply in [|| None, || Some(MockReply::new(502, "Bad Gateway")), || Some(MockReply::new(429, ""))] {
        let (server, terminal) = facing(reply);
        terminal.fails("hosts", 7, &server.url);
    }
}

#[test]
fn endless_pages_and_hostile_messages_do_no_harm() {
    let (_server, terminal) = facing(|| Some(MockReply::new(200, json!({"items": [], "next": "again"}))));
    terminal.fails("hosts", 1, "circle");
    let (_server, terminal) =
        facing(|| Some(MockReply::new(403, json!({"error": {"code": "x", "message": "\u{1b}[2J"}}))));
    terminal.fails("hosts", 4, r"cairn: \u{1b}[2J (x)");
}
