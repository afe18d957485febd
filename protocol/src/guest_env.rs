//! The environment variables that a guest is given when it is made.

pub const HUB_URL_VARIABLE: &str = "CAIRN_GUEST_HUB_URL";
pub const KEY_VARIABLE: &str = "CAIRN_GUEST_KEY";
pub const LOCAL_TOKEN_VARIABLE: &str = "CAIRN_GUEST_LOCAL_TOKEN";
pub const LOCAL_URL_VARIABLE: &str = "CAIRN_GUEST_LOCAL_URL";
pub const INSECURE_HTTP_VARIABLE: &str = "CAIRN_GUEST_INSECURE_HTTP";
/// The agent sets these, and no spec can. They are no part of a guest's environment fingerprint.
pub const BOOTSTRAP_VARIABLES: [&str; 5] =
    [HUB_URL_VARIABLE, KEY_VARIABLE, LOCAL_TOKEN_VARIABLE, LOCAL_URL_VARIABLE, INSECURE_HTTP_VARIABLE];
/// The digest of a guest's config. It is an ordinary variable to the agent, and so is gated like any other.
pub const CONFIG_VARIABLE: &str = "CAIRN_CONFIG_SHA256";
