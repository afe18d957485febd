//! A customer's retrieval passphrase: words that can be read out over the phone.

use cairn_model::{Actor, ApiError, ApiResult};
use cairn_protocol::token::Token;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::Permit;
use crate::platform::{
    Call, Created, NoContent,
    access::throttle::{self, Limiter},
    audit,
    customers::{self, Customer},
    password,
};

/// Each word adds eleven bits.
const WORDS: usize = 6;

#[derive(Serialize, JsonSchema)]
pub struct Passphrase {
    /// Shown once. Case and what stands between the words do not matter.
    pub passphrase: Token,
}

/// Replaces the passphrase that the customer had.
pub async fn create(call: Call, (): ()) -> ApiResult<Created<Passphrase>> {
    let id = customers::named(&call)?;
    let list = bip39::Language::English.word_list();
    let words = [(); WORDS].map(|()| list[call.hub.entropy.below(list.len() as u64) as usize]);
    let passphrase = Token::new(words.join("-"));
    let hash = password::hash(&normalise(&passphrase), &*call.hub.entropy).await?;
    customers::change(&call, &id, "customer.new_passphrase", setting(&call, Some(hash))).await?;
    Ok(Created(Passphrase { passphrase }))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    customers::change(&call, &customers::named(&call)?, "customer.delete_passphrase", setting(&call, None)).await?;
    Ok(NoContent)
}

fn setting(call: &Call, hash: Option<password::PasswordHash>) -> impl Fn(&mut Customer) -> Value {
    let by = hash.is_some().then(|| call.caller.actor());
    move |customer| {
        customer.passphrase.clone_from(&hash);
        customer.passphrase_by.clone_from(&by);
        Value::Null
    }
}

/// A wrong customer and a wrong passphrase get the same answer.
pub(super) async fn check(call: &Call, customer: Option<&str>, passphrase: &Token) -> ApiResult<Permit> {
    let id = customer.unwrap_or("default").trim().to_ascii_lowercase();
    let guess = async {
        let customer = match id.parse() {
            Ok(id) => customers::find(&call.hub, &id).await?,
            Err(_) => None,
        };
        if password::verify(&normalise(passphrase), customer.as_ref().and_then(|one| one.passphrase.as_ref())).await? {
            return Ok(customer);
        }
        let event = match &customer {
            Some(customer) => call.event("enrolment.failed", &customer.id).under(&customer.id),
            None => call.event("enrolment.failed", ""),
        };
        audit::append(&call.hub, &event).await?;
        Ok(None)
    };
    let limiters = [Limiter::source("enrolment", call.source), Limiter::target(&format!("customer {id}"))];
    let wrong = || ApiError::unauthorized("invalid_credentials", "the customer or the passphrase is wrong");
    let customer = throttle::attempt(call, &limiters, guess).await?.ok_or_else(wrong)?;
    let by = Actor::new("passphrase", &customer.id, customer.display_name());
    Ok(Permit { customer: customer.id, tags: Default::default(), by, counted: None })
}

fn normalise(typed: &Token) -> Token {
    Token::new(typed.expose().to_lowercase().replace(|c: char| !c.is_alphanumeric(), ""))
}
