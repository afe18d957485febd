//! Mail through an SMTP server. It never falls back from TLS to plain text.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    sync::mpsc,
    thread,
    time::{Duration, Instant, SystemTime},
};

use cairn_protocol::ca_file::Trusted;
use lettre::{
    Address,
    message::{
        Mailbox,
        header::{ContentType, HeaderName, HeaderValue},
    },
    transport::smtp::{
        self,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::{SmtpConnection, TlsParameters},
        commands::{Data, Mail, Rcpt},
        extension::ClientId,
    },
};
use rustls::{
    client::danger::ServerCertVerifier,
    pki_types::{CertificateDer, ServerName, UnixTime},
};

use super::{Field, Format, Outgoing, Service, Transport, needed, optional};
use crate::{
    monitor::notify::{
        fields::{Options, Security},
        message::{Blame, Envelope, Failure, Message, Sent},
    },
    platform::{customers::Email, outbound},
};

/// How long one of a server's addresses has to greet before the next is tried beside it.
const HEAD_START: Duration = Duration::from_secs(2);
const MAX_ADDRESSES: usize = 8;

pub const SERVICE: Service = Service {
    label: "Mail by SMTP",
    fields: &[
        needed(Field::Host),
        optional(Field::Security),
        optional(Field::Port),
        optional(Field::Username),
        optional(Field::Password),
        needed(Field::From),
        optional(Field::FromName),
        optional(Field::To),
        optional(Field::ForCustomers),
    ],
    format: Format::Text,
    max_body_bytes: 90_000,
    pause_millis: 0,
    transport: Transport::Smtp,
};

pub fn check(options: &Options) -> Result<(), String> {
    let host = host(options);
    outbound::check_host(host).map_err(|fault| format!("host: {fault}"))?;
    let is_loopback = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback());
    if needs_loopback(options) && !is_loopback {
        return Err("mail without TLS is refused off loopback: use starttls or tls, or set insecure_smtp".into());
    }
    Ok(())
}

fn host(options: &Options) -> &str {
    options.host.as_ref().map_or("", |host| host.as_str())
}

fn needs_loopback(options: &Options) -> bool {
    options.security == Some(Security::None) && !options.insecure_smtp
}

pub fn sender(envelope: &Envelope) -> Result<Mailbox, String> {
    Ok(Mailbox { name: envelope.from_name.as_ref().map(ToString::to_string), ..mailbox(&envelope.from)? })
}

fn mailbox(email: &Email) -> Result<Mailbox, String> {
    Ok(Mailbox::new(None, email.as_str().parse().map_err(|_| format!("{email} is not a valid address"))?))
}

/// At least half of the time is kept for the answer to the mail itself, since to give up on that one makes a copy.
pub fn send(Outgoing { options, secrets, message, limit, .. }: &Outgoing) -> Sent {
    let (began, half) = (Instant::now(), *limit / 2);
    let mail = build(message).map_err(|cause| Blame::Message.because(cause))?;
    let mut connection = connect(options, mail.envelope().from().map_or("localhost", |from| from.domain()), half)?;
    if let Some((username, password)) = options.username.as_ref().zip(secrets.password.as_ref()) {
        let credentials = Credentials::new(username.to_string(), password.to_string());
        // Only the code is logged, since a server may quote what it was sent, in base64.
        connection.auth(DEFAULT_MECHANISMS, &credentials).map_err(|error| match error.status() {
            Some(code) => {
                let blame = if error.is_permanent() { Blame::Channel } else { Blame::Service };
                blame.because(format!("the server refused the login with {code}"))
            }
            None => format!("the login failed: {error}").into(),
        })?;
    }
    connection.command(Mail::new(mail.envelope().from().cloned(), Vec::new())).map_err(refusal)?;
    let complaint = name_recipients(&mut connection, mail.envelope().to())?;
    connection.command(Data).map_err(refusal)?;
    if began.elapsed() > half {
        return Err(outbound::too_slow(half).into());
    }
    let left = limit.saturating_sub(began.elapsed());
    connection.set_timeout(Some(left)).map_err(|error| format!("the connection failed: {error}"))?;
    connection.message(&mail.formatted()).map_err(|error| match error.status() {
        Some(_) => refusal(error),
        None => Blame::Unconfirmed.because("the server was sent the mail, and did not confirm it"),
    })?;
    // The mail is accepted, and a slow goodbye must not turn that into a time-out.
    if connection.set_timeout(Some(Duration::from_millis(200))).is_ok() {
        connection.abort();
    }
    Ok(complaint)
}

/// One operator's closed or full mailbox must not keep an alert from the others.
fn name_recipients(connection: &mut SmtpConnection, addresses: &[Address]) -> Sent {
    let (mut refused, mut last) = (Vec::new(), None);
    for address in addresses {
        match connection.command(Rcpt::new(address.clone(), Vec::new())) {
            Ok(_) => {}
            // Other temporary refusals, such as greylisting, are worth a retry for everyone.
            Err(error) if matches!(error.status().map(u16::from), Some(452 | 500..)) => {
                refused.push(address.to_string());
                last = Some(refusal(error));
            }
            Err(error) => return Err(refusal(error)),
        }
    }
    match last {
        Some(failure) if refused.len() == addresses.len() => Err(failure),
        last => Ok(last.map(|failure| format!("not sent to {}: {}", refused.join(", "), failure.cause))),
    }
}

fn refusal(error: smtp::Error) -> Failure {
    let blame = match error.status().map(u16::from) {
        // 421 is a server that is closing down, and 530 one that wants a login.
        None | Some(421) => Blame::Service,
        Some(530) => Blame::Channel,
        Some(500..) => Blame::Message,
        Some(_) => Blame::Recipient,
    };
    blame.because(format!("the server did not take the mail: {error}"))
}

/// Every header comes from the stored message, so each attempt sends the same bytes.
fn build(message: &Message) -> Result<lettre::Message, String> {
    let envelope = message.envelope.as_ref().ok_or("the message has no sender")?;
    let from = sender(envelope)?;
    let mut mail = lettre::Message::builder()
        .message_id(Some(format!("<{}@{}>", message.id, from.email.domain())))
        .date(SystemTime::UNIX_EPOCH + Duration::from_secs(message.made_at.seconds().try_into().unwrap_or(0)))
        .from(from)
        .subject(&message.title)
        .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into()))
        .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("MIME-Version"), "1.0".into()))
        .header(ContentType::TEXT_PLAIN);
    for to in &envelope.to {
        mail = mail.to(mailbox(to)?);
    }
    mail.body(message.with_link()).map_err(|error| format!("the mail cannot be built: {error}"))
}

fn connect(options: &Options, own_domain: &str, limit: Duration) -> Result<SmtpConnection, String> {
    check(options)?;
    let security = options.security.unwrap_or_default();
    let usual_port = match security {
        Security::Starttls => 587,
        Security::Tls => 465,
        Security::None => 25,
    };
    let port = options.port.and_then(|port| port.get().try_into().ok()).unwrap_or(usual_port);
    let found = (host(options), port).to_socket_addrs().map_err(|error| format!("its name has no address: {error}"))?;
    let addresses: Vec<SocketAddr> = found.collect();
    outbound::check_resolved(&addresses, needs_loopback(options))?;

    let (hello, tls) = (ClientId::Domain(own_domain.into()), tls(options)?);
    let (own_hello, from_the_start) = (hello.clone(), (security == Security::Tls).then(|| tls.clone()));
    let mut connection = first_to_greet(&addresses, limit, move |address| {
        SmtpConnection::connect(address, Some(limit), &own_hello, from_the_start.as_ref(), None)
    })?;
    if security == Security::Starttls {
        connection.starttls(&tls, &hello).map_err(|error| format!("STARTTLS failed: {error}"))?;
    }
    if let Some(pem) = options.ca_pem.as_ref().filter(|_| security != Security::None) {
        check_certificate(&connection, pem.as_str(), host(options))?;
    }
    Ok(connection)
}

/// A dead address cannot be told from a server that is slow to greet, so neither holds up the other addresses.
fn first_to_greet(
    addresses: &[SocketAddr],
    limit: Duration,
    open: impl Fn(SocketAddr) -> Result<SmtpConnection, smtp::Error> + Clone + Send + 'static,
) -> Result<SmtpConnection, String> {
    let (began, (report, outcomes)) = (Instant::now(), mpsc::channel());
    let (mut untried, mut pending) = (addresses.iter().copied().take(MAX_ADDRESSES), 0);
    let mut fault = "its name has no address".to_owned();
    while let Some(left) = limit.checked_sub(began.elapsed()) {
        if let Some(address) = untried.next() {
            let (report, open) = (report.clone(), open.clone());
            let work = move || drop(report.send(open(address)));
            thread::Builder::new().spawn(work).map_err(|error| format!("no thread: {error}"))?;
            pending += 1;
        } else if pending == 0 {
            return Err(fault);
        }
        match outcomes.recv_timeout(left.min(HEAD_START)) {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(error)) => (pending, fault) = (pending - 1, format!("the connection failed: {error}")),
            Err(_) => {}
        }
    }
    Err(outbound::too_slow(limit))
}

/// lettre takes no verifier. So under `ca_pem` it checks only that the server holds its certificate's key, and
/// [`check_certificate`] does the rest before anything but EHLO is sent.
fn tls(options: &Options) -> Result<TlsParameters, String> {
    let is_checked_later = options.ca_pem.is_some();
    let builder = TlsParameters::builder(host(options).into()).dangerous_accept_invalid_certs(is_checked_later);
    let builder = builder.dangerous_accept_invalid_hostnames(is_checked_later);
    builder.build_rustls().map_err(|error| format!("TLS cannot be set up: {error}"))
}

fn check_certificate(connection: &SmtpConnection, ca_pem: &str, host: &str) -> Result<(), String> {
    let chain = connection.certificate_chain().map_err(|error| format!("TLS failed: {error}"))?;
    let chain = Vec::from_iter(chain.into_iter().map(CertificateDer::from));
    let (own, issuers) = chain.split_first().ok_or("the server has no certificate")?;
    let name = ServerName::try_from(host).map_err(|_| "no certificate can be for this server's name")?;
    let verdict =
        Trusted::new(outbound::authorities(ca_pem)?).verify_server_cert(own, issuers, &name, &[], UnixTime::now());
    verdict.map(drop).map_err(|error| format!("TLS failed: {error}"))
}

#[cfg(test)]
mod tests {
    use std::{
        io::{BufRead, BufReader, Write},
        net::TcpListener,
    };

    use serde_json::json;

    use super::*;

    #[test]
    fn an_address_that_refuses_and_one_that_never_greets_give_way_to_one_that_works() {
        let [closed, mute, live] = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let addresses = [&closed, &mute, &live].map(|listener| listener.local_addr().unwrap());
        drop(closed);
        thread::spawn(move || {
            let (mut stream, _) = live.accept().unwrap();
            stream.write_all(b"220 live.test\r\n").unwrap();
            BufReader::new(&stream).read_line(&mut String::new()).unwrap();
            stream.write_all(b"250 live.test\r\n").unwrap();
        });
        let limit = Duration::from_secs(60);
        let open = move |address| SmtpConnection::connect(address, Some(limit), &ClientId::default(), None, None);
        assert_eq!(first_to_greet(&addresses, limit, open).unwrap().server_info().name(), "live.test");
        assert!(first_to_greet(&addresses[..1], limit, open).err().unwrap().starts_with("the connection failed"));
    }

    #[test]
    fn a_link_local_server_is_refused_and_plain_text_needs_consent_off_loopback() {
        let check = |options| check(&serde_json::from_value(options).unwrap());
        assert!(check(json!({"host": "fe80::1", "insecure_smtp": true})).unwrap_err().contains("link-local"));
        assert!(check(json!({"host": "a.example", "security": "none"})).unwrap_err().contains("insecure_smtp"));
        assert_eq!(check(json!({"host": "a.example", "security": "none", "insecure_smtp": true})), Ok(()));
        assert_eq!(check(json!({"host": "::1", "security": "none"})), Ok(()));
    }
}
