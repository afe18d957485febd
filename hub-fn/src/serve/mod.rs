//! The listener of `cairn serve`: HTTP or HTTPS, with limits on connections and waiting, and a graceful shutdown.

mod header_limit;
mod waiting_room;

use std::{convert::Infallible, future::pending, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::Router;
use cairn_core::{platform::waiting::CanWait, routes::Peer};
use cairn_protocol::mutual::Identity;
use hyper::{Request, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::server::danger::ClientCertVerifier;
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use self::{
    header_limit::{LongHeaderPermits, ReadLimited},
    waiting_room::{Manner, Waiting, WaitingRoom},
};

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

/// What each connection is served with. The shutdown ends when the last copy is dropped.
#[derive(Clone)]
struct Service {
    router: Router,
    permits: LongHeaderPermits,
    room: Arc<Semaphore>,
    waiting_room: WaitingRoom,
    is_stopping: watch::Receiver<bool>,
}

impl Service {
    async fn stopping(&self) {
        let _ = self.is_stopping.clone().wait_for(|is_stopping| *is_stopping).await;
    }
}

/// Serves until `stop` ends, then lets the requests in hand finish.
pub async fn serve(listener: TcpListener, tls: Option<Tls>, router: Router, stop: impl Future<Output = ()>) {
    let (stopper, is_stopping) = watch::channel(false);
    let (room, waiting_room) = (Arc::new(Semaphore::new(MAX_CONNECTIONS)), WaitingRoom::beside(MAX_CONNECTIONS));
    let service = Service { router, permits: LongHeaderPermits::default(), room, waiting_room, is_stopping };
    let accepting = async {
        while let Ok(place) = service.room.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, address)) => {
                    drop(tokio::spawn(connect(stream, address, tls.clone(), service.clone(), place)))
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
    drop((listener, service));
    stopper.send_replace(true);
    tracing::info!("shutting down");
    if timeout(SHUTDOWN_TIMEOUT, stopper.closed()).await.is_err() {
        tracing::warn!("some requests were still unanswered");
    }
}

async fn connect(
    stream: TcpStream,
    address: SocketAddr,
    tls: Option<Tls>,
    service: Service,
    place: OwnedSemaphorePermit,
) {
    let _ = stream.set_nodelay(true);
    let peer = Peer { address: Some(address.ip()), https: tls.is_some(), lacks_certificate: false };
    match tls {
        None => speak_http(stream, peer, service, place).await,
        Some(tls) => match timeout(CLIENT_TIMEOUT, tls.acceptor.accept(stream).into_fallible()).await {
            Ok(Ok(stream)) => {
                let lacks_certificate = tls.asks_for_certificate && stream.get_ref().1.peer_certificates().is_none();
                speak_http(stream, Peer { lacks_certificate, ..peer }, service, place).await;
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
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    service: Service,
    mut place: OwnedSemaphorePermit,
) {
    // Boxed, so that its memory is free during a wait.
    while let Some(waiting) = Box::pin(answer_until_a_wait(&mut stream, peer, &service)).await {
        drop(place);
        let Some(waited) = waiting.outcome(&mut stream, service.stopping()).await else { return };
        let may_stay = waiting.manner.keeps_alive && !*service.is_stopping.borrow();
        let next_place = service.room.clone().try_acquire_owned().ok().filter(|_| may_stay);
        let (answer, stays) = (waiting.answer(waited, next_place.is_some()), next_place.is_some());
        let send = async {
            stream.write_all(answer.as_bytes()).await?;
            if stays { stream.flush().await } else { stream.shutdown().await }
        };
        let (Ok(Ok(())), Some(next_place)) = (timeout(CLIENT_TIMEOUT, send).await, next_place) else { return };
        place = next_place;
    }
}

/// `None` once the connection has ended.
async fn answer_until_a_wait(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    service: &Service,
) -> Option<Box<Waiting>> {
    let (stream, budget) = ReadLimited::new(stream, service.permits.clone());
    let (set_aside, mut waits) = mpsc::channel(1);
    let (router, waiting_room) = (service.router.clone(), service.waiting_room.clone());
    let answer = service_fn(move |mut request: Request<Incoming>| {
        let (manner, waiting_room, set_aside) = (Manner::of(&request), waiting_room.clone(), set_aside.clone());
        request.extensions_mut().insert(peer);
        request.extensions_mut().insert(CanWait);
        let response = budget.unlimited_during(router.clone().oneshot(request));
        async move {
            let mut response = response.await?;
            if let Some(waiting) = manner.and_then(|manner| waiting_room.admit(&mut response, manner)) {
                let _ = set_aside.try_send(Box::new(waiting));
                pending::<()>().await;
            }
            Ok::<_, Infallible>(response)
        }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(CLIENT_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
    let (mut connection, mut is_stopping) = (pin!(http.serve_connection(TokioIo::new(stream), answer)), false);
    loop {
        tokio::select! {
            ended = connection.as_mut() => {
                if let Err(error) = ended {
                    tracing::debug!(%error, "a connection ended badly");
                }
                return None;
            }
            Some(waiting) = waits.recv() => return Some(waiting),
            () = service.stopping(), if !is_stopping => {
                is_stopping = true;
                connection.as_mut().graceful_shutdown();
            }
        }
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
