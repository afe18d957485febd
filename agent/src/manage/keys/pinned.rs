//! What this host has pinned: its own id, the operators' keys and the hub's command key.
//!
//! The hub can change none of it. A damaged file is an error, never an absence.

use std::{path::PathBuf, sync::Mutex};

use cairn_protocol::{
    credentials::PinnedKeys,
    signed::{KeySet, Namespace, OpKind, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::allowed_signers;
use crate::{
    log,
    manage::{
        gate::Permit,
        records::spare::{self, CHANGED_KEYS},
    },
    settings::{Manage, Settings},
    state::{self, PINNED_HOST, PINNED_KEYS},
};

const FIRST_COMMAND_KEY: &str = "pinned-command-key.json";

/// Two threads read the hub's first reply, and only one may pin what it says.
static PINNING: Mutex<()> = Mutex::new(());

#[derive(Clone)]
pub struct Pins {
    directory: PathBuf,
    settings: Manage,
}

/// The keys as signed ops have changed them. A change holds until the keys that it replaced are edited on this machine,
/// so the machine's administrator has the last word.
#[derive(Default, Serialize, Deserialize)]
struct Changed {
    replaces: String,
    keys: KeySet,
    command_replaces: Option<PublicKey>,
    command: Option<PublicKey>,
}

/// The signing keys in force. Each backup has a sealed copy, for a restored host to pin.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trust {
    /// The durable id of the keys that the host was given, before any op changed them.
    pub given: String,
    pub keys: KeySet,
}

/// What a restored host takes over of the lost one's [`Trust`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Inheritance {
    /// All of the keys, since nobody has named any on this host.
    Keys,
    /// Only the changes that ops made, and only if this host's key files match those of the lost host.
    Changes,
}

impl Pins {
    pub fn new(settings: &Settings) -> Self {
        Self { directory: settings.state_dir.clone(), settings: settings.manage.clone() }
    }

    /// Pins the host's id at first contact, and checks it afterwards. A hub that could rename a host could replay
    /// another host's ops on it.
    pub fn host(&self, claimed: &str) -> Result<String, String> {
        let _alone = PINNING.lock();
        let path = self.directory.join(PINNED_HOST);
        match state::read_json::<String>(&path)? {
            None => state::write_json(&path, &claimed).map(|()| claimed.to_owned()),
            Some(pinned) if pinned.eq_ignore_ascii_case(claimed) => Ok(claimed.to_owned()),
            Some(pinned) => Err(format!(
                "the hub calls this host {claimed:.200}, but it is pinned as {pinned}: if that is as meant, remove {}",
                path.display()
            )),
        }
    }

    pub fn keys(&self) -> Result<KeySet, String> {
        let (given, changed) = (self.given_keys()?, self.changed()?);
        let keys = if changed.replaces == given.durable_id() { changed.keys } else { given };
        Ok(KeySet { signatures_needed: self.settings.signatures_needed, ..keys })
    }

    /// A comment for each key, as `check-config` prints it.
    pub fn describe(&self) -> Result<String, String> {
        let keys = self.keys()?;
        let roles = [("ops", &keys.operational), ("releases", &keys.release), ("changes of keys", &keys.recovery)];
        let lines = roles.iter().flat_map(|(role, keys)| keys.iter().map(move |key| (role, key.fingerprint())));
        Ok(lines.map(|(role, key)| format!("# {key} signs {role}\n")).collect())
    }

    /// The hub's pinned command key. If none is pinned yet, this pins `offered`.
    pub fn command_key(&self, offered: Option<&str>) -> Result<Option<PublicKey>, String> {
        let _alone = PINNING.lock();
        let (given, changed) = (self.given_command_key()?, self.changed()?);
        let pinned = changed.command.filter(|_| changed.command_replaces == given).or(given);
        let Some(offered) = offered.filter(|_| pinned.is_none()) else { return Ok(pinned) };
        let key: PublicKey = offered.parse().map_err(|fault| format!("the hub's command key is unusable: {fault}"))?;
        state::write_json(&self.directory.join(FIRST_COMMAND_KEY), &key)?;
        log::info(&format!("pinned the hub's command key {}", key.fingerprint()));
        Ok(Some(key))
    }

    pub fn change(&self, permit: &Permit) -> Result<(), String> {
        let OpKind::ChangeKeys(change) = permit.op_kind() else { return Err("the op is not a change of keys".into()) };
        let command = change.command.clone().or(self.command_key(None)?);
        change.check(self.settings.signatures_needed, command.as_ref())?;
        let keys = KeySet {
            operational: change.operational.clone(),
            recovery: change.recovery.clone(),
            release: change.operational.clone(),
            signatures_needed: self.settings.signatures_needed,
        };
        let (replaces, command_replaces) = (self.given_keys()?.durable_id(), self.given_command_key()?);
        spare::write(&self.directory.join(CHANGED_KEYS), &Changed { replaces, keys, command_replaces, command })
    }

    pub fn trust(&self) -> Result<Trust, String> {
        Ok(Trust { given: self.given_keys()?.durable_id(), keys: self.keys()? })
    }

    /// What a host that takes a lost one's place inherits. `None` if the person who enrols it has named the keys.
    pub fn inheritance(&self, has_fingerprints: bool) -> Option<Inheritance> {
        match self.settings.operator_keys_file.is_some() || self.settings.recovery_keys_file.is_some() {
            true => Some(Inheritance::Changes),
            false => (!has_fingerprints).then_some(Inheritance::Keys),
        }
    }

    /// Takes over the lost host's signing keys. `trust` is from the newest backup, and without it nothing is pinned.
    pub fn inherit(&self, trust: Option<&Trust>, what: Inheritance) -> Result<(), String> {
        let Some(Trust { given, keys }) = trust else { return Ok(()) };
        let (takes_keys, has_files) = (what == Inheritance::Keys, self.inheritance(true).is_some());
        if takes_keys && let Some(enrolled) = self.enrolled()? {
            let lines = |keys: &[PublicKey]| keys.iter().map(PublicKey::to_string).collect();
            let pinned =
                PinnedKeys { operational: lines(&keys.operational), recovery: lines(&keys.recovery), ..enrolled };
            spare::write(&self.directory.join(PINNED_KEYS), &pinned)?;
        }
        let (replaces, now) = (self.given_keys()?.durable_id(), self.keys()?);
        if (takes_keys && !has_files || replaces == *given) && now.durable_id() != keys.durable_id() {
            spare::write(
                &self.directory.join(CHANGED_KEYS),
                &Changed { replaces, keys: keys.clone(), ..self.changed()? },
            )?;
        }
        Ok(())
    }

    /// The keys from the key files, or else from enrolment. Naming a file means not trusting the hub, so the two are
    /// never mixed.
    fn given_keys(&self) -> Result<KeySet, String> {
        let files = [&self.settings.operator_keys_file, &self.settings.recovery_keys_file];
        if files.iter().any(|file| file.is_some()) {
            let [operators, cold] = files.map(|file| file.as_deref().map_or(Ok(Vec::new()), allowed_signers::read));
            let (operators, recovery) = (operators?, allowed_signers::keys_for(&cold?, Namespace::Op));
            let warm = |namespace| {
                let mut keys = allowed_signers::keys_for(&operators, namespace);
                keys.retain(|key| !recovery.iter().any(|cold| cold.shares_secret_with(key)));
                keys
            };
            let (operational, release) = (warm(Namespace::Op), warm(Namespace::Release));
            return Ok(KeySet { operational, release, recovery, ..KeySet::default() });
        }
        let Some(enrolled) = self.enrolled()? else { return Ok(KeySet::default()) };
        let each = |lines: &[String]| lines.iter().map(|line| self.parse(line)).collect::<Result<Vec<_>, _>>();
        let (operational, recovery) = (each(&enrolled.operational)?, each(&enrolled.recovery)?);
        Ok(KeySet { release: operational.clone(), operational, recovery, ..KeySet::default() })
    }

    fn given_command_key(&self) -> Result<Option<PublicKey>, String> {
        match self.enrolled()? {
            Some(enrolled) => self.parse(&enrolled.command).map(Some),
            None => state::read_json(&self.directory.join(FIRST_COMMAND_KEY)),
        }
    }

    fn enrolled(&self) -> Result<Option<PinnedKeys>, String> {
        spare::read(&self.directory.join(PINNED_KEYS))
    }

    fn changed(&self) -> Result<Changed, String> {
        spare::read(&self.directory.join(CHANGED_KEYS)).map(Option::unwrap_or_default)
    }

    fn parse(&self, line: &str) -> Result<PublicKey, String> {
        line.parse().map_err(|fault| format!("{}: {fault}", self.directory.join(PINNED_KEYS).display()))
    }
}
