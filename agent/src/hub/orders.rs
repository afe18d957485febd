//! The calls that only a managing agent makes.

use cairn_protocol::{
    command::CommandResult,
    credentials::Enrol,
    desired::{FORMAT, FORMAT_HEADER, MAX_DESIRED_BYTES, Published},
    escrow::{Escrow, Escrows},
    release::{File, Release, Version},
    token::Token,
};
use serde::Serialize;
use serde_json::value::RawValue;

use super::{Client, Fault, json};
use crate::clock;

impl Client {
    pub fn finish_command(&self, token: &Token, result: &CommandResult) -> Result<(), String> {
        self.hand_in("/command-results", token, result).map_err(|fault| fault.message)
    }

    /// Sends a result. The hub answers 204, so any other success comes from something else, such as a proxy.
    pub(super) fn hand_in(&self, path: &str, token: &Token, result: &impl Serialize) -> Result<(), Fault> {
        match self.post(path, Some(token), &json(result)?) {
            Ok(response) if response.status() == 204 => Ok(()),
            sent => self.answer::<Box<RawValue>>(token, sent).and(Err(Fault::not_the_hub())),
        }
    }

    pub fn escrow(&self, token: &Token, escrow: &Escrow) -> Result<(), String> {
        let body = serde_json::to_vec(escrow).map_err(|error| error.to_string())?;
        let answer = self.answer::<Box<RawValue>>(token, self.post("/escrows", Some(token), &body));
        answer.map(drop).map_err(|fault| format!("cannot escrow the wrapped key: {}", fault.message))
    }

    /// `secret` is the one in the request, to be kept out of any message.
    pub fn escrows(&self, request: &Enrol, secret: &Token) -> Result<Vec<Escrow>, Fault> {
        let reply = self.receive(self.post("/enrol/escrows", None, &json(request)?), 4 << 20)?;
        reply.interpret::<Escrows>(secret, clock::now()).map(|escrows| escrows.items)
    }

    pub fn desired(&self, token: &Token) -> Result<Published, String> {
        let sent = self.get("/desired", token).header(FORMAT_HEADER, FORMAT).call();
        let reply = self.receive(sent, MAX_DESIRED_BYTES as u64 + 4096);
        let document = reply.and_then(|reply| reply.interpret::<Box<RawValue>>(token, clock::now()));
        let document = document.map_err(|fault| format!("cannot fetch the desired state: {}", fault.message))?;
        serde_json::from_slice(document.get().as_bytes()).map_err(|error| {
            // Only an unknown field or variant is named, since the parser's other errors could quote a secret.
            let said = Some(error.to_string()).filter(|said| said.starts_with("unknown "));
            let cause = said.as_deref().and_then(|said| said.split(',').next()).unwrap_or("a value in the wrong form");
            format!("the desired state is refused, as this agent does not understand it: {cause:.100}")
        })
    }

    pub fn release(&self, token: &Token, version: &Version) -> Result<Release, String> {
        let sent = self.get(&format!("/releases/{version}"), token);
        self.answer(token, sent.call()).map_err(|fault| format!("cannot fetch the release: {}", fault.message))
    }

    /// Exactly `length` bytes of a binary.
    pub fn range(&self, token: &Token, file: &File, offset: u64, length: u64) -> Result<Vec<u8>, String> {
        let path = format!("/assets/{}/content?offset={offset}&length={length}", file.sha256);
        let fault = match self.receive(self.get(&path, token).call(), length + 4096) {
            Ok(reply) if reply.status == 200 && reply.body.len() as u64 == length => return Ok(reply.body),
            Ok(reply) if reply.status == 200 => None,
            Ok(reply) => reply.interpret::<Box<RawValue>>(token, clock::now()).err(),
            Err(fault) => Some(fault),
        };
        let cause = fault.as_ref().map_or("the answer is not of the size that was signed", |fault| &fault.message);
        Err(format!("cannot download the binary: {cause}"))
    }
}
