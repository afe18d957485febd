//! The calls that only a managing agent makes.

use std::time::SystemTime;

use cairn_protocol::{
    desired::{MAX_DESIRED_BYTES, Published},
    token::Token,
};
use serde_json::value::RawValue;

use super::{Client, bearer};

impl Client {
    pub fn desired(&self, token: &Token) -> Result<Published, String> {
        let sent = self.agent.get(format!("{}/desired", self.api)).header("authorization", bearer(token)).call();
        let reply = self.receive(sent, MAX_DESIRED_BYTES as u64 + 4096);
        let document = reply.and_then(|reply| reply.interpret::<Box<RawValue>>(token, SystemTime::now().into()));
        let document = document.map_err(|fault| format!("cannot fetch the desired state: {}", fault.message))?;
        serde_json::from_str(document.get()).map_err(|error| {
            // Any other complaint could quote a secret.
            let said = Some(error.to_string()).filter(|said| said.starts_with("unknown "));
            let cause = said.as_deref().and_then(|said| said.split(',').next()).unwrap_or("a value in the wrong form");
            format!("the desired state is refused, as this agent does not understand it: {cause:.100}")
        })
    }
}
