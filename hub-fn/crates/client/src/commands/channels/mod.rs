//! `cairn channels`.

mod fields;

use anyhow::bail;
use cairn_core::monitor::notify::{
    api::ChannelView,
    log::{AttemptView, Filter, Outcome},
    services::ChannelKind,
};

use self::fields::Fields;
use crate::prelude::*;

const COLUMNS: Columns<ChannelView> = &[
    ("Id", |channel| text(field!(channel.id))),
    ("Name", |channel| text(field!(channel.name))),
    ("Kind", |channel| text(field!(channel.kind))),
    ("Destination", destination),
    ("Severity", |channel| text(field!(channel.routing.min_severity))),
    ("Alerts", |channel| text_or(field!(channel.routing.kinds), "all")),
    ("Customers", |channel| text_or(field!(channel.routing.customers), "all")),
];

const MORE: Columns<ChannelView> = &[
    ("Cooldown", |channel| duration(field!(channel.routing.cooldown_seconds).json().as_u64())),
    ("Mails customers", |channel| text(field!(channel.options.for_customers))),
    ("Links to", |channel| text(field!(channel.links_to))),
    ("Secrets", |channel| text(field!(channel.secrets))),
];

const ATTEMPTS: Columns<AttemptView> = &[
    ("Time", |delivery| time(field!(delivery.attempt.at))),
    ("Channel", |delivery| text(field!(delivery.channel_name))),
    ("Outcome", |delivery| text(field!(delivery.attempt.outcome))),
    ("Attempt", |delivery| text(field!(delivery.attempt.attempt))),
    ("Message", |delivery| text(field!(delivery.attempt.title))),
    ("Error", |delivery| text(field!(delivery.attempt.error))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List channels
    #[default]
    List,
    /// Show a channel, by id or name, without its secrets
    Show { channel: String },
    /// Create a channel
    Create {
        name: Label,
        #[arg(long, value_parser = words::<ChannelKind>())]
        kind: ChannelKind,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Change a channel; what is not named stays as it is
    Edit {
        /// An id or a name
        channel: String,
        #[arg(long)]
        name: Option<Label>,
        /// Fields to empty, such as kinds or secret
        #[arg(long, value_name = "A,B", value_delimiter = ',')]
        clear: Vec<String>,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Send a test message, and fail unless it is delivered
    Test {
        /// An id or a name
        channel: String,
    },
    /// Each attempt to deliver, newest first
    Log {
        /// An id or a name [default: all]
        channel: Option<String>,
        #[arg(long, value_name = "ID")]
        customer: Option<CustomerId>,
        #[arg(long, value_parser = words::<Outcome>())]
        outcome: Option<Outcome>,
        /// The most attempts to show; 0 for all
        #[arg(long, short = 'n', default_value_t = 100, value_name = "N")]
        limit: usize,
    },
    /// Delete a channel, its queue and its log
    Delete {
        /// An id or a name
        channel: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let show = |channel| output.one(&channel, &[COLUMNS, MORE].concat());
    match command {
        Command::List => output.list(&api.all(routes::LIST_CHANNELS)?, COLUMNS),
        Command::Show { channel } => show(find(api, &channel)?.item),
        Command::Create { name, kind, fields } => {
            show(api.pass_on(routes::CREATE_CHANNEL, None, fields.create(name, kind)?)?)
        }
        Command::Edit { channel, name, clear, fields } => {
            let Found { id, item, .. } = find(api, &channel)?;
            show(api.pass_on(routes::EDIT_CHANNEL, Some(&id), fields.edit(name, field!(item.kind).get(), &clear)?)?)
        }
        Command::Test { channel } => {
            let test = api.call_on(routes::TEST_CHANNEL, &find(api, &channel)?.id, ())?;
            output.one(&test, ATTEMPTS)?;
            if !field!(test.attempt.outcome).is(Outcome::Delivered) {
                bail!("the test message was not delivered");
            }
            Ok(())
        }
        Command::Log { channel, customer, outcome, limit } => {
            let channel = channel.map(|channel| id_of(api, &channel)).transpose()?;
            let filter = Filter { channel, customer, outcome, ..Filter::default() };
            output.list(&api.list(routes::LIST_DELIVERIES, filter, limit)?, ATTEMPTS)
        }
        Command::Delete { channel, consent } => {
            let channel = find(api, &channel)?;
            consent.ask(&format!("Delete the channel {channel}, and whatever it has yet to send?"))?;
            api.call_on(routes::DELETE_CHANNEL, &channel.id, ())?;
            done(&format!("Deleted {channel}."))
        }
    }
}

pub fn id_of(api: &Api, wanted: &str) -> Result<RecordId> {
    let channel = find(api, wanted)?.item;
    field!(channel.id).read()
}

fn find(api: &Api, wanted: &str) -> Result<Found<ChannelView>> {
    lookup::find(api.all(routes::LIST_CHANNELS)?.items(), "channel", wanted, |it| (field!(it.id), field!(it.name)))
}

fn destination(channel: &Reply<ChannelView>) -> String {
    let places = [
        text(field!(channel.url_host)),
        text(field!(channel.options.to)),
        text(field!(channel.options.chat_id)),
        text(field!(channel.options.room_id)),
        text(field!(channel.options.host)),
        text(field!(channel.options.base_url)),
    ];
    text(places.iter().find(|place| *place != UNKNOWN))
}
