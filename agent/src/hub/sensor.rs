//! The calls that a sensor makes.

use cairn_protocol::token::Token;
use serde_json::Value;

use super::{Client, Fault};
use crate::clock;

const MAX_PAGE_BYTES: u64 = 8 << 20;
const MAX_PAGES: usize = 1000;

impl Client {
    /// All of them, or an error.
    pub fn rules(&self, token: &Token, trigger_type: &str) -> Result<Vec<Value>, Fault> {
        let (mut rules, mut cursor) = (Vec::new(), None::<String>);
        for _ in 0..MAX_PAGES {
            let request = self.get("/rules", token).query("trigger_type", trigger_type);
            let request = request.query_pairs(cursor.map(|cursor| ("cursor", cursor)));
            let reply = self.receive(request.call(), MAX_PAGE_BYTES)?;
            let mut page: Value = reply.interpret(token, clock::now())?;
            rules.append(page.get_mut("items").and_then(Value::as_array_mut).ok_or_else(Fault::not_the_hub)?);
            cursor = page["next"].as_str().map(Into::into);
            if cursor.is_none() {
                return Ok(rules);
            }
        }
        Err(Fault::not_the_hub())
    }

    pub fn raise(&self, token: &Token, event: &Value) -> Result<(), Fault> {
        let stored: Value = self.answer(token, self.post("/events", Some(token), event.to_string().as_bytes()))?;
        if stored["id"].is_string() { Ok(()) } else { Err(Fault::not_the_hub()) }
    }
}
