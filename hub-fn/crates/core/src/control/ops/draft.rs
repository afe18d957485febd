//! A change to a host's desired state or ops while it is being decided. It does no I/O: `revise` commits it.

use cairn_model::{Host, HostId, TrustedTime, host::managed::Managed};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, ambient::Entropy};
use serde::Serialize;
use serde_json::{Value, json};

use super::transitions;

/// Nothing is written unless `managed` ends up different.
pub struct Draft<'a> {
    pub host: HostId,
    pub managed: Managed,
    pub(super) time: TrustedTime,
    /// The objects to create, by key.
    pub(super) objects: Vec<(String, Value)>,
    pub(super) steps: Vec<Step>,
    entropy: &'a (dyn Entropy + 'static),
}

/// What becomes an audit event when the draft is committed.
pub(super) struct Step {
    pub action: String,
    pub target: String,
    pub detail: Value,
    /// An expiry is audited as the hub's act, whoever's request came across it.
    pub is_expiry: bool,
}

impl<'a> Draft<'a> {
    /// Every draft begins with the work that is due: expiring ops, and dropping a deleted host's objects.
    pub(super) fn new(host: &Host, time: TrustedTime, entropy: &'a (dyn Entropy + 'static)) -> Self {
        let (host, managed) = (host.id.clone(), host.managed.clone());
        let mut draft = Self { host, managed, time, objects: Vec::new(), steps: Vec::new(), entropy };
        draft.managed.forget_abandoned();
        transitions::expire(&mut draft);
        draft.steps.iter_mut().for_each(|step| step.is_expiry = true);
        draft
    }

    pub fn now(&self) -> Timestamp {
        self.time.now()
    }

    pub fn entropy(&self) -> &(dyn Entropy + 'static) {
        self.entropy
    }

    /// The key must never have been used.
    pub fn attach<T: Serialize>(&mut self, key: &ObjectKey<T>, object: &T) {
        self.objects.push((key.as_str().to_owned(), json!(object)));
    }

    pub fn audit(&mut self, action: &str, target: impl ToString, detail: Value) {
        self.steps.push(Step { action: action.into(), target: target.to_string(), detail, is_expiry: false });
    }
}
