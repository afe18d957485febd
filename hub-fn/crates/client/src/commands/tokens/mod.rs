//! `cairn tokens`.

mod entry;
mod import;
mod layout;

use cairn_core::workflows::tokens::{NewToken, TokenPatch, TokenView};

use crate::{prelude::*, reach::Reach, rotation::Rotation};

const COLUMNS: Columns<TokenView> = &[
    ("Id", |token| text(field!(token.id))),
    ("Name", |token| text(field!(token.name))),
    ("Scopes", scopes),
    ("Customers", |token| text_or(field!(token.customers), "all")),
    ("Expires", |token| time_or_never(field!(token.expires_at))),
    ("Last used", |token| time_or_never(field!(token.last_used_at))),
];

/// Shown for one token, after the columns.
const DETAILS: Columns<TokenView> =
    &[("Max hosts", |token| text(field!(token.max_hosts))), ("Made by", |token| text(field!(token.made_by?.name)))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List API tokens
    #[default]
    List,
    /// Show an API token, by id or name
    Show { token: String },
    /// Create an API token, and print it
    Create {
        name: Label,
        #[command(flatten)]
        rights: Rights,
    },
    /// Change an API token; what is not named stays as it is
    Edit {
        /// An id or a name
        token: String,
        #[arg(long)]
        name: Option<Label>,
        #[command(flatten)]
        rights: Rights,
    },
    /// Replace an API token's secret, and print the new one
    Rotate {
        /// An id or a name
        token: String,
        #[command(flatten)]
        rotation: Rotation,
    },
    /// Revoke an API token
    #[command(visible_alias = "revoke")]
    Delete {
        /// An id or a name
        token: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Take over an earlier system's tokens by their SHA-256 hashes
    Import(import::Args),
}

#[derive(clap::Args)]
pub struct Rights {
    /// Such as monitoring:read,hosts:write. A token created without any has full access
    #[arg(long, visible_alias = "scope", value_name = "A,B", value_delimiter = ',')]
    scopes: Option<Vec<String>>,
    #[command(flatten)]
    reach: Reach,
    /// How many hosts it may register as a shared report token [default: 1000]
    #[arg(long, value_name = "COUNT")]
    max_hosts: Option<u32>,
    /// A time, or a length such as 90d
    #[arg(long, value_name = "WHEN")]
    expires: Option<When>,
    /// Let it work until it is revoked
    #[arg(long, conflicts_with = "expires")]
    no_expiry: bool,
}

impl Rights {
    fn patch(self, api: &Api, name: Option<Label>) -> Result<TokenPatch> {
        let expires_at = self.expires.map(|when| when.future(api)).transpose()?;
        Ok(TokenPatch {
            name: Given(name),
            scopes: Given(checked("--scopes", self.scopes)?),
            customers: self.reach.given()?,
            max_hosts: Given(checked("--max-hosts", self.max_hosts)?),
            expires_at: Given((self.no_expiry || expires_at.is_some()).then_some(expires_at)),
        })
    }

    fn create(self, api: &Api, name: Label) -> Result<NewToken> {
        let TokenPatch { scopes, customers, max_hosts, expires_at, .. } = self.patch(api, None)?;
        let (max_hosts, expires_at) = (max_hosts.0.flatten(), expires_at.0.flatten());
        Ok(NewToken { name, scopes, customers: customers.0.unwrap_or_default(), max_hosts, expires_at })
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let show = |token| output.one(&token, &[COLUMNS, DETAILS].concat());
    match command {
        Command::List => output.list(&api.all(routes::LIST_TOKENS)?, COLUMNS),
        Command::Show { token } => show(find(api, &token)?.item),
        Command::Create { name, rights } => {
            let made = api.call(routes::CREATE_TOKEN, rights.create(api, name)?)?;
            let done = format!("Created {} with {}.", field!(made.view.id), scopes(&made.flattened(|it| it.view)));
            output.secret(&made, field!(made.token), &done)
        }
        Command::Edit { token, name, rights } => {
            show(api.call_on(routes::EDIT_TOKEN, &find(api, &token)?.id, rights.patch(api, name)?)?)
        }
        Command::Rotate { token, rotation } => {
            let token = find(api, &token)?;
            rotation.run(api, output, routes::ROTATE_TOKEN, &token.id, &token.to_string())
        }
        Command::Delete { token, consent } => {
            let token = find(api, &token)?;
            consent.ask(&format!("Revoke the API token {token}?"))?;
            api.call_on(routes::DELETE_TOKEN, &token.id, ())?;
            done(&format!("Revoked {token}."))
        }
        Command::Import(args) => import::run(&args, api, output),
    }
}

fn find(api: &Api, wanted: &str) -> Result<Found<TokenView>> {
    lookup::find(api.all(routes::LIST_TOKENS)?.items(), "API token", wanted, |it| (field!(it.id), field!(it.name)))
}

fn scopes(token: &Reply<TokenView>) -> String {
    match (field!(token.unscoped).is(true), field!(token.full_access).is(true)) {
        (true, _) => "full access (unscoped)".into(),
        (_, true) => "full access".into(),
        _ => text(field!(token.scopes)),
    }
}
