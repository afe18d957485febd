//! Mutual TLS, with curl as the peer of each server.

use std::fs;

use cairn_protocol::mutual::Identity;
use cairn_tests::{
    Authority, Finished, HubProcess, Machine, PASSWORD, Place, Process, Terminal, assert_fails, now, utf16,
};
use serde_json::json;

use super::{DIRECT_KEY, EVERY_KIND, LocalApi, TOKEN, calling, direct::troubles};

/// A folder with `ca.pem`, and `server.pem`, `client.pem` and `stranger.pem`, each with its key.
fn with_certificates(authority: &Authority) -> Terminal {
    let terminal = Terminal::default();
    terminal.write("ca.pem", &authority.pem);
    for (name, issuer) in [("server", authority), ("client", authority), ("stranger", &Authority::new("other"))] {
        terminal.write(&format!("{name}.pem"), issuer.issue().0);
    }
    terminal
}

/// The HTTP status, which is 000 if the handshake fails.
fn curl(terminal: &Terminal, url: &str, options: &[&str]) -> String {
    let mut curl = terminal.program("curl");
    curl.args(["--cacert", "ca.pem", "-o", "/dev/null", "-w", "%{http_code}", url]).args(options);
    Process::run(&mut curl).stdout
}

#[test]
fn the_agent_requires_a_certificate_on_top_of_a_credential_by_curl() {
    let authority = Authority::new("ours");
    let (terminal, hubs_own) = (with_certificates(&authority), authority.issue().0);
    let mut local =
        LocalApi::on(calling(DIRECT_KEY, Some(Identity::parse(hubs_own.as_bytes(), hubs_own.as_bytes()).unwrap())));
    let (certificate, fingerprint) = authority.issue();
    local.machine.write("own.pem", certificate.replace('\n', "\r\n"));
    local.machine.write("ca.pem", &authority.pem);
    let settings = format!("{EVERY_KIND}  tls_cert: own.pem\n  tls_key: own.pem\n  client_ca_file: ca.pem\n");
    local.start(&settings);
    let (url, bearer) = (format!("https://127.0.0.1:{}", local.port), format!("Authorization: Bearer {TOKEN}"));
    let cases: [(&[&str], &str); 5] = [
        (&["--cert", "client.pem", "-H", &bearer], "200"),
        (&["--cert", "client.pem", "-H", &bearer, "--tls-max", "1.2"], "200"),
        (&["--cert", "client.pem"], "401"),
        (&["--cert", "stranger.pem", "-H", &bearer], "000"),
        (&["-H", &bearer], "000"),
    ];
    for (options, status) in cases {
        assert_eq!(curl(&terminal, &format!("{url}/api/v1/status"), options), status, "{options:?}");
    }

    let check = |local: &LocalApi, name: &str, trust: &str| {
        local.hub.world.set_time(now());
        local.hub.admin.put("/hosts/box/direct", json!({"url": url, name: trust})).expect(200);
        troubles(&local.hub.admin)
    };
    assert_eq!(check(&local, "ca_pem", &Authority::new("other").pem), ["unreachable"]);
    assert_eq!(check(&local, "fingerprint", &authority.issue().1), ["unreachable"]);
    assert_eq!(check(&local, "credential", "command_token"), ["unreachable"]);
    assert_eq!(check(&local, "ca_pem", &authority.pem), [""; 0]);
    assert_eq!(check(&local, "fingerprint", &format!("sha256 Fingerprint={}", fingerprint.to_uppercase())), [""; 0]);
    assert_eq!(
        local.hub.admin.post("/hosts/box/commands", json!({"action": "report"})).expect(201)["status"],
        "succeeded"
    );
    local.machine.write("ca.pem", &Authority::new("other").pem);
    local.start(&settings);
    assert_eq!(check(&local, "ca_pem", &authority.pem), ["credential_missing"]);
    assert_eq!(check(&local, "fingerprint", &fingerprint), ["credential_missing"]);
}

fn hub_requiring(whom: &str, place: &Place, terminal: &Terminal) -> HubProcess {
    let mut serve = HubProcess::command(place, 0);
    serve.current_dir(terminal.folder());
    serve.args(["--tls-cert=server.pem", "--tls-key=server.pem", "--client-ca=ca.pem", "--client-cert-for", whom]);
    HubProcess::spawn(&mut serve)
}

fn report(terminal: &Terminal, machine: &Machine, options: &[&str]) -> Finished {
    let mut run = machine.command(&["run", "--once", "--ca-file=ca.pem"]);
    Process::run(run.args(options).current_dir(terminal.folder()))
}

#[test]
fn serve_requires_a_certificate_of_everyone_by_curl() {
    let (place, terminal) = (Place::directory(), with_certificates(&Authority::new("ours")));
    let hub = hub_requiring("everyone", &place, &terminal);
    let health = |options: &[&str]| curl(&terminal, &format!("{}/health", hub.url), options);
    assert_eq!(
        [health(&["--cert", "client.pem"]), health(&["--cert", "stranger.pem"]), health(&[])],
        ["200", "000", "000"]
    );

    let login = format!("login {} --password-stdin --ca-file ca.pem", hub.url);
    assert_fails(terminal.pipe(PASSWORD, &login), 7, "wants a client certificate");
    let mismatched = format!("{login} --client-cert client.pem --client-key server.pem");
    assert_fails(terminal.pipe(PASSWORD, &mismatched), 2, "the key is not that certificate's");
    terminal.pipe(PASSWORD, &format!("{login} --client-cert client.pem")).succeeded();
    // The saved login has the certificate, for the signer too.
    let machine = Machine::new(&hub.url, &terminal.ok("hosts create box"));
    Process::run(terminal.program("cairn-sign").args(["export", "ops.json"])).succeeded();

    assert!(report(&terminal, &machine, &[]).failed().contains("set client_cert and client_key"));
    let said = report(&terminal, &machine, &["--client-cert=client.pem", "--client-key=server.pem"]).failed();
    assert!(said.contains("the key is not that certificate's"), "{said}");
    let saved = terminal.write("own.pem", "");
    fs::write(&saved, utf16(&fs::read_to_string(saved.with_file_name("client.pem")).unwrap())).unwrap();
    report(&terminal, &machine, &["--client-cert=own.pem"]).succeeded();
    assert_eq!(terminal.json("hosts show box")["status"], "up");
}

#[test]
fn serve_requires_a_certificate_of_hosts_alone_by_curl() {
    let (place, terminal) = (Place::directory(), with_certificates(&Authority::new("ours")));
    let hub = hub_requiring("hosts", &place, &terminal);
    terminal.pipe(PASSWORD, &format!("login {} --password-stdin --ca-file ca.pem", hub.url)).succeeded();
    let token = terminal.ok("hosts create box");
    let machine = Machine::new(&hub.url, &token);
    let said = Process::run(machine.command(&["check", "--ca-file=ca.pem"]).current_dir(terminal.folder())).stdout;
    assert!(said.contains("set client_cert and client_key"), "{said}");
    let bearer = format!("Authorization: Bearer {token}");
    let cases: [(&str, &[&str], &str); 6] = [
        ("/login", &[], "200"),
        ("/api/v1/report", &["--json", "{}"], "401"),
        ("/api/v1/enrol", &["--json", "{}"], "403"),
        ("/api/v1/self", &["-H", &bearer], "403"),
        ("/api/v1/self", &["-H", &bearer, "--cert", "stranger.pem"], "000"),
        ("/api/v1/self", &["-H", &bearer, "--cert", "client.pem"], "200"),
    ];
    for (path, options, status) in cases {
        assert_eq!(curl(&terminal, &format!("{}{path}", hub.url), options), status, "{path}");
    }
    let machine = Machine::new(&hub.url, &token);
    assert!(report(&terminal, &machine, &[]).failed().contains("needs a client certificate"));
    report(&terminal, &machine, &["--client-cert=client.pem"]).succeeded();
}
