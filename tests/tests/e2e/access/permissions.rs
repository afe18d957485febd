//! Who may call each route, written out apart from the router's guards so that each checks the other.
//!
//! A new route needs one line in [`TABLE`]. The callers' names come from `cast.rs`: a role, an API token by its one
//! scope, `unscoped` (imported), `host`, `guest`, `account:<scope>`, and `limited-...` for those limited to one customer.

#[derive(Clone, Copy)]
pub enum Who {
    /// Every valid credential but a guest's key.
    Anyone,
    /// The words that a 403 must contain, and the callers who do not get one.
    Only(&'static str, &'static str),
    /// As `Only`, for a scope. Tokens with that scope or with full access are allowed too, and need no mention.
    Scope(&'static str, &'static str),
}
use Who::*;

const READ: Who = Scope("monitoring:read", "admin operator viewer limited-operator limited-viewer limited-*");
const READ_SETTINGS: Who = Scope("settings:read", "admin operator viewer limited-operator limited-viewer limited-*");
const READ_CHANNELS: Who = Scope("settings:read", "admin operator viewer");
const RESPOND: Who = Scope("monitoring:write", "admin operator limited-operator limited-*");
const HOSTS: Who = Scope("hosts:write", "admin operator limited-operator limited-*");
const DESIRE: Who = Scope("desired:write", "admin operator limited-operator limited-*");
const READ_DESIRED: Who =
    Scope("monitoring:read", "admin operator viewer limited-operator limited-viewer limited-* desired:write");
const SIGN: Who = Scope("ops:sign", "admin operator limited-operator limited-*");
const READ_OPS: Who =
    Scope("monitoring:read", "admin operator viewer limited-operator limited-viewer limited-* ops:sign");
const DOWNLOAD: Who =
    Scope("monitoring:read", "admin operator viewer limited-operator limited-viewer limited-* host host-agent:report");
const COMMAND: Who = Scope("docker:manage", "admin operator limited-operator limited-*");
const CONFIGURE: Who = Scope("settings:write", "admin");
const AUTOMATE: Who = Scope("rules:write", "admin");
const READ_RULES: Who = Scope(
    "monitoring:read",
    "admin operator viewer limited-operator limited-viewer limited-* rules:write account:sensor account:user account:admin",
);
const READ_EVENTS: Who = Scope(
    "monitoring:read",
    "admin operator viewer limited-operator limited-viewer limited-* account:user account:admin",
);
const RAISE: Who = Scope("events:write", "admin operator account:sensor account:webhook account:user account:admin");
const READ_EXECUTIONS: Who = Scope(
    "monitoring:read",
    "admin operator viewer limited-operator limited-viewer limited-* account:user account:admin",
);
const END_EXECUTIONS: Who =
    Scope("monitoring:write", "admin operator limited-operator limited-* account:user account:admin");
const WRITE_KEYS: Who = Scope("settings:write", "admin account:admin");
const REPORT: Who = Scope("host-agent:report", "host limited-*");
const USERS: Who = Only("a user's login", "admin operator viewer limited-operator limited-viewer");
const ADMIN: Who = Only("an admin's login", "admin");
const ACCOUNT_ADMIN: Who = Only("the scope admin", "admin account:admin");

pub const PUBLIC: &[&str] =
    &["GET /health", "GET /version", "POST /login", "POST /enrol", "POST /enrol/escrows", "GET /wait"];

pub const TABLE: &[(&str, Who)] = &[
    ("GET /openapi.json", Anyone),
    ("GET /jwks.json", Anyone),
    ("GET /self", Anyone),
    ("POST /self/confirm", Anyone),
    ("POST /self/password", USERS),
    ("POST /self/rotate", Only("a host's own token", "host")),
    ("POST /logout", USERS),
    ("POST /host-report", REPORT),
    ("POST /docker-report", Scope("docker:report", "host limited-*")),
    ("GET /poll", REPORT),
    ("GET /hosts", READ),
    ("POST /hosts", HOSTS),
    ("GET /hosts/{id}", READ),
    ("PATCH /hosts/{id}", HOSTS),
    ("DELETE /hosts/{id}", HOSTS),
    ("POST /hosts/{id}/rotate", HOSTS),
    ("GET /hosts/{id}/metrics", READ),
    ("GET /hosts/{id}/metrics.csv", READ),
    ("GET /state", READ),
    ("GET /metrics", READ),
    ("POST /report", Only("a guest's key", "guest")),
    ("GET /guest-config", Only("a guest's key", "guest")),
    ("GET /guests", READ),
    ("GET /guests/{id}", READ),
    ("GET /guests/{id}/metrics", READ),
    ("GET /apps", READ),
    ("GET /issues", READ),
    ("GET /guest-defaults", READ_CHANNELS),
    ("PUT /guest-defaults", CONFIGURE),
    ("GET /customers/{id}/guest-config", READ_SETTINGS),
    ("GET /desired", Only("a host's own token", "host")),
    ("GET /hosts/{id}/desired", READ_DESIRED),
    ("PUT /hosts/{id}/desired", DESIRE),
    ("POST /hosts/{id}/desired/diff", DESIRE),
    ("GET /hosts/{id}/desired/revisions", READ_DESIRED),
    ("POST /desired-yaml/read", DESIRE),
    ("POST /desired-yaml/write", DESIRE),
    ("POST /hosts/{id}/keys", SIGN),
    ("GET /ops", READ_OPS),
    ("GET /ops/{id}", READ_OPS),
    ("POST /ops/{id}/signature", SIGN),
    ("POST /ops/{id}/withdraw", SIGN),
    ("POST /ops/{id}/reissue", SIGN),
    ("GET /storage", READ),
    ("POST /hosts/{id}/storage", DESIRE),
    ("POST /hosts/{id}/storage/detach", DESIRE),
    ("GET /hosts/{id}/recovery", READ),
    ("POST /escrows", Only("a host's own token", "host")),
    ("DELETE /escrows/{id}", ADMIN),
    ("GET /hosts/{id}/escrows", HOSTS),
    ("POST /hosts/{id}/restore", HOSTS),
    ("DELETE /hosts/{id}/restore", HOSTS),
    ("GET /agents", READ),
    ("GET /version-targets", READ),
    ("POST /version-targets", DESIRE),
    ("DELETE /version-targets/{id}", DESIRE),
    ("GET /releases", READ),
    ("POST /releases", CONFIGURE),
    ("GET /releases/{id}", DOWNLOAD),
    ("DELETE /releases/{id}", CONFIGURE),
    ("GET /assets", READ),
    ("GET /assets/{id}/content", DOWNLOAD),
    ("DELETE /assets/{id}", CONFIGURE),
    ("GET /installers", READ),
    ("PUT /installers", CONFIGURE),
    ("POST /uploads", CONFIGURE),
    ("PUT /uploads/{id}/parts", CONFIGURE),
    ("POST /uploads/{id}/finish", CONFIGURE),
    ("POST /hosts/{id}/commands", COMMAND),
    ("GET /hosts/{id}/commands", COMMAND),
    ("GET /commands/{id}", COMMAND),
    ("GET /hosts/{id}/direct", READ),
    ("PUT /hosts/{id}/direct", Scope("hosts:write", "admin operator")),
    ("DELETE /hosts/{id}/direct", Scope("hosts:write", "admin operator")),
    ("GET /hosts/{id}/live", READ),
    ("GET /hosts/{id}/check", READ),
    ("POST /command-results", Only("a host's own token", "host")),
    ("GET /executions", READ_EXECUTIONS),
    ("GET /executions/{id}", READ_EXECUTIONS),
    ("PATCH /executions/{id}", END_EXECUTIONS),
    ("POST /executions/{id}/cancel", END_EXECUTIONS),
    ("POST /executions/{id}/start", Only("a host's own token", "host")),
    ("POST /executions/{id}/finish", Only("a host's own token", "host")),
    ("GET /keys", Scope("settings:read", "admin operator viewer account:user account:admin")),
    ("POST /keys", WRITE_KEYS),
    ("GET /keys/{id}", Scope("settings:write", "admin account:user account:admin")),
    ("PATCH /keys/{id}", WRITE_KEYS),
    ("DELETE /keys/{id}", WRITE_KEYS),
    ("GET /alerts", READ),
    ("GET /alert-history", READ),
    ("POST /alerts/{id}/acknowledge", RESPOND),
    ("DELETE /alerts/{id}/acknowledge", RESPOND),
    ("POST /alerts/{id}/silence", RESPOND),
    ("GET /silences", READ),
    ("POST /silences", RESPOND),
    ("DELETE /silences/{id}", RESPOND),
    ("GET /alert-rules", READ),
    ("POST /alert-rules", Scope("settings:write", "admin limited-*")),
    ("DELETE /alert-rules/{id}", Scope("settings:write", "admin limited-*")),
    ("GET /triggers", READ_RULES),
    ("POST /triggers", AUTOMATE),
    ("GET /triggers/{id}", READ_RULES),
    ("PATCH /triggers/{id}", AUTOMATE),
    ("DELETE /triggers/{id}", AUTOMATE),
    ("GET /rules", READ_RULES),
    ("POST /rules", AUTOMATE),
    ("GET /rules/{id}", READ_RULES),
    ("PATCH /rules/{id}", AUTOMATE),
    ("DELETE /rules/{id}", AUTOMATE),
    ("POST /events", RAISE),
    ("GET /events", READ_EVENTS),
    ("GET /events/{id}", READ_EVENTS),
    ("GET /settings", READ_SETTINGS),
    ("PATCH /settings", CONFIGURE),
    ("GET /audit", READ_SETTINGS),
    ("GET /customers", READ),
    ("POST /customers", CONFIGURE),
    ("GET /customers/{id}", READ),
    ("PATCH /customers/{id}", Scope("settings:write", "admin limited-*")),
    ("DELETE /customers/{id}", CONFIGURE),
    ("POST /customers/{id}/block", CONFIGURE),
    ("POST /customers/{id}/unblock", CONFIGURE),
    ("POST /customers/{id}/passphrase", HOSTS),
    ("DELETE /customers/{id}/passphrase", HOSTS),
    ("GET /customers/{id}/notifications", READ),
    ("PUT /customers/{id}/notifications", Scope("settings:write", "admin limited-*")),
    ("GET /geo", READ),
    ("GET /geo/rules", READ),
    ("PUT /geo/cloudflare", CONFIGURE),
    ("DELETE /geo/cloudflare", CONFIGURE),
    ("POST /geo/hold", Scope("hosts:write", "admin operator")),
    ("DELETE /geo/hold", Scope("hosts:write", "admin operator")),
    ("GET /customers/{id}/geo", READ),
    ("PUT /customers/{id}/geo", CONFIGURE),
    ("DELETE /customers/{id}/geo", CONFIGURE),
    ("POST /customers/{id}/geo/hold", HOSTS),
    ("DELETE /customers/{id}/geo/hold", HOSTS),
    ("GET /channels", READ_CHANNELS),
    ("POST /channels", CONFIGURE),
    ("GET /channels/{id}", READ_CHANNELS),
    ("PATCH /channels/{id}", CONFIGURE),
    ("DELETE /channels/{id}", CONFIGURE),
    ("POST /channels/{id}/test", CONFIGURE),
    ("GET /deliveries", READ_CHANNELS),
    ("GET /enrolment-tokens", HOSTS),
    ("POST /enrolment-tokens", HOSTS),
    ("DELETE /enrolment-tokens/{id}", HOSTS),
    ("GET /operator-keys", READ_SETTINGS),
    ("POST /operator-keys", ADMIN),
    ("DELETE /operator-keys/{id}", ADMIN),
    ("GET /tokens", ADMIN),
    ("POST /tokens", ADMIN),
    ("POST /tokens/import", ADMIN),
    ("GET /tokens/{id}", ADMIN),
    ("PATCH /tokens/{id}", ADMIN),
    ("DELETE /tokens/{id}", ADMIN),
    ("POST /tokens/{id}/rotate", ADMIN),
    ("GET /users", ADMIN),
    ("POST /users", ADMIN),
    ("GET /users/{id}", ADMIN),
    ("PATCH /users/{id}", ADMIN),
    ("DELETE /users/{id}", ADMIN),
    ("GET /users/{id}/credentials", ADMIN),
    ("GET /service-accounts", ACCOUNT_ADMIN),
    ("POST /service-accounts", ACCOUNT_ADMIN),
    ("DELETE /service-accounts/{id}", ACCOUNT_ADMIN),
    ("POST /service-accounts/{id}/renew", Scope("accounts:renew", "admin account:admin")),
];
