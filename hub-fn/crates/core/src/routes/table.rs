//! Every route, with the permission that it needs. The router, the OpenAPI file and the access test come from here.
//!
//! The first line of a row has its name, method, path, guard and summary. The second has its handler, what that takes,
//! and what it gives back.

use cairn_model::{
    access::{Scope::*, account::AccountScope},
    guard::Guard::{self, *},
};

use super::{meta, route::endpoints};
use crate::{
    automation::{
        action_keys::{
            self,
            api::{KeyPatch, KeyView, NewKey},
        },
        automations::{self, Automation, request::AutomationPatch},
        events::{self, Facts, api::NewEvent, view::EventView},
        executions::{self, ExecutionView, api::ExecutionPatch, running::ExecutionStart},
        geo::{
            self,
            api::{CloudflareToken, Disconnection, GeoDomain},
            view::{CustomerGeo, Overview, Removal, RuleView},
        },
        trigger_api::{self, NewTrigger, TriggerPatch},
        triggers::Trigger,
    },
    control::{
        commands::{
            self,
            api::{CommandView, NewCommand},
        },
        desired::{
            self,
            api::{Applied, DesiredView, Preview, RevisionView, Tagged},
        },
        desired_yaml::{self, api::DesiredYaml},
        direct::{self, api::NewDirect, check::Checked},
        guest_config::{
            self,
            api::{Config, Verbatim},
        },
        operator_keys::{self, NewOperatorKey, OperatorKey, OperatorKeys},
        ops::{self, OpView, api::NewSignature, key_change::NewKeys},
        recovery::{
            self,
            api::HostRecovery,
            escrows::{self, api::EscrowView},
            window::{NewWindow, Opened},
        },
        storage::{self, listing::HostStorage, policy::Detachment},
        updates::{
            agents::{self, AgentVersion},
            assets::{self, AssetView, Bytes},
            installers::{self, Installers},
            releases::{self, ReleaseView},
            targets::{self, NewVersionTarget},
            uploads::{self, NewUpload, Upload, UploadPart},
        },
    },
    monitor::{
        alert_rules,
        alerts::view::AlertView,
        fleet::{self, listing::HostSummary, prometheus::Only},
        fleet_api::{self, State},
        guest_list::{
            self, GuestDetail, GuestView,
            apps::{AppView, IssueView},
        },
        notify::{self, api::ChannelView, fields::ChannelFields, log::AttemptView},
        open_alerts::{self, AlertSilence, NewAcknowledgement},
        silence_api::{self, NewSilence, SilenceView},
    },
    platform::{
        Created, Json, List, NoContent, Paging, Query, Saved,
        access::{
            accounts::jwt::PublicKeys,
            own,
            users::{
                UserView,
                login::{self, Credentials, PasswordChange},
            },
        },
        api::{
            WithCookies,
            text::{CsvFile, Exposition},
        },
        audit::{self, Event},
        hosts::HostView,
        settings::{self, Changes},
        waiting::{self, Wait, WaitQuery},
    },
    telemetry::{guests, history::query::Chart, reports},
    workflows::{
        accounts::{self, IssuedAccount, ListedAccount, NewAccount},
        customers::{self, CustomerPatch, CustomerView, NewCustomer},
        enrolment::{
            self,
            passphrase::{self, Passphrase},
            tokens::{CreatedEnrolmentToken, NewEnrolmentToken},
        },
        hosts::{
            self,
            api::{CreatedHost, HostDetail, HostPatch, NewHost},
        },
        ingest::{
            self,
            api::{ContainerReport, PollQuery},
        },
        tokens::{
            self, CreatedToken, NewToken, TokenPatch,
            import::{Import, ImportReply},
        },
        users::{self, Deletion, NewUser, UserPatch},
    },
};
use cairn_model::{
    access::{credentials::Credential, secrets::RotationRequest},
    alerts::rule::AlertRule,
    host::direct::Address,
    settings::version_target::Target,
};
use cairn_protocol::{
    action::{Ending, Started},
    command::CommandResult,
    credentials::{Enrol, Enrolled, Rotated, Whoami},
    delivery::{Poll, Receipt},
    desired::{Desired, Published, Storage},
    escrow::{Escrow, Escrows},
    guest::{GuestReceipt, GuestReport},
    release::{File, Release},
    report::Report,
};
use serde_json::Value;

const READ: Guard = Scope(MonitoringRead);
const RESPOND: Guard = Scope(MonitoringWrite);
const HOSTS: Guard = Scope(HostsWrite);
const DESIRE: Guard = Scope(DesiredWrite);
const READ_DESIRED: Guard = EitherScope(MonitoringRead, DesiredWrite);
const SIGN: Guard = Scope(OpsSign);
const READ_OPS: Guard = EitherScope(MonitoringRead, OpsSign);
const DOWNLOAD: Guard = EitherScope(MonitoringRead, HostReport);
const PEOPLES_ACCOUNTS: &[AccountScope] = &[AccountScope::User, AccountScope::Admin];
const SEE_EXECUTIONS: Guard = OrAccounts(&READ, PEOPLES_ACCOUNTS);
const END_EXECUTIONS: Guard = OrAccounts(&RESPOND, PEOPLES_ACCOUNTS);
const READ_KEYS: Guard = OrAccounts(&CONFIGURE, PEOPLES_ACCOUNTS);
const WRITE_KEYS: Guard = OrAccounts(&CONFIGURE, &[AccountScope::Admin]);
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

endpoints! {
    HEALTH = GET "/health", Public, "Whether the hub is answering", AtRoot;
        meta::health: () => Json<meta::Health>;
    VERSION = GET "/version", Public, "The hub's version", AtRoot;
        meta::version: () => Json<meta::Version>;
    OPENAPI = GET "/openapi.json", AnyCredential, "This file";
        meta::openapi: () => Json<Value>;

    LOG_IN = POST "/login", Public, "Log in, and get the cookie";
        login::log_in: Json<Credentials> => WithCookies<Json<UserView>>;
    LOG_OUT = POST "/logout", Login, "End this login";
        login::log_out: () => WithCookies<NoContent>;
    SHOW_SELF = GET "/self", AnyCredential, "Describe the caller, without counting as a first use", Trial;
        own::show: () => Json<Whoami>;
    CONFIRM_SELF = POST "/self/confirm", AnyCredential, "Use a new token, which retires the old one";
        own::show: () => Json<Whoami>;
    CHANGE_PASSWORD = POST "/self/password", Login, "Change one's own password";
        login::change_password: Json<PasswordChange> => WithCookies<NoContent>;
    ROTATE_SELF = POST "/self/rotate", HostToken, "Stage a new token for the calling host";
        hosts::api::rotate_own: () => Json<Rotated>;

    REPORT_HOST = POST "/host-report", Scope(HostReport), "Report a host's state and samples";
        ingest::api::report: Json<Report> => Json<Receipt>;
    REPORT_CONTAINERS = POST "/docker-report", Scope(DockerReport), "Report containers alone";
        ingest::api::containers: Json<ContainerReport> => Json<Receipt>;
    POLL = GET "/poll", Scope(HostReport), "Ask for news between reports";
        ingest::api::poll: Query<PollQuery> => Json<Poll>;
    WAIT = GET "/wait", Public, "Wait until there is news, with the ticket from a receipt or a poll";
        waiting::wait: Query<WaitQuery> => Wait;

    LIST_HOSTS = GET "/hosts", READ, "List hosts";
        fleet_api::hosts: Query<fleet::listing::Choice> => Json<List<HostSummary>>;
    CREATE_HOST = POST "/hosts", HOSTS, "Create a host and its token";
        hosts::api::create: Json<NewHost> => Created<CreatedHost>;
    SHOW_HOST = GET "/hosts/{id}", READ, "Show a host and its latest report";
        hosts::api::show: () => Json<HostDetail>;
    EDIT_HOST = PATCH "/hosts/{id}", HOSTS, "Set a host's tags, or whose guest it is";
        hosts::api::patch: Json<HostPatch> => Json<HostView>;
    DELETE_HOST = DELETE "/hosts/{id}", HOSTS, "Delete a host; its history stays";
        hosts::api::delete: () => NoContent;
    ROTATE_HOST = POST "/hosts/{id}/rotate", HOSTS, "Replace a host's token";
        hosts::api::rotate: Json<RotationRequest> => Json<Rotated>;
    HOST_METRICS = GET "/hosts/{id}/metrics", READ, "A host's history";
        reports::metrics::chart: Query<reports::metrics::Range> => Json<Chart>;
    HOST_METRICS_CSV = GET "/hosts/{id}/metrics.csv", READ, "A host's history for a spreadsheet";
        reports::metrics::csv: Query<reports::metrics::Range> => CsvFile;
    FLEET_STATE = GET "/state", READ, "The fleet's counts, and a page of its hosts";
        fleet_api::state: Query<fleet::listing::Choice> => Json<State>;
    PROMETHEUS = GET "/metrics", READ, "The fleet in Prometheus's format";
        fleet::prometheus::scrape: Query<Only> => Exposition;

    REPORT_GUEST = POST "/report", GuestKey, "Report a guest's state, apps and issues";
        guests::ingest::report: Json<GuestReport> => Json<GuestReceipt>;
    OWN_GUEST_CONFIG = GET "/guest-config", GuestKey, "The calling guest's config";
        guest_config::api::own: Query<guest_config::api::Which> => Verbatim;
    LIST_GUESTS = GET "/guests", READ, "List the guests that have keys of their own";
        guest_list::list: Query<guest_list::Choice> => Json<List<GuestView>>;
    SHOW_GUEST = GET "/guests/{id}", READ, "Show a guest, with its apps and issues";
        guest_list::show: () => Json<GuestDetail>;
    GUEST_METRICS = GET "/guests/{id}/metrics", READ, "A guest's last day of CPU and memory";
        guest_list::metrics: () => Json<Chart>;
    LIST_APPS = GET "/apps", READ, "List the apps that guests report, by name";
        guest_list::apps::list: Query<guest_list::Choice> => Json<List<AppView>>;
    LIST_ISSUES = GET "/issues", READ, "List guests' log issues; `limit` counts guests, up to 20";
        guest_list::apps::issues: Query<guest_list::Choice> => Json<List<IssueView>>;
    SHOW_GUEST_DEFAULTS = GET "/guest-defaults", FleetScope(SettingsRead), "The defaults of guests' configs";
        guest_config::api::defaults: () => Json<Config>;
    SET_GUEST_DEFAULTS = PUT "/guest-defaults", CONFIGURE, "Replace them";
        guest_config::api::put_defaults: Json<Config> => Json<Config>;
    CUSTOMER_GUEST_CONFIG = GET "/customers/{id}/guest-config", Scope(SettingsRead), "The defaults, merged with a customer's config";
        guest_config::api::of_customer: () => Json<Config>;

    OWN_DESIRED = GET "/desired", HostToken, "The calling host's desired state, with its secrets";
        desired::api::own: () => Json<Published>;
    SHOW_DESIRED = GET "/hosts/{id}/desired", READ_DESIRED, "A host's desired state, without its secrets";
        desired::api::show: Query<desired::api::Which> => Tagged<DesiredView>;
    PUBLISH_DESIRED = PUT "/hosts/{id}/desired", DESIRE, "Publish a host's desired state";
        desired::api::put: desired::Document => Tagged<Applied>;
    DIFF_DESIRED = POST "/hosts/{id}/desired/diff", DESIRE, "What publishing a state would change";
        desired::api::diff: desired::Document => Json<Preview>;
    LIST_REVISIONS = GET "/hosts/{id}/desired/revisions", READ_DESIRED, "The generations that are kept, newest first";
        desired::api::revisions: () => Json<List<RevisionView>>;
    READ_YAML = POST "/desired-yaml/read", DESIRE, "Turn YAML into a desired state; stores nothing";
        desired_yaml::api::read: Json<DesiredYaml> => Json<desired_yaml::Document>;
    WRITE_YAML = POST "/desired-yaml/write", DESIRE, "Turn a desired state into YAML; stores nothing";
        desired_yaml::api::write: Json<Desired> => Json<DesiredYaml>;
    CHANGE_PINNED_KEYS = POST "/hosts/{id}/keys", SIGN, "Make the op that changes a host's pinned keys";
        ops::change_keys: Json<NewKeys> => Created<OpView>;
    LIST_OPS = GET "/ops", READ_OPS, "List open and recent ops, newest first";
        ops::list: Query<ops::Filter> => Json<List<OpView>>;
    SHOW_OP = GET "/ops/{id}", READ_OPS, "Show an op";
        ops::api::show: () => Json<OpView>;
    SIGN_OP = POST "/ops/{id}/signature", SIGN, "Add a signature to an op";
        ops::api::sign: Json<NewSignature> => Json<OpView>;
    WITHDRAW_OP = POST "/ops/{id}/withdraw", SIGN, "Withdraw an open op";
        ops::api::withdraw: () => Json<OpView>;
    REISSUE_OP = POST "/ops/{id}/reissue", SIGN, "Make a new op for the change of a finished one";
        ops::api::reissue: () => Created<OpView>;

    LIST_STORAGE = GET "/storage", READ, "Each host's storage, backups and readiness for recovery";
        storage::listing::list: Query<storage::listing::Choice> => Json<List<HostStorage>>;
    SET_STORAGE = POST "/hosts/{id}/storage", DESIRE, "Publish one storage target's policy";
        storage::policy::set: Json<Storage> => Tagged<Applied>;
    DETACH_STORAGE = POST "/hosts/{id}/storage/detach", DESIRE, "Take one out of the desired state";
        storage::policy::detach: Json<Detachment> => Tagged<Applied>;
    SHOW_RECOVERY = GET "/hosts/{id}/recovery", READ, "Whether a host could be recovered, and its restore window";
        recovery::api::show: () => Json<HostRecovery>;
    CREATE_ESCROW = POST "/escrows", HostToken, "Escrow the calling host's wrapped backup key";
        escrows::api::create: Json<Escrow> => Created<EscrowView>;
    DELETE_ESCROW = DELETE "/escrows/{id}", AdminLogin, "Delete an escrow that is no longer needed";
        escrows::api::delete: () => NoContent;
    LIST_ESCROWS = GET "/hosts/{id}/escrows", HOSTS, "A host's escrows, newest first, even once it is deleted";
        escrows::api::list: () => Json<List<EscrowView>>;
    OPEN_RESTORE = POST "/hosts/{id}/restore", HOSTS, "Open a restore window, and get its token";
        recovery::window::open: Json<NewWindow> => Created<Opened>;
    CLOSE_RESTORE = DELETE "/hosts/{id}/restore", HOSTS, "Close the restore window";
        recovery::window::close: () => NoContent;

    LIST_AGENTS = GET "/agents", READ, "Each agent's version, and the one that it should run";
        agents::list: Query<agents::Choice> => Json<List<AgentVersion>>;
    LIST_VERSION_TARGETS = GET "/version-targets", READ, "The versions that are set for hosts, tags and customers";
        targets::list: () => Json<List<Target>>;
    SET_VERSION_TARGET = POST "/version-targets", DESIRE, "Set one, which triggers the update";
        targets::set: Json<NewVersionTarget> => Created<Saved<Target>>;
    DELETE_VERSION_TARGET = DELETE "/version-targets/{id}", DESIRE, "Clear one";
        targets::delete: () => NoContent;
    LIST_RELEASES = GET "/releases", READ, "List the agent's releases, highest first";
        releases::list: () => Json<List<ReleaseView>>;
    PUBLISH_RELEASE = POST "/releases", CONFIGURE, "Publish a release, or add signatures to it";
        releases::publish: Json<Release> => Created<ReleaseView>;
    SHOW_RELEASE = GET "/releases/{id}", DOWNLOAD, "A version's manifest and signatures";
        releases::show: () => Json<Release>;
    DELETE_RELEASE = DELETE "/releases/{id}", CONFIGURE, "Delete a release and its binaries";
        releases::delete: () => NoContent;
    LIST_ASSETS = GET "/assets", READ, "List files, with their digests";
        assets::list: () => Json<List<AssetView>>;
    DOWNLOAD_ASSET = GET "/assets/{id}/content", DOWNLOAD, "A range of the file with this SHA-256";
        assets::content: Query<assets::Range> => Bytes;
    DELETE_ASSET = DELETE "/assets/{id}", CONFIGURE, "Delete a file that no release lists";
        assets::delete: () => NoContent;
    LIST_INSTALLERS = GET "/installers", READ, "The agent binaries that the install scripts hand out";
        installers::list: () => Json<List<File>>;
    SET_INSTALLERS = PUT "/installers", CONFIGURE, "Replace them. Anyone can then download them";
        installers::replace: Json<Installers> => Json<List<File>>;
    BEGIN_UPLOAD = POST "/uploads", CONFIGURE, "Begin to upload a file";
        uploads::begin: Json<NewUpload> => Created<Upload>;
    UPLOAD_PART = PUT "/uploads/{id}/parts", CONFIGURE, "Send one part of it";
        uploads::put_part: Json<UploadPart> => NoContent;
    FINISH_UPLOAD = POST "/uploads/{id}/finish", CONFIGURE, "Check its digest, and make it an asset";
        uploads::finish: () => Created<AssetView>;
    SEND_COMMAND = POST "/hosts/{id}/commands", COMMAND, "Send a host a command";
        commands::api::create: Json<NewCommand> => Created<CommandView>;
    LIST_COMMANDS = GET "/hosts/{id}/commands", COMMAND, "A host's recent commands, newest first";
        commands::api::list: () => Json<List<CommandView>>;
    SHOW_COMMAND = GET "/commands/{id}", COMMAND, "Show a command, with its result and its log";
        commands::api::show: () => Json<CommandView>;
    SHOW_DIRECT = GET "/hosts/{id}/direct", READ, "Where the hub calls a host's agent, without the secret";
        direct::api::show: () => Json<Address>;
    SET_DIRECT = PUT "/hosts/{id}/direct", FleetScope(HostsWrite), "Set that address and its credential";
        direct::api::put: Json<NewDirect> => Json<Address>;
    DELETE_DIRECT = DELETE "/hosts/{id}/direct", FleetScope(HostsWrite), "Forget them";
        direct::api::delete: () => NoContent;
    LIVE_STATUS = GET "/hosts/{id}/live", READ, "Ask the agent at that address for its status";
        direct::api::live: () => Json<Report>;
    CHECK_HOST = GET "/hosts/{id}/check", READ, "Look for a stale or missing credential, key drift and clock drift";
        direct::check::check: () => Json<Checked>;
    FINISH_COMMAND = POST "/command-results", HostToken, "Say what came of a command";
        commands::api::finish: Json<CommandResult> => NoContent;

    LIST_EXECUTIONS = GET "/executions", SEE_EXECUTIONS, "List executions, newest event first";
        executions::listing::list: Query<executions::listing::Filter> => Json<List<ExecutionView>>;
    SHOW_EXECUTION = GET "/executions/{id}", OrExecution(&SEE_EXECUTIONS), "Show an execution, with its output";
        executions::api::show: () => Json<ExecutionView>;
    EDIT_EXECUTION = PATCH "/executions/{id}", OrExecution(&END_EXECUTIONS), "Set an execution's status or result";
        executions::api::patch: Json<ExecutionPatch> => Json<ExecutionView>;
    CANCEL_EXECUTION = POST "/executions/{id}/cancel", END_EXECUTIONS, "Cancel an execution that waits";
        executions::api::cancel: () => Json<ExecutionView>;
    START_EXECUTION = POST "/executions/{id}/start", HostToken, "Start an execution, and get its token";
        executions::running::start: Json<ExecutionStart> => Json<Started>;
    FINISH_EXECUTION = POST "/executions/{id}/finish", HostToken, "Say how an execution ended";
        executions::running::finish: Json<Ending> => NoContent;
    LIST_ACTION_KEYS = GET "/keys", OrAccounts(&FleetScope(SettingsRead), PEOPLES_ACCOUNTS), "List keys, without their values";
        action_keys::api::list: Query<Paging> => Json<List<KeyView>>;
    CREATE_ACTION_KEY = POST "/keys", WRITE_KEYS, "Create a key";
        action_keys::api::create: Json<NewKey> => Created<KeyView>;
    SHOW_ACTION_KEY = GET "/keys/{id}", OrExecution(&READ_KEYS), "Read a key's value";
        action_keys::api::show: () => Json<KeyView>;
    EDIT_ACTION_KEY = PATCH "/keys/{id}", WRITE_KEYS, "Change a key's value or description";
        action_keys::api::patch: Json<KeyPatch> => Json<KeyView>;
    DELETE_ACTION_KEY = DELETE "/keys/{id}", WRITE_KEYS, "Delete a key";
        action_keys::api::delete: () => NoContent;

    LIST_ALERTS = GET "/alerts", READ, "List open alerts";
        open_alerts::list: Query<open_alerts::Filter> => Json<List<AlertView>>;
    ALERT_HISTORY = GET "/alert-history", READ, "List alerts that have ended";
        open_alerts::ended: Query<open_alerts::Filter> => Json<List<AlertView>>;
    ACKNOWLEDGE_ALERT = POST "/alerts/{id}/acknowledge", RESPOND, "Acknowledge an alert";
        open_alerts::acknowledge: Json<NewAcknowledgement> => Json<AlertView>;
    UNACKNOWLEDGE_ALERT = DELETE "/alerts/{id}/acknowledge", RESPOND, "Take that back";
        open_alerts::unacknowledge: () => Json<AlertView>;
    SILENCE_ALERT = POST "/alerts/{id}/silence", RESPOND, "Silence an alert for a time";
        open_alerts::silence: Json<AlertSilence> => Created<SilenceView>;
    LIST_SILENCES = GET "/silences", READ, "List silences, maintenance windows and quiet hours";
        silence_api::list: () => Json<List<SilenceView>>;
    CREATE_SILENCE = POST "/silences", RESPOND, "Create one";
        silence_api::create: Json<NewSilence> => Created<Saved<SilenceView>>;
    DELETE_SILENCE = DELETE "/silences/{id}", RESPOND, "End one";
        silence_api::delete: () => NoContent;
    LIST_ALERT_RULES = GET "/alert-rules", READ, "List alert rules, with the built-in ones";
        alert_rules::api::list: () => Json<List<AlertRule>>;
    SET_ALERT_RULE = POST "/alert-rules", Scope(SettingsWrite), "Set a rule, replacing one of that kind and target";
        alert_rules::api::set: Json<alert_rules::request::NewRule> => Created<Saved<AlertRule>>;
    DELETE_ALERT_RULE = DELETE "/alert-rules/{id}", Scope(SettingsWrite), "Delete a rule";
        alert_rules::api::delete: () => NoContent;

    LIST_TRIGGERS = GET "/triggers", READ_RULES, "List triggers, with the built-in ones";
        trigger_api::list: Query<trigger_api::Filter> => Json<List<Trigger>>;
    CREATE_TRIGGER = POST "/triggers", AUTOMATE, "Create a trigger";
        trigger_api::create: Json<NewTrigger> => Created<Trigger>;
    SHOW_TRIGGER = GET "/triggers/{id}", READ_RULES, "Show the trigger with this ref";
        trigger_api::show: () => Json<Trigger>;
    EDIT_TRIGGER = PATCH "/triggers/{id}", AUTOMATE, "Edit a trigger";
        trigger_api::patch: Json<TriggerPatch> => Json<Trigger>;
    DELETE_TRIGGER = DELETE "/triggers/{id}", AUTOMATE, "Delete a trigger that no rule uses";
        trigger_api::delete: () => NoContent;
    LIST_AUTOMATIONS = GET "/rules", READ_RULES, "List the rules for events, oldest first";
        automations::api::list: Query<automations::api::Filter> => Json<List<Automation>>;
    CREATE_AUTOMATION = POST "/rules", AUTOMATE, "Create a rule for events";
        automations::api::create: Json<automations::request::NewAutomation> => Created<Saved<Automation>>;
    SHOW_AUTOMATION = GET "/rules/{id}", READ_RULES, "Show a rule for events";
        automations::api::show: () => Json<Automation>;
    EDIT_AUTOMATION = PATCH "/rules/{id}", AUTOMATE, "Edit a rule for events";
        automations::api::patch: Json<AutomationPatch> => Json<Saved<Automation>>;
    DELETE_AUTOMATION = DELETE "/rules/{id}", AUTOMATE, "Delete a rule for events";
        automations::api::delete: () => NoContent;
    RAISE_EVENT = POST "/events", RAISE, "Raise an event; a repeat answers with the first";
        events::api::create: Json<NewEvent> => Created<Facts>;
    LIST_EVENTS = GET "/events", READ_EVENTS, "List events, newest first";
        events::api::list: Query<events::api::Filter> => Json<List<EventView>>;
    SHOW_EVENT = GET "/events/{id}", READ_EVENTS, "Show an event, and what each rule made of it";
        events::api::show: () => Json<EventView>;

    SHOW_SETTINGS = GET "/settings", Scope(SettingsRead), "Show the settings";
        settings::show: () => Json<settings::ShownSettings>;
    EDIT_SETTINGS = PATCH "/settings", CONFIGURE, "Change some settings";
        settings::patch: Json<Changes> => Json<settings::ShownSettings>;
    LIST_AUDIT = GET "/audit", Scope(SettingsRead), "The audit log, newest first";
        audit::api::list: Query<audit::api::Filter> => Json<List<Event>>;

    LIST_CUSTOMERS = GET "/customers", READ, "List customers";
        customers::list: Query<Paging> => Json<List<CustomerView>>;
    CREATE_CUSTOMER = POST "/customers", CONFIGURE, "Create a customer";
        customers::create: Json<NewCustomer> => Created<CustomerView>;
    SHOW_CUSTOMER = GET "/customers/{id}", READ, "Show a customer";
        customers::show: () => Json<CustomerView>;
    EDIT_CUSTOMER = PATCH "/customers/{id}", Scope(SettingsWrite), "Edit a customer";
        customers::patch: Json<CustomerPatch> => Json<CustomerView>;
    DELETE_CUSTOMER = DELETE "/customers/{id}", CONFIGURE, "Delete a customer that has no hosts";
        customers::delete: () => NoContent;
    BLOCK_CUSTOMER = POST "/customers/{id}/block", CONFIGURE, "Refuse a customer's reporters";
        customers::block: () => Json<CustomerView>;
    UNBLOCK_CUSTOMER = POST "/customers/{id}/unblock", CONFIGURE, "Accept them again";
        customers::unblock: () => Json<CustomerView>;
    CREATE_PASSPHRASE = POST "/customers/{id}/passphrase", HOSTS, "Make a new retrieval passphrase";
        passphrase::create: () => Created<Passphrase>;
    DELETE_PASSPHRASE = DELETE "/customers/{id}/passphrase", HOSTS, "Remove the retrieval passphrase";
        passphrase::delete: () => NoContent;

    SHOW_GEO = GET "/geo", READ, "Whether Cloudflare is connected, and any hold on the fleet";
        geo::api::show: () => Json<Overview>;
    LIST_GEO_RULES = GET "/geo/rules", READ, "List each domain's geo rule";
        geo::api::list: Query<Paging> => Json<List<RuleView>>;
    CONNECT_CLOUDFLARE = PUT "/geo/cloudflare", CONFIGURE, "Try a Cloudflare token, and save it";
        geo::api::connect: Json<CloudflareToken> => Json<Overview>;
    DISCONNECT_CLOUDFLARE = DELETE "/geo/cloudflare", CONFIGURE, "Forget the Cloudflare token";
        geo::api::disconnect: Query<Disconnection> => NoContent;
    HOLD_FLEET_GEO = POST "/geo/hold", FleetScope(HostsWrite), "Remove all geo rules, and make none until this is lifted";
        geo::api::hold_fleet: () => Json<Removal>;
    LIFT_FLEET_GEO = DELETE "/geo/hold", FleetScope(HostsWrite), "Lift that";
        geo::api::lift_fleet: () => NoContent;
    SHOW_CUSTOMER_GEO = GET "/customers/{id}/geo", READ, "A customer's geo rule";
        geo::api::of_customer: () => Json<CustomerGeo>;
    TURN_ON_GEO = PUT "/customers/{id}/geo", CONFIGURE, "Turn it on, for a domain";
        geo::api::turn_on: Json<GeoDomain> => Json<CustomerGeo>;
    TURN_OFF_GEO = DELETE "/customers/{id}/geo", CONFIGURE, "Turn it off";
        geo::api::turn_off: () => NoContent;
    HOLD_CUSTOMER_GEO = POST "/customers/{id}/geo/hold", HOSTS, "Remove it, and make none until this is lifted";
        geo::api::hold_customer: () => Json<Removal>;
    LIFT_CUSTOMER_GEO = DELETE "/customers/{id}/geo/hold", HOSTS, "Lift that";
        geo::api::lift_customer: () => NoContent;

    LIST_CHANNELS = GET "/channels", FleetScope(SettingsRead), "List notification channels";
        notify::api::list: Query<Paging> => Json<List<ChannelView>>;
    CREATE_CHANNEL = POST "/channels", CONFIGURE, "Create a channel";
        notify::api::create: Json<ChannelFields> => Created<ChannelView>;
    SHOW_CHANNEL = GET "/channels/{id}", FleetScope(SettingsRead), "Show a channel, without its secrets";
        notify::api::show: () => Json<ChannelView>;
    EDIT_CHANNEL = PATCH "/channels/{id}", CONFIGURE, "Edit a channel";
        notify::api::patch: Json<ChannelFields> => Json<ChannelView>;
    DELETE_CHANNEL = DELETE "/channels/{id}", CONFIGURE, "Delete a channel, its queue and its log";
        notify::api::delete: () => NoContent;
    TEST_CHANNEL = POST "/channels/{id}/test", CONFIGURE, "Send a test message, and say how it went";
        notify::api::test: () => Json<AttemptView>;
    LIST_DELIVERIES = GET "/deliveries", FleetScope(SettingsRead), "Each attempt to deliver, newest first";
        notify::log::list: Query<notify::log::Filter> => Json<List<AttemptView>>;
    SHOW_CUSTOMER_NOTIFICATIONS = GET "/customers/{id}/notifications", READ, "What a customer is told of";
        notify::choices::show: () => Json<notify::choices::Choice>;
    SET_CUSTOMER_NOTIFICATIONS = PUT "/customers/{id}/notifications", Scope(SettingsWrite), "Choose what a customer is told of";
        notify::choices::put: Json<notify::choices::Choice> => Json<notify::choices::Choice>;

    ENROL = POST "/enrol", Public, "Trade a passphrase or enrolment token for a host's token";
        enrolment::enrol: Json<Enrol> => Created<Enrolled>;
    RESTORE_ESCROWS = POST "/enrol/escrows", Public, "The escrows of a host whose restore window is open";
        enrolment::restore::escrows: Json<Enrol> => Json<Escrows>;
    LIST_ENROLMENT_TOKENS = GET "/enrolment-tokens", HOSTS, "List enrolment tokens";
        enrolment::tokens::list: Query<Paging> => Json<List<enrolment::tokens::TokenView>>;
    CREATE_ENROLMENT_TOKEN = POST "/enrolment-tokens", HOSTS, "Create an enrolment token";
        enrolment::tokens::create: Json<NewEnrolmentToken> => Created<CreatedEnrolmentToken>;
    DELETE_ENROLMENT_TOKEN = DELETE "/enrolment-tokens/{id}", HOSTS, "Revoke an enrolment token";
        enrolment::tokens::delete: () => NoContent;
    LIST_OPERATOR_KEYS = GET "/operator-keys", Scope(SettingsRead), "The keys that new hosts pin";
        operator_keys::list: () => Json<OperatorKeys>;
    CREATE_OPERATOR_KEY = POST "/operator-keys", AdminLogin, "Register a public key";
        operator_keys::create: Json<NewOperatorKey> => Created<OperatorKey>;
    DELETE_OPERATOR_KEY = DELETE "/operator-keys/{id}", AdminLogin, "Stop offering a key to new hosts";
        operator_keys::delete: () => NoContent;

    LIST_TOKENS = GET "/tokens", AdminLogin, "List API tokens";
        tokens::list: Query<Paging> => Json<List<tokens::TokenView>>;
    CREATE_TOKEN = POST "/tokens", AdminLogin, "Create an API token";
        tokens::create: Json<NewToken> => Created<CreatedToken>;
    IMPORT_TOKENS = POST "/tokens/import", AdminLogin, "Import an earlier system's tokens by hash";
        tokens::import::import: Json<Import> => Json<ImportReply>;
    SHOW_TOKEN = GET "/tokens/{id}", AdminLogin, "Show an API token";
        tokens::show: () => Json<tokens::TokenView>;
    EDIT_TOKEN = PATCH "/tokens/{id}", AdminLogin, "Edit an API token";
        tokens::patch: Json<TokenPatch> => Json<tokens::TokenView>;
    DELETE_TOKEN = DELETE "/tokens/{id}", AdminLogin, "Revoke an API token";
        tokens::delete: () => NoContent;
    ROTATE_TOKEN = POST "/tokens/{id}/rotate", AdminLogin, "Replace an API token's secret";
        tokens::rotate: Json<RotationRequest> => Json<Rotated>;

    LIST_USERS = GET "/users", AdminLogin, "List users";
        users::list: Query<Paging> => Json<List<UserView>>;
    CREATE_USER = POST "/users", AdminLogin, "Create a user";
        users::create: Json<NewUser> => Created<UserView>;
    SHOW_USER = GET "/users/{id}", AdminLogin, "Show a user";
        users::show: () => Json<UserView>;
    EDIT_USER = PATCH "/users/{id}", AdminLogin, "Edit a user";
        users::patch: Json<UserPatch> => Json<UserView>;
    DELETE_USER = DELETE "/users/{id}", AdminLogin, "Delete a user, and revoke the credentials that they made";
        users::delete: Query<Deletion> => NoContent;
    LIST_USER_CREDENTIALS = GET "/users/{id}/credentials", AdminLogin, "The credentials that a user made";
        users::list_credentials: () => Json<List<Credential>>;

    LIST_ACCOUNTS = GET "/service-accounts", AccountAdmin, "List service accounts";
        accounts::list: Query<Paging> => Json<List<ListedAccount>>;
    CREATE_ACCOUNT = POST "/service-accounts", AccountAdmin, "Create a service account";
        accounts::create: Json<NewAccount> => Created<IssuedAccount>;
    DELETE_ACCOUNT = DELETE "/service-accounts/{id}", AccountAdmin, "Revoke a service account";
        accounts::delete: () => NoContent;
    RENEW_ACCOUNT = POST "/service-accounts/{id}/renew", AccountRenewal, "Issue a token with the same rights";
        accounts::renew: () => Json<IssuedAccount>;
    JWKS = GET "/jwks.json", AnyCredential, "The key that signs service accounts' tokens";
        accounts::public_keys: () => Json<PublicKeys>;
}
