//! What a request may set on a channel, and what makes a channel valid.

use cairn_model::{
    access::Reach,
    alerts::Severity,
    fields::{Bounded, Given, Label, Set},
    hidden::check_is_real,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    channel::{
        Address, Channel, ChannelKind, ChatId, Cooldown, Credential, Kinds, MailHost, Pem, Secrets, Security,
        ServiceKey, Topic,
    },
    services::smtp,
};
use crate::platform::{customers::Email, outbound};

/// A new channel needs `name`, `kind` and the fields of its kind. In an edit, null clears a field.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ChannelFields {
    pub name: Given<Label>,
    /// It never changes.
    pub kind: Given<ChannelKind>,
    min_severity: Given<Severity>,
    kinds: Given<Option<Kinds>>,
    pub customers: Given<Reach>,
    cooldown_seconds: Given<Cooldown>,
    /// Secret. For `webhook`, `slack` and `discord`.
    url: Given<Option<Address>>,
    /// Secret. The key that signs a `webhook`'s messages.
    secret: Given<Option<Credential>>,
    /// Secret. For `resend`.
    api_key: Given<Option<ServiceKey>>,
    /// Secret. For `smtp`.
    password: Given<Option<Credential>>,
    /// Secret. For `telegram` and `ntfy`.
    token: Given<Option<ServiceKey>>,
    /// Secret. For `ntfy`.
    topic: Given<Option<Topic>>,
    /// For `resend`, `ntfy` and `telegram`, in place of the public service.
    base_url: Given<Option<Address>>,
    insecure_http: Given<bool>,
    /// Authorities to trust in place of the public ones.
    ca_pem: Given<Option<Pem>>,
    from: Given<Option<Email>>,
    from_name: Given<Option<Label>>,
    /// The operators' addresses.
    to: Given<Set<Email, 50>>,
    /// Whether customers' own mail goes through this channel.
    for_customers: Given<bool>,
    host: Given<Option<MailHost>>,
    port: Given<Option<Bounded<1, 65_535>>>,
    security: Given<Option<Security>>,
    /// Allows `security: none` off loopback.
    insecure_smtp: Given<bool>,
    username: Given<Option<Credential>>,
    chat_id: Given<Option<ChatId>>,
}

impl ChannelFields {
    pub fn apply(&self, channel: &mut Channel, secrets: &mut Secrets) -> Result<(), String> {
        if self.kind.0.is_some_and(|kind| kind != channel.kind) {
            return Err("a channel's kind cannot change: create another channel".into());
        }
        self.check_nothing_is_hidden()?;
        let before = (channel.peer(), secrets.url.clone());
        self.name.apply_to(&mut channel.name);
        macro_rules! copy {
            ($target:expr => $($field:ident)*) => { $(self.$field.apply_to(&mut $target.$field);)* };
        }
        copy!(channel.routing => min_severity kinds customers cooldown_seconds);
        copy!(channel.options => base_url insecure_http ca_pem from from_name to for_customers);
        copy!(channel.options => host port security insecure_smtp username chat_id);
        copy!(secrets => url secret api_key password token topic);
        if before != (channel.peer(), secrets.url.clone()) {
            self.check_nothing_is_carried(secrets)?;
        }
        check_fields(channel, secrets)?;
        check_addresses(channel, secrets)
    }

    fn check_nothing_is_hidden(&self) -> Result<(), String> {
        macro_rules! check {
            ($($field:ident)*) => {
                $(self.$field.0.iter().flatten().try_for_each(|it| check_is_real(stringify!($field), it.as_str()))?;)*
            };
        }
        check!(url secret password base_url username);
        Ok(())
    }

    fn check_nothing_is_carried(&self, secrets: &Secrets) -> Result<(), String> {
        let is_given = |name: &str| match name {
            "url" => self.url.0.is_some(),
            "secret" => self.secret.0.is_some(),
            "api_key" => self.api_key.0.is_some(),
            "password" => self.password.0.is_some(),
            "token" => self.token.0.is_some(),
            "topic" => self.topic.0.is_some(),
            _ => false,
        };
        match names_set(secrets).iter().find(|name| !is_given(name)) {
            Some(name) => Err(format!("the destination changes, so give `{name}` again, or null to drop it")),
            None => Ok(()),
        }
    }
}

/// The names of the fields that hold something.
pub fn names_set(fields: &impl Serialize) -> Vec<String> {
    let Value::Object(fields) = json!(fields) else { return Vec::new() };
    let blank = [Value::Null, json!(false), json!([])];
    fields.into_iter().filter(|(_, value)| !blank.contains(value)).map(|(name, _)| name).collect()
}

/// The fields that a kind needs, and those that it may also have.
fn fields_of(kind: ChannelKind) -> (&'static str, &'static str) {
    match kind {
        ChannelKind::Webhook => ("url", "secret insecure_http ca_pem"),
        ChannelKind::Slack | ChannelKind::Discord => ("url", "insecure_http ca_pem"),
        ChannelKind::Ntfy => ("topic", "token base_url insecure_http ca_pem"),
        ChannelKind::Telegram => ("token chat_id", "base_url insecure_http ca_pem"),
        ChannelKind::Resend => ("api_key from", "from_name to for_customers base_url insecure_http ca_pem"),
        ChannelKind::Smtp => {
            ("host from", "from_name to for_customers port security username password insecure_smtp ca_pem")
        }
    }
}

fn check_fields(channel: &Channel, secrets: &Secrets) -> Result<(), String> {
    let (options, kind) = (&channel.options, json!(channel.kind));
    let mut set = [names_set(options), names_set(secrets)].concat();
    set.retain(|name| !secrets.newer.contains_key(name));
    let (needed, optional) = fields_of(channel.kind);
    let known: Vec<&str> = needed.split(' ').chain(optional.split(' ')).collect();
    if let Some(name) = set.iter().find(|name| !known.contains(&name.as_str())) {
        return Err(format!("a {kind} channel has no `{name}`; its fields are {}", known.join(", ")));
    }
    if let Some(name) = needed.split(' ').find(|name| !set.iter().any(|set| set == name)) {
        return Err(format!("a {kind} channel needs `{name}`"));
    }
    if !channel.serves_operators() && !options.for_customers {
        return Err("a mail channel needs addresses in `to`, or `for_customers`".into());
    }
    if options.username.is_some() != secrets.password.is_some() {
        return Err("give `username` and `password` together".into());
    }
    if channel.routing.kinds.as_ref().is_some_and(|kinds| kinds.is_empty()) {
        return Err("kinds is empty: name at least one, or give null for all".into());
    }
    Ok(())
}

fn check_addresses(channel: &Channel, secrets: &Secrets) -> Result<(), String> {
    let options = &channel.options;
    for (name, url) in [("url", &secrets.url), ("base_url", &options.base_url)] {
        if let Some(url) = url {
            outbound::check_url_with(url.as_str(), &options.trust()).map_err(|fault| format!("{name}: {fault}"))?;
        }
    }
    if options.base_url.as_ref().is_some_and(|url| url.as_str().contains('?')) {
        return Err("base_url: the address must not have a query".into());
    }
    if let Some(pem) = &options.ca_pem {
        outbound::authorities(pem.as_str())?;
    }
    if channel.kind == ChannelKind::Smtp { smtp::check(options) } else { Ok(()) }
}
