//! `cairn tokens import`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use cairn_core::workflows::tokens::import::MAX_AT_ONCE;
use cairn_model::access::ScopeList;
use serde_json::{Value, json};

use super::{entry, layout};
use crate::{
    api::Api,
    cells::{text, text_or, time_or_never},
    failure::invalid,
    input,
    output::{Column, Output, items, remark},
};

const READ: &[Column] = &[
    ("Name", |token| text(&token["name"])),
    ("SHA-256", |token| text(&token["sha256"])),
    ("Scopes", |token| text_or(&token["scopes"], "full access (unscoped)")),
    ("Expires", |token| time_or_never(&token["expires_at"])),
];

const OUTCOMES: &[Column] = &[
    ("Id", |token| text(&token["id"])),
    ("Name", |token| text(&token["name"])),
    ("Outcome", |token| text(&token["outcome"])),
    ("Unscoped", |token| text(&token["unscoped"])),
];

#[derive(clap::Args)]
pub struct Args {
    /// JSON, CSV with a header, or a hash and a name on each line; - is standard input
    file: PathBuf,
    /// For the tokens to which the file gives no scopes, and which would otherwise have full access
    #[arg(long, visible_alias = "scope", value_name = "A,B", value_delimiter = ',')]
    scopes: Option<Vec<String>>,
    /// Fields or columns to pass over
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    ignore: Vec<String>,
    /// Show what the file holds, and import nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: &Args, api: &Api, output: Output) -> Result<()> {
    let usual_scopes = args.scopes.clone().map(ScopeList::try_from).transpose().map_err(invalid)?;
    let tokens = layout::records(&input::text(&args.file)?).and_then(|records| entry::read_all(&records, &args.ignore));
    let mut tokens = tokens.map_err(|fault| input::fault_in(&args.file, fault))?;
    for token in tokens.iter_mut().filter(|token| token.scopes.is_none()) {
        token.scopes = usual_scopes.clone().map(ScopeList::into_names);
    }
    if args.dry_run {
        return output.list(&json!({"items": tokens}), READ);
    }

    let mut outcomes: Vec<Value> = Vec::new();
    for batch in tokens.chunks(MAX_AT_ONCE) {
        let reply = api.post("/tokens/import", json!({"items": batch})).with_context(|| {
            format!("the import stopped after {} of {} tokens, and can be run again", outcomes.len(), tokens.len())
        })?;
        outcomes.extend_from_slice(items(&reply["items"]));
    }
    let unscoped = outcomes.iter().filter(|token| token["unscoped"] == true && token["outcome"] != "stays_revoked");
    if let count @ 1.. = unscoped.count() {
        remark(&format!("Tokens with full access: {count}. Narrow each with `cairn tokens edit ID --scopes ...`."));
    }
    output.list(&json!({"items": outcomes}), OUTCOMES)
}
