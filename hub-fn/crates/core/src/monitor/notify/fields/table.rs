//! Every field that some kind of channel has, declared once. The stored channel, the request that edits it, the page's
//! form, the CLI's flags, OpenAPI and the manual follow from its row.
//!
//! A row has the help text, the variant, the name and type, the label on the page, and how it is entered. An option's
//! flag is its name with dashes, unless the row ends with another.
//!
//! Take a service's address from `url`, `base_url` or `host`. Those are checked before the hub connects, and the
//! secrets are bound to them.

use cairn_model::{
    Bounded, Label, Set,
    fields::{checked_text, is_word},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Input::*, *};
use crate::platform::customers::Email;

fields! {
    secrets {
        /// The address that messages are posted to
        Url url: Address, "URL", Text;
        /// The key that signs each message
        Secret secret: Credential, "Signing secret", Password;
        /// The key of the service's API
        ApiKey api_key: ServiceKey, "API key", Password;
        /// The password that goes with the user name
        Password password: Credential, "Password", Password;
        /// The token that the service issued
        Token token: ServiceKey, "Access token", Password;
        /// The topic to publish to. Whoever knows it can read it
        Topic topic: Topic, "Topic", Text;
        /// The key of the user or group to notify
        UserKey user_key: ServiceKey, "User key", Password;
        /// The integration key of an Events API v2 integration
        RoutingKey routing_key: ServiceKey, "Integration key", Password;
        /// Up to 20 more HTTP headers, each on a line as `Name: value`
        Headers headers: super::Headers, "Headers", File;
    }
    options {
        /// The address of your own server, in place of the public service if there is one
        BaseUrl base_url: Option<Address>, "Own server", Text;
        /// Lets the hub send unencrypted to another machine
        InsecureHttp insecure_http: bool, "Allow plain HTTP", Switch, "insecure-destination";
        /// Certificate authorities, or the server's own certificate, in PEM, to trust in place of the public ones
        CaPem ca_pem: Option<Pem>, "Private certificate authority", File, "destination-ca-file";
        /// The sender's address
        From from: Option<Email>, "From", Text;
        /// The sender's name
        FromName from_name: Option<Label>, "From name", Text;
        /// The operators' addresses, up to 50
        To to: Set<Email, 50>, "To", List;
        /// Sends customers' own mail through this channel
        ForCustomers for_customers: bool, "Also send customers their own mail", Switch;
        /// The mail server's name or IP address
        Host host: Option<MailHost>, "Server", Text;
        /// By default 587 for STARTTLS, 465 for TLS, and otherwise 25
        Port port: Option<Bounded<1, 65_535>>, "Port", Number;
        /// How the connection is encrypted
        Security security: Option<Security>, "Security",
            Choice(&[("starttls", "STARTTLS"), ("tls", "TLS"), ("none", "None")]);
        /// Lets the hub send unencrypted to another machine
        InsecureSmtp insecure_smtp: bool, "Allow mail without TLS", Switch, "insecure-destination";
        /// The user name for the mail server, or for HTTP Basic authentication
        Username username: Option<Credential>, "User name", Text;
        /// The chat's number or @name, as a string
        ChatId chat_id: Option<ChatId>, "Chat id", Text;
        /// The number of a topic in the group: Telegram's `message_thread_id`
        TopicId topic_id: Option<Bounded<1, 2_147_483_647>>, "Topic id", Number;
        /// The id of an unencrypted room that the account has joined, such as `!abc:example.org`
        RoomId room_id: Option<RoomId>, "Room id", Text;
        /// Notifies only the services that have this tag
        Tag tag: Option<Label>, "Tag", Text;
    }
}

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
    schema: {"pattern": "^[A-Za-z0-9_:.-]{1,512}$"},
    rule: "a key or token is 1 to 512 letters, digits or _ : . -",
    check: |text| is_word(text, 512, b"_:.-")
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
    RoomId,
    schema: {"pattern": "^![!-~]{1,254}$"},
    rule: "a room's id begins with '!', and is in the room's settings; an alias with '#' will not do",
    check: |text| (2..=255).contains(&text.len()) && text.starts_with('!') && text.bytes().all(|it| it.is_ascii_graphic())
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
