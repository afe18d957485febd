//! Mail through an SMTP server. It never falls back from TLS to plain text.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    time::{Duration, Instant, SystemTime},
};

use lettre::{
    Address,
    message::{
        Mailbox,
        header::{ContentType, HeaderName, HeaderValue},
    },
    transport::smtp::{
        self,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::{Certificate, CertificateStore, SmtpConnection, TlsParameters},
        commands::{Data, Mail, Rcpt},
        extension::ClientId,
    },
};

use super::{Field, Format, Outgoing, Service, Transport, needed, optional};
use crate::{
    monitor::notify::{
        fields::{Options, Security},
        message::{Blame, Envelope, Failure, Message, Sent},
    },
    platform::{customers::Email, outbound},
};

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

pub fn send(Outgoing { options, secrets, message, .. }: &Outgoing) -> Sent {
    let deadline = Instant::now() + outbound::TIMEOUT;
    let mail = build(message).map_err(|cause| Failure { blame: Blame::Message, ..cause.into() })?;
    let mut connection = connect(options, mail.envelope().from().map_or("localhost", |from| from.domain()))?;
    if let Some((username, password)) = options.username.as_ref().zip(secrets.password.as_ref()) {
        let credentials = Credentials::new(username.to_string(), password.to_string());
        // Only the code is logged, since a server may quote what it was sent, in base64.
        connection.auth(DEFAULT_MECHANISMS, &credentials).map_err(|error| match error.status() {
            Some(code) => format!("the server refused the login with {code}"),
            None => format!("the login failed: {error}"),
        })?;
    }
    connection.command(Mail::new(mail.envelope().from().cloned(), Vec::new())).map_err(refusal)?;
    let complaint = name_recipients(&mut connection, mail.envelope().to())?;
    connection.command(Data).map_err(refusal)?;
    // Past the deadline the attempt counts as failed and will be repeated, so sending now would deliver the mail twice.
    let left = deadline.checked_duration_since(Instant::now()).ok_or("the server is too slow")?;
    connection.set_timeout(Some(left)).map_err(|error| format!("the connection failed: {error}"))?;
    connection.message(&mail.formatted()).map_err(refusal)?;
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
        None | Some(421 | 530) => Blame::Service,
        Some(500..) => Blame::Message,
        Some(_) => Blame::Recipient,
    };
    Failure { blame, ..format!("the server did not take the mail: {error}").into() }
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
    mail.body(message.body.clone()).map_err(|error| format!("the mail cannot be built: {error}"))
}

fn connect(options: &Options, own_domain: &str) -> Result<SmtpConnection, String> {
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
    let from_the_start = (security == Security::Tls).then_some(&tls);
    // Half, so that one dead address leaves time for the next.
    let timeout = outbound::TIMEOUT / if addresses.len() > 1 { 2 } else { 1 };
    let mut connection = SmtpConnection::connect(addresses.as_slice(), Some(timeout), &hello, from_the_start, None)
        .map_err(|error| format!("the connection failed: {error}"))?;
    if security == Security::Starttls {
        connection.starttls(&tls, &hello).map_err(|error| format!("STARTTLS failed: {error}"))?;
    }
    Ok(connection)
}

fn tls(options: &Options) -> Result<TlsParameters, String> {
    let failed = |error| format!("TLS cannot be set up: {error}");
    let mut builder = TlsParameters::builder(host(options).into());
    if let Some(pem) = &options.ca_pem {
        builder = builder.certificate_store(CertificateStore::None);
        for der in outbound::authorities(pem.as_str())? {
            builder = builder.add_root_certificate(Certificate::from_der(der.to_vec()).map_err(failed)?);
        }
    }
    builder.build_rustls().map_err(failed)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_link_local_server_is_refused_and_plain_text_needs_consent_off_loopback() {
        let check = |options| check(&serde_json::from_value(options).unwrap());
        assert!(check(json!({"host": "fe80::1", "insecure_smtp": true})).unwrap_err().contains("link-local"));
        assert!(check(json!({"host": "a.example", "security": "none"})).unwrap_err().contains("insecure_smtp"));
        assert_eq!(check(json!({"host": "a.example", "security": "none", "insecure_smtp": true})), Ok(()));
        assert_eq!(check(json!({"host": "::1", "security": "none"})), Ok(()));
    }
}
