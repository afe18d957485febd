use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::SystemTime,
};

use cairn_protocol::{
    Timestamp,
    delivery::{Batch, RunId, Sample},
    report::Report,
};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;

#[derive(Clone)]
pub struct Call {
    pub head: String,
    /// Empty for a poll.
    pub report: Report,
    pub is_accepted: bool,
}

impl Call {
    pub fn batches(&self) -> &[Batch] {
        self.report.delivery.as_ref().map_or(&[], |delivery| &delivery.batches)
    }

    pub fn seqs(&self) -> Vec<u64> {
        self.batches().iter().flat_map(|batch| &batch.samples).map(|sample| sample.seq).collect()
    }
}

pub enum Answer {
    /// With these intervals for samples, reports and polls.
    Accept([u32; 3]),
    /// The hub's own error document, with this status.
    Refuse(u16),
    /// A status with any further header lines, and a body.
    Raw(&'static str, &'static str),
    Hang,
}

pub const EACH_SECOND: Answer = Answer::Accept([1, 1, 60]);

type Policy = Box<dyn FnMut(&Call) -> Answer + Send>;

struct State {
    policy: Policy,
    calls: Vec<Call>,
}

pub struct Hub {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

impl Hub {
    pub fn start(policy: impl FnMut(&Call) -> Answer + Send + 'static) -> Self {
        Self::listening(None, Box::new(policy))
    }

    pub fn with_tls(config: ServerConfig) -> Self {
        Self::listening(Some(Arc::new(config)), Box::new(|_| EACH_SECOND))
    }

    fn listening(tls: Option<Arc<ServerConfig>>, policy: Policy) -> Self {
        let state = Arc::new(Mutex::new(State { policy, calls: Vec::new() }));
        let shared = Arc::clone(&state);
        let port = listen(move |socket| {
            match &tls {
                Some(tls) => serve(StreamOwned::new(ServerConnection::new(Arc::clone(tls)).unwrap(), socket), &shared),
                None => serve(socket, &shared),
            };
        });
        Self { port, state }
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn switch_to(&self, policy: impl FnMut(&Call) -> Answer + Send + 'static) {
        self.state.lock().unwrap().policy = Box::new(policy);
    }

    pub fn calls(&self) -> Vec<Call> {
        self.state.lock().unwrap().calls.clone()
    }

    /// Every sample that was acknowledged, repeats included, oldest first.
    pub fn stored(&self) -> Vec<(RunId, Sample)> {
        let mut stored = Vec::new();
        for batch in self.calls().iter().filter(|call| call.is_accepted).flat_map(Call::batches) {
            stored.extend(batch.samples.iter().map(|sample| (batch.run_id.clone(), sample.clone())));
        }
        stored.sort_by_key(|(_, sample)| sample.at);
        stored
    }
}

/// Serves each connection on a thread of its own, and returns the port.
pub fn listen(serve: impl Fn(TcpStream) + Send + Sync + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, serve) = (listener.local_addr().unwrap().port(), Arc::new(serve));
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let serve = Arc::clone(&serve);
            thread::spawn(move || serve(socket));
        }
    });
    port
}

pub fn read_head(reader: &mut impl BufRead) -> Option<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|&length| length > 0)?;
    }
    Some(head)
}

fn serve(stream: impl Read + Write, state: &Mutex<State>) -> Option<()> {
    let mut reader = BufReader::new(stream);
    let mut call = Call { head: read_head(&mut reader)?, report: Report::default(), is_accepted: false };
    if let Some(length) = call.head.lines().find_map(|line| line.strip_prefix("content-length: ")) {
        let mut body = vec![0; length.parse().unwrap()];
        reader.read_exact(&mut body).ok()?;
        call.report =
            Report::within_limits(serde_json::from_reader(flate2::read::GzDecoder::new(&body[..])).unwrap()).unwrap();
    }
    let answer = {
        let mut state = state.lock().unwrap();
        let answer = (state.policy)(&call);
        call.is_accepted = matches!(answer, Answer::Accept(_));
        state.calls.push(call.clone());
        answer
    };
    let (status, body) = match answer {
        Answer::Accept(intervals) => ("200 OK".to_owned(), acceptance(&call, intervals)),
        Answer::Refuse(status) => {
            (format!("{status} No"), json!({"error": {"code": "no", "message": "no"}}).to_string())
        }
        Answer::Raw(status, body) => (status.to_owned(), body.to_owned()),
        Answer::Hang => return reader.read_to_end(&mut Vec::new()).ok().map(drop),
    };
    let reply = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len());
    reader.get_mut().write_all(reply.as_bytes()).and_then(|()| reader.get_mut().flush()).ok()
}

/// A document that is both a receipt and the answer to a poll.
fn acceptance(call: &Call, [sample, report, poll]: [u32; 3]) -> String {
    let now = Timestamp::from(SystemTime::now());
    let named = |batch: &Batch| json!({"run_id": batch.run_id, "ranges": Vec::from_iter(batch.samples.iter().map(|it| [it.seq, it.seq]))});
    let stored: Vec<_> = call.batches().iter().map(named).collect();
    let directives = json!({"sample_seconds": sample, "report_seconds": report, "poll_seconds": poll});
    json!({"host": "box", "received_at": now, "now": now, "stored": stored, "directives": directives}).to_string()
}
