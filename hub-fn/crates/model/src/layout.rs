//! Where each kind of object lies in the store, what an export and a bucket's lifecycle rules must know of it, and
//! what becomes of it when it is damaged.

use cairn_store::{DamagePolicy, ObjectKey, OnDamage};

/// The notes of damaged objects. They lie under `pending/`, which each sweep lists anyway.
pub const DAMAGE_NOTES: &str = "pending/damage-";

pub const DAMAGE_POLICY: DamagePolicy = DamagePolicy {
    on_damage: Prefix::on_damage_to,
    kept_under: Prefix::Damaged.as_str(),
    noted_under: DAMAGE_NOTES,
    remembered: Prefix::Channels.as_str(),
};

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
    ($($name:ident = $path:literal, $writes:ident, $last_pass:ident, $old_versions:ident, $on_damage:ident, $holds:literal;)*) => {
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

            pub fn on_damage(self) -> OnDamage {
                match self { $(Self::$name => OnDamage::$on_damage),* }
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
    Keyring = "keyring.json", Seldom, Nothing, Kept, Waits, "The hub's own keys, wrapped by `CAIRN_SECRET`";
    Settings = "settings.json", Seldom, Nothing, Kept, Waits,
        "The settings that were changed, with `sweep_ping_url` encrypted; the alert rules; the agents' version targets; \
         and how far the migration has got";
    GuestDefaults = "guest-defaults.json", Seldom, Nothing, Kept, Waits, "The defaults of guests' configs, encrypted";
    Catalog = "catalog.json", Seldom, Nothing, Kept, Waits,
        "The list of releases, assets, uploads and agents for new hosts";
    Users = "users/", Seldom, Nothing, Kept, Waits, "A user, with the hashes of their password and logins";
    Tokens = "tokens/", Seldom, Nothing, Kept, Waits, "An API token's hash and rights";
    Accounts = "accounts/", Seldom, Nothing, Kept, Waits, "A service account";
    EnrolmentTokens = "enrolment-tokens/", Seldom, Nothing, Kept, Waits, "An enrolment token's hash and uses";
    Registered = "registered/", Seldom, Nothing, Kept, Waits, "The hosts that one shared token has registered";
    OperatorKeys = "operator-keys.json", Seldom, Nothing, Kept, Waits,
        "The operators' public keys, which new hosts pin";
    Throttle = "throttle/", Constantly, Nothing, OneDay, Rebuilt, "Counts of wrong guesses, in at most 256 objects";
    Hosts = "hosts/", Seldom, Nothing, Kept, Waits,
        "A host's token hashes and tags, which desired state is in force, its ops' states, its recent commands, its open \
         executions, its direct address, its restore window and its guests' key hashes";
    Heads = "heads/", Constantly, Nothing, OneDay, Rebuilt,
        "A host's latest report, this hour's samples, its traffic and its disks' trend; or a guest's latest report, \
         issues and last day";
    Escrows = "escrows/", Seldom, Nothing, Kept, Waits, "A host's wrapped backup keys, which outlive it";
    FleetIndex = "fleet/index.json", Constantly, Nothing, OneDay, Rebuilt, "The list of the fleet's shards";
    Silences = "alerts/silences.json", Seldom, Nothing, Kept, Waits, "Silences, maintenance windows and quiet hours";
    Channels = "notify/channels.json", Seldom, Nothing, Kept, Waits,
        "The notification channels, with their secrets encrypted";
    CustomerNotifications = "notify/customers/", Seldom, Nothing, Kept, Waits,
        "What one customer has chosen to be told of";
    Automations = "rules.json", Seldom, Nothing, Kept, Waits, "Triggers, and the automations that events set off";
    ActionKeys = "keys/", Seldom, Nothing, Kept, Waits, "A secret that actions can read, encrypted";
    Geo = "geo.json", Seldom, Nothing, Kept, Waits,
        "Geo rules: the Cloudflare token, encrypted; each domain, hold and guest's list; and what Cloudflare last had";
    Sweep = "sweep/", Constantly, Nothing, OneDay, Rebuilt,
        "The time of the last sweep and the gaps before it, or the time of the last hourly clean-up";
    Customers = "customers/", Seldom, New, Kept, Waits, "A customer";
    Desired = "desired/", Seldom, New, Kept, Waits,
        "One revision of a host's desired state, with its secrets encrypted, or one encrypted config for its guests";
    OpenOps = "ops/open/", Seldom, New, Kept, SetAside, "A marker that says that an op is open";
    OpTexts = "ops/texts/", Seldom, New, Kept, Waits, "The text of an op, as it is signed";
    CommandLogs = "command-logs/", Seldom, New, OneDay, SetAside,
        "The log that a command fetched, encrypted, for about two hours";
    Events = "events/", Constantly, NewAndChanged, Kept, SetAside,
        "An event, an entry that lists it by time, or a trigger's rate limits";
    Executions = "executions/", Constantly, NewAndChanged, Kept, SetAside,
        "One run of an action, with its output encrypted";
    Assets = "assets/", Seldom, New, Kept, Waits, "One part of an uploaded file. It is not JSON";
    FleetShards = "fleet/shards/", Constantly, New, OneDay, Rebuilt,
        "A summary row and the open alerts of each of up to 500 hosts";
    History = "history/", Constantly, NewAndChanged, Kept, SetAside,
        "A host's samples for an hour, or its rollups for a day or a month";
    AlertHistory = "alerts/history/", Constantly, NewAndChanged, Kept, SetAside, "The alerts that ended on one day";
    ChannelQueues = "notify/queues/", Constantly, NewAndChanged, OneDay, Rebuilt,
        "A channel's queue, and its log of deliveries";
    DeliverySchedule = "notify/agenda.json", Constantly, NewAndChanged, OneDay, Rebuilt,
        "When each channel's queue is next due";
    Audit = "audit/all/", Constantly, New, Kept, SetAside, "An audit event";
    CustomerAudit = "audit/by-customer/", Constantly, New, Kept, SetAside,
        "A copy of an audit event, in its customer's folder";
    Pending = "pending/", Seldom, New, OneDay, SetAside,
        "A note of work that a crash could leave half done, of geo work that is due, or of a damaged object";
    Damaged = "damaged/", Seldom, New, Kept, Waits, "The bytes of a damaged object, which the hub never reads or deletes";
}

impl Prefix {
    /// The kind of the object with this name. `None` if this version writes no such object.
    pub fn of(key: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|prefix| key.starts_with(prefix.as_str()))
    }

    pub fn on_damage_to(key: &str) -> OnDamage {
        Self::of(key).map_or(OnDamage::Waits, Self::on_damage)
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
        let row = |prefix: &Prefix| {
            let fate = match prefix.on_damage() {
                OnDamage::Rebuilt => "rebuilt",
                OnDamage::SetAside => "set aside",
                OnDamage::Waits => "waits",
            };
            format!("| `{prefix}` | {} | {fate} |\n", prefix.holds())
        };
        let rows = String::from_iter(Prefix::ALL.iter().map(row));
        let table = format!("| Name | Each holds | [If damaged](#a-damaged-object) |\n|---|---|---|\n{rows}");
        cairn_manual::assert_generated("store.md", "objects", &table);
    }
}
