//! The few calls that the hub makes to Cloudflare. None is a PUT, which would replace every rule of the zone.

use std::time::Duration;

use cairn_model::RecordId;
use cairn_protocol::token::Token;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::{
    connection::Connection,
    domain::{RuleDomain, is_within},
    waf_rule::{Listed, Step},
};
use crate::{
    monitor::notify::text::plain,
    platform::{
        Hub,
        outbound::{self, Exchange, Reply, Trust},
    },
};

pub const BASE_URL: &str = "https://api.cloudflare.com/client/v4";
const PHASE: &str = "http_request_firewall_custom";
const ZONES_A_PAGE: usize = 50;
const MAX_PAGES: usize = 200;
/// Enough for the largest plan's 1,000 rules, each of the greatest length.
const MAX_REPLY_BYTES: u64 = 8 << 20;
/// No call begins after this, so that a request or a sweep ends before its function does.
const DEADLINE: Duration = Duration::from_secs(30);
/// How long Cloudflare shuts out a caller who has passed its limit.
const USUAL_PAUSE_SECONDS: i64 = 300;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Zone {
    pub id: RecordId,
    pub name: String,
}

#[derive(Debug, Deserialize)]
pub struct Ruleset {
    id: RecordId,
    /// Left out when there are none.
    rules: Option<Vec<Listed>>,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub cause: String,
    /// `None` if there was no answer.
    pub status: Option<u16>,
    pub pause_seconds: Option<i64>,
}

pub struct Cloudflare {
    base_url: String,
    token: Option<Token>,
    began: Instant,
    pub calls: usize,
    /// A failure that any further call would meet too, so no more are made.
    halted: Option<Failure>,
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self { cause, status: None, pause_seconds: None }
    }
}

impl Ruleset {
    pub fn rules(&self) -> &[Listed] {
        self.rules.as_deref().unwrap_or_default()
    }
}

/// The most specific zone that holds the domain, since a subdomain can be a zone of its own.
pub fn zone_of<'a>(zones: &'a [Zone], domain: &RuleDomain) -> Option<&'a Zone> {
    zones.iter().filter(|zone| is_within(domain.as_str(), &zone.name)).max_by_key(|zone| zone.name.len())
}

impl Cloudflare {
    pub fn new(hub: &Hub, connection: &Connection) -> Self {
        let (base_url, token) = (connection.base_url.clone(), connection.token(hub));
        Self { base_url, token, began: Instant::now(), calls: 0, halted: None }
    }

    pub fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// Lists the active zones. A rule in an inactive one would block nothing.
    pub async fn zones(&mut self) -> Result<Vec<Zone>, Failure> {
        let mut zones = Vec::new();
        for page in 1..=MAX_PAGES {
            let path = format!("/zones?status=active&per_page={ZONES_A_PAGE}&page={page}");
            let mut reply = self.call("GET", &path, None).await?;
            let found: Vec<Zone> = result_of(&mut reply)?;
            let pages = reply["result_info"]["total_pages"].as_u64();
            let is_last = pages.map_or(found.len() < ZONES_A_PAGE, |pages| pages <= page as u64);
            zones.extend(found);
            if is_last {
                return Ok(zones);
            }
        }
        Err(format!("the token sees more than {} zones: limit it to fewer", MAX_PAGES * ZONES_A_PAGE).into())
    }

    /// The zone's custom rules, or `None` if it has never had any.
    pub async fn ruleset(&mut self, zone: &Zone) -> Result<Option<Ruleset>, Failure> {
        match self.call("GET", &format!("/zones/{}/rulesets/phases/{PHASE}/entrypoint", zone.id), None).await {
            Err(Failure { status: Some(404), .. }) => Ok(None),
            reply => result_of(&mut reply?).map(Some),
        }
    }

    /// Carries out one step, and returns the resulting ruleset.
    pub async fn take(&mut self, step: &Step, zone: &Zone, ruleset: Option<&Ruleset>) -> Result<Ruleset, Failure> {
        let rulesets = format!("/zones/{}/rulesets", zone.id);
        let rules = ruleset.map(|ruleset| format!("{rulesets}/{}/rules", ruleset.id));
        let one = |id: &str| {
            let path = rules.as_ref().zip(id.parse::<RecordId>().ok()).map(|(rules, id)| format!("{rules}/{id}"));
            path.ok_or_else(|| "Cloudflare gave a rule an id that is not one".to_owned())
        };
        let (method, path, body) = match (step, &rules) {
            (Step::Add(rule), Some(rules)) => ("POST", rules.clone(), Some(json!(rule))),
            // Cloudflare refuses this if someone has created the ruleset meanwhile, so it overwrites nothing.
            (Step::Add(rule), None) => {
                ("POST", rulesets, Some(json!({"name": "default", "kind": "zone", "phase": PHASE, "rules": [rule]})))
            }
            (Step::Replace { id, with }, _) => ("PATCH", one(id)?, Some(json!(with))),
            (Step::Delete { id }, _) => ("DELETE", one(id)?, None),
        };
        result_of(&mut self.call(method, &path, body).await?)
    }

    async fn call(&mut self, method: &'static str, path: &str, body: Option<Value>) -> Result<Value, Failure> {
        self.halted.clone().map_or(Ok(()), Err)?;
        let token = self.token.clone().ok_or("the Cloudflare token cannot be decrypted: give it again".to_owned())?;
        if self.elapsed() > DEADLINE {
            return Err(format!("Cloudflare took more than {} s", DEADLINE.as_secs()).into());
        }
        self.calls += 1;
        let exchange = Exchange {
            method,
            url: format!("{}{path}", self.base_url),
            headers: vec![("authorization", format!("Bearer {}", token.expose()))],
            json: body.map(|body| body.to_string()),
            max_reply_bytes: MAX_REPLY_BYTES,
        };
        let outcome = match outbound::exchange(exchange, Trust::default()).await {
            Ok(reply) => judge(&reply, &token),
            Err(cause) => Err(format!("Cloudflare was not reached: {cause}").into()),
        };
        self.halted = outcome.as_ref().err().filter(|failure| matches!(failure.status, None | Some(429))).cloned();
        outcome
    }
}

fn judge(reply: &Reply, token: &Token) -> Result<Value, Failure> {
    let body: Value = serde_json::from_str(&reply.body).unwrap_or_default();
    if reply.fault().is_none() && body["success"] == true {
        return Ok(body);
    }
    let pause = || reply.retry_after.as_ref().and_then(|text| text.trim().parse().ok()).unwrap_or(USUAL_PAUSE_SECONDS);
    let pause_seconds = (reply.status == 429).then(|| pause().clamp(1, 3600));
    let error = &body["errors"][0];
    let Some(message) = error["message"].as_str() else {
        // Drop the status, so that a proxy's 404 is not taken to mean that the zone has no rules.
        let cause = format!("Cloudflare answered {}, and not in its API's form", reply.status);
        return Err(Failure { cause, status: pause_seconds.map(|_| 429), pause_seconds });
    };
    let message = plain(&message.replace(token.expose(), "(the token)"), 200);
    let code = error["code"].as_u64().map(|code| format!(" (code {code})")).unwrap_or_default();
    let cause = format!("Cloudflare answered {}: {message}{code}", reply.status);
    Err(Failure { cause, status: Some(reply.status), pause_seconds })
}

fn result_of<T: DeserializeOwned>(reply: &mut Value) -> Result<T, Failure> {
    let result = reply.get_mut("result").and_then(|result| serde_json::from_value(result.take()).ok());
    result.ok_or_else(|| "Cloudflare's answer is not in its API's form".to_owned().into())
}
