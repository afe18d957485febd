//! `cairn tokens import`.

use cairn_core::workflows::tokens::import::{Import, ImportOutcome, ImportedToken, MAX_AT_ONCE, Outcome};
use cairn_model::access::ScopeList;

use super::{entry, layout};
use crate::prelude::*;

const READ: &[Column<ImportedToken>] = &[
    ("Name", |token| text(&token.name)),
    ("SHA-256", |token| text(token.sha256)),
    ("Scopes", |token| text_or(&token.scopes.0, "full access (unscoped)")),
    ("Expires", |token| time_or_never(token.expires_at)),
];

const OUTCOMES: Columns<ImportOutcome> = &[
    ("Id", |token| text(field!(token.id))),
    ("Name", |token| text(field!(token.name))),
    ("Outcome", |token| text(field!(token.outcome))),
    ("Unscoped", |token| text(field!(token.unscoped))),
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
    for token in tokens.iter_mut().filter(|token| token.scopes.is_absent()) {
        token.scopes.0.clone_from(&usual_scopes);
    }
    if args.dry_run {
        return output.either(&Items { items: &tokens }, || table(&tokens, READ));
    }

    let mut outcomes = Vec::new();
    for batch in tokens.chunks(MAX_AT_ONCE) {
        let reply = api.call(routes::IMPORT_TOKENS, Import { items: batch.to_vec() }).with_context(|| {
            format!("the import stopped after {} of {} tokens, and can be run again", outcomes.len(), tokens.len())
        })?;
        outcomes.extend(field!(reply.items).each());
    }
    let unscoped =
        outcomes.iter().filter(|it| field!(it.unscoped).is(true) && !field!(it.outcome).is(Outcome::StaysRevoked));
    if let count @ 1.. = unscoped.count() {
        remark(&format!("Tokens with full access: {count}. Narrow each with `cairn tokens edit ID --scopes ...`."));
    }
    output.either(&Items { items: &outcomes }, || table(&outcomes, OUTCOMES))
}
