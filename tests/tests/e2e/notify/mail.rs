//! Mail through a real SMTP server, and TLS.

use std::{
    fs, io,
    net::{TcpListener, TcpStream},
    thread,
    time::Duration,
};

use cairn_tests::{
    HubProcess, Mock, MockReply, Place, Process, Terminal, TestHub, command, merged, repository, text, tool,
};
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::notices::*;

const PASSWORD: &str = "the mail server's pássword";

/// Writes `cert.pem` and `key.pem` for loopback, and answers with the certificate. As a mail bridge's, it is
/// self-signed and marked as a CA.
fn certify(folder: &TempDir) -> String {
    let (mut params, key) = (CertificateParams::new(["127.0.0.1".to_owned()]).unwrap(), KeyPair::generate().unwrap());
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let certificate = params.self_signed(&key).unwrap().pem();
    fs::write(folder.path().join("cert.pem"), &certificate).unwrap();
    fs::write(folder.path().join("key.pem"), key.serialize_pem()).unwrap();
    certificate
}

struct MailServer {
    process: Process,
    /// Of a channel that leads here.
    fields: Value,
}

impl MailServer {
    fn start(security: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let (cert, mut python) = (certify(&folder), command(tool("python")));
        python.arg(repository().join("tests/tests/e2e/notify/smtp_server.py")).current_dir(&folder);
        let mut process = Process::start(python.args([security, "cert.pem", "key.pem", PASSWORD]));
        let port: u16 = process.line_after("port ").parse().unwrap();
        let mut fields = json!({
            "kind": "smtp", "host": "127.0.0.1", "port": port, "security": security,
            "from": "hub@a.test", "to": ["ops@a.test"],
        });
        if security != "none" {
            fields = merged(fields, json!({"ca_pem": cert, "username": "hub", "password": PASSWORD}));
        }
        Self { process, fields }
    }

    fn channel(&self, hub: &TestHub, fields: Value) -> String {
        hub.add_channel(merged(self.fields.clone(), fields))
    }

    fn mails(&self) -> Vec<Value> {
        let output = self.process.stdout();
        output.lines().filter_map(|line| line.strip_prefix("mail ")).map(|mail| mail.parse().unwrap()).collect()
    }
}

#[test]
fn pythons_server_takes_mail_over_starttls_and_tls_only_with_a_trusted_certificate_and_the_password() {
    let hub = TestHub::default();
    for security in ["starttls", "tls"] {
        let server = MailServer::start(security);
        let faults = [
            (json!({"ca_pem": null}), "certificate"),
            (json!({"ca_pem": certify(&TempDir::new().unwrap())}), "certificate"),
            (json!({"host": "localhost"}), "not valid for name"),
            (json!({"password": "another password"}), "refused the login with 535"),
            (json!({"username": null, "password": null}), "530"),
        ];
        for (fault, cause) in faults {
            let attempt = hub.test_channel(&server.channel(&hub, fault));
            assert!(text(&attempt["error"]).contains(cause), "{security}: {attempt}");
        }
        let attempt = hub.test_channel(&server.channel(&hub, json!({})));
        assert_eq!(attempt["outcome"], "delivered", "{attempt}");
        let mails: Vec<_> = server.mails().iter().map(|mail| json!([mail["encrypted"], mail["logged_in"]])).collect();
        assert_eq!(mails, [json!([true, true])]);
    }
}

#[test]
fn pythons_server_gets_nothing_if_it_lacks_the_starttls_that_was_asked_for() {
    let (hub, server) = (TestHub::default(), MailServer::start("none"));
    let attempt = hub.test_channel(&server.channel(&hub, json!({"security": null})));
    assert!(text(&attempt["error"]).contains("STARTTLS") && server.mails().is_empty(), "{attempt}");
}

#[test]
fn pythons_parser_reads_users_text_as_text_in_both_tiers() {
    let (hub, server) = (TestHub::default(), MailServer::start("none"));
    let name = "Kővári \"IT\", <x@a.test>";
    server.channel(&hub, json!({"for_customers": true, "from_name": name}));
    hub.add_subscriber("kovacs", json!({"language": "hu"}), &["container_stopped"]);
    assert_eq!(hub.tell(&[nasty("kovacs~iroda")]), 2);

    let mails = server.mails();
    let in_one_line = NASTY.replace(['\r', '\n'], " ").replace("://", "[:]//");
    let subject = format!("[CRITICAL] {in_one_line} on iroda (kovacs) has stopped");
    let expected = [("ops@a.test", subject.as_str()), ("owner@kovacs.test", "iroda figyelmet igényel")];
    assert_eq!(mails.len(), 2);
    for (mail, (to, subject)) in mails.iter().zip(expected) {
        assert_eq!(json!([mail["recipients"], mail["headers"]["subject"]]), json!([[to], subject]));
        assert_eq!(mail["senders"], json!([[name, "hub@a.test"]]));
        assert!(mail["headers"]["bcc"].is_null() && text(&mail["headers"]["content-type"]).starts_with("text/plain"));
        assert!(text(&mail["text"]).contains("Bcc: x@a.test  .  [a](https[:]//a.test) ő"), "{mail}");
    }
}

#[test]
fn pythons_server_greylists_one_address_and_refuses_another_and_the_rest_get_one_mail() {
    let (hub, server) = (TestHub::default(), MailServer::start("none"));
    server.channel(&hub, json!({"to": ["gone@a.test", "grey@a.test", "ops@a.test"]}));
    assert_eq!([hub.tell(&[down("web")]), hub.deliver_after(60), hub.deliver_after(600)], [0, 1, 0]);

    let (mails, log) = (server.mails(), hub.admin.items("/deliveries"));
    assert_eq!((mails.len(), &mails[0]["recipients"]), (1, &json!(["grey@a.test", "ops@a.test"])));
    assert_eq!(mails[0]["headers"]["message-id"], format!("<{}@a.test>", text(&log[1]["message_id"])));
    assert!(text(&log[0]["error"]).starts_with("not sent to gone@a.test") && text(&log[1]["error"]).contains("451"));

    let nobody = hub.test_channel(&server.channel(&hub, json!({"to": ["gone@a.test"]})));
    assert!(nobody["outcome"] == "failed" && text(&nobody["error"]).contains("No such user"), "{nobody}");
}

#[test]
fn a_late_greeting_a_late_answer_from_pythons_server_and_a_slow_webhook_each_get_one_message() {
    const LATE: Duration = Duration::from_secs(10);
    let (hub, server) = (TestHub::default(), MailServer::start("none"));
    let (door, behind) = (TcpListener::bind("127.0.0.1:0").unwrap(), format!("127.0.0.1:{}", server.fields["port"]));
    server.channel(&hub, json!({"port": door.local_addr().unwrap().port()}));
    thread::spawn(move || {
        let (client, _) = door.accept().unwrap();
        thread::sleep(LATE);
        let server = TcpStream::connect(behind).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| io::copy(&mut &client, &mut &server));
            drop(io::copy(&mut &server, &mut &client));
        });
    });
    server.channel(&hub, json!({"to": ["slow@a.test"]}));
    let slow = Mock::start(|_| {
        thread::sleep(LATE);
        Some(MockReply::new(200, ""))
    });
    hub.add_webhook(&slow, json!({}));
    assert_eq!([hub.tell(&[down("web")]), hub.deliver_after(3600)], [3, 0]);
    assert_eq!((server.mails().len(), slow.requests().len()), (2, 1));
}

#[test]
fn pythons_server_that_never_confirms_a_mail_gets_three_copies_and_the_queue_goes_on() {
    let (hub, server) = (TestHub::default(), MailServer::start("none"));
    server.channel(&hub, json!({"to": ["mute@a.test"]}));
    hub.tell(&[down("web")]);
    assert_eq!([60; 4].map(|seconds| hub.deliver_after(seconds)), [0; 4]);
    assert_eq!((server.mails().len(), hub.deliveries()[0].as_str()), (3, "given_up"));
    hub.world.sweep();
    assert_eq!(hub.admin.column("/alerts", "kind"), ["channel_failing"]);
}

#[test]
fn https_needs_a_trusted_certificate() {
    let (hub, place) = (TestHub::default(), Place::directory());
    let (cert, mut serve) = (certify(&place.scratch), HubProcess::command(&place, 0));
    serve.current_dir(&place.scratch).args(["--tls-cert", "cert.pem", "--tls-key", "key.pem"]);
    // Another hub is the HTTPS server at hand, and its refusal shows that the call got through.
    let receiver = HubProcess::spawn(&mut serve);
    let url = format!("{}/api/v1/host-report", receiver.url);
    let error_with = |ca_pem| {
        hub.test_channel(&hub.add_channel(json!({"kind": "webhook", "url": url, "ca_pem": ca_pem})))["error"].take()
    };
    assert!(text(&error_with(None)).contains("certificate"));
    assert_eq!(error_with(Some(format!("\u{feff}{}", cert.replace('\n', "\r\n")))), "it answered 401");

    let terminal = Terminal::with_token(&receiver.url, "no-token");
    terminal.write("ca.pem", &cert);
    assert!(terminal.run("channels").stderr.contains("name that very certificate"));
    terminal.fails("channels --ca-file ca.pem", 3, "token");
}
