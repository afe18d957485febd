//! `scripts/run.sh` when things are not as on a fresh machine. `spine::machine` has its ordinary runs.

use std::{fs, net::TcpListener, process::Command};

use cairn_tests::{Client, Process, Terminal, World, assert_fails, built_programs, repository};

fn script(terminal: &Terminal, listen: &str) -> Command {
    let mut script = terminal.program(repository().join("scripts/run.sh"));
    script.env("CAIRN_BIN_DIR", built_programs());
    script.env("CAIRN_RUN_DIR", "run").env("CAIRN_LISTEN", listen);
    script
}

#[test]
fn a_busy_port_and_an_unknown_option_are_named() {
    let (terminal, taken) = (Terminal::default(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap().to_string();
    assert_fails(Process::run(&mut script(&terminal, &address)), 1, &format!("{address} is in use"));
    assert_fails(Process::run(script(&terminal, &address).arg("--s4")), 2, "Usage");
}

#[test]
fn it_leaves_the_users_own_hub_alone_and_recovers_from_a_crash_and_a_lost_token() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let login = fs::read(terminal.login_file()).unwrap();
    let hosts_of_a_run = || {
        let mut script = script(&terminal, "127.0.0.1:0");
        let mut run = Process::start(script.env("CAIRN_HUB_URL", &world.url).env("CAIRN_TOKEN", "for another hub"));
        let (url, password) = (run.line_after("URL:"), run.line_after("Password:"));
        let statuses = Client::new(url.trim()).log_in("admin", password.trim()).column("/hosts", "status");
        run.terminate().succeeded();
        statuses
    };
    assert_eq!(hosts_of_a_run(), ["up"]);

    // As after a power cut, when another process has come to have the id.
    terminal.write("run/pid", std::process::id().to_string());
    terminal.write("run/url", "http://127.0.0.1");
    terminal.write("run/token", "");
    assert_eq!(hosts_of_a_run(), ["up"]);
    assert_eq!(fs::read(terminal.login_file()).unwrap(), login);
    assert_eq!(terminal.column("hosts", "id"), [""; 0]);
}
