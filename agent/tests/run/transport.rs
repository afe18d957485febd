use std::{
    fs,
    io::{self, BufReader, Write},
    net::{Shutdown, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use rcgen::{BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ServerConfig, pki_types::PrivateKeyDer};

use crate::{
    agent::{Agent, outcome},
    hub::{EACH_SECOND, Hub, listen, read_head},
};

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority() -> Authority {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "Test authority");
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn tls_hub(authority: &Authority, name: &str) -> Hub {
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, authority).unwrap();
    hub_presenting(&certificate, &key)
}

fn hub_presenting(certificate: &Certificate, key: &KeyPair) -> Hub {
    #[allow(deprecated, reason = "the provider that the agent uses")]
    let builder = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
    Hub::with_tls(builder.with_single_cert(vec![certificate.der().clone()], key).unwrap())
}

/// A CONNECT proxy for `me:hunter2@/` that leads every tunnel to one loopback port. Returns its port and its log.
fn proxy_to(port: u16) -> (u16, Arc<Mutex<Vec<String>>>) {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&requests);
    let own_port = listen(move |mut client| {
        let mut from_client = BufReader::new(client.try_clone().unwrap());
        let head = read_head(&mut from_client).unwrap();
        log.lock().unwrap().push(head.lines().next().unwrap().to_owned());
        if !head.contains("Proxy-Authorization: Basic bWU6aHVudGVyMkAv\r\n") {
            return client.write_all(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n").unwrap();
        }
        let mut to_hub = TcpStream::connect(("127.0.0.1", port)).unwrap();
        let mut from_hub = to_hub.try_clone().unwrap();
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        thread::spawn(move || io::copy(&mut from_client, &mut to_hub));
        let _ = io::copy(&mut from_hub, &mut client);
        let _ = client.shutdown(Shutdown::Both);
    });
    (own_port, requests)
}

#[test]
fn a_private_authority_is_trusted_only_when_named() {
    let ours = authority();
    let hub = tls_hub(&ours, "127.0.0.1");
    let agent = Agent::new(&format!("https://127.0.0.1:{}", hub.port));
    let trusting = |contents: &[u8]| {
        fs::write(agent.path("ca"), contents).unwrap();
        agent.once(&["--ca-file", "ca"])
    };
    for refused in [agent.once(&[]), agent.once(&["--insecure-http"]), trusting(authority().pem().as_bytes())] {
        assert!(refused.unwrap_err().contains("unknown authority"));
    }
    assert!(hub.calls().is_empty());

    let bundle_from_windows = format!("\u{feff}{}{}", authority().pem(), ours.pem()).replace('\n', " \r\n");
    trusting(bundle_from_windows.as_bytes()).unwrap();
    trusting(ours.der()).unwrap();
    assert_eq!(hub.calls().len(), 2);
}

#[test]
fn a_certificate_for_another_name_is_refused() {
    let ours = authority();
    let hub = tls_hub(&ours, "other.test");
    let agent = Agent::new(&format!("https://127.0.0.1:{}", hub.port));
    fs::write(agent.path("ca"), ours.pem()).unwrap();
    assert!(agent.once(&["--ca-file", "ca"]).unwrap_err().contains("not valid for name"));
}

#[test]
fn tls_passes_through_a_proxy_whose_password_is_never_logged() {
    let ours = authority();
    let hub = tls_hub(&ours, "hub.test");
    let (port, requests) = proxy_to(hub.port);
    let agent = Agent::new("https://hub.test");
    fs::write(agent.path("ca"), ours.pem()).unwrap();
    let with_password = |password: &str| {
        let proxy = format!("http://me:{password}@127.0.0.1:{port}");
        outcome(agent.command().args(["--once", "--ca-file", "ca"]).env("HTTPS_PROXY", proxy))
    };
    assert!(with_password("hunter2-wrong").unwrap_err().contains("407"));
    assert!(with_password("hunter2%40%2F").unwrap().contains(&format!("through the proxy 127.0.0.1:{port}")));
    assert_eq!(*requests.lock().unwrap(), ["CONNECT hub.test:443 HTTP/1.1"; 2]);
    assert_eq!(hub.stored().len(), 2);
}

#[test]
fn loopback_is_never_proxied() {
    let hub = Hub::start(|_| EACH_SECOND);
    let (port, requests) = proxy_to(hub.port);
    let agent = Agent::new(&hub.url());
    outcome(agent.command().arg("--once").env("ALL_PROXY", format!("127.0.0.1:{port}"))).unwrap();
    assert!(requests.lock().unwrap().is_empty());
}

#[test]
fn a_self_signed_certificate_can_be_its_own_authority() {
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().self_signed(&key).unwrap();
    let hub = hub_presenting(&certificate, &key);
    let agent = Agent::new(&format!("https://127.0.0.1:{}", hub.port));
    fs::write(agent.path("ca"), certificate.pem()).unwrap();
    agent.once(&["--ca-file", "ca"]).unwrap();
    assert_eq!(hub.stored().len(), 1);
}

#[test]
fn a_certificate_that_is_marked_as_a_ca_is_trusted_only_as_itself_within_its_names_and_dates() {
    let made = |names: &[&str], until| {
        let mut params = CertificateParams::new(Vec::from_iter(names.iter().map(|name| name.to_string()))).unwrap();
        (params.is_ca, params.not_after) =
            (IsCa::Ca(BasicConstraints::Unconstrained), rcgen::date_time_ymd(until, 1, 1));
        let key = KeyPair::generate().unwrap();
        (params.self_signed(&key).unwrap(), key)
    };
    let cases: [(&[&str], _, _, _); 5] = [
        (&["127.0.0.1"], 4000, true, None),
        (&[], 4000, true, None),
        (&["127.0.0.1"], 4000, false, Some("name that very certificate")),
        (&["other.test"], 4000, true, Some("not valid for name")),
        (&["127.0.0.1"], 2001, true, Some("has expired")),
    ];
    for (names, until, is_given, refusal) in cases {
        let (certificate, key) = made(names, until);
        let hub = hub_presenting(&certificate, &key);
        let agent = Agent::new(&format!("https://127.0.0.1:{}", hub.port));
        fs::write(agent.path("ca"), if is_given { certificate.pem() } else { made(names, until).0.pem() }).unwrap();
        match (agent.once(&["--ca-file", "ca"]), refusal) {
            (Ok(_), None) => assert_eq!(hub.stored().len(), 1),
            (Err(said), Some(refusal)) => assert!(said.contains(refusal), "{said}"),
            (outcome, _) => panic!("{names:?}: {outcome:?}"),
        }
    }
}

#[test]
fn check_blames_the_clock_for_a_certificate_from_the_future_and_tls_for_the_rest() {
    let cases = [
        (4000, 4001, true, 9, "FAIL  clock"),
        (2000, 2001, true, 5, "has expired"),
        (2000, 4000, false, 5, "unknown authority"),
    ];
    for (from, until, is_trusted, status, cause) in cases {
        let (ours, key) = (authority(), KeyPair::generate().unwrap());
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        [params.not_before, params.not_after] = [from, until].map(|year| rcgen::date_time_ymd(year, 1, 1));
        let hub = hub_presenting(&params.signed_by(&key, &ours).unwrap(), &key);
        let agent = Agent::new(&format!("https://127.0.0.1:{}", hub.port));
        fs::write(agent.path("ca"), if is_trusted { ours.pem() } else { authority().pem() }).unwrap();
        let output = agent.invoke("check").args(["--ca-file", "ca"]).output().unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.code() == Some(status) && printed.contains(cause), "{printed}");
        assert!(printed.contains("ok    connection") && !printed.contains("ok    tls"), "{printed}");
    }
}
