//! Signing ops: straight from the hub, or by way of a file.

use std::{path::Path, time::SystemTime};

use cairn_protocol::signed::{Namespace, PublicKey, describe};
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    arguments::Arguments,
    files,
    hub::Hub,
    key::Keys,
    terminal::{self, say},
    waiting::Waiting,
};

/// What `export` writes.
#[derive(Serialize, Deserialize)]
struct Exported {
    ops: Vec<Waiting>,
}

/// An op that was shown and agreed to.
struct Approved {
    op_id: String,
    signers: Vec<PublicKey>,
}

/// One op's failure does not hold up the others.
#[derive(Default)]
struct Failures(usize);

pub fn sign_pending(arguments: &Arguments) -> Result<()> {
    let (mut keys, hub) = (Keys::load(&arguments.keys)?, Hub::new(&arguments.hub)?);
    let (listed, mut failures) = (hub.waiting()?, Failures::default());
    for at in select(&listed, arguments)? {
        let waiting = &listed[at];
        let Some(Some(approved)) = failures.note(waiting, review(waiting, &keys, arguments.yes)) else { continue };
        for key in &approved.signers {
            let signature = keys.sign(key, Namespace::Op, &waiting.op_blob)?;
            if failures.note(waiting, post(&hub, waiting, &approved.op_id, key, &signature)) == Some(false) {
                break;
            }
        }
    }
    failures.finish()
}

pub fn export(file: &Path, arguments: &Arguments) -> Result<()> {
    if file.exists() {
        return Err(files::fault_in(file, "it exists, and may hold signatures: import or delete it first"));
    }
    let mut listed = Hub::new(&arguments.hub)?.waiting()?;
    let chosen = arguments.filter.select(&listed)?;
    let ops: Vec<_> = chosen.into_iter().map(|at| std::mem::take(&mut listed[at])).collect();
    let count = ops.len();
    files::save_json(file, &Exported { ops })?;
    say(&format!("Saved {count} op(s) in {}.", file.display()))
}

pub fn sign_exported(file: &Path, arguments: &Arguments) -> Result<()> {
    let (mut keys, mut exported, mut failures) = (Keys::load(&arguments.keys)?, read(file)?, Failures::default());
    for at in select(&exported.ops, arguments)? {
        let waiting = &exported.ops[at];
        let Some(Some(approved)) = failures.note(waiting, review(waiting, &keys, arguments.yes)) else { continue };
        for key in &approved.signers {
            let signature = keys.sign(key, Namespace::Op, &exported.ops[at].op_blob)?;
            exported.ops[at].signatures.push(signature);
            files::save_json(file, &exported)?;
            say(&format!("Signed {} with {}, in {}.", exported.ops[at].label(), key.fingerprint(), file.display()))?;
        }
    }
    failures.finish()
}

pub fn import(file: &Path, arguments: &Arguments) -> Result<()> {
    let (Exported { ops }, hub, mut failures) = (read(file)?, Hub::new(&arguments.hub)?, Failures::default());
    let chosen = arguments.filter.select(&ops)?.into_iter().map(|at| &ops[at]);
    let signed: Vec<_> = chosen.filter(|waiting| !waiting.signatures.is_empty()).collect();
    if signed.is_empty() {
        return Err(files::fault_in(file, "it holds no signature to post: use `cairn-sign sign` on it first"));
    }
    for waiting in signed {
        let Some((op, _)) = failures.note(waiting, waiting.read(SystemTime::now().into())) else { continue };
        for signature in &waiting.signatures {
            let posted = waiting.signer(signature).and_then(|key| post(&hub, waiting, &op.op_id, &key, signature));
            if failures.note(waiting, posted) == Some(false) {
                break;
            }
        }
    }
    failures.finish()
}

fn read(file: &Path) -> Result<Exported> {
    files::json(file, "from `cairn-sign export`")
}

fn select(listed: &[Waiting], arguments: &Arguments) -> Result<Vec<usize>> {
    let chosen = arguments.filter.select(listed)?;
    match (chosen.len(), listed.len()) {
        (0, 0) => say("No op waits for a signature.")?,
        (0, others) => say(&format!(
            "None of the {others} waiting op(s) is for that host. A customer's host is named customer~name."
        ))?,
        _ => {}
    }
    Ok(chosen)
}

fn review(waiting: &Waiting, keys: &Keys, yes: bool) -> Result<Option<Approved>> {
    let (op, op_kind) = waiting.read(SystemTime::now().into())?;
    let signers = waiting.wanted(&keys.public())?;
    if signers.is_empty() {
        return say(&format!("Skipped {}: you have signed it already.", waiting.label())).map(|()| None);
    }
    let lines = describe(&op, &op_kind);
    say("")?;
    terminal::show(&lines)?;
    if !yes && !terminal::agrees_to(&lines)? {
        return say("Not signed.").map(|()| None);
    }
    Ok(Some(Approved { op_id: op.op_id, signers }))
}

/// Whether the op needs more signatures.
fn post(hub: &Hub, waiting: &Waiting, op_id: &str, key: &PublicKey, signature: &str) -> Result<bool> {
    let needs_more = hub.post(op_id, signature)?.needs_more();
    let rest = if needs_more { "It waits for more signatures" } else { "It needs no more" };
    say(&format!("Signed {} with {}. {rest}.", waiting.label(), key.fingerprint()))?;
    Ok(needs_more)
}

impl Failures {
    fn note<T>(&mut self, waiting: &Waiting, outcome: Result<T>) -> Option<T> {
        self.0 += usize::from(outcome.is_err());
        outcome.inspect_err(|fault| terminal::complain(&format!("{}: {fault}", waiting.label()))).ok()
    }

    fn finish(self) -> Result<()> {
        if self.0 == 0 { Ok(()) } else { Err(format!("{} failed: see above", self.0)) }
    }
}
