//! `cairn enrolment-tokens`.

use cairn_core::workflows::enrolment::tokens::{NewEnrolmentToken, TokenView};

use crate::prelude::*;

const COLUMNS: Columns<TokenView> = &[
    ("Id", |token| text(field!(token.id))),
    ("Name", |token| text(field!(token.name))),
    ("Customer", |token| text(field!(token.customer))),
    ("Uses", |token| format!("{}/{}", field!(token.uses), field!(token.max_uses))),
    ("Expires", |token| time(field!(token.expires_at))),
    ("Tags", |token| text(field!(token.tags))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List enrolment tokens
    #[default]
    List,
    /// Create an enrolment token, and print it
    Create {
        name: Option<Label>,
        #[arg(long, value_name = "ID")]
        customer: Option<CustomerId>,
        /// Given to each host that enrols with it
        #[arg(long, visible_alias = "tag", value_name = "A,B", value_delimiter = ',')]
        tags: Vec<String>,
        /// How long it works, such as 2h or 7d [default: 24h]
        #[arg(long, value_name = "LENGTH")]
        ttl: Option<Length>,
        /// How many hosts may enrol with it [default: 1]
        #[arg(long, value_name = "N")]
        max_uses: Option<u32>,
    },
    /// Revoke an enrolment token, by id or name; the hosts that used it stay
    #[command(visible_alias = "revoke")]
    Delete {
        token: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_ENROLMENT_TOKENS)?, COLUMNS),
        Command::Create { name, customer, tags, ttl, max_uses } => {
            let ttl_hours = checked("--ttl, in hours", ttl.map(Length::whole_hours).transpose()?)?;
            let (tags, max_uses) = (checked("--tags", tags)?, checked("--max-uses", max_uses)?);
            let new = NewEnrolmentToken { name, customer, tags, ttl_hours, max_uses };
            let made = api.call(routes::CREATE_ENROLMENT_TOKEN, new)?;
            let done = format!("Created {}, until {}.", field!(made.view.id), time(field!(made.view.expires_at)));
            output.secret(&made, field!(made.token), &done)
        }
        Command::Delete { token, consent } => {
            let tokens = api.all(routes::LIST_ENROLMENT_TOKENS)?.items();
            let token = lookup::find(tokens, "enrolment token", &token, |it| (field!(it.id), field!(it.name)))?;
            consent.ask(&format!("Revoke the enrolment token {token}?"))?;
            api.call_on(routes::DELETE_ENROLMENT_TOKEN, &token.id, ())?;
            done(&format!("Revoked {token}."))
        }
    }
}
