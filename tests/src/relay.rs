//! A proxy on loopback that may answer a request itself, or change the answer. It carries any bytes.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Weak},
    thread,
};

use crate::{MockRequest, mock::read_request};

pub struct Relay {
    pub url: String,
    alive: Arc<()>,
}

/// A whole HTTP response.
pub struct Answer(Vec<u8>);

impl Answer {
    pub fn s3_error(status: u16, code: &str) -> Self {
        let body = format!("<Error><Code>{code}</Code><Message>played by the relay</Message></Error>");
        Self(format!("HTTP/1.1 {status} -\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{body}", body.len()).into())
    }

    pub fn status(&self) -> u16 {
        std::str::from_utf8(&self.0[9..12]).unwrap().parse().unwrap()
    }
}

impl Relay {
    /// `play` gets each request, and a function that passes one on to `upstream`. The `Host` header is kept, so a
    /// request's signature holds unless `play` changes what it covers.
    pub fn start(
        upstream: &str,
        play: impl Fn(MockRequest, &dyn Fn(&MockRequest) -> Answer) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, alive) = (format!("http://{}", listener.local_addr().unwrap()), Arc::new(()));
        let (shared, owner): (_, Weak<()>) = (Arc::new((play, address(upstream).to_owned())), Arc::downgrade(&alive));
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten().take_while(|_| owner.strong_count() > 0) {
                let shared = shared.clone();
                thread::spawn(move || {
                    let answer = shared.0(read_request(&stream)?, &|request| pass_on(&shared.1, request));
                    stream.write_all(&answer.0).ok()
                });
            }
        });
        Self { url, alive }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        // The listener sees that its owner has gone at its next connection.
        self.alive = Arc::default();
        let _ = TcpStream::connect(address(&self.url));
    }
}

fn address(url: &str) -> &str {
    url.trim_start_matches("http://")
}

fn pass_on(upstream: &str, request: &MockRequest) -> Answer {
    let headers: String = request.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let head = format!("{} {} HTTP/1.1\r\n{headers}connection: close\r\n\r\n", request.method, request.path);
    let (mut stream, mut answer) = (TcpStream::connect(upstream).unwrap(), Vec::new());
    stream.write_all(&[head.as_bytes(), &request.body].concat()).unwrap();
    stream.read_to_end(&mut answer).unwrap();
    Answer(answer)
}
