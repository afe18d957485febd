//! Holds the requests that wait for news. They leave hyper meanwhile, whose buffers would be most of their memory, and
//! they have places of their own, so that they never keep a report out.

use std::sync::Arc;

use axum::{
    http::{HeaderMap, Method, Request, Version, header},
    response::Response,
};
use cairn_core::platform::waiting::Wait;
use cairn_protocol::delivery::Waited;
use hyper::body::{Body, Incoming};
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    sync::{OwnedSemaphorePermit, Semaphore},
};

const MAX_WAITING: usize = 20_000;
/// For the store's files and connections, and for the channels.
const SPARE_FILES: usize = 1024;

#[derive(Clone)]
pub struct WaitingRoom(Arc<Semaphore>);

/// How a request may be answered outside hyper.
#[derive(Clone, Copy)]
pub struct Manner {
    pub keeps_alive: bool,
}

pub struct Waiting {
    wait: Wait,
    /// The response's header lines, without its length.
    headers: String,
    pub manner: Manner,
    _place: OwnedSemaphorePermit,
}

impl WaitingRoom {
    /// Raises this process's limit of open files, as far as it needs and may.
    pub fn beside(connections: usize) -> Self {
        let files = raise_file_limit(MAX_WAITING + connections + SPARE_FILES);
        Self(Semaphore::new(places(files, connections)).into())
    }

    /// `None` for a response that is to be sent now: it does not wait, or the room is full.
    pub fn admit(&self, response: &mut Response, manner: Manner) -> Option<Waiting> {
        let wait = response.extensions_mut().remove::<Wait>()?;
        let place = self.0.clone().try_acquire_owned().ok()?;
        Some(Waiting { wait, headers: lines(response.headers()), manner, _place: place })
    }
}

impl Manner {
    /// `None` unless it is a plain `GET`.
    pub fn of(request: &Request<Incoming>) -> Option<Self> {
        let connection = request.headers().get(header::CONNECTION);
        let keeps_alive = request.version() == Version::HTTP_11
            && connection.is_none_or(|wish| wish.as_bytes().eq_ignore_ascii_case(b"keep-alive"));
        (request.method() == Method::GET && request.body().is_end_stream()).then_some(Self { keeps_alive })
    }
}

impl Waiting {
    /// `None` if the client hangs up, or sends more before it has its answer.
    pub async fn outcome(
        &self,
        stream: &mut (impl AsyncRead + Unpin),
        stop: impl Future<Output = ()>,
    ) -> Option<Waited> {
        tokio::select! {
            waited = self.wait.outcome() => Some(waited),
            () = stop => Some(Waited { news: false }),
            _ = stream.read_u8() => None,
        }
    }

    /// The whole HTTP response.
    pub fn answer(self, waited: Waited, keeps_alive: bool) -> String {
        let (body, close) =
            (serde_json::json!(waited).to_string(), if keeps_alive { "" } else { "connection: close\r\n" });
        format!("HTTP/1.1 200 OK\r\n{}{close}content-length: {}\r\n\r\n{body}", self.headers, body.len())
    }
}

fn lines(headers: &HeaderMap) -> String {
    let kept = headers.iter().filter(|(name, _)| **name != header::CONTENT_LENGTH);
    kept.filter_map(|(name, value)| Some(format!("{name}: {}\r\n", value.to_str().ok()?))).collect()
}

/// Under a low limit, waiting takes half of the files at most.
fn places(files: usize, connections: usize) -> usize {
    files.saturating_sub(connections + SPARE_FILES).max(files / 2).min(MAX_WAITING)
}

/// Returns the limit that is then in force. The usual soft limit of 1,024 is kept low only for programs that use
/// `select`.
#[cfg(unix)]
fn raise_file_limit(wanted: usize) -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let (limit, wanted) = (getrlimit(Resource::Nofile), wanted as u64);
    if limit.current.is_some_and(|current| current < wanted) {
        let current = Some(limit.maximum.map_or(wanted, |maximum| maximum.min(wanted)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
    getrlimit(Resource::Nofile).current.map_or(wanted, |current| current.min(wanted)) as usize
}

#[cfg(not(unix))]
fn raise_file_limit(wanted: usize) -> usize {
    wanted
}

#[cfg(test)]
mod tests {
    #[test]
    fn waiting_leaves_files_for_everything_else() {
        let places = [256, 1024, 8192, 16_384, 1 << 20].map(|files| super::places(files, 4096));
        assert_eq!(places, [128, 512, 4096, 11_264, 20_000]);
    }
}
