//! What happens when a read finds an object damaged.
//!
//! Its bytes are copied to a key of their own, a note says so, and a conditional write puts a vacancy in its place,
//! which reads as absent. A delete would be unconditional, and could remove what another hub had just rebuilt. An object
//! that needs a person, or that a newer hub wrote, gets only the note.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{
    ambient::Clock,
    envelope::{self, Envelope, ObjectKey},
    objects::{Object, Store, StoreError, StoreResult},
};

/// How long a hub remembers a finding. After that it writes the note again, in case the note was lost.
const REMEMBERED_SECONDS: i64 = 120;
const MAX_REMEMBERED: usize = 1000;
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What becomes of a damaged object of some kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OnDamage {
    /// It is set aside, and the hub makes it again from other objects.
    Rebuilt,
    /// It is set aside, and the hub goes on without it.
    SetAside,
    /// It stays, and reading it fails. To take it for absent could open access or delete data.
    Waits,
}

/// What this crate must be told of the store's layout.
#[derive(Clone, Copy)]
pub struct DamagePolicy {
    pub on_damage: fn(&str) -> OnDamage,
    /// The prefix under which damaged bytes are kept.
    pub kept_under: &'static str,
    /// The prefix of the notes.
    pub noted_under: &'static str,
    /// The one object whose last good version is kept in memory.
    pub remembered: &'static str,
}

/// The note of one damaged object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub key: String,
    /// It may quote the object.
    pub cause: String,
    pub found_at: Timestamp,
    /// Where its bytes are, if it was set aside.
    pub kept_as: Option<String>,
    /// Whether what can be derived has been asked for again.
    #[serde(default)]
    pub is_followed_up: bool,
    digest: String,
    found_by: String,
}

impl Finding {
    /// Whether the finding still holds for an object that was left in its place. Another version may be able to read it.
    pub fn holds_for(&self, object: &Object) -> bool {
        self.digest == digest(&self.key, &object.bytes) && !(is_newer(&self.cause) && self.found_by != VERSION)
    }
}

/// Whether a record that fails for this cause is sound, and has a name in it that only a newer hub knows.
pub fn is_newer(cause: &str) -> bool {
    cause.contains("unknown variant `") || cause.contains("unknown field `")
}

fn digest(key: &str, bytes: &[u8]) -> String {
    hex::encode(&Sha256::new().chain_update(key).chain_update(bytes).finalize()[..8])
}

/// Copies a damaged object's bytes to a key under `prefix`, and answers with that key. It is safe to repeat.
pub async fn keep_bytes(store: &dyn Store, prefix: &str, key: &str, bytes: &[u8]) -> StoreResult<String> {
    let kept_as = format!("{prefix}{key}.{}", digest(key, bytes));
    create_unless_there(store, &kept_as, bytes.to_vec()).await.map(|()| kept_as)
}

async fn create_unless_there(store: &dyn Store, key: &str, bytes: Vec<u8>) -> StoreResult<()> {
    match store.create(key, bytes).await {
        Ok(_) | Err(StoreError::Conflict) => Ok(()),
        Err(error) => Err(error),
    }
}

pub struct Mender {
    policy: DamagePolicy,
    clock: Arc<dyn Clock>,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    /// By the damaged object's key.
    found: BTreeMap<String, Finding>,
    last_good: Option<Object>,
}

impl Mender {
    pub fn new(policy: DamagePolicy, clock: Arc<dyn Clock>) -> Self {
        Self { policy, clock, memory: Mutex::default() }
    }

    /// Deals with a damaged object. True if it has been set aside, or replaced meanwhile, and should be read again.
    pub async fn mend(&self, store: &dyn Store, key: &str, object: &Object, cause: &str) -> StoreResult<bool> {
        if (self.policy.on_damage)(key) == OnDamage::Waits || is_newer(cause) {
            self.note_in_place(store, key, object, cause).await;
            return Ok(false);
        }
        let kept_as = keep_bytes(store, self.policy.kept_under, key, &object.bytes).await?;
        let finding = Finding { kept_as: Some(kept_as.clone()), ..self.finding(key, object, cause) };
        self.write_note(store, &finding).await?;
        self.remember(finding);
        match store.replace(key, envelope::vacancy(&kept_as, self.clock.now()), &object.version).await {
            Ok(_) => tracing::error!(key, cause, kept_as, "a damaged object was set aside"),
            Err(StoreError::Conflict) => {}
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    pub async fn note_in_place(&self, store: &dyn Store, key: &str, object: &Object, cause: &str) {
        if self.fresh().found.get(key).is_some_and(|known| known.holds_for(object)) {
            return;
        }
        tracing::error!(key, cause, "an object cannot be read: run `cairn doctor`");
        let finding = self.finding(key, object, cause);
        if let Err(error) = self.write_note(store, &finding).await {
            tracing::warn!(%error, "the note of a damaged object was not written");
        }
        self.remember(finding);
    }

    /// What this process has found lately.
    pub fn findings(&self) -> Vec<Finding> {
        self.fresh().found.values().cloned().collect()
    }

    pub fn forget(&self, key: &str) {
        self.memory().found.remove(key);
    }

    pub fn remembers(&self, key: &str) -> bool {
        key == self.policy.remembered
    }

    pub fn set_last_good(&self, object: Option<Object>) {
        self.memory().last_good = object;
    }

    pub fn last_good(&self) -> Option<Object> {
        self.memory().last_good.clone()
    }

    fn finding(&self, key: &str, object: &Object, cause: &str) -> Finding {
        Finding {
            key: key.into(),
            cause: format!("{cause:.300}"),
            found_at: self.clock.now(),
            kept_as: None,
            is_followed_up: false,
            digest: digest(key, &object.bytes),
            found_by: VERSION.into(),
        }
    }

    /// The notes of objects that wait for a person list first, and then the others, oldest first.
    async fn write_note(&self, store: &dyn Store, finding: &Finding) -> StoreResult<()> {
        let place = match finding.kept_as {
            None => "found".into(),
            Some(_) => format!("moved-{:012}", finding.found_at.seconds()),
        };
        let key = ObjectKey::new(format!("{}{place}-{}.json", self.policy.noted_under, finding.digest));
        let note = Envelope { revision: 1, writes: Vec::new(), outbox: Vec::new(), data: finding };
        create_unless_there(store, key.as_str(), envelope::encode(&key, &note, None)?).await
    }

    fn remember(&self, finding: Finding) {
        let mut memory = self.fresh();
        if memory.found.len() < MAX_REMEMBERED {
            memory.found.insert(finding.key.clone(), finding);
        }
    }

    fn fresh(&self) -> MutexGuard<'_, Memory> {
        let (now, mut memory) = (self.clock.now(), self.memory());
        memory.found.retain(|_, finding| (0..REMEMBERED_SECONDS).contains(&now.seconds_since(finding.found_at)));
        memory
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
