//! Where each kind of object lies in the store, and what an export and a bucket's lifecycle rules must know of it.

use cairn_store::ObjectKey;

/// How often objects of a kind are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Writes {
    /// When somebody changes something.
    Seldom,
    /// With reports or sweeps, so a copy of a running hub never catches up with them.
    Constantly,
}

/// What an export copies once more at its end, after the records that may name it.
#[derive(Clone, Copy, PartialEq)]
pub enum LastPass {
    Nothing,
    New,
    NewAndChanged,
}

/// How long a bucket with versioning should keep the objects' old versions.
#[derive(Clone, Copy, PartialEq)]
pub enum OldVersions {
    Kept,
    /// They are many, and of no use to a restore.
    OneDay,
}

macro_rules! prefixes {
    ($($name:ident = $path:literal, $writes:ident, $last_pass:ident, $old_versions:ident, $holds:literal;)*) => {
        /// The start of the names of one kind of object, or the whole name where there is only one.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Prefix {
            $($name),*
        }

        impl Prefix {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub const fn as_str(self) -> &'static str {
                match self { $(Self::$name => $path),* }
            }

            pub fn writes(self) -> Writes {
                match self { $(Self::$name => Writes::$writes),* }
            }

            pub fn last_pass(self) -> LastPass {
                match self { $(Self::$name => LastPass::$last_pass),* }
            }

            pub fn old_versions(self) -> OldVersions {
                match self { $(Self::$name => OldVersions::$old_versions),* }
            }

            /// In plain words, for the manual and `cairn doctor`.
            pub fn holds(self) -> &'static str {
                match self { $(Self::$name => $holds),* }
            }
        }
    };
}

// An export's last pass goes through these in order. The hub writes an object before any record names it, and puts data
// in its next place before it takes it from the last. So a row must come after those that name its objects or feed them.
prefixes! {
    Keyring = "keyring.json", Seldom, Nothing, Kept, "The hub's own keys, wrapped by `CAIRN_SECRET`";
    Settings = "settings.json", Seldom, Nothing, Kept,
        "The settings that were changed, with `sweep_ping_url` encrypted; the alert rules; the agents' version targets; \
         and how far the migration has got";
    GuestDefaults = "guest-defaults.json", Seldom, Nothing, Kept, "The defaults of guests' configs, encrypted";
    Catalog = "catalog.json", Seldom, Nothing, Kept, "The list of releases, assets, uploads and agents for new hosts";
    Users = "users/", Seldom, Nothing, Kept, "A user, with the hashes of their password and logins";
    Tokens = "tokens/", Seldom, Nothing, Kept, "An API token's hash and rights";
    Accounts = "accounts/", Seldom, Nothing, Kept, "A service account";
    EnrolmentTokens = "enrolment-tokens/", Seldom, Nothing, Kept, "An enrolment token's hash and uses";
    Registered = "registered/", Seldom, Nothing, Kept, "The hosts that one shared token has registered";
    OperatorKeys = "operator-keys.json", Seldom, Nothing, Kept, "The operators' public keys, which new hosts pin";
    Throttle = "throttle/", Constantly, Nothing, OneDay, "Counts of wrong guesses, in at most 256 objects";
    Hosts = "hosts/", Seldom, Nothing, Kept,
        "A host's token hashes and tags, which desired state is in force, its ops' states, its recent commands, its open \
         executions, its direct address, its restore window and its guests' key hashes";
    Heads = "heads/", Constantly, Nothing, OneDay,
        "A host's latest report, this hour's samples, its traffic and its disks' trend; or a guest's latest report, \
         issues and last day";
    Escrows = "escrows/", Seldom, Nothing, Kept, "A host's wrapped backup keys, which outlive it";
    FleetIndex = "fleet/index.json", Constantly, Nothing, OneDay, "The list of the fleet's shards";
    Silences = "alerts/silences.json", Seldom, Nothing, Kept, "Silences, maintenance windows and quiet hours";
    Channels = "notify/channels.json", Seldom, Nothing, Kept, "The notification channels, with their secrets encrypted";
    CustomerNotifications = "notify/customers/", Seldom, Nothing, Kept, "What one customer has chosen to be told of";
    Automations = "rules.json", Seldom, Nothing, Kept, "Triggers, and the automations that events set off";
    ActionKeys = "keys/", Seldom, Nothing, Kept, "A secret that actions can read, encrypted";
    Geo = "geo.json", Seldom, Nothing, Kept,
        "Geo rules: the Cloudflare token, encrypted; each domain, hold and guest's list; and what Cloudflare last had";
    Sweep = "sweep/", Constantly, Nothing, OneDay,
        "The time of the last sweep and the gaps before it, or the time of the last hourly clean-up";
    Customers = "customers/", Seldom, New, Kept, "A customer";
    Desired = "desired/", Seldom, New, Kept,
        "One revision of a host's desired state, with its secrets encrypted, or one encrypted config for its guests";
    OpenOps = "ops/open/", Seldom, New, Kept, "A marker that says that an op is open";
    OpTexts = "ops/texts/", Seldom, New, Kept, "The text of an op, as it is signed";
    CommandLogs = "command-logs/", Seldom, New, OneDay, "The log that a command fetched, encrypted, for about two hours";
    Events = "events/", Constantly, NewAndChanged, Kept, "An event, an entry that lists it by time, or a trigger's rate limits";
    Executions = "executions/", Constantly, NewAndChanged, Kept, "One run of an action, with its output encrypted";
    Assets = "assets/", Seldom, New, Kept, "One part of an uploaded file. It is not JSON";
    FleetShards = "fleet/shards/", Constantly, New, OneDay, "A summary row and the open alerts of each of up to 500 hosts";
    History = "history/", Constantly, NewAndChanged, Kept, "A host's samples for an hour, or its rollups for a day or a month";
    AlertHistory = "alerts/history/", Constantly, NewAndChanged, Kept, "The alerts that ended on one day";
    ChannelQueues = "notify/queues/", Constantly, NewAndChanged, OneDay, "A channel's queue, and its log of deliveries";
    DeliverySchedule = "notify/agenda.json", Constantly, NewAndChanged, OneDay, "When each channel's queue is next due";
    Audit = "audit/all/", Constantly, New, Kept, "An audit event";
    CustomerAudit = "audit/by-customer/", Constantly, New, Kept, "A copy of an audit event, in its customer's folder";
    Pending = "pending/", Seldom, New, OneDay, "A note of work that a crash could leave half done, or of geo work that is due";
}

impl Prefix {
    /// The kind of the object with this name. `None` if this version writes no such object.
    pub fn of(key: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|prefix| key.starts_with(prefix.as_str()))
    }

    /// The key of the one object that has this whole name.
    pub fn key<T>(self) -> ObjectKey<T> {
        ObjectKey::new(self.as_str())
    }
}

impl std::fmt::Display for Prefix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_prefix_lies_within_another() {
        for prefix in Prefix::ALL {
            let within = Prefix::ALL.iter().filter(|other| other.as_str().starts_with(prefix.as_str()));
            assert_eq!(within.collect::<Vec<_>>(), [prefix]);
        }
    }

    #[test]
    fn terraform_drops_old_versions_after_a_day_for_just_the_prefixes_that_ask_for_it() {
        let bucket = include_str!("../../../../infra/terraform/bucket.tf");
        let (list, _) = bucket.split_once("churning_prefixes = [").unwrap().1.split_once(']').unwrap();
        let rules: Vec<&str> = list.split('"').skip(1).step_by(2).collect();
        for prefix in Prefix::ALL {
            let has_rule = rules.iter().any(|rule| prefix.as_str().starts_with(rule));
            assert_eq!(has_rule, prefix.old_versions() == OldVersions::OneDay, "{prefix} in bucket.tf");
        }
    }

    #[test]
    fn the_manual_lists_every_prefix() {
        let rows = String::from_iter(Prefix::ALL.iter().map(|prefix| format!("| `{prefix}` | {} |\n", prefix.holds())));
        cairn_manual::assert_generated("store.md", "objects", &format!("| Name | Each holds |\n|---|---|\n{rows}"));
    }
}
