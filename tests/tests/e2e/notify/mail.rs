//! Mail through a real SMTP server, and TLS.

use std::fs;

use cairn_tests::{HubProcess, Place, Process, TestHub, command, merged, repository, text, tool};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::notices::*;

const PASSWORD: &str = "the mail server's pássword";

/// Writes `cert.pem` and `key.pem` for loopback, and answers with the certificate.
fn certify(folder: &TempDir) -> String {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    fs::write(folder.path().join("cert.pem"), made.cert.pem()).unwrap();
    fs::write(folder.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    made.cert.pem()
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
    let expected = [
        ("ops@a.test", "[CRITICAL] container_stopped on kovacs~iroda"),
        ("owner@kovacs.test", "iroda figyelmet igényel"),
    ];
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
}
