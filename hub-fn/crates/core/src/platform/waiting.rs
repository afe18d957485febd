//! `GET /wait`, and its tickets. A ticket says what its holder may hear of, so a wait makes no request to the store.

use std::{sync::Arc, time::Duration};

use axum::response::Response;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use cairn_model::{ApiError, ApiResult, Bounded, Identity, keyring::Sealed};
use cairn_protocol::{
    Timestamp,
    delivery::{Directives, MAX_WAIT_SECONDS, Waited},
};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use crate::platform::{
    api::{Call, Json, Output, OutputShape, Query},
    hub::Hub,
    news::{Listener, Mark, Topic},
};

const CONTEXT: &str = "ticket";
/// More than any mark takes as JSON.
const MARK_WIDTH: usize = 80;
const USUAL_WAIT_SECONDS: u32 = 25;
/// Each refresh of a page brings a new ticket, and so does each report and poll. This is the time allowed on top.
const SPARE_SECONDS: i64 = 120;
/// More than one, since a connection that a proxy has dropped may stay open until its wait ends.
const WAITS_OF_A_HOST: usize = 8;
const WAITS_OF_A_USER: usize = 64;

/// A server that can hold a request puts this in the request's extensions. Lambda, which bills the time, does not.
#[derive(Clone, Copy)]
pub struct CanWait;

/// In a response's extensions. The response says that there is no news, and a server that can sends
/// [`Self::outcome`] as its body instead.
#[derive(Clone)]
pub struct Wait {
    listener: Arc<Listener>,
    longest: Duration,
}

/// It is encrypted, since a mark would tell how busy other customers are.
#[derive(Serialize, Deserialize)]
struct Ticket {
    holder: String,
    most: usize,
    topics: Vec<Topic>,
    mark: Mark,
    expires_at: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
pub struct WaitQuery {
    /// From the latest receipt or poll.
    ticket: String,
    /// How long to wait at most; 25 by default.
    seconds: Option<Bounded<1, MAX_WAIT_SECONDS>>,
}

/// For a host's own token. A shared one is given no orders to wait for.
pub fn ticket_for_agent(call: &Call, directives: &Directives) -> Option<String> {
    let Identity::Host { host, .. } = &call.caller.identity else { return None };
    let topics = vec![Topic::Orders(host.id.key()), Topic::Directives];
    issue(call, host.id.key(), WAITS_OF_A_HOST, topics, 2 * i64::from(directives.poll_seconds))
}

/// The caller must be allowed to see what the topics are about.
pub fn ticket_for_page(call: &Call, topics: Vec<Topic>) -> Option<String> {
    let Identity::User { name, .. } = &call.caller.identity else { return None };
    issue(call, format!("user {name}"), WAITS_OF_A_USER, topics, 0)
}

fn issue(call: &Call, holder: String, most: usize, topics: Vec<Topic>, seconds: i64) -> Option<String> {
    let expires_at = call.now.plus_seconds(seconds + SPARE_SECONDS);
    let ticket = serde_json::to_string(&Ticket { holder, most, topics, mark: call.mark?, expires_at }).ok()?;
    // The mark counts every customer's changes, so the ticket's length must not follow its digits.
    let width = ticket.len() - serde_json::to_string(&call.mark?).ok()?.len() + MARK_WIDTH;
    let ticket = format!("{ticket:width$}");
    Some(BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(&call.hub.seal(CONTEXT, &ticket)).ok()?))
}

fn open(hub: &Hub, ticket: &str) -> Option<Ticket> {
    let sealed: Sealed = serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(ticket).ok()?).ok()?;
    serde_json::from_str(&hub.unseal(CONTEXT, &sealed)?).ok()
}

pub async fn wait(call: Call, Query(query): Query<WaitQuery>) -> ApiResult<Wait> {
    let ticket = open(&call.hub, &query.ticket).filter(|ticket| call.now < ticket.expires_at);
    let Ticket { holder, most, topics, mark, .. } = ticket.ok_or_else(|| {
        ApiError::forbidden("ticket_refused", "the ticket has expired, or is not this hub's: a poll gives a new one")
    })?;
    let seconds = query.seconds.map_or(USUAL_WAIT_SECONDS, Bounded::get);
    let listener = call.hub.news.listen(holder, most, topics, mark);
    let listener = listener.ok_or_else(|| ApiError::rate_limited("waits", seconds.into()))?;
    Ok(Wait { listener: listener.into(), longest: Duration::from_secs(seconds.into()) })
}

impl Wait {
    pub async fn outcome(&self) -> Waited {
        Waited { news: timeout(self.longest, self.listener.news()).await.is_ok() }
    }
}

impl Output for Wait {
    fn respond(self) -> Response {
        let mut response = Json(Waited { news: false }).respond();
        response.extensions_mut().insert(self);
        response
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        <Json<Waited> as Output>::shape(schemas)
    }
}
