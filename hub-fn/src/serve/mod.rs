//! The listener of `cairn serve`: HTTP or HTTPS, with limits on connections and waiting, and a graceful shutdown.

mod header_limit;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::Router;
use cairn_core::routes::Peer;
use cairn_protocol::mutual::Identity;
use hyper::{Request, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
};
use rustls::server::danger::ClientCertVerifier;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use self::header_limit::{LongHeaderPermits, ReadLimited};

const MAX_CONNECTIONS: usize = 4096;
/// The time limit for a handshake, for a request's headers, and for an idle connection.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 64 << 10;
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub struct Tls {
    pub acceptor: TlsAcceptor,
    asks_for_certificate: bool,
}

impl Tls {
    pub fn new(own: &Identity, clients: Option<Arc<dyn ClientCertVerifier>>) -> Result<Self, rustls::Error> {
        Ok(Self { asks_for_certificate: clients.is_some(), acceptor: Arc::new(own.server(clients)?).into() })
    }
}

/// What one connection is served with.
struct Service {
    router: Router,
    permits: LongHeaderPermits,
    watcher: Watcher,
}

/// Serves until `stop` ends, then lets the requests in hand finish.
pub async fn serve(listener: TcpListener, tls: Option<Tls>, router: Router, stop: impl Future<Output = ()>) {
    let graceful = GracefulShutdown::new();
    let (room, permits) = (Arc::new(Semaphore::new(MAX_CONNECTIONS)), LongHeaderPermits::default());
    let accepting = async {
        while let Ok(place) = room.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, address)) => {
                    let service =
                        Service { router: router.clone(), permits: permits.clone(), watcher: graceful.watcher() };
                    let connection = connect(stream, address, tls.clone(), service);
                    tokio::spawn(async move { (connection.await, place) });
                }
                // Most often out of file descriptors, which passes as connections end.
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(200)).await;
                }
            }
        }
    };
    tokio::select! { () = accepting => {}, () = stop => {} }
    drop(listener);
    tracing::info!("shutting down");
    if timeout(SHUTDOWN_TIMEOUT, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests were still unanswered");
    }
}

async fn connect(stream: TcpStream, address: SocketAddr, tls: Option<Tls>, service: Service) {
    let _ = stream.set_nodelay(true);
    let peer = Peer { address: Some(address.ip()), https: tls.is_some(), lacks_certificate: false };
    match tls {
        None => speak_http(stream, peer, service).await,
        Some(tls) => match timeout(CLIENT_TIMEOUT, tls.acceptor.accept(stream).into_fallible()).await {
            Ok(Ok(stream)) => {
                let lacks_certificate = tls.asks_for_certificate && stream.get_ref().1.peer_certificates().is_none();
                speak_http(stream, Peer { lacks_certificate, ..peer }, service).await;
            }
            Ok(Err((_, stream))) if tls.asks_for_certificate => drop(timeout(CLIENT_TIMEOUT, drain(stream)).await),
            _ => {}
        },
    }
}

/// Reads until the client closes. Under TLS 1.3 it sends its request before it learns that its certificate is refused.
/// Closing at once would reset the connection, and it would never read the reason.
async fn drain(stream: TcpStream) {
    while stream.readable().await.is_ok() {
        match stream.try_read(&mut [0; 4096]) {
            Ok(1..) => tokio::task::yield_now().await,
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
            _ => return,
        }
    }
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + 'static,
    peer: Peer,
    Service { router, permits, watcher }: Service,
) {
    let (stream, budget) = ReadLimited::new(stream, permits);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        budget.unlimited_during(router.clone().oneshot(request))
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(CLIENT_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
    if let Err(error) = watcher.watch(http.serve_connection(TokioIo::new(stream), service)).await {
        tracing::debug!(%error, "a connection ended badly");
    }
}

/// Starts listening for SIGINT and SIGTERM now, and ends when one comes.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        Ok(async move {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
