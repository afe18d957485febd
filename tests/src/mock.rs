//! A small HTTP server on loopback, for playing a proxy, a faulty store or an outside service.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use crate::Client;

#[derive(Clone, Debug)]
pub struct MockRequest {
    pub method: String,
    /// With its query.
    pub path: String,
    /// By name in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

pub struct MockReply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

pub struct Mock {
    pub url: String,
    requests: Arc<Mutex<Vec<MockRequest>>>,
    stopped: Arc<AtomicBool>,
}

impl MockRequest {
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }
}

impl MockReply {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self { status, headers: Vec::new(), body: body.to_string() }
    }

    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }
}

impl Mock {
    /// `answer` gives `None` to hang up without a reply.
    pub fn start(answer: impl Fn(&MockRequest) -> Option<MockReply> + Send + Sync + 'static) -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").unwrap(), answer)
    }

    pub fn on(
        listener: TcpListener,
        answer: impl Fn(&MockRequest) -> Option<MockReply> + Send + Sync + 'static,
    ) -> Self {
        let url = format!("http://{}", listener.local_addr().unwrap());
        let mock = Self { url, requests: Arc::default(), stopped: Arc::default() };
        let (answer, requests, stopped) = (Arc::new(answer), mock.requests.clone(), mock.stopped.clone());
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::SeqCst)) {
                let (answer, requests) = (answer.clone(), requests.clone());
                thread::spawn(move || {
                    let request = read_request(&stream)?;
                    requests.lock().unwrap().push(request.clone());
                    let MockReply { status, headers, body } = answer(&request)?;
                    let headers: String = headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
                    let length = body.len();
                    let reply = format!(
                        "HTTP/1.1 {status} -\r\n{headers}content-length: {length}\r\nconnection: close\r\n\r\n{body}"
                    );
                    stream.write_all(reply.as_bytes()).ok()
                });
            }
        });
        mock
    }

    /// A receiver that takes every request.
    pub fn accepting() -> Self {
        Self::start(|_| Some(MockReply::new(204, "")))
    }

    /// Stands before a hub. `meddle` is given each request and a function that passes one on.
    pub fn before(
        hub_url: &str,
        meddle: impl Fn(&MockRequest, &dyn Fn(&MockRequest) -> MockReply) -> Option<MockReply> + Send + Sync + 'static,
    ) -> Self {
        let hub = Client::new(hub_url);
        let pass = move |request: &MockRequest| {
            let headers = ["authorization", "content-type", "content-encoding"].into_iter();
            let headers = headers.filter(|name| !request.header(name).is_empty());
            let hub = headers.fold(hub.clone(), |hub, name| hub.with_header(name, request.header(name)));
            let reply = hub.send(&request.method, &request.path, &request.body);
            MockReply::new(reply.status, reply.text)
        };
        Self::start(move |request| meddle(request, &pass))
    }

    /// The JSON body of each request.
    pub fn bodies(&self) -> Vec<serde_json::Value> {
        self.requests().iter().map(MockRequest::json).collect()
    }

    pub fn requests(&self) -> Vec<MockRequest> {
        self.requests.lock().unwrap().clone()
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.url.trim_start_matches("http://"));
    }
}

pub(crate) fn read_request(stream: &TcpStream) -> Option<MockRequest> {
    next_request(&mut BufReader::new(stream))
}

pub(crate) fn next_request(reader: &mut impl BufRead) -> Option<MockRequest> {
    let mut lines = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let first = lines.next()?;
    let (method, rest) = first.split_once(' ')?;
    let header =
        |line: String| line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()));
    let headers: BTreeMap<String, String> = lines.filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(Some(0), |length| length.parse().ok())?];
    reader.read_exact(&mut body).ok()?;
    Some(MockRequest { method: method.into(), path: rest.rsplit_once(' ')?.0.into(), headers, body })
}
