//! The saved login, tokens from the environment, and passwords.

use std::{fs, os::unix::fs::PermissionsExt};

use cairn_tests::{Mock, MockReply, PASSWORD, Process, Terminal, World, assert_fails, tool, utf16};
use serde_json::Value;

fn saved_cookie(terminal: &Terminal) -> String {
    let saved: Value = serde_json::from_slice(&fs::read(terminal.login_file()).unwrap()).unwrap();
    saved["login"].as_str().unwrap().into()
}

#[test]
fn a_login_is_saved_for_its_owner_alone_and_without_the_password() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    fs::set_permissions(terminal.login_file(), fs::Permissions::from_mode(0o644)).unwrap();
    terminal.pipe(utf16(&format!("{PASSWORD}\r\n")), "login --password-stdin").succeeded();

    assert_eq!(fs::metadata(terminal.login_file()).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!fs::read_to_string(terminal.login_file()).unwrap().contains(PASSWORD));
    assert_eq!(terminal.lines("whoami")[..2], [format!("Hub: {}", world.url), "Name: admin".into()]);
}

#[test]
fn logging_out_or_in_again_ends_the_login_on_the_hub() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let first = world.guest.with_header("cookie", &saved_cookie(&terminal));
    terminal.pipe(PASSWORD, "login --password-stdin").succeeded();
    first.get("/self").refused(401, "token_revoked");

    let second = world.guest.with_header("cookie", &saved_cookie(&terminal));
    second.get("/self").expect(200);
    terminal.ok("logout");
    second.get("/self").refused(401, "token_revoked");
    terminal.fails("hosts", 3, "not logged in");
    terminal.ok("logout");
}

#[test]
fn a_login_that_could_not_be_ended_stays_saved() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let mut saved: Value = serde_json::from_slice(&fs::read(terminal.login_file()).unwrap()).unwrap();
    let silent = Mock::start(|_| None);
    saved["hub_url"] = silent.url.as_str().into();
    fs::write(terminal.login_file(), saved.to_string()).unwrap();
    terminal.fails("logout", 7, "still logged in");
    assert_eq!(saved_cookie(&terminal), saved["login"]);
}

#[test]
fn a_wrong_password_keeps_the_login_and_an_expired_one_says_what_to_do() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    assert_fails(terminal.pipe("not the password", "login --password-stdin"), 3, "password is wrong");
    terminal.fails("login", 2, "--password-stdin");
    terminal.ok("hosts");
    world.advance(15 * 86_400);
    terminal.fails("hosts", 3, "(token_expired): run `cairn login`");
    fs::write(terminal.login_file(), "{").unwrap();
    terminal.fails("hosts", 2, "login.json is not a saved login");
}

#[test]
fn a_login_is_never_sent_to_another_hub() {
    let (world, other) = (World::default(), Mock::start(|_| Some(MockReply::new(500, ""))));
    let terminal = Terminal::as_admin(&world);
    terminal.fails(&format!("hosts --hub-url {}", other.url), 3, "not logged in");
    assert_fails(terminal.pipe("a password", &format!("login {} --password-stdin", other.url)), 7, "500");
    assert_eq!(other.requests().iter().map(|request| request.header("cookie")).collect::<Vec<_>>(), [""]);
}

#[test]
fn a_flag_beats_the_environment_which_beats_the_saved_login() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let [first, second] = ["first", "second"].map(|name| terminal.ok(&format!("tokens create {name}")));
    terminal.write("token", utf16(&format!(" {second}\r\n\r\n")));
    let name = |line, variables: &[(&str, &str)]| {
        let printed = Process::run(terminal.command(line).envs(variables.iter().copied())).succeeded();
        serde_json::from_str::<Value>(&printed).unwrap()["name"].clone()
    };
    assert_eq!(name("whoami --json", &[("CAIRN_TOKEN", ""), ("CAIRN_HUB_URL", "")]), "admin");
    assert_eq!(name("whoami --json", &[("CAIRN_TOKEN", &first)]), "first");
    assert_eq!(name("whoami --json", &[("CAIRN_TOKEN_FILE", "token")]), "second");
    assert_eq!(name("whoami --json --token-file token", &[("CAIRN_TOKEN", &first)]), "second");

    let both = [("CAIRN_TOKEN", first.as_str()), ("CAIRN_TOKEN_FILE", "token")];
    assert_fails(Process::run(terminal.command("whoami").envs(both)), 2, "both set");
    // The harness also fails a test in which a token reaches standard error.
    terminal.fails(&format!("whoami --token-file {first}"), 2, "is a token, not the name of a file");
    terminal.fails(&format!("whoami --token {first}"), 2, "--token-file");
    terminal.fails(&format!("whoami {first}"), 2, "unexpected argument");
    terminal.write("two", format!("{first}\n{second}\n"));
    terminal.fails("whoami --token-file two", 2, "more than one line");
}

#[test]
fn a_user_changes_their_own_password_and_stays_logged_in() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    assert_fails(terminal.pipe(PASSWORD, "password --password-stdin"), 2, "expected 2");
    terminal.pipe(format!("{PASSWORD}\n spaces count \n"), "password --password-stdin").succeeded();
    terminal.ok("whoami");
    world.guest.log_in("admin", " spaces count ");
}

/// Runs `cairn` on a pseudo-terminal, types the answer at the prompt, and prints what the screen showed.
const TYPIST: &str = "
import os, pty, sys, termios, time
prompt, answer, *args = sys.argv[1:]
pid, screen = pty.fork()
if pid == 0:
    os.execvp('cairn', ['cairn', *args])
shown = b''
while prompt.encode() not in shown:
    shown += os.read(screen, 1024)
for _ in range(1000):
    if 'Password' not in prompt or not termios.tcgetattr(screen)[3] & termios.ECHO:
        break
    time.sleep(0.02)
os.write(screen, answer.encode() + b'\\n')
try:
    while more := os.read(screen, 1024):
        shown += more
except OSError:
    pass
print(shown.decode())
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
";

#[test]
fn a_terminal_played_by_python_is_asked_for_the_password_and_for_consent() {
    let (world, terminal) = (World::default(), Terminal::default());
    let typing = |prompt: &str, answer: &str, line: &str| {
        Process::run(terminal.program(tool("python")).args(["-c", TYPIST, prompt, answer]).args(line.split(' ')))
    };
    let screen = typing("Password for admin", PASSWORD, &format!("login {}", world.url)).succeeded();
    assert!(screen.contains("Logged in") && !screen.contains(PASSWORD), "{screen}");

    terminal.ok("hosts create web");
    assert!(typing("[y/N]", "", "hosts delete web").failed().contains("nothing was changed"));
    assert_eq!(terminal.column("hosts", "id"), ["web"]);
    typing("[y/N]", "y", "hosts delete web").succeeded();
    assert_eq!(terminal.column("hosts", "id"), [""; 0]);
}
