//! What reaches the terminal, and what happens when nothing reads it.

use std::{fs::File, io::pipe, process::Stdio};

use cairn_tests::{Mock, MockReply, Process, Terminal, World};
use serde_json::json;

#[test]
fn a_hosts_text_cannot_drive_the_terminal() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let hostile = "\u{1b}]0;x\u{7}\u{9b}2J\r\nStatus: down\u{202e}";
    let report = json!({"os": {"name": hostile}, "disks": [{"mount": hostile}], "failed_units": [hostile]});
    world.guest.with_token(&terminal.ok("hosts create web")).post("/host-report", report).expect(200);

    for line in ["hosts show web", "hosts show web --json"] {
        let printed = terminal.ok(line);
        assert!(printed.chars().all(|c| c == '\n' || matches!(c, ' '..='~')), "{printed:?}");
        assert!(!printed.contains("\nStatus: down"));
    }
    assert!(terminal.ok("hosts show web").contains(r"\u{1b}]0;x\u{7}\u{9b}2J\r\nStatus: down\u{202e}"));
    assert_eq!(terminal.json("hosts show web")["report"]["os"]["name"], hostile);
}

#[test]
fn a_closed_pipe_is_a_failure_only_when_a_secret_is_lost_and_a_full_disk_always() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let into = |output: Stdio, line| {
        let finished = terminal.command(line).stdout(output).output().unwrap();
        (finished.status.code(), String::from_utf8(finished.stderr).unwrap())
    };
    let closed = || pipe().unwrap().1.into();
    for line in ["hosts", "audit --json", "completions bash", "openapi", "--help"] {
        assert_eq!(into(closed(), line), (Some(0), String::new()), "{line}");
    }
    let (code, said) = into(closed(), "hosts create web");
    assert!(code == Some(1) && said.contains("the token could not be written"), "{said}");
    let (code, said) = into(File::create("/dev/full").unwrap().into(), "hosts");
    assert!(code == Some(1) && said.contains("cannot write the output"), "{said}");
    assert_eq!(terminal.command("hosts show nobody").stderr(closed()).status().unwrap().code(), Some(5));
}

#[test]
fn lists_follow_every_page_and_stop_at_a_limit() {
    let hub = Mock::start(|request| {
        let page = match request.path.split_once("cursor=").map(|(_, rest)| rest.split('&').next().unwrap()) {
            None => json!({"items": [{"id": "a"}], "next": "a&b"}),
            Some("a%26b") => json!({"items": [], "next": "c"}),
            Some(_) => json!({"items": [{"id": "d"}], "next": null}),
        };
        Some(MockReply::new(200, page))
    });
    let terminal = Terminal::with_token(&hub.url, "a-token");
    assert_eq!(terminal.column("users", "id"), ["a", "d"]);
    assert_eq!(terminal.column("audit --limit 1", "id"), ["a"]);
    assert!(terminal.run("audit --limit 1").stderr.contains("raise --limit"));
}

#[test]
fn bash_completes_commands_and_options() {
    let terminal = Terminal::default();
    let complete = |words: &str| {
        let script = format!(
            r#"eval "$(cairn completions bash)"; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _cairn cairn "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"; printf %s "${{COMPREPLY[*]}}""#
        );
        Process::run(terminal.program("bash").args(["-c", &script])).succeeded()
    };
    assert_eq!(complete("cairn tokens im"), "import");
    assert_eq!(complete("cairn service-accounts create --tt"), "--ttl");
    for shell in ["zsh", "fish", "powershell"] {
        assert!(terminal.ok(&format!("completions {shell}")).contains("enrolment-tokens"));
    }
}
