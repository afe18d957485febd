//! The local API: status and benign commands, for a guest's controller or a hub that can reach this machine.
//!
//! `listener` and `http` bring a request in, `access` says who sent it and what they may do, and `routes` answers.

mod access;
mod api_keys;
mod http;
mod listener;
mod replays;
mod routes;

use std::{net::TcpListener, path::Path, sync::Arc, time::Duration};

use cairn_protocol::{mutual::Identity, report::Report};
pub use listener::Listening;
use rustls::ServerConfig;

use self::{access::Authenticator, routes::Api};
use crate::{
    log,
    manage::mailbox::Mailbox,
    settings::{LocalApi, Settings, read_file, token::shown},
};

/// The time limit for a handshake and a whole request, and again for sending the reply.
const PATIENCE: Duration = Duration::from_secs(10);

/// The machine as it was last sampled.
pub type Readings = Box<dyn Fn() -> Report + Send + Sync>;

/// Refuses settings under which the API must not listen. Returns its TLS, if it has any.
pub fn check(settings: &LocalApi) -> Result<Option<Arc<ServerConfig>>, String> {
    let Some(address) = settings.listen else { return Ok(None) };
    let files = [&settings.tokens_file, &settings.hmac_keys_file];
    let mut has_credential = settings.guest_tokens || settings.hub_token;
    for file in files.into_iter().flatten() {
        has_credential |= !api_keys::read(file)?.is_empty();
    }
    if !has_credential {
        return Err("local_api.listen is set, and nothing could call it: put a secret in local_api.tokens_file or \
                    hmac_keys_file, or set guest_tokens or hub_token"
            .into());
    }
    match (&settings.tls_cert, &settings.tls_key) {
        (Some(certificate), Some(key)) => tls(certificate, key, settings.client_ca_file.as_deref()).map(Some),
        (None, None) if settings.client_ca_file.is_none() => {
            if address.ip().to_canonical().is_loopback() || settings.insecure_http {
                return Ok(None);
            }
            Err(format!(
                "plain HTTP on {address} would expose credentials: set local_api.tls_cert and tls_key, or \
                 local_api.insecure_http"
            ))
        }
        _ => Err("TLS needs both local_api.tls_cert and local_api.tls_key".into()),
    }
}

/// `None` if the API is off. The caller must hold the lock on the state directory.
pub fn start(
    settings: &Settings,
    identity: &str,
    mailbox: Arc<Mailbox>,
    readings: Readings,
) -> Result<Option<Listening>, String> {
    let Some(address) = settings.local_api.listen else { return Ok(None) };
    let tls = check(&settings.local_api)?;
    let bound = TcpListener::bind(address).and_then(|socket| Ok((socket.local_addr()?, socket)));
    let (address, socket) = bound.map_err(|error| format!("the local API cannot listen on {address}: {error}"))?;
    let scheme = if tls.is_some() { "https" } else { "http" };
    let api =
        Api { authenticator: Authenticator::new(settings, identity), settings: settings.clone(), mailbox, readings };
    let listening = listener::start(socket, address, tls, PATIENCE, Box::new(move |request| api.answer(request)))?;
    log::info(&format!("the local API listens on {scheme}://{address}"));
    Ok(Some(listening))
}

fn tls(certificate: &Path, key: &Path, client_ca: Option<&Path>) -> Result<Arc<ServerConfig>, String> {
    let identity = Identity::parse(&read(certificate)?, &read(key)?);
    let identity = identity.map_err(|fault| format!("cannot use local_api.tls_cert and tls_key: {fault}"))?;
    let clients = match client_ca {
        #[cfg(feature = "mtls")]
        Some(file) => Some(
            cairn_protocol::mutual::clients_of(&read(file)?, true)
                .map_err(|fault| format!("cannot use local_api.client_ca_file: {fault}"))?,
        ),
        #[cfg(not(feature = "mtls"))]
        Some(_) => return Err("local_api.client_ca_file: this build of the agent has no mutual TLS".into()),
        None => None,
    };
    let mut config = identity.server(clients).map_err(|error| error.to_string())?;
    // Session resumption is off, so that a client's certificate is checked at every connection.
    (config.session_storage, config.send_tls13_tickets) = (Arc::new(rustls::server::NoServerSessionStorage {}), 0);
    Ok(Arc::new(config))
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    read_file(path).map_err(|error| format!("cannot read {}: {error}", shown(path)))
}
