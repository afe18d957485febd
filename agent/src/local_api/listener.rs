//! Accepts connections, each on its own thread, up to a fixed number. At the limit, a connection that is waiting on its
//! client is closed, so that slow clients cannot keep out the rest.

use std::{
    io::{self, Read, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use rustls::{ServerConfig, ServerConnection};

use super::http::{Reply, Request};
use crate::threads::{lock, spawn};

const MAX_CONNECTIONS: usize = 32;
/// How much is read and dropped after a reply. Closing with unread bytes would reset the connection and lose the reply.
const MAX_DRAINED_BYTES: u64 = 64 << 10;

type Answer = Box<dyn Fn(&Request) -> Reply + Send + Sync>;

/// Dropping it frees the port, for the next version of the agent.
pub struct Listening(Arc<Shared>, SocketAddr);

struct Shared {
    places: Mutex<Vec<Place>>,
    freed: Condvar,
    is_closed: AtomicBool,
    tls: Option<Arc<ServerConfig>>,
    patience: Duration,
    answer: Answer,
}

/// One open connection. They are listed oldest first.
struct Place {
    socket: Arc<TcpStream>,
    peer: IpAddr,
    /// The agent is at work on its request. Otherwise it is the client that is being waited for.
    is_served: bool,
}

/// A socket with one deadline for all its reads and writes, however slowly the bytes come.
struct Timed<'a>(&'a TcpStream, Instant);

pub fn start(
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<Arc<ServerConfig>>,
    patience: Duration,
    answer: Answer,
) -> Result<Listening, String> {
    let (places, freed, is_closed) = Default::default();
    let shared = Arc::new(Shared { places, freed, is_closed, tls, patience, answer });
    let listening = Listening(shared.clone(), address);
    let accept = move || {
        loop {
            match socket.accept() {
                _ if shared.is_closed.load(Ordering::SeqCst) => return,
                Ok((socket, peer)) => shared.admit(Arc::new(socket), peer.ip()),
                // The usual cause is a passing lack of file descriptors.
                Err(_) => thread::sleep(Duration::from_millis(200)),
            }
        }
    };
    spawn("local-api", Box::new(accept)).map(|()| listening)
}

impl Drop for Listening {
    fn drop(&mut self) {
        let Self(shared, address) = self;
        shared.is_closed.store(true, Ordering::SeqCst);
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        // Only a connection wakes the thread that accepts.
        let _ = TcpStream::connect_timeout(address, Duration::from_secs(1));
    }
}

impl Shared {
    fn admit(self: &Arc<Self>, socket: Arc<TcpStream>, peer: IpAddr) {
        let mut places = lock(&self.places);
        while places.len() >= MAX_CONNECTIONS {
            // Close the oldest waiting connection of the address that has the most.
            let held_by = |place: &&Place| places.iter().filter(|other| other.peer == place.peer).count();
            let Some(slowest) = places.iter().rev().filter(|place| !place.is_served).max_by_key(held_by) else {
                return;
            };
            let _ = slowest.socket.shutdown(Shutdown::Both);
            // The wait is bounded, since that connection's request may have arrived just now and be being served.
            places =
                self.freed.wait_timeout(places, Duration::from_millis(50)).unwrap_or_else(PoisonError::into_inner).0;
        }
        places.push(Place { socket: socket.clone(), peer, is_served: false });
        drop(places);
        let (shared, own) = (self.clone(), socket.clone());
        let work = move || {
            let _ = shared.converse(&own);
            shared.leave(&own);
        };
        if spawn("local-caller", Box::new(work)).is_err() {
            self.leave(&socket);
        }
    }

    fn converse(&self, socket: &Arc<TcpStream>) -> io::Result<()> {
        let _ = socket.set_nodelay(true);
        let mut timed = Timed(socket, Instant::now() + self.patience);
        let mut tls = self.tls.clone().map(ServerConnection::new).transpose().map_err(io::Error::other)?;
        let request = match &mut tls {
            Some(tls) => Request::read(&mut rustls::Stream::new(tls, &mut timed)),
            None => Request::read(&mut timed),
        };
        let reply = match request {
            Ok(_) if self.is_closed.load(Ordering::SeqCst) => Reply::unavailable("the agent is stopping"),
            Ok(request) => {
                self.mark(socket, true);
                let reply = (self.answer)(&request);
                self.mark(socket, false);
                reply
            }
            Err(refusal) => refusal,
        };
        timed.1 = Instant::now() + self.patience;
        match &mut tls {
            // The handshake failed, and the TLS alert has already told the client why.
            Some(tls) if tls.is_handshaking() => {}
            Some(tls) => {
                rustls::Stream::new(tls, &mut timed).write_all(reply.to_text().as_bytes())?;
                tls.send_close_notify();
                rustls::Stream::new(tls, &mut timed).flush()?;
            }
            None => timed.write_all(reply.to_text().as_bytes())?,
        }
        socket.shutdown(Shutdown::Write)?;
        io::copy(&mut timed.take(MAX_DRAINED_BYTES), &mut io::sink()).map(drop)
    }

    fn mark(&self, socket: &Arc<TcpStream>, is_served: bool) {
        for place in lock(&self.places).iter_mut().filter(|place| Arc::ptr_eq(&place.socket, socket)) {
            place.is_served = is_served;
        }
    }

    fn leave(&self, socket: &Arc<TcpStream>) {
        lock(&self.places).retain(|place| !Arc::ptr_eq(&place.socket, socket));
        self.freed.notify_all();
    }
}

impl Timed<'_> {
    fn left(&self) -> io::Result<Option<Duration>> {
        let left = self.1.saturating_duration_since(Instant::now());
        if left.is_zero() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(Some(left)) }
    }
}

impl Read for Timed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.set_read_timeout(self.left()?)?;
        self.0.read(buffer)
    }
}

impl Write for Timed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.set_write_timeout(self.left()?)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listening(patience: Duration) -> Listening {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap();
        start(socket, address, None, patience, Box::new(|request| Reply::ok(request.path.as_str().into()))).unwrap()
    }

    fn sending(listening: &Listening, bytes: &str) -> TcpStream {
        let mut client = TcpStream::connect(listening.1).unwrap();
        client.write_all(bytes.as_bytes()).unwrap();
        client
    }

    #[test]
    fn slow_clients_give_up_their_places_to_others() {
        let listening = listening(Duration::from_secs(3600));
        let mut slow: Vec<_> = (0..2 * MAX_CONNECTIONS).map(|_| sending(&listening, "GET /slow HT")).collect();
        let reply = io::read_to_string(sending(&listening, "GET /quick HTTP/1.1\r\n\r\n")).unwrap();
        assert!(reply.ends_with("\"/quick\"\n"), "{reply}");
        assert!(lock(&listening.0.places).len() <= MAX_CONNECTIONS);
        assert_eq!(slow[0].read(&mut [0]).unwrap_or(0), 0);
    }

    #[test]
    fn the_deadline_is_for_the_whole_request_and_not_for_each_byte() {
        let listening = listening(Duration::from_millis(100));
        let mut client = sending(&listening, "GET / HTTP/1.1\r\nA: ");
        client.set_read_timeout(Some(Duration::from_millis(10))).unwrap();
        let mut status = [0; 12];
        while client.read(&mut status).is_err() {
            client.write_all(b"a").unwrap();
        }
        assert_eq!(&status, b"HTTP/1.1 408");
    }
}
