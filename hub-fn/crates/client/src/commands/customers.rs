//! `cairn customers`.

use cairn_core::{
    monitor::notify::choices::Choice,
    platform::customers::{Language, Zone},
    workflows::customers::{CustomerPatch, CustomerView, NewCustomer},
};
use serde::de::DeserializeOwned;

use crate::prelude::*;

const COLUMNS: Columns<CustomerView> = &[
    ("Id", |customer| text(field!(customer.id))),
    ("Name", |customer| text(field!(customer.name))),
    ("Status", |customer| text(field!(customer.status))),
    ("Email", |customer| text(field!(customer.email))),
    ("Language", |customer| text(field!(customer.language))),
    ("Time zone", |customer| text(field!(customer.time_zone))),
];

const MORE: Columns<CustomerView> = &[
    ("Domain", |customer| text(field!(customer.domain))),
    ("Passphrase", |customer| text(field!(customer.has_passphrase))),
    ("Config", |customer| text(field!(customer.config))),
];

const NOTIFICATIONS: Columns<Choice> = &[("Kinds", |choice| text(field!(choice.kinds)))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List customers
    #[default]
    List,
    /// Show a customer
    Show { id: String },
    /// Create a customer
    Create {
        name: Label,
        /// It never changes and is never reused [default: made from the name]
        #[arg(long)]
        id: Option<CustomerId>,
        #[command(flatten)]
        details: Details,
    },
    /// Change a customer; what is not named stays as it is
    Edit {
        id: String,
        #[arg(long)]
        name: Option<Label>,
        #[command(flatten)]
        details: Details,
    },
    /// Refuse the reports of a customer's hosts
    Block {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Accept them again
    Unblock { id: String },
    /// Make and print the passphrase with which a customer's hosts enrol
    Passphrase {
        id: String,
        /// Leave the customer without one
        #[arg(long)]
        remove: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Show or choose the kinds of alert that a customer is mailed about
    Notifications {
        id: String,
        #[arg(long, value_name = "A,B", value_delimiter = ',')]
        kinds: Vec<String>,
        /// Mail them about nothing
        #[arg(long, conflicts_with = "kinds")]
        none: bool,
    },
    /// Delete a customer that has no hosts
    Delete {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args)]
pub struct Details {
    /// An empty value clears it
    #[arg(long)]
    domain: Option<String>,
    /// An empty value clears it
    #[arg(long)]
    email: Option<String>,
    /// Such as en or hu
    #[arg(long)]
    language: Option<Language>,
    /// Such as Europe/Budapest
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<Zone>,
    /// A JSON object that replaces the customer's config document; - is standard input
    #[arg(long, value_name = "FILE")]
    config_file: Option<PathBuf>,
}

impl Details {
    fn patch(self, name: Option<Label>) -> Result<CustomerPatch> {
        Ok(CustomerPatch {
            name: Given(name),
            domain: clearable("--domain", self.domain)?,
            email: clearable("--email", self.email)?,
            language: Given(self.language),
            time_zone: Given(self.time_zone),
            config: Given(self.config_file.as_deref().map(input::json_object).transpose()?),
        })
    }

    fn create(self, name: Label, id: Option<CustomerId>) -> Result<NewCustomer> {
        let CustomerPatch { domain, email, language, time_zone, config, .. } = self.patch(None)?;
        let (domain, email) = (domain.0.flatten(), email.0.flatten());
        Ok(NewCustomer { id, name, domain, email, language: language.0, time_zone: time_zone.0, config: config.0 })
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let show = |customer| output.one(&customer, &[COLUMNS, MORE].concat());
    match command {
        Command::List => output.list(&api.all(routes::LIST_CUSTOMERS)?, COLUMNS),
        Command::Show { id } => show(api.call_on(routes::SHOW_CUSTOMER, &id, ())?),
        Command::Create { name, id, details } => show(api.call(routes::CREATE_CUSTOMER, details.create(name, id)?)?),
        Command::Edit { id, name, details } => show(api.call_on(routes::EDIT_CUSTOMER, &id, details.patch(name)?)?),
        Command::Block { id, consent } => {
            consent.ask(&format!("Block {id}? The reports of all its hosts will be refused."))?;
            show(api.call_on(routes::BLOCK_CUSTOMER, &id, ())?)
        }
        Command::Unblock { id } => show(api.call_on(routes::UNBLOCK_CUSTOMER, &id, ())?),
        Command::Passphrase { id, remove: true, consent } => {
            consent.ask(&format!("Remove the passphrase of {id}?"))?;
            api.call_on(routes::DELETE_PASSPHRASE, &id, ())?;
            done(&format!("{id} has no passphrase now."))
        }
        Command::Passphrase { id, remove: false, consent } => {
            // A caller who may not read the customer is asked too, as it may have a passphrase.
            if !api.call_on(routes::SHOW_CUSTOMER, &id, ()).is_ok_and(|it| field!(it.has_passphrase).is(false)) {
                consent.ask(&format!("Replace the passphrase of {id}? Any earlier one stops working."))?;
            }
            let made = api.call_on(routes::CREATE_PASSPHRASE, &id, ())?;
            output.secret(&made, field!(made.passphrase), &format!("Set for {id}."))
        }
        Command::Notifications { id, kinds, none } => {
            let choice = if none || !kinds.is_empty() {
                api.call_on(routes::SET_CUSTOMER_NOTIFICATIONS, &id, Choice { kinds: checked("--kinds", kinds)? })
            } else {
                api.call_on(routes::SHOW_CUSTOMER_NOTIFICATIONS, &id, ())
            };
            output.one(&choice?, NOTIFICATIONS)
        }
        Command::Delete { id, consent } => {
            consent.ask(&format!("Delete the customer {id}? Its id can never be used again."))?;
            api.call_on(routes::DELETE_CUSTOMER, &id, ())?;
            done(&format!("Deleted the customer {id}."))
        }
    }
}

/// An empty value clears the field.
fn clearable<T: DeserializeOwned>(flag: &str, value: Option<String>) -> Result<Given<Option<T>>> {
    Ok(Given(value.map(|value| checked(flag, (!value.is_empty()).then_some(value))).transpose()?))
}
