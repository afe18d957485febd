//! Naming a tag or a host that does not exist yet, and what the hub says about that.

use anyhow::Result;
use cairn_core::platform::Saved;

use crate::{
    output::{Column, Output, fields, remark},
    reply::{Reply, field},
};

#[derive(Clone, Copy, clap::Args)]
pub struct Unmatched {
    /// Save it even if no host has that tag or name yet
    #[arg(long)]
    pub allow_unmatched: bool,
}

impl Unmatched {
    /// The request's field. Left out, the hub refuses only what looks misspelt.
    pub fn given(self) -> Option<bool> {
        self.allow_unmatched.then_some(true)
    }
}

/// Prints what was saved, and the hub's remark on it.
pub fn print_saved<T>(output: Output, reply: Result<Reply<Saved<T>>>, columns: &[Column<Reply<T>>]) -> Result<()> {
    // The hub names the request's field, which here is a flag.
    let reply = reply.inspect_err(|error| {
        if error.to_string().contains("allow_unmatched") {
            remark("To name something that does not exist yet, add --allow-unmatched.");
        }
    })?;
    let note = field!(reply.remark);
    output.either(&reply, || fields(&reply.clone().without(&note).flattened(|saved| saved.item), columns))?;
    note.string().iter().for_each(|text| remark(&format!("Note that {text}.")));
    Ok(())
}
