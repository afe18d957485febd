//! `cairn guests`.

use cairn_core::{
    control::guest_config::api::Config,
    monitor::guest_list::{
        Choice, GuestDetail, GuestView,
        apps::{AppView, IssueView},
    },
    workflows::customers::CustomerPatch,
};
use cairn_protocol::guest::App;

use crate::prelude::*;

const GUESTS: Columns<GuestView> = &[
    ("Id", |guest| text(field!(guest.id))),
    ("Status", |guest| text(field!(guest.status))),
    ("Last seen", |guest| time_or_never(field!(guest.last_seen_at))),
    ("Controller", |guest| text(field!(guest.controller_version))),
    ("CPU", |guest| percent(field!(guest.cpu?.used_pct))),
    ("Memory", |guest| bytes(field!(guest.memory?.used_bytes))),
    ("Apps", |guest| text(field!(guest.app_count))),
    ("Issues", |guest| text(field!(guest.issue_count))),
    ("Countries", |guest| {
        let countries = field!(guest.allowed_countries);
        if countries.is_empty_list() { "all".into() } else { text(countries) }
    }),
];

const APPS: Columns<AppView> = &[
    ("Guest", |app| text(field!(app.guest))),
    ("App", |app| text(field!(app.name))),
    ("State", |app| text(field!(app.state))),
    ("Version", |app| text(field!(app.version))),
    ("CPU", |app| percent(field!(app.cpu_pct))),
    ("Memory", |app| bytes(field!(app.memory_bytes))),
    ("Issues", |app| text(field!(app.issue_count))),
];

const OWN_APPS: Columns<App> = &[
    ("App", |app| text(field!(app.name))),
    ("State", |app| text(field!(app.state))),
    ("Version", |app| text(field!(app.version))),
    ("CPU", |app| percent(field!(app.cpu_pct))),
    ("Memory", |app| bytes(field!(app.memory_bytes))),
    ("Metrics", |app| text(assignments(field!(app.metrics).json()))),
];

const ISSUES: Columns<IssueView> = &[
    ("Guest", |it| text(field!(it.guest))),
    ("Last seen", |it| time(field!(it.issue.last_seen_at))),
    ("App", |it| text_or(field!(it.issue.app), "(the guest)")),
    ("Level", |it| text(field!(it.issue.level))),
    ("Count", |it| text(field!(it.issue.count))),
    ("Message", |it| text(field!(it.issue.message))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the guests that have keys of their own
    List(Filter),
    /// Show a guest, with its apps and their issues
    Show {
        /// Its host's id, a dot and its name, such as acme~pve.shop
        guest: String,
    },
    /// List the apps that guests report
    Apps(Filter),
    /// List what guests have found in their logs
    Issues(Filter),
    /// Print the default config, or the one that a customer's guests get
    Config {
        /// Print the defaults with this customer's document merged over them
        #[arg(long)]
        customer: Option<String>,
    },
    /// Replace the default config, or a customer's document
    SetConfig {
        /// A JSON object; - is standard input
        file: PathBuf,
        #[command(flatten)]
        whose: Whose,
    },
}

#[derive(Default, clap::Args)]
pub struct Filter {
    #[arg(long)]
    customer: Option<CustomerId>,
    /// A name, or customer~name
    #[arg(long)]
    host: Option<HostId>,
    /// An app's whole name
    #[arg(long)]
    app: Option<String>,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Whose {
    /// The whole fleet's defaults
    #[arg(long)]
    defaults: bool,
    #[arg(long)]
    customer: Option<String>,
}

impl Default for Command {
    fn default() -> Self {
        Self::List(Filter::default())
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let choice = |Filter { customer, host, app }| Choice { customer, host, app, ..Choice::default() };
    match command {
        Command::List(filter) => output.list(&api.list(routes::LIST_GUESTS, choice(filter), NO_LIMIT)?, GUESTS),
        Command::Apps(filter) => output.list(&api.list(routes::LIST_APPS, choice(filter), NO_LIMIT)?, APPS),
        Command::Issues(filter) => output.list(&api.list(routes::LIST_ISSUES, choice(filter), NO_LIMIT)?, ISSUES),
        Command::Show { guest } => {
            let guest = api.call_on(routes::SHOW_GUEST, &guest, ())?;
            output.either(&guest, || describe(&guest))
        }
        Command::Config { customer } => {
            let reply = match customer {
                Some(id) => api.call_on(routes::CUSTOMER_GUEST_CONFIG, &id, ())?,
                None => api.call(routes::SHOW_GUEST_DEFAULTS, ())?,
            };
            output.either(&reply, || pretty_json(&field!(reply.config)))
        }
        Command::SetConfig { file, whose } => {
            let config = input::json_object(&file)?;
            if let Some(id) = whose.customer {
                let patch = CustomerPatch { config: Given(Some(config)), ..CustomerPatch::default() };
                api.call_on(routes::EDIT_CUSTOMER, &id, patch)?;
            } else {
                api.call(routes::SET_GUEST_DEFAULTS, Config { config })?;
            }
            done("Saved. A guest whose config has changed is made anew; one that has data waits in `cairn ops`.")
        }
    }
}

fn describe(guest: &Reply<GuestDetail>) -> String {
    let issues = field!(guest.issues).map(|issue| issue.clone().within(|it: IssueView| it.issue));
    sections([
        Some(fields(&guest.flattened(|it| it.view), GUESTS)),
        table_if_any(&field!(guest.apps?).each(), OWN_APPS),
        table_if_any(&issues, &ISSUES[1..]),
    ])
}
