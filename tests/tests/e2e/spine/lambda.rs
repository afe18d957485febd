//! `cairn-lambda` behind cargo-lambda's emulation of a Function URL.

use std::{net::TcpStream, process::Command};

use cairn_tests::{AgentProcess, Client, HubProcess, PASSWORD, Place, Process, command, eventually, free_port, tool};

fn function(place: &Place, port: u16) -> Command {
    let mut function = place.command("cairn-lambda");
    function.env("AWS_LAMBDA_RUNTIME_API", format!("http://127.0.0.1:{port}/.rt")).envs([
        ("AWS_LAMBDA_FUNCTION_NAME", "_"),
        ("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "128"),
        ("AWS_LAMBDA_FUNCTION_VERSION", "1"),
    ]);
    function
}

fn emulator(place: &Place, port: u16) -> Process {
    // The emulator insists on a Cargo project, though it builds nothing.
    let project = place.scratch.path();
    std::fs::write(project.join("Cargo.toml"), "[package]\nname = \"f\"\n[[bin]]\nname = \"f\"\npath = \"f.rs\"\n")
        .unwrap();
    let mut watch = command(tool("cargo-lambda"));
    watch.args(["lambda", "watch", "--only-lambda-apis", "-A", "127.0.0.1", "-P", &port.to_string()]);
    watch.envs(std::env::vars().filter(|(name, _)| name == "HOME" || name.starts_with("RUSTUP_")));
    let mut emulator = Process::start(watch.current_dir(project));
    eventually("the emulator", || {
        assert!(emulator.is_running(), "{}", emulator.stdout());
        TcpStream::connect(("127.0.0.1", port)).ok()
    });
    emulator
}

#[test]
fn the_function_serves_logins_pages_and_a_real_agent_on_s3() {
    let (place, port) = (Place::s3(), free_port());
    let _emulator = emulator(&place, port);
    let _function = Process::start(function(&place, port).env("CAIRN_ADMIN_PASSWORD", PASSWORD));

    let url = format!("http://127.0.0.1:{port}");
    let admin = Client::new(&url).log_in("admin", PASSWORD);
    let agent = AgentProcess::new(&url, &admin.add_host("web"));
    Process::run(&mut agent.command(&["run", "--once"])).succeeded();
    assert_eq!(admin.get("/hosts/web").expect(200)["status"], "up");
    assert_eq!(admin.get("/hosts/web/metrics?step=1").expect(200)["samples"][0], 1);
    let page = admin.send("GET", "/", b"").text;
    assert!(page.contains("/hosts/web"));
    let script = page.split('"').find(|value| value.ends_with("app.js")).unwrap().replace("app", "plot");
    let request = ureq::get(format!("{url}{script}")).header("accept-encoding", "gzip").config().proxy(None).build();
    let unpacked =
        std::io::read_to_string(flate2::read::GzDecoder::new(request.call().unwrap().into_body().as_reader()));
    assert_eq!(unpacked.unwrap(), admin.send("GET", &script, b"").text);
}

#[test]
fn the_function_needs_its_secret_and_never_makes_up_a_password() {
    let place = Place::directory();
    assert!(Process::run(function(&place, free_port()).env_remove("CAIRN_SECRET")).failed().contains("CAIRN_SECRET"));
    assert!(Process::run(&mut function(&place, free_port())).failed().contains("CAIRN_ADMIN_PASSWORD"));
}

#[test]
fn the_sweep_function_takes_any_event_and_a_part() {
    let (place, port) = (Place::directory(), free_port());
    HubProcess::start(&place).admin().add_host("web");
    let _running = [emulator(&place, port), Process::start(function(&place, port).env("CAIRN_LAMBDA_ROLE", "sweep"))];
    let scheduler = Client::new(&format!("http://127.0.0.1:{port}"));
    let invoke = |event: &str| scheduler.send("POST", "/2015-03-31/functions/_/invocations", event.as_bytes()).text;
    assert!(invoke(r#"{"source": "aws.events"}"#).contains("hosts 1"));
    assert!(invoke(r#"{"part": "2/2"}"#).contains("hosts 0"));
    assert!(invoke(r#"{"part": "3/2"}"#).contains("a part is N/M"));
}

#[test]
fn the_function_takes_and_serves_a_binary() {
    let (place, port) = (Place::directory(), free_port());
    let _running =
        [emulator(&place, port), Process::start(function(&place, port).env("CAIRN_ADMIN_PASSWORD", PASSWORD))];
    crate::updates::assets::check_round_trip(
        &Client::new(&format!("http://127.0.0.1:{port}")).log_in("admin", PASSWORD),
    );
}
