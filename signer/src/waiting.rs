//! An op that waits for signatures, and the decisions about it.

use cairn_protocol::{
    Timestamp,
    signed::{Namespace, Op, OpKind, PublicKey, literal, signer_of},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Result;

/// An op as the hub lists it, or as an exported file holds it. The fingerprints are not trusted: they serve only to skip
/// keys.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Waiting {
    pub op_blob: String,
    pub signed_by: Vec<String>,
    pub waiting_for: Vec<Pinned>,
    /// Made offline, and still to be posted.
    #[serde(rename = "offline_signatures")]
    pub signatures: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Pinned {
    fingerprint: String,
}

#[derive(Default)]
pub struct Filter {
    pub hosts: Vec<String>,
    pub ops: Vec<String>,
}

impl Waiting {
    /// The op, if all of it is understood and an agent could take it now.
    pub fn read(&self, now: Timestamp) -> Result<(Op, OpKind)> {
        let (op, op_kind) = Op::from_blob(&self.op_blob).map_err(|refusal| refusal.to_string())?;
        if op.op_id.bytes().all(|byte| byte == b'.') {
            return Err("the op's id would lead to another route".into());
        }
        // A hostile hub could hold a signature on a future op, and use it when that time comes.
        op.check_current(now).map_err(|refusal| refusal.to_string())?;
        Ok((op, op_kind))
    }

    /// For messages, even about an op that cannot be read.
    pub fn label(&self) -> String {
        match (self.field("op_id"), self.field("host")) {
            (Some(id), Some(host)) => format!("op {:.300} on host {:.300}", literal(&id), literal(&host)),
            _ => "an op with no id or host".into(),
        }
    }

    /// Which of these keys should sign. It is empty if they have signed already.
    pub fn wanted(&self, keys: &[&PublicKey]) -> Result<Vec<PublicKey>> {
        let offline: Vec<_> = self.signatures.iter().filter_map(|signature| self.signer(signature).ok()).collect();
        let has_signed = |key: &PublicKey| offline.contains(key) || self.signed_by.contains(&key.fingerprint());
        let awaited: Vec<_> = self.waiting_for.iter().map(|key| key.fingerprint.as_str()).collect();
        // The hub names none when it does not know the host's keys.
        let is_awaited = |key: &PublicKey| awaited.is_empty() || awaited.contains(&key.fingerprint().as_str());
        let wanted: Vec<_> =
            keys.iter().map(|&key| key.clone()).filter(|key| !has_signed(key) && is_awaited(key)).collect();
        if wanted.is_empty() && !keys.iter().any(|key| has_signed(key)) {
            let listed: Vec<_> = awaited.into_iter().map(literal).collect();
            return Err(format!(
                "no key that was given is pinned for it: the hub waits for {:.900}",
                listed.join(", ")
            ));
        }
        Ok(wanted)
    }

    pub fn signer(&self, signature: &str) -> Result<PublicKey> {
        signer_of(signature, Namespace::Op, self.op_blob.as_bytes()).map_err(|fault| fault.to_string())
    }

    /// Reads one field without the strict checks, for labels and filters. For any op that can be signed, the strict
    /// reading agrees.
    fn field(&self, name: &str) -> Option<String> {
        serde_json::from_str::<Value>(&self.op_blob).ok()?.get(name)?.as_str().map(Into::into)
    }
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.hosts.is_empty() && self.ops.is_empty()
    }

    /// The indices of the ops that pass the filter. It fails if a requested op is missing, or if two different ops have
    /// one id.
    pub fn select(&self, listed: &[Waiting]) -> Result<Vec<usize>> {
        let mut by_id = std::collections::HashMap::new();
        let mut chosen = Vec::new();
        for (at, waiting) in listed.iter().enumerate() {
            let (id, host) = (waiting.field("op_id"), waiting.field("host").unwrap_or_default());
            let is_wanted = (self.ops.is_empty() || id.as_ref().is_some_and(|id| self.ops.contains(id)))
                && (self.hosts.is_empty() || self.hosts.iter().any(|wanted| wanted.eq_ignore_ascii_case(&host)));
            match id.filter(|_| is_wanted).and_then(|id| by_id.insert(id, &waiting.op_blob)) {
                Some(earlier) if *earlier != waiting.op_blob => {
                    return Err(format!("{} has the id of a different op, so nothing is done", waiting.label()));
                }
                None if is_wanted => chosen.push(at),
                _ => {}
            }
        }
        match self.ops.iter().find(|id| !by_id.contains_key(*id)) {
            Some(id) => Err(format!("op {} is not among those that wait for a signature", literal(id))),
            None => Ok(chosen),
        }
    }
}
