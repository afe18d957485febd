//! Every route, with the permission that it needs. The router, the OpenAPI file and the access test come from here.

use axum::http::Method;
use cairn_model::{
    access::{
        Scope::*,
        account::{self, AccountScope},
    },
    guard::Guard::{self, *},
};

use super::{Route, meta};
use crate::{
    automation::{action_keys, automations::api, events, executions, geo, trigger_api},
    control::{
        commands, desired, desired_yaml, direct, guest_config, operator_keys, ops,
        recovery::{self, escrows, window},
        storage,
        updates::{agents, assets, installers, releases, targets, uploads},
    },
    monitor::{
        alerts::{rules, silences},
        fleet, guest_list, notify, open_alerts,
    },
    platform::{
        access::{own, users::login},
        audit, settings,
    },
    telemetry::{guests, reports},
    workflows::{
        accounts, customers,
        enrolment::{self, passphrase},
        hosts, ingest, tokens, users,
    },
};

const GET: Method = Method::GET;
const POST: Method = Method::POST;
const PUT: Method = Method::PUT;
const PATCH: Method = Method::PATCH;
const DELETE: Method = Method::DELETE;

const READ: Guard = Scope(MonitoringRead);
const RESPOND: Guard = Scope(MonitoringWrite);
const HOSTS: Guard = Scope(HostsWrite);
const DESIRE: Guard = Scope(DesiredWrite);
const READ_DESIRED: Guard = EitherScope(MonitoringRead, DesiredWrite);
const SIGN: Guard = Scope(OpsSign);
const READ_OPS: Guard = EitherScope(MonitoringRead, OpsSign);
const DOWNLOAD: Guard = EitherScope(MonitoringRead, HostReport);
const PEOPLES_ACCOUNTS: &[account::AccountScope] = &[account::AccountScope::User, account::AccountScope::Admin];
const SEE_EXECUTIONS: Guard = OrAccounts(&READ, PEOPLES_ACCOUNTS);
const END_EXECUTIONS: Guard = OrAccounts(&RESPOND, PEOPLES_ACCOUNTS);
const READ_KEYS: Guard = OrAccounts(&CONFIGURE, PEOPLES_ACCOUNTS);
const WRITE_KEYS: Guard = OrAccounts(&CONFIGURE, &[account::AccountScope::Admin]);
const COMMAND: Guard = Scope(DockerManage);
const CONFIGURE: Guard = FleetScope(SettingsWrite);
const AUTOMATE: Guard = FleetScope(RulesWrite);
const READ_RULES: Guard = OrAccounts(
    &EitherScope(MonitoringRead, RulesWrite),
    &[AccountScope::Sensor, AccountScope::User, AccountScope::Admin],
);
const READ_EVENTS: Guard = OrAccounts(&READ, PEOPLES_ACCOUNTS);
const RAISE: Guard = OrAccounts(
    &FleetScope(EventsWrite),
    &[AccountScope::Sensor, AccountScope::Webhook, AccountScope::User, AccountScope::Admin],
);

#[rustfmt::skip]
pub fn routes() -> Vec<Route> {
    vec![
        Route::new(GET, "/health", Public, meta::health, "Whether the hub is answering").at_root(),
        Route::new(GET, "/version", Public, meta::version, "The hub's version").at_root(),
        Route::new(GET, "/openapi.json", AnyCredential, meta::openapi, "This file"),

        Route::new(POST, "/login", Public, login::log_in, "Log in, and get the cookie"),
        Route::new(POST, "/logout", Login, login::log_out, "End this login"),
        Route::new(GET, "/self", AnyCredential, own::show, "Describe the caller, without counting as a first use").trial(),
        Route::new(POST, "/self/confirm", AnyCredential, own::show, "Use a new token, which retires the old one"),
        Route::new(POST, "/self/password", Login, login::change_password, "Change one's own password"),
        Route::new(POST, "/self/rotate", HostToken, hosts::api::rotate_own, "Stage a new token for the calling host"),

        Route::new(POST, "/host-report", Scope(HostReport), ingest::api::report, "Report a host's state and samples"),
        Route::new(POST, "/docker-report", Scope(DockerReport), ingest::api::containers, "Report containers alone"),
        Route::new(GET, "/poll", Scope(HostReport), ingest::api::poll, "Ask for news between reports"),

        Route::new(GET, "/hosts", READ, fleet::api::hosts, "List hosts"),
        Route::new(POST, "/hosts", HOSTS, hosts::api::create, "Create a host and its token"),
        Route::new(GET, "/hosts/{id}", READ, hosts::api::show, "Show a host and its latest report"),
        Route::new(PATCH, "/hosts/{id}", HOSTS, hosts::api::patch, "Set a host's tags, or whose guest it is"),
        Route::new(DELETE, "/hosts/{id}", HOSTS, hosts::api::delete, "Delete a host; its history stays"),
        Route::new(POST, "/hosts/{id}/rotate", HOSTS, hosts::api::rotate, "Replace a host's token"),
        Route::new(GET, "/hosts/{id}/metrics", READ, reports::metrics::chart, "A host's history"),
        Route::new(GET, "/hosts/{id}/metrics.csv", READ, reports::metrics::csv, "A host's history for a spreadsheet"),
        Route::new(GET, "/state", READ, fleet::api::state, "The fleet's counts, and a page of its hosts"),
        Route::new(GET, "/metrics", READ, fleet::prometheus::scrape, "The fleet in Prometheus's format"),

        Route::new(POST, "/report", GuestKey, guests::ingest::report, "Report a guest's state, apps and issues"),
        Route::new(GET, "/guest-config", GuestKey, guest_config::api::own, "The calling guest's config"),
        Route::new(GET, "/guests", READ, guest_list::list, "List the guests that have keys of their own"),
        Route::new(GET, "/guests/{id}", READ, guest_list::show, "Show a guest, with its apps and issues"),
        Route::new(GET, "/guests/{id}/metrics", READ, guest_list::metrics, "A guest's last day of CPU and memory"),
        Route::new(GET, "/apps", READ, guest_list::apps::list, "List the apps that guests report, by name"),
        Route::new(GET, "/issues", READ, guest_list::apps::issues, "List guests' log issues; `limit` counts guests, up to 20"),
        Route::new(GET, "/guest-defaults", FleetScope(SettingsRead), guest_config::api::defaults, "The defaults of guests' configs"),
        Route::new(PUT, "/guest-defaults", CONFIGURE, guest_config::api::put_defaults, "Replace them"),
        Route::new(GET, "/customers/{id}/guest-config", Scope(SettingsRead), guest_config::api::of_customer, "The defaults, merged with a customer's config"),

        Route::new(GET, "/desired", HostToken, desired::api::own, "The calling host's desired state, with its secrets"),
        Route::new(GET, "/hosts/{id}/desired", READ_DESIRED, desired::api::show, "A host's desired state, without its secrets"),
        Route::new(PUT, "/hosts/{id}/desired", DESIRE, desired::api::put, "Publish a host's desired state"),
        Route::new(POST, "/hosts/{id}/desired/diff", DESIRE, desired::api::diff, "What publishing a state would change"),
        Route::new(GET, "/hosts/{id}/desired/revisions", READ_DESIRED, desired::api::revisions, "The generations that are kept, newest first"),
        Route::new(POST, "/desired-yaml/read", DESIRE, desired_yaml::api::read, "Turn YAML into a desired state; stores nothing"),
        Route::new(POST, "/desired-yaml/write", DESIRE, desired_yaml::api::write, "Turn a desired state into YAML; stores nothing"),
        Route::new(POST, "/hosts/{id}/keys", SIGN, ops::change_keys, "Make the op that changes a host's pinned keys"),
        Route::new(GET, "/ops", READ_OPS, ops::list, "List open and recent ops, newest first"),
        Route::new(GET, "/ops/{id}", READ_OPS, ops::api::show, "Show an op"),
        Route::new(POST, "/ops/{id}/signature", SIGN, ops::api::sign, "Add a signature to an op"),
        Route::new(POST, "/ops/{id}/withdraw", SIGN, ops::api::withdraw, "Withdraw an open op"),
        Route::new(POST, "/ops/{id}/reissue", SIGN, ops::api::reissue, "Make a new op for the change of a finished one"),

        Route::new(GET, "/storage", READ, storage::listing::list, "Each host's storage, backups and readiness for recovery"),
        Route::new(POST, "/hosts/{id}/storage", DESIRE, storage::policy::set, "Publish one storage target's policy"),
        Route::new(POST, "/hosts/{id}/storage/detach", DESIRE, storage::policy::detach, "Take one out of the desired state"),
        Route::new(GET, "/hosts/{id}/recovery", READ, recovery::api::show, "Whether a host could be recovered, and its restore window"),
        Route::new(POST, "/escrows", HostToken, escrows::api::create, "Escrow the calling host's wrapped backup key"),
        Route::new(DELETE, "/escrows/{id}", AdminLogin, escrows::api::delete, "Delete an escrow that is no longer needed"),
        Route::new(GET, "/hosts/{id}/escrows", HOSTS, escrows::api::list, "A host's escrows, newest first, even once it is deleted"),
        Route::new(POST, "/hosts/{id}/restore", HOSTS, window::open, "Open a restore window, and get its token"),
        Route::new(DELETE, "/hosts/{id}/restore", HOSTS, window::close, "Close the restore window"),

        Route::new(GET, "/agents", READ, agents::list, "Each agent's version, and the one that it should run"),
        Route::new(GET, "/version-targets", READ, targets::list, "The versions that are set for hosts, tags and customers"),
        Route::new(POST, "/version-targets", DESIRE, targets::set, "Set one, which triggers the update"),
        Route::new(DELETE, "/version-targets/{id}", DESIRE, targets::delete, "Clear one"),
        Route::new(GET, "/releases", READ, releases::list, "List the agent's releases, highest first"),
        Route::new(POST, "/releases", CONFIGURE, releases::publish, "Publish a release, or add signatures to it"),
        Route::new(GET, "/releases/{id}", DOWNLOAD, releases::show, "A version's manifest and signatures"),
        Route::new(DELETE, "/releases/{id}", CONFIGURE, releases::delete, "Delete a release and its binaries"),
        Route::new(GET, "/assets", READ, assets::list, "List files, with their digests"),
        Route::new(GET, "/assets/{id}/content", DOWNLOAD, assets::content, "A range of the file with this SHA-256"),
        Route::new(DELETE, "/assets/{id}", CONFIGURE, assets::delete, "Delete a file that no release lists"),
        Route::new(GET, "/installers", READ, installers::list, "The agent binaries that the install scripts hand out"),
        Route::new(PUT, "/installers", CONFIGURE, installers::replace, "Replace them. Anyone can then download them"),
        Route::new(POST, "/uploads", CONFIGURE, uploads::begin, "Begin to upload a file"),
        Route::new(PUT, "/uploads/{id}/parts", CONFIGURE, uploads::put_part, "Send one part of it"),
        Route::new(POST, "/uploads/{id}/finish", CONFIGURE, uploads::finish, "Check its digest, and make it an asset"),
        Route::new(POST, "/hosts/{id}/commands", COMMAND, commands::api::create, "Send a host a command"),
        Route::new(GET, "/hosts/{id}/commands", COMMAND, commands::api::list, "A host's recent commands, newest first"),
        Route::new(GET, "/commands/{id}", COMMAND, commands::api::show, "Show a command, with its result and its log"),
        Route::new(GET, "/hosts/{id}/direct", READ, direct::api::show, "Where the hub calls a host's agent, without the secret"),
        Route::new(PUT, "/hosts/{id}/direct", FleetScope(HostsWrite), direct::api::put, "Set that address and its credential"),
        Route::new(DELETE, "/hosts/{id}/direct", FleetScope(HostsWrite), direct::api::delete, "Forget them"),
        Route::new(GET, "/hosts/{id}/live", READ, direct::api::live, "Ask the agent at that address for its status"),
        Route::new(GET, "/hosts/{id}/check", READ, direct::check::check, "Look for a stale or missing credential, key drift and clock drift"),
        Route::new(POST, "/command-results", HostToken, commands::api::finish, "Say what came of a command"),

        Route::new(GET, "/executions", SEE_EXECUTIONS, executions::listing::list, "List executions, newest event first"),
        Route::new(GET, "/executions/{id}", OrExecution(&SEE_EXECUTIONS), executions::api::show, "Show an execution, with its output"),
        Route::new(PATCH, "/executions/{id}", OrExecution(&END_EXECUTIONS), executions::api::patch, "Set an execution's status or result"),
        Route::new(POST, "/executions/{id}/cancel", END_EXECUTIONS, executions::api::cancel, "Cancel an execution that waits"),
        Route::new(POST, "/executions/{id}/start", HostToken, executions::running::start, "Start an execution, and get its token"),
        Route::new(POST, "/executions/{id}/finish", HostToken, executions::running::finish, "Say how an execution ended"),
        Route::new(GET, "/keys", OrAccounts(&FleetScope(SettingsRead), PEOPLES_ACCOUNTS), action_keys::api::list, "List keys, without their values"),
        Route::new(POST, "/keys", WRITE_KEYS, action_keys::api::create, "Create a key"),
        Route::new(GET, "/keys/{id}", OrExecution(&READ_KEYS), action_keys::api::show, "Read a key's value"),
        Route::new(PATCH, "/keys/{id}", WRITE_KEYS, action_keys::api::patch, "Change a key's value or description"),
        Route::new(DELETE, "/keys/{id}", WRITE_KEYS, action_keys::api::delete, "Delete a key"),

        Route::new(GET, "/alerts", READ, open_alerts::list, "List open alerts"),
        Route::new(GET, "/alert-history", READ, open_alerts::ended, "List alerts that have ended"),
        Route::new(POST, "/alerts/{id}/acknowledge", RESPOND, open_alerts::acknowledge, "Acknowledge an alert"),
        Route::new(DELETE, "/alerts/{id}/acknowledge", RESPOND, open_alerts::unacknowledge, "Take that back"),
        Route::new(POST, "/alerts/{id}/silence", RESPOND, open_alerts::silence, "Silence an alert for a time"),
        Route::new(GET, "/silences", READ, silences::api::list, "List silences, maintenance windows and quiet hours"),
        Route::new(POST, "/silences", RESPOND, silences::api::create, "Create one"),
        Route::new(DELETE, "/silences/{id}", RESPOND, silences::api::delete, "End one"),
        Route::new(GET, "/alert-rules", READ, rules::api::list, "List alert rules, with the built-in ones"),
        Route::new(POST, "/alert-rules", CONFIGURE, rules::api::set, "Set a rule, replacing one of that kind and target"),
        Route::new(DELETE, "/alert-rules/{id}", CONFIGURE, rules::api::delete, "Delete a rule"),

        Route::new(GET, "/triggers", READ_RULES, trigger_api::list, "List triggers, with the built-in ones"),
        Route::new(POST, "/triggers", AUTOMATE, trigger_api::create, "Create a trigger"),
        Route::new(GET, "/triggers/{id}", READ_RULES, trigger_api::show, "Show the trigger with this ref"),
        Route::new(PATCH, "/triggers/{id}", AUTOMATE, trigger_api::patch, "Edit a trigger"),
        Route::new(DELETE, "/triggers/{id}", AUTOMATE, trigger_api::delete, "Delete a trigger that no rule uses"),
        Route::new(GET, "/rules", READ_RULES, api::list, "List the rules for events, oldest first"),
        Route::new(POST, "/rules", AUTOMATE, api::create, "Create a rule for events"),
        Route::new(GET, "/rules/{id}", READ_RULES, api::show, "Show a rule for events"),
        Route::new(PATCH, "/rules/{id}", AUTOMATE, api::patch, "Edit a rule for events"),
        Route::new(DELETE, "/rules/{id}", AUTOMATE, api::delete, "Delete a rule for events"),
        Route::new(POST, "/events", RAISE, events::api::create, "Raise an event; a repeat answers with the first"),
        Route::new(GET, "/events", READ_EVENTS, events::api::list, "List events, newest first"),
        Route::new(GET, "/events/{id}", READ_EVENTS, events::api::show, "Show an event, and what each rule made of it"),

        Route::new(GET, "/settings", Scope(SettingsRead), settings::show, "Show the settings"),
        Route::new(PATCH, "/settings", CONFIGURE, settings::patch, "Change some settings"),
        Route::new(GET, "/audit", Scope(SettingsRead), audit::api::list, "The audit log, newest first"),

        Route::new(GET, "/customers", READ, customers::list, "List customers"),
        Route::new(POST, "/customers", CONFIGURE, customers::create, "Create a customer"),
        Route::new(GET, "/customers/{id}", READ, customers::show, "Show a customer"),
        Route::new(PATCH, "/customers/{id}", Scope(SettingsWrite), customers::patch, "Edit a customer"),
        Route::new(DELETE, "/customers/{id}", CONFIGURE, customers::delete, "Delete a customer that has no hosts"),
        Route::new(POST, "/customers/{id}/block", CONFIGURE, customers::block, "Refuse a customer's reporters"),
        Route::new(POST, "/customers/{id}/unblock", CONFIGURE, customers::unblock, "Accept them again"),
        Route::new(POST, "/customers/{id}/passphrase", HOSTS, passphrase::create, "Make a new retrieval passphrase"),
        Route::new(DELETE, "/customers/{id}/passphrase", HOSTS, passphrase::delete, "Remove the retrieval passphrase"),

        Route::new(GET, "/geo", READ, geo::api::show, "Whether Cloudflare is connected, and any hold on the fleet"),
        Route::new(GET, "/geo/rules", READ, geo::api::list, "List each domain's geo rule"),
        Route::new(PUT, "/geo/cloudflare", CONFIGURE, geo::api::connect, "Try a Cloudflare token, and save it"),
        Route::new(DELETE, "/geo/cloudflare", CONFIGURE, geo::api::disconnect, "Forget the Cloudflare token"),
        Route::new(POST, "/geo/hold", FleetScope(HostsWrite), geo::api::hold_fleet, "Remove all geo rules, and make none until this is lifted"),
        Route::new(DELETE, "/geo/hold", FleetScope(HostsWrite), geo::api::lift_fleet, "Lift that"),
        Route::new(GET, "/customers/{id}/geo", READ, geo::api::of_customer, "A customer's geo rule"),
        Route::new(PUT, "/customers/{id}/geo", CONFIGURE, geo::api::turn_on, "Turn it on, for a domain"),
        Route::new(DELETE, "/customers/{id}/geo", CONFIGURE, geo::api::turn_off, "Turn it off"),
        Route::new(POST, "/customers/{id}/geo/hold", HOSTS, geo::api::hold_customer, "Remove it, and make none until this is lifted"),
        Route::new(DELETE, "/customers/{id}/geo/hold", HOSTS, geo::api::lift_customer, "Lift that"),

        Route::new(GET, "/channels", FleetScope(SettingsRead), notify::api::list, "List notification channels"),
        Route::new(POST, "/channels", CONFIGURE, notify::api::create, "Create a channel"),
        Route::new(GET, "/channels/{id}", FleetScope(SettingsRead), notify::api::show, "Show a channel, without its secrets"),
        Route::new(PATCH, "/channels/{id}", CONFIGURE, notify::api::patch, "Edit a channel"),
        Route::new(DELETE, "/channels/{id}", CONFIGURE, notify::api::delete, "Delete a channel, its queue and its log"),
        Route::new(POST, "/channels/{id}/test", CONFIGURE, notify::api::test, "Send a test message, and say how it went"),
        Route::new(GET, "/deliveries", FleetScope(SettingsRead), notify::log::list, "Each attempt to deliver, newest first"),
        Route::new(GET, "/customers/{id}/notifications", READ, notify::choices::show, "What a customer is told of"),
        Route::new(PUT, "/customers/{id}/notifications", Scope(SettingsWrite), notify::choices::put, "Choose what a customer is told of"),

        Route::new(POST, "/enrol", Public, enrolment::enrol, "Trade a passphrase or enrolment token for a host's token"),
        Route::new(POST, "/enrol/escrows", Public, enrolment::restore::escrows, "The escrows of a host whose restore window is open"),
        Route::new(GET, "/enrolment-tokens", HOSTS, enrolment::tokens::list, "List enrolment tokens"),
        Route::new(POST, "/enrolment-tokens", HOSTS, enrolment::tokens::create, "Create an enrolment token"),
        Route::new(DELETE, "/enrolment-tokens/{id}", HOSTS, enrolment::tokens::delete, "Revoke an enrolment token"),
        Route::new(GET, "/operator-keys", Scope(SettingsRead), operator_keys::list, "The keys that new hosts pin"),
        Route::new(POST, "/operator-keys", AdminLogin, operator_keys::create, "Register a public key"),
        Route::new(DELETE, "/operator-keys/{id}", AdminLogin, operator_keys::delete, "Stop offering a key to new hosts"),

        Route::new(GET, "/tokens", AdminLogin, tokens::list, "List API tokens"),
        Route::new(POST, "/tokens", AdminLogin, tokens::create, "Create an API token"),
        Route::new(POST, "/tokens/import", AdminLogin, tokens::import::import, "Import an earlier system's tokens by hash"),
        Route::new(GET, "/tokens/{id}", AdminLogin, tokens::show, "Show an API token"),
        Route::new(PATCH, "/tokens/{id}", AdminLogin, tokens::patch, "Edit an API token"),
        Route::new(DELETE, "/tokens/{id}", AdminLogin, tokens::delete, "Revoke an API token"),
        Route::new(POST, "/tokens/{id}/rotate", AdminLogin, tokens::rotate, "Replace an API token's secret"),

        Route::new(GET, "/users", AdminLogin, users::list, "List users"),
        Route::new(POST, "/users", AdminLogin, users::create, "Create a user"),
        Route::new(GET, "/users/{id}", AdminLogin, users::show, "Show a user"),
        Route::new(PATCH, "/users/{id}", AdminLogin, users::patch, "Edit a user"),
        Route::new(DELETE, "/users/{id}", AdminLogin, users::delete, "Delete a user, and revoke the credentials that they made"),
        Route::new(GET, "/users/{id}/credentials", AdminLogin, users::list_credentials, "The credentials that a user made"),

        Route::new(GET, "/service-accounts", AccountAdmin, accounts::list, "List service accounts"),
        Route::new(POST, "/service-accounts", AccountAdmin, accounts::create, "Create a service account"),
        Route::new(DELETE, "/service-accounts/{id}", AccountAdmin, accounts::delete, "Revoke a service account"),
        Route::new(POST, "/service-accounts/{id}/renew", AccountRenewal, accounts::renew, "Issue a token with the same rights"),
        Route::new(GET, "/jwks.json", AnyCredential, accounts::public_keys, "The key that signs service accounts' tokens"),
    ]
}
