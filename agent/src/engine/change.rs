//! The requests that change something. An agent that only reports is built without them.

use std::{
    io::{BufReader, Read},
    time::Duration,
};

use serde::Deserialize;
use serde_json::Value;

use super::{Engine, Fault, accepted, unreadable};

/// A stop takes ten seconds when the container ignores it, and a loaded engine far longer than that.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(120);
const PULL_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Deserialize)]
struct Progress {
    error: Option<String>,
}

impl Engine {
    /// An action that takes no body. Asking for what is so already is no fault.
    pub fn act(&self, path: &str) -> Result<(), Fault> {
        self.send(path, "", CHANGE_TIMEOUT).map(drop)
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, Fault> {
        serde_json::from_reader(self.send(path, &body.to_string(), CHANGE_TIMEOUT)?).map_err(unreadable)
    }

    /// What is gone already is no fault.
    pub fn delete(&self, path: &str) -> Result<(), Fault> {
        let request = self.agent.delete(self.url(path)).config().timeout_global(Some(CHANGE_TIMEOUT)).build();
        match accepted(request.call()?) {
            Ok(_) | Err(Fault::Refused { status: 404, .. }) => Ok(()),
            Err(fault) => Err(fault),
        }
    }

    /// The engine answers 200 at once, and tells of a failure among the progress that follows.
    pub fn pull(&self, reference: &str) -> Result<(), Fault> {
        let answer = self.send(&format!("/images/create?fromImage={reference}"), "", PULL_TIMEOUT)?;
        for progress in serde_json::Deserializer::from_reader(answer).into_iter::<Progress>() {
            if let Some(error) = progress.map_err(unreadable)?.error {
                return Err(Fault::Other(format!("{error:.300}")));
            }
        }
        Ok(())
    }

    fn send(&self, path: &str, body: &str, timeout: Duration) -> Result<BufReader<impl Read + use<>>, Fault> {
        let request = self.agent.post(self.url(path)).config().timeout_global(Some(timeout)).build();
        accepted(request.content_type("application/json").send(body)?)
    }
}
