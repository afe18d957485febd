//! Starting and stopping `cairn serve`.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
};

use cairn_tests::{Client, HubProcess, Machine, Place, Process, eventually};
use serde_json::{Value, json};

const PRINTED: &str = "Password for admin, shown this once: ";

#[test]
fn a_bare_first_start_makes_a_password_and_a_secret_and_shows_the_password_once() {
    let place = Place::directory();
    let start = || {
        HubProcess::spawn(HubProcess::command(&place, 0).env_remove("CAIRN_ADMIN_PASSWORD").env_remove("CAIRN_SECRET"))
    };
    let mut first = start();
    let password = first.process.line_after(PRINTED);
    let admin = Client::new(&first.url).log_in("admin", &password);
    Client::new(&first.url)
        .post("/login", json!({"username": "admin", "password": "admin"}))
        .refused(401, "invalid_credentials");
    drop(first);

    let second = start();
    assert!(!second.process.stdout().contains(PRINTED));
    admin.at(&second.url).get("/hosts").expect(200);
    let secret = fs::metadata(place.path().with_extension("secret")).unwrap();
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&secret) & 0o077, 0);
}

#[test]
fn the_admin_password_variable_counts_at_the_first_start_only() {
    let place = Place::directory();
    drop(HubProcess::start(&place));
    let hub = HubProcess::spawn(HubProcess::command(&place, 0).env("CAIRN_ADMIN_PASSWORD", "another password"));
    hub.admin();
    Client::new(&hub.url).post("/login", json!({"username": "admin", "password": "another password"})).expect(401);
}

#[test]
fn unsafe_settings_are_refused_by_name_before_anything_listens() {
    let place = Place::directory();
    let refusal = |args: &[&str], secret: &str| {
        Process::run(place.command("cairn").arg("serve").args(args).env("CAIRN_SECRET", secret)).failed()
    };
    // An address for documentation, which no machine has: were a check missing, the bind would fail.
    assert!(refusal(&["--listen", "192.0.2.1:1"], cairn_tests::SECRET).contains("--insecure-http"));
    assert!(refusal(&["--listen", "192.0.2.1:1", "--insecure-http"], "").contains("CAIRN_SECRET must be set"));
    assert!(refusal(&["--listen", "127.0.0.1:0"], "short").contains("32 characters"));
    assert!(refusal(&["--listen", "8090"], "").contains("an address and a port"));
}

#[test]
fn sigterm_lets_a_request_in_hand_finish() {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let token = hub.admin().add_host("web");
    let mut stream = TcpStream::connect(hub.url.trim_start_matches("http://")).unwrap();
    let head = format!("authorization: Bearer {token}\r\ncontent-length: 2\r\nexpect: 100-continue");
    write!(stream, "POST /api/v1/host-report HTTP/1.1\r\nhost: hub\r\n{head}\r\n\r\n").unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();

    hub.process.signal("TERM");
    eventually("the shutdown to begin", || hub.process.stderr().contains("shutting down").then_some(()));
    stream.write_all(b"{}").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    hub.process.wait().succeeded();
}

#[test]
fn each_request_has_a_json_log_line_with_its_id_and_without_its_path() {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let (admin, guest) = (hub.admin(), Client::new(&hub.url));
    assert_eq!(guest.send("GET", "/health", b"").expect(200), json!({"status": "ok"}));
    assert_eq!(guest.send("GET", "/version", b"").expect(200)["version"], env!("CARGO_PKG_VERSION"));
    let pasted = admin.add_host("web");
    let reply = admin.get(&format!("/hosts/{pasted}?token={pasted}"));

    let lines: Vec<Value> = hub.process.stderr().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let line = lines.iter().find(|line| line["span"]["request_id"] == reply.header("x-request-id")).unwrap();
    assert_eq!(
        json!([line["status"], line["span"]["route"], line["span"]["caller"]]),
        json!([404, "/api/v1/hosts/{id}", "user:admin"])
    );
}

#[test]
fn the_agent_reports_over_tls_only_with_the_hubs_certificate() {
    let place = Place::directory();
    let token = HubProcess::start(&place).admin().add_host("web");
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (cert, key) = (place.scratch.path().join("cert.pem"), place.scratch.path().join("key.pem"));
    fs::write(&cert, made.cert.pem()).unwrap();
    fs::write(&key, made.signing_key.serialize_pem()).unwrap();
    let hub = HubProcess::spawn(HubProcess::command(&place, 0).arg("--tls-cert").arg(&cert).arg("--tls-key").arg(&key));

    let agent = Machine::new(&hub.url, &token);
    assert!(Process::run(&mut agent.command(&["run", "--once"])).failed().contains("certificate"));
    Process::run(agent.command(&["run", "--once"]).env("CAIRN_CA_FILE", &cert)).succeeded();
}
