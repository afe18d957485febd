//! `cairn ops`. Signing is `cairn-sign`'s job, so that this program never touches a private key.

use std::{
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use cairn_protocol::{
    signed::{self, Op},
    text::trim,
};
use clap::Subcommand;
use serde_json::{Value, json};

use super::operator_keys::public_key_in;
use crate::{
    api::{Api, given, member},
    cells::{printable, text, time},
    input::{self, Consent},
    output::{Column, Output, fields, items, remark},
};

pub const HOW_TO_SIGN: &str = "To sign, run `cairn-sign --pending --key FILE` where the key is.";
const OPS: &str = "/ops";
const PENDING: &str = "pending_signature";

const COLUMNS: &[Column] = &[
    ("Id", |op| text(&op["id"])),
    ("Host", |op| text(&op["host"])),
    ("Status", |op| text(&op["status"])),
    ("Signatures", signatures),
    ("Waiting for", |op| keys(&op["waiting_for"])),
    ("Expires", |op| time(&op["expires_at"])),
    ("Summary", |op| text(&op["summary"])),
];

const ONE: &[Column] = &[
    ("Id", |op| text(&op["id"])),
    ("Status", |op| text(&op["status"])),
    ("Message", |op| text(&op["message"])),
    ("Signatures", signatures),
    ("Signed by", |op| text(&op["signed_by"])),
    ("Waiting for", |op| keys(&op["waiting_for"])),
];

#[derive(Subcommand)]
pub enum Command {
    /// List ops
    List(Filter),
    /// Show an op in words, drawn from the text that is signed
    Show {
        id: String,
        /// Print that text alone, exactly, for `ssh-keygen -Y sign`
        #[arg(long)]
        blob: bool,
    },
    /// Post a signature that `ssh-keygen -Y sign -n cairn-op-v1` made of that text
    AddSignature {
        id: String,
        /// The .sig file; - is standard input
        file: PathBuf,
    },
    /// Take back an op that has not been carried out
    Withdraw {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Make a new op, to be signed afresh, in place of one that has ended
    Reissue { id: String },
    /// Make the op that replaces a host's pinned keys; with those of `cairn operator-keys` by default
    ChangeKeys {
        /// A name, or customer~name
        host: String,
        /// An OpenSSH .pub file. Give one for each key that is to sign ops
        #[arg(long, value_name = "FILE")]
        operational: Vec<PathBuf>,
        /// And for each recovery key
        #[arg(long, value_name = "FILE")]
        recovery: Vec<PathBuf>,
        /// Also pin the command key that the hub has now
        #[arg(long)]
        pin_command_key: bool,
    },
}

#[derive(Default, clap::Args)]
pub struct Filter {
    /// Such as pending_signature or executed
    #[arg(long)]
    status: Option<String>,
    #[arg(long)]
    host: Option<String>,
    #[arg(long, value_name = "ID")]
    customer: Option<String>,
    /// The most ops to show [default: all]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<usize>,
}

impl Default for Command {
    fn default() -> Self {
        Self::List(Filter::default())
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List(Filter { status, host, customer, limit }) => {
            let filter = json!({"status": status, "host": host, "customer": customer});
            output.list(&api.search(OPS, filter, limit.and_then(NonZeroUsize::new))?, COLUMNS)
        }
        Command::Show { id, blob: false } => show(output, &api.get(&member(OPS, &id)?)?),
        Command::Show { id, blob: true } => {
            let op = api.get(&member(OPS, &id)?)?;
            output.exactly(op["op_blob"].as_str().context("the hub's reply has no op_blob")?)
        }
        Command::AddSignature { id, file } => {
            let body = json!({"signature": signature_in(&file)?});
            output.one(&api.post(&format!("{}/signature", member(OPS, &id)?), body)?, ONE)
        }
        Command::Withdraw { id, consent } => {
            let path = member(OPS, &id)?;
            consent.ask(&format!("Withdraw the op \"{}\"?", text(&api.get(&path)?["summary"])))?;
            output.one(&api.post(&format!("{path}/withdraw"), json!({}))?, ONE)
        }
        Command::Reissue { id } => show(output, &api.post(&format!("{}/reissue", member(OPS, &id)?), json!({}))?),
        Command::ChangeKeys { host, operational, recovery, pin_command_key } => {
            let read = |files: &[PathBuf]| -> Result<Option<Vec<String>>> {
                let keys: Vec<String> = files.iter().map(|file| public_key_in(file)).collect::<Result<_>>()?;
                Ok(Some(keys).filter(|keys| !keys.is_empty()))
            };
            let (operational, recovery) = (read(&operational)?, read(&recovery)?);
            let keys = json!({"operational": operational, "recovery": recovery, "pin_command_key": pin_command_key});
            show(output, &api.post(&format!("{}/keys", member("/hosts", &host)?), given(keys))?)
        }
    }
}

pub fn waiting(api: &Api, host: &str) -> Result<Vec<Value>> {
    Ok(items(&api.search(OPS, json!({"status": PENDING, "host": host}), None)?["items"]).to_vec())
}

fn signature_in(file: &Path) -> Result<String> {
    let saved = input::text(file)?;
    let lines: Vec<_> = saved.lines().map(trim).filter(|line| !line.is_empty()).collect();
    // The hub would refuse a private key too, but it must never see one.
    match lines[..] {
        ["-----BEGIN SSH SIGNATURE-----", ref body @ .., "-----END SSH SIGNATURE-----"]
            if !body.iter().any(|line| line.contains('-')) =>
        {
            Ok(lines.join("\n") + "\n")
        }
        _ => Err(input::fault_in(file, "expected the one SSH SIGNATURE of a .sig file; nothing was sent")),
    }
}

fn show(output: Output, op: &Value) -> Result<()> {
    output.either(op, || {
        let words = match Op::from_blob(op["op_blob"].as_str().unwrap_or_default()) {
            Ok((op, op_kind)) => signed::describe(&op, &op_kind).join("\n"),
            Err(refusal) => printable(&format!("This program cannot say what it does, as {refusal}")),
        };
        format!("{words}\n\n{}", fields(op, ONE))
    })?;
    if op["status"] == PENDING {
        remark(HOW_TO_SIGN);
    }
    Ok(())
}

fn signatures(op: &Value) -> String {
    format!("{} of {}", items(&op["signed_by"]).len(), text(&op["signatures_needed"]))
}

/// By name where the hub knows one.
fn keys(keys: &Value) -> String {
    let label = |key: &Value| [&key["name"], &key["fingerprint"]].into_iter().find(|it| it.is_string()).cloned();
    text(&items(keys).iter().filter_map(label).collect())
}
