//! A channel: where messages go, and which notices it wants. All channels share one object, so routing costs one read.

use cairn_model::{
    access::Reach,
    alerts::{Event, Kind, Notice, Severity},
    fields::{Bounded, Label, RecordId, Set, checked_text, is_word},
    keyring::Sealed,
    layout::Prefix,
};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreError, StoreResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::platform::{customers::Email, hub::Hub, outbound::Trust};

pub const MAX_CHANNELS: usize = 50;

pub type Kinds = Set<Kind, 100>;
pub type Cooldown = Bounded<0, 86_400>;

checked_text! {
    Address,
    schema: {"minLength": 1, "maxLength": 2048},
    rule: "a URL is 1 to 2,048 characters",
    check: |text| (1..=2048).contains(&text.len())
}

checked_text! {
    Credential,
    schema: {"minLength": 1, "maxLength": 512, "pattern": "^[^\\x00-\\x1f\\x7f-\\x9f]*$"},
    rule: "a credential is 1 to 512 characters on one line",
    check: |text| (1..=512).contains(&text.chars().count()) && !text.contains(char::is_control)
}

checked_text! {
    /// Goes into a header or a path as it is.
    ServiceKey,
    schema: {"pattern": "^[A-Za-z0-9_:.-]{1,256}$"},
    rule: "a key or token is 1 to 256 letters, digits or _ : . -",
    check: |text| is_word(text, 256, b"_:.-")
}

checked_text! {
    Topic,
    schema: {"pattern": "^[A-Za-z0-9_-]{1,64}$"},
    rule: "a topic is 1 to 64 letters, digits, '_' or '-'",
    check: |text| is_word(text, 64, b"_-")
}

checked_text! {
    ChatId,
    schema: {"pattern": "^[A-Za-z0-9_@-]{1,64}$"},
    rule: "a chat's id is a number or @name, given as a string",
    check: |text| is_word(text, 64, b"_@-")
}

checked_text! {
    MailHost,
    schema: {"pattern": "^[A-Za-z0-9_.:-]{1,253}$"},
    rule: "a mail server is a name or an IP address, with no scheme or port",
    check: |text| is_word(text, 253, b"_.-") || text.parse::<std::net::Ipv6Addr>().is_ok()
}

checked_text! {
    Pem,
    schema: {"maxLength": 16384},
    rule: "certificates in PEM, at most 16 KiB",
    check: |text| text.len() <= 16_384
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChannelKind {
    Webhook,
    Resend,
    Smtp,
    Ntfy,
    Slack,
    Discord,
    Telegram,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "SmtpSecurity")]
pub enum Security {
    #[default]
    Starttls,
    /// TLS from the first byte.
    Tls,
    None,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Channels {
    pub channels: Vec<Channel>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Channel {
    pub id: RecordId,
    pub name: Label,
    pub kind: ChannelKind,
    pub routing: Routing,
    pub options: Options,
    pub sealed: Option<Sealed>,
    /// Counts edits. A queue that is backing off tries again at once after one.
    pub revision: u64,
    pub created_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Routing {
    pub min_severity: Severity,
    /// Null for all.
    pub kinds: Option<Kinds>,
    pub customers: Reach,
    /// After a message, the next waits this long and gathers what comes meanwhile.
    pub cooldown_seconds: Cooldown,
}

/// What is not secret. Each kind of channel takes some of these.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Options {
    pub base_url: Option<Address>,
    pub insecure_http: bool,
    pub ca_pem: Option<Pem>,
    pub from: Option<Email>,
    pub from_name: Option<Label>,
    pub to: Set<Email, 50>,
    pub for_customers: bool,
    pub host: Option<MailHost>,
    pub port: Option<Bounded<1, 65_535>>,
    pub security: Option<Security>,
    pub insecure_smtp: bool,
    pub username: Option<Credential>,
    pub chat_id: Option<ChatId>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Secrets {
    pub url: Option<Address>,
    pub secret: Option<Credential>,
    pub api_key: Option<ServiceKey>,
    pub password: Option<Credential>,
    pub token: Option<ServiceKey>,
    /// Whoever knows an ntfy topic can read it.
    pub topic: Option<Topic>,
    /// Fields that a newer hub added. The store cannot carry these, as they are encrypted.
    #[serde(flatten)]
    pub newer: serde_json::Map<String, serde_json::Value>,
}

impl ChannelKind {
    pub fn is_mail(self) -> bool {
        matches!(self, Self::Resend | Self::Smtp)
    }
}

impl Routing {
    pub fn everything() -> Self {
        Self {
            min_severity: Severity::Warning,
            kinds: None,
            customers: Reach::FLEET,
            cooldown_seconds: Bounded::clamped(0),
        }
    }

    /// Whether the notice passes, for a recipient who wants only the kinds that `is_chosen`.
    pub fn admits(&self, notice: &Notice, is_chosen: impl Fn(Kind) -> bool) -> bool {
        let passes = |&(kind, severity): &(Kind, Severity)| {
            severity >= self.min_severity
                && self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&kind))
                && is_chosen(kind)
        };
        let is_in_reach = match &notice.host {
            Some(host) => self.customers.covers(host.customer()),
            None => self.customers.only().is_none(),
        };
        is_in_reach
            && match notice.event {
                Event::Resolved => notice.announced.iter().any(passes),
                _ => passes(&(notice.kind, notice.severity)),
            }
    }
}

impl Options {
    pub fn trust(&self) -> Trust {
        Trust {
            insecure_http: self.insecure_http,
            ca_pem: self.ca_pem.as_ref().map(ToString::to_string),
            ..Trust::default()
        }
    }
}

impl Channel {
    pub fn serves_operators(&self) -> bool {
        !self.kind.is_mail() || !self.options.to.is_empty()
    }

    pub fn secrets(&self, hub: &Hub) -> Option<Secrets> {
        serde_json::from_slice(&hub.keys.unseal(&self.context(), self.sealed.as_ref()?)?).ok()
    }

    pub fn seal(&mut self, hub: &Hub, secrets: &Secrets) {
        self.sealed = Some(hub.keys.seal(&self.context(), json!(secrets).to_string().as_bytes(), &*hub.entropy));
    }

    /// Everything that decides who gets to see the secrets, beside a URL that is itself one of them.
    pub fn peer(&self) -> String {
        let Options { base_url, ca_pem, host, port, security, .. } = &self.options;
        json!([self.kind, base_url, ca_pem, host, port, security.unwrap_or_default()]).to_string()
    }

    /// With the peer in it, not even a write to the store can send the secrets elsewhere.
    fn context(&self) -> String {
        format!("channel {} {}", self.id, self.peer())
    }
}

pub fn key() -> ObjectKey<Channels> {
    Prefix::Channels.key()
}

pub async fn all(hub: &Hub) -> StoreResult<Vec<Channel>> {
    Ok(hub.records.read(&key()).await?.unwrap_or_default().channels)
}

/// For each channel that has secrets, whether they open.
pub async fn check_secrets(hub: &Hub) -> StoreResult<Vec<StoreResult<()>>> {
    let check = |channel: &Channel| {
        let (key, cause) = (format!("{}#{}", key().as_str(), channel.id), "its secrets cannot be decrypted".into());
        channel.secrets(hub).map(drop).ok_or(StoreError::Corrupt { key, cause })
    };
    Ok(all(hub).await?.iter().filter(|channel| channel.sealed.is_some()).map(check).collect())
}
