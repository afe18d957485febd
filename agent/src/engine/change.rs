//! The requests that change something. An agent that only reports is built without them.

use std::{
    io::{BufReader, Read},
    time::Duration,
};

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use ureq::SendBody;

use super::{Engine, Fault, accepted, unreadable};

/// A stop takes ten seconds if the container ignores the signal, and far longer on a busy engine.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(120);
const PULL_TIMEOUT: Duration = Duration::from_secs(3600);
/// The time limit for requests that read or move a guest's files.
const DATA_TIMEOUT: Duration = Duration::from_secs(72 * 3600);

#[derive(Deserialize)]
struct Progress {
    error: Option<String>,
}

impl Engine {
    /// Posts an action that takes no body. It succeeds if the container is in that state already.
    pub fn act(&self, path: &str) -> Result<(), Fault> {
        self.send(path, "", CHANGE_TIMEOUT).map(drop)
    }

    /// Like [`Self::get`], but `None` if there is no such thing.
    pub fn find<T: DeserializeOwned>(&self, path: &str) -> Result<Option<T>, Fault> {
        unless_missing(self.get(path))
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, Fault> {
        serde_json::from_reader(self.send(path, &body.to_string(), CHANGE_TIMEOUT)?).map_err(unreadable)
    }

    /// Like [`Self::post`], for what takes longer the more files there are.
    pub fn post_slow(&self, path: &str, body: &Value) -> Result<(), Fault> {
        self.send(path, &body.to_string(), DATA_TIMEOUT).map(drop)
    }

    /// Likewise for [`Self::get`].
    pub fn get_slow<T: DeserializeOwned>(&self, path: &str) -> Result<T, Fault> {
        let request = self.agent.get(self.url(path)).config().timeout_global(Some(PULL_TIMEOUT)).build();
        serde_json::from_reader(accepted(request.call()?)?).map_err(unreadable)
    }

    /// Streams the archive at one path to another, and holds none of it.
    pub fn pipe(&self, from: &str, to: &str) -> Result<(), Fault> {
        let source = self.agent.get(self.url(from)).config().timeout_global(Some(DATA_TIMEOUT)).build().call()?;
        if !source.status().is_success() {
            return accepted(source).map(drop);
        }
        let request = self.agent.put(self.url(to)).config().timeout_global(Some(DATA_TIMEOUT)).build();
        let mut archive = source.into_body().into_reader();
        accepted(request.content_type("application/x-tar").send(SendBody::from_reader(&mut archive))?).map(drop)
    }

    /// Makes an image with nothing in it.
    pub fn import_nothing(&self, reference: &str) -> Result<(), Fault> {
        let empty_archive = "\0".repeat(1024);
        follow(self.send(&format!("/images/create?fromSrc=-&repo={reference}"), &empty_archive, CHANGE_TIMEOUT)?)
    }

    /// Deleting what is already gone succeeds.
    pub fn delete(&self, path: &str) -> Result<(), Fault> {
        let request = self.agent.delete(self.url(path)).config().timeout_global(Some(CHANGE_TIMEOUT)).build();
        unless_missing(accepted(request.call()?)).map(drop)
    }

    pub fn pull(&self, reference: &str) -> Result<(), Fault> {
        follow(self.send(&format!("/images/create?fromImage={reference}"), "", PULL_TIMEOUT)?)
    }

    fn send(&self, path: &str, body: &str, timeout: Duration) -> Result<BufReader<impl Read + use<>>, Fault> {
        let request = self.agent.post(self.url(path)).config().timeout_global(Some(timeout)).build();
        accepted(request.content_type("application/json").send(body)?)
    }
}

/// The engine answers 200 at once, and tells of a failure among the progress that follows.
fn follow(answer: impl Read) -> Result<(), Fault> {
    for progress in serde_json::Deserializer::from_reader(answer).into_iter::<Progress>() {
        if let Some(error) = progress.map_err(unreadable)?.error {
            return Err(Fault::Other(format!("{error:.300}")));
        }
    }
    Ok(())
}

fn unless_missing<T>(answer: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match answer {
        Err(Fault::Refused { status: 404, .. }) => Ok(None),
        answer => answer.map(Some),
    }
}
