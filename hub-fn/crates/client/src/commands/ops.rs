//! `cairn ops`. Signing is `cairn-sign`'s job, so that this program never touches a private key.

use cairn_core::control::ops::{self, OpView, api::NewSignature, key_change::NewKeys};
use cairn_model::host::ops::Status;
use cairn_protocol::{
    signed::{self, Op},
    text::trim,
};

use super::operator_keys::public_key_in;
use crate::prelude::*;

pub const HOW_TO_SIGN: &str = "To sign, run `cairn-sign --pending --key FILE` where the key is.";

const COLUMNS: Columns<OpView> = &[
    ("Id", |op| text(field!(op.id))),
    ("Host", |op| text(field!(op.host))),
    ("Status", |op| text(field!(op.status))),
    ("Signatures", signatures),
    ("Waiting for", waiting_for),
    ("Expires", |op| time(field!(op.expires_at))),
    ("Summary", |op| text(field!(op.summary))),
];

const ONE: Columns<OpView> = &[
    ("Id", |op| text(field!(op.id))),
    ("Status", |op| text(field!(op.status))),
    ("Message", |op| text(field!(op.message))),
    ("Signatures", signatures),
    ("Signed by", |op| text(field!(op.signed_by))),
    ("Waiting for", waiting_for),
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
    #[arg(long, value_parser = words::<Status>(), hide_possible_values = true)]
    status: Option<Status>,
    #[arg(long)]
    host: Option<HostId>,
    #[arg(long, value_name = "ID")]
    customer: Option<CustomerId>,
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
            let filter = ops::Filter { status, host, customer, ..Default::default() };
            output.list(&api.list(routes::LIST_OPS, filter, limit.unwrap_or(NO_LIMIT))?, COLUMNS)
        }
        Command::Show { id, blob } => {
            let op = api.call_on(routes::SHOW_OP, &id, ())?;
            if blob { output.exactly(&field!(op.op_blob).read()?) } else { show(output, &op) }
        }
        Command::AddSignature { id, file } => {
            output.one(&api.call_on(routes::SIGN_OP, &id, NewSignature { signature: signature_in(&file)? })?, ONE)
        }
        Command::Withdraw { id, consent } => {
            let op = api.call_on(routes::SHOW_OP, &id, ())?;
            consent.ask(&format!("Withdraw the op \"{}\"?", field!(op.summary)))?;
            output.one(&api.call_on(routes::WITHDRAW_OP, &id, ())?, ONE)
        }
        Command::Reissue { id } => show(output, &api.call_on(routes::REISSUE_OP, &id, ())?),
        Command::ChangeKeys { host, operational, recovery, pin_command_key } => {
            let read = |files: &[PathBuf]| -> Result<Option<Vec<String>>> {
                let keys: Vec<String> = files.iter().map(|file| public_key_in(file)).collect::<Result<_>>()?;
                Ok(Some(keys).filter(|keys| !keys.is_empty()))
            };
            let keys = NewKeys { operational: read(&operational)?, recovery: read(&recovery)?, pin_command_key };
            show(output, &api.call_on(routes::CHANGE_PINNED_KEYS, &host, keys)?)
        }
    }
}

pub fn waiting(api: &Api, host: &str) -> Result<Vec<Reply<OpView>>> {
    let filter =
        ops::Filter { status: Some(Status::PendingSignature), host: checked("host", host)?, ..Default::default() };
    Ok(api.list(routes::LIST_OPS, filter, NO_LIMIT)?.items())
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

fn show(output: Output, op: &Reply<OpView>) -> Result<()> {
    output.either(op, || {
        let words = match Op::from_blob(&field!(op.op_blob).get().unwrap_or_default()) {
            Ok((op, op_kind)) => signed::describe(&op, &op_kind).join("\n"),
            Err(refusal) => escaped(&format!("This program cannot say what it does, as {refusal}")),
        };
        format!("{words}\n\n{}", fields(op, ONE))
    })?;
    if field!(op.status).is(Status::PendingSignature) {
        remark(HOW_TO_SIGN);
    }
    Ok(())
}

fn signatures(op: &Reply<OpView>) -> String {
    format!("{} of {}", field!(op.signed_by).each().len(), field!(op.signatures_needed))
}

/// Names each key, or gives its fingerprint where the hub knows no name.
fn waiting_for(op: &Reply<OpView>) -> String {
    text(field!(op.waiting_for).map(|key| field!(key.name?).get().or(field!(key.fingerprint).get())))
}
