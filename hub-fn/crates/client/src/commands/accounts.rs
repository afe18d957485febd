//! `cairn service-accounts`.

use cairn_core::workflows::accounts::{IssuedAccount, ListedAccount, NewAccount};
use cairn_model::access::account::AccountScope;
use serde_json::{Map, Value};

use crate::prelude::*;

const COLUMNS: Columns<ListedAccount> = &[
    ("Id", |account| text(field!(account.view.id))),
    ("Name", |account| text(field!(account.view.name))),
    ("Scope", |account| text(field!(account.view.scope))),
    ("Expires", |account| time(field!(account.view.expires_at))),
    ("Description", |account| text(field!(account.view.description))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List service accounts
    #[default]
    List,
    /// Create a service account, and print its token
    Create {
        name: Label,
        /// sensor, webhook, action_execution, user or admin
        #[arg(long, value_parser = words::<AccountScope>(), hide_possible_values = true)]
        scope: AccountScope,
        /// How long its token works, such as 12h or 30d [default: 72h]
        #[arg(long, value_name = "LENGTH")]
        ttl: Option<Length>,
        #[arg(long)]
        description: Option<Note>,
        /// A JSON object to copy into the token
        #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Map<String, Value>>(text))]
        metadata: Option<Map<String, Value>>,
    },
    /// Print a new token with the same rights; the old one works until the new one is first used
    Renew {
        /// An id, or a name if you may list the accounts
        account: String,
    },
    /// Revoke a service account, by id or name
    #[command(visible_alias = "revoke")]
    Delete {
        account: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let issued = |account: Reply<IssuedAccount>, verb: &str| {
        let done = format!("{verb} {}, until {}.", field!(account.view.id), time(field!(account.view.expires_at)));
        output.secret(&account, field!(account.token), &done)
    };
    match command {
        Command::List => output.list(&api.all(routes::LIST_ACCOUNTS)?, COLUMNS),
        Command::Create { name, scope, ttl, description, metadata } => {
            let ttl_hours = checked("--ttl, in hours", ttl.map(Length::whole_hours).transpose()?)?;
            let new = NewAccount { name, scope, ttl_hours, ttl_days: None, description, metadata };
            issued(api.call(routes::CREATE_ACCOUNT, new)?, "Created")
        }
        Command::Renew { account } => {
            let id = match find(api, &account) {
                // `accounts:renew` allows renewing, but not listing.
                Err(error) if Exit::of(&error) == Exit::Forbidden => account,
                found => found?.id,
            };
            issued(api.call_on(routes::RENEW_ACCOUNT, &id, ())?, "Renewed")
        }
        Command::Delete { account, consent } => {
            let account = find(api, &account)?;
            consent.ask(&format!("Revoke the service account {account}, and any that it made?"))?;
            api.call_on(routes::DELETE_ACCOUNT, &account.id, ())?;
            done(&format!("Revoked {account}."))
        }
    }
}

fn find(api: &Api, wanted: &str) -> Result<Found<ListedAccount>> {
    let accounts = api.all(routes::LIST_ACCOUNTS)?.items();
    lookup::find(accounts, "service account", wanted, |it| (field!(it.view.id), field!(it.view.name)))
}
