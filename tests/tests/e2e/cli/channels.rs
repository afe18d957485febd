//! `cairn channels`.

use cairn_tests::{Mock, MockReply, Terminal, World, utf16};
use serde_json::json;

#[test]
fn a_webhook_is_created_tested_and_its_attempts_are_logged() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let receiver = Mock::start(|request| Some(MockReply::new(if request.path == "/hook" { 200 } else { 500 }, "")));
    terminal.write("url", utf16(&format!("{}/hook\r\n", receiver.url)));
    terminal.ok("channels create ops --kind webhook --secret-file url=url --min-severity critical --kinds cpu");
    assert!(terminal.lines("channels")[1].ends_with(" ops webhook 127.0.0.1 critical cpu all"));
    terminal.ok("channels test ops");
    assert_eq!(receiver.requests()[0].json()["kind"], "test");

    terminal.pipe(format!("{}/broken", receiver.url), "channels edit ops --secret-file url=-").succeeded();
    let failed = terminal.run("channels test ops");
    assert!(failed.code == Some(1) && failed.stdout.contains("500"), "{failed:?}");
    assert_eq!(terminal.column("channels log ops", "outcome"), ["failed", "delivered"]);
    assert_eq!(terminal.lines("channels log --outcome delivered").len(), 2);

    terminal.fails("channels delete ops", 2, "--yes");
    terminal.ok("channels delete ops --yes");
    terminal.fails("channels show ops", 5, "no channel");
}

#[test]
fn each_option_sets_its_field_and_an_edit_keeps_the_rest() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.write("secret", "123456:a-channels-secret\n");
    terminal.ok("channels create mail --kind smtp --host 127.0.0.1 --port 2525 --security tls --from a@example.com \
         --to b@example.com --for-customers --username eva --secret-file password=secret --cooldown 5m --kinds cpu");
    let mail = terminal.json("channels edit mail --clear kinds,to --insecure-destination");
    let fields = ["port", "security", "cooldown_seconds", "secrets", "insecure_smtp", "kinds", "to"];
    assert_eq!(json!(fields.map(|field| &mail[field])), json!([2525, "tls", 300, ["password"], true, null, []]));
    assert_eq!(terminal.json("channels edit mail --cooldown 0")["cooldown_seconds"], 0);

    assert_eq!(
        terminal.json("channels edit mail --cooldown 0 --insecure-http --insecure-destination=false")["insecure_smtp"],
        false
    );

    let chat = terminal.json("channels create chat --kind telegram --chat-id -100123 --secret-file token=secret");
    assert_eq!(chat["chat_id"], "-100123");
    assert_eq!(terminal.json("channels edit chat --topic-id 7")["topic_id"], 7);

    let receiver = Mock::accepting();
    terminal.write("url", &receiver.url);
    terminal.write("headers", "X-One: 1\r\nX-Two: 2\r\n");
    terminal.ok("channels create any --kind apprise --tag ops --secret-file url=url --secret-file headers=headers");
    assert!(terminal.run("channels test any").stdout.contains("it answered 204: it has nowhere to send"));
    let request = receiver.requests().remove(0);
    assert_eq!(
        json!([request.header("x-one"), request.header("x-two"), request.json()["tag"]]),
        json!(["1", "2", "ops"])
    );
}

#[test]
fn a_secret_on_the_command_line_is_refused_and_not_repeated() {
    let hub = Mock::start(|_| None);
    let terminal = Terminal::with_token(&hub.url, "a-token");
    terminal.fails("channels create ops --kind slack", 2, "--secret-file url=FILE");
    for mistake in ["--secret-file url=hunter2", "--secret-file hunter2", "--url hunter2"] {
        let refused = terminal.run(&format!("channels create ops --kind slack {mistake}"));
        assert!(refused.code == Some(2) && !refused.stderr.contains("hunter2"), "{refused:?}");
    }
}

#[test]
fn a_customers_notifications_are_chosen() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.ok("customers notifications default --kinds host_down,backup_missed");
    assert_eq!(terminal.lines("customers notifications default"), ["Kinds: host_down,backup_missed"]);
    assert_eq!(terminal.json("customers notifications default --none"), json!({"kinds": []}));
}
