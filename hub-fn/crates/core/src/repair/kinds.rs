//! For each kind of object: the type that it must parse as, and what is lost with it.

use cairn_model::{
    Host, Prefix, Settings, access::account::Account, execution::Execution, host::ops, keyring::Keyring,
    layout::DAMAGE_NOTES,
};
use cairn_store::{Finding, damage, damage_as};
use serde::de::IgnoredAny;

use crate::{
    automation::{action_keys, automations::registry, events, geo},
    control::{commands, config_documents, desired, operator_keys, updates},
    monitor::{alerts, fleet, notify},
    platform::{access, audit, customers, heartbeat, pending, settings},
    sweep,
    telemetry::{escrows, guests, history, reports},
    workflows::enrolment,
};

/// Why the hub could not read the object, or `None` if it could.
pub fn fault(key: &str, bytes: &[u8]) -> Option<String> {
    let Some(prefix) = Prefix::of(key) else { return damage(key, bytes) };
    let name = &key[prefix.as_str().len()..];
    let check: fn(&str, &[u8]) -> Option<String> = match prefix {
        Prefix::Keyring => damage_as::<Keyring>,
        Prefix::Settings => {
            |key, bytes| damage_as::<settings::Changes>(key, bytes).or_else(|| damage_as::<Settings>(key, bytes))
        }
        Prefix::GuestDefaults => damage_as::<config_documents::Defaults>,
        Prefix::Catalog => damage_as::<updates::Catalog>,
        Prefix::Users => damage_as::<access::users::User>,
        Prefix::Tokens => damage_as::<access::tokens::ApiToken>,
        Prefix::Accounts => damage_as::<Account>,
        Prefix::EnrolmentTokens => damage_as::<enrolment::tokens::EnrolmentToken>,
        Prefix::Registered => damage_as::<access::tokens::registered::Registered>,
        Prefix::OperatorKeys => damage_as::<operator_keys::Registry>,
        Prefix::Throttle => damage_as::<access::throttle::Slot>,
        Prefix::Hosts => damage_as::<Host>,
        Prefix::Heads if name.contains(".~") => damage_as::<guests::head::Head>,
        Prefix::Heads => damage_as::<reports::head::Head>,
        Prefix::Escrows => damage_as::<escrows::HostEscrows>,
        Prefix::FleetIndex => damage_as::<fleet::chain::Index>,
        Prefix::Silences => damage_as::<alerts::silences::Silences>,
        Prefix::Channels => damage_as::<notify::Channels>,
        Prefix::CustomerNotifications => damage_as::<notify::choices::Record>,
        Prefix::Automations => damage_as::<registry::Registry>,
        Prefix::ActionKeys => damage_as::<action_keys::ActionKey>,
        Prefix::Geo => damage_as::<geo::GeoState>,
        Prefix::Sweep if name == "pulse.json" => damage_as::<heartbeat::Heartbeat>,
        Prefix::Sweep if name == "retention.json" => damage_as::<sweep::retention::Schedule>,
        Prefix::Customers => damage_as::<customers::Customer>,
        Prefix::Desired if name.contains("/config-") => damage_as::<desired::config_version::Stored>,
        Prefix::Desired => damage_as::<desired::Revision>,
        Prefix::OpenOps => damage_as::<()>,
        Prefix::OpTexts => damage_as::<ops::Text>,
        Prefix::CommandLogs => damage_as::<commands::logs::Tail>,
        Prefix::Events if name.starts_with("records/") => damage_as::<events::Event>,
        Prefix::Events if name.starts_with("meters/") => damage_as::<events::Limiter>,
        Prefix::Events => damage_as::<events::Entry>,
        Prefix::Executions => damage_as::<Execution>,
        Prefix::FleetShards => damage_as::<fleet::Shard>,
        Prefix::History if name.contains("/raw-") => damage_as::<history::Part<f64>>,
        Prefix::History => damage_as::<history::Part<history::rollup::Stat>>,
        Prefix::AlertHistory => damage_as::<alerts::history::Day>,
        Prefix::ChannelQueues => damage_as::<notify::Queue>,
        Prefix::DeliverySchedule => damage_as::<notify::Schedule>,
        Prefix::Audit | Prefix::CustomerAudit => damage_as::<audit::Event>,
        Prefix::Pending if key.starts_with(DAMAGE_NOTES) => damage_as::<Finding>,
        Prefix::Pending if name.starts_with(|first: char| first.is_ascii_digit()) => damage_as::<pending::Work>,
        Prefix::Sweep | Prefix::Pending => damage_as::<IgnoredAny>,
        Prefix::Assets | Prefix::Damaged => return None,
    };
    check(key, bytes)
}

/// What is lost with an object of this kind, and what to do about that.
pub fn loss(prefix: Prefix) -> &'static str {
    match prefix {
        Prefix::Keyring => {
            "Every stored secret and service account. Restore it from a backup. If you have none, delete it: the hub \
             then makes new keys, and each secret must be entered again"
        }
        Prefix::Settings => {
            "The settings, alert rules and version targets that could not be read. Set them again. A retention that \
             was lost is now at its longest, so that nothing is deleted"
        }
        Prefix::GuestDefaults => "The defaults of guests' configs. Enter them again before you publish any state",
        Prefix::Catalog => "The list of releases and assets, and at the next upload their files. Upload them again",
        Prefix::Users => "That user. Add them again. For `admin`, run `cairn reset-password`",
        Prefix::Tokens => "That API token. Make a new one",
        Prefix::Accounts => "That service account, and those that it made. Make a new one",
        Prefix::EnrolmentTokens => "That enrolment token. Make a new one",
        Prefix::Registered => "The count of the hosts that the token has registered, which starts afresh",
        Prefix::OperatorKeys => "The keys that new hosts pin. Add them again. Enrolled hosts keep theirs",
        Prefix::Throttle => "Some counts of wrong guesses, which start afresh",
        Prefix::Hosts => {
            "That host's token, tags, desired state and ops. Add a host of the same name, which gets its history, and \
             give the agent the new token"
        }
        Prefix::Heads => {
            "Up to an hour of samples, and the traffic totals and disk trend; or a guest's issues and last day"
        }
        Prefix::Escrows => {
            "The wrapped backup keys that the agent no longer holds. It sends the rest again within a day"
        }
        Prefix::FleetIndex | Prefix::DeliverySchedule => "Nothing",
        Prefix::Silences => "Every silence. Make them again",
        Prefix::Channels => "Every channel. Add them again: until then, nobody is told of anything",
        Prefix::CustomerNotifications => "What that customer chose to be told of. Choose it again",
        Prefix::Automations => "Every trigger and automation. Make them again",
        Prefix::ActionKeys => "That key. Enter it again",
        Prefix::Geo => {
            "The Cloudflare token, the domains and the holds. Each rule goes on blocking until its domain is enabled again"
        }
        Prefix::Sweep => "The record of past sweeps, so what is stored may be kept for one more retention",
        Prefix::Customers => "That customer's details, config, passphrase and block. Add it again with the same id",
        Prefix::Desired => {
            "That revision or config. If it was in force, publish the state again, with its secrets. Each guest is \
             then made anew, and one that has data needs a signature"
        }
        Prefix::OpenOps => "That op's place in the list of open ops. Its host's page still has it",
        Prefix::OpTexts => "That op, which can no longer be shown or signed. A new one is made when it expires",
        Prefix::CommandLogs => "That log. Fetch it again",
        Prefix::Events => "That event, or that trigger's rate limits, which start afresh",
        Prefix::Executions => "That run of an action, with its output",
        Prefix::Assets => "That file. Delete the asset, and upload it again",
        Prefix::FleetShards => {
            "The acknowledgements of its open alerts. What is still wrong is told again, and what is well by then \
             gets no recovery"
        }
        Prefix::History => "Its samples, but for those that another tier of history still has",
        Prefix::AlertHistory => "The alerts that ended on that day",
        Prefix::ChannelQueues => "The messages that waited for that channel, and its log of deliveries",
        Prefix::Audit | Prefix::CustomerAudit => "That copy of the audit event",
        Prefix::Pending => "The rest of one request's work, if a crash had interrupted it",
        Prefix::Damaged => "Nothing that the hub uses",
    }
}
