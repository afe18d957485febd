//! `cairn rules`, the rules for events. Those for alerts are `cairn alerts rules`.

use cairn_core::automation::automations::{
    Automation, Condition,
    api::Filter,
    request::{AutomationPatch, NewAction, NewAutomation, NewNotify},
};
use cairn_model::{ActionName, TriggerRef};
use serde_json::{Map, Value};

use super::channels;
use crate::{prelude::*, reach};

const COLUMNS: Columns<Automation> = &[
    ("Id", |rule| text(field!(rule.id))),
    ("Name", |rule| text(field!(rule.name))),
    ("Enabled", |rule| text(field!(rule.enabled))),
    ("Trigger", |rule| text(field!(rule.trigger_type))),
    ("When", when),
    ("Then", then),
    ("Customers", |rule| {
        if field!(rule.action).is_null() { UNKNOWN.into() } else { text_or(field!(rule.action?.customers), "all") }
    }),
    ("Parameters", |rule| text(field!(rule.action?.parameters))),
    ("From payload", |rule| text(field!(rule.action?.parameters_from))),
    ("Keys", |rule| text(field!(rule.action?.keys))),
    ("Message", |rule| text(field!(rule.notify?.message))),
    ("Most a minute", |rule| text(field!(rule.max_per_minute))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the rules
    List {
        #[arg(long, value_name = "REF")]
        trigger: Option<TriggerRef>,
    },
    /// Show a rule, by its id or name
    Show { rule: String },
    /// Create a rule
    Create(Box<New>),
    /// Replace the fields that a JSON file gives, as PATCH /rules/{id} takes them; - is standard input
    Edit {
        rule: String,
        file: PathBuf,
        #[command(flatten)]
        unmatched: Unmatched,
    },
    /// Switch a rule on
    Enable { rule: String },
    /// Switch a rule off
    Disable { rule: String },
    /// Delete a rule
    Delete {
        rule: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args)]
pub struct New {
    name: Label,
    #[arg(long, value_name = "REF")]
    trigger: TriggerRef,
    /// For the sensor, such as every_seconds=300, cron='0 3 * * *' or timezone=Europe/Budapest
    #[arg(long, value_name = "NAME=VALUE", value_parser = input::field)]
    trigger_param: Vec<(String, Value)>,
    /// A condition, such as branch=main or value:greater_than=90
    #[arg(long, value_name = "PATH[:OP]=VALUE", value_parser = input::field)]
    when: Vec<(String, Value)>,
    /// The channel to tell, by its id or name
    #[arg(long, value_name = "CHANNEL", required_unless_present = "action", conflicts_with = "OfAction")]
    notify: Option<String>,
    /// What to tell it; {path} stands for that part of the payload
    #[arg(long, conflicts_with = "action")]
    message: Option<Note>,
    #[command(flatten)]
    of_action: OfAction,
    /// [default: 60]
    #[arg(long, value_name = "N")]
    max_per_minute: Option<u32>,
    #[command(flatten)]
    unmatched: Unmatched,
}

#[derive(clap::Args)]
struct OfAction {
    /// The action to run, as the agent's config names it
    #[arg(long, value_name = "NAME")]
    action: Option<ActionName>,
    /// Run it on this host
    #[arg(long)]
    host: Option<HostId>,
    /// Run it on the hosts with this tag
    #[arg(long)]
    tag: Option<Tag>,
    /// Run it on the host that the alert is about
    #[arg(long)]
    alert_host: bool,
    /// Whose hosts the tag or the alert may choose [default: default]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    customers: Option<Vec<String>>,
    /// Or every customer's
    #[arg(long, conflicts_with = "customers")]
    all_customers: bool,
    /// A fixed parameter
    #[arg(long, value_name = "NAME=VALUE", value_parser = input::field)]
    param: Vec<(String, Value)>,
    /// A parameter that is taken from the payload
    #[arg(long, value_name = "NAME=PATH", value_parser = named_path)]
    param_from: Vec<(String, Value)>,
    /// The keys that it may read
    #[arg(long, visible_alias = "key", value_name = "A,B", value_delimiter = ',')]
    keys: Vec<String>,
}

impl Default for Command {
    fn default() -> Self {
        Self::List { trigger: None }
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    let switch = |rule: &str, enabled| {
        let patch = AutomationPatch { enabled: Given(Some(enabled)), ..AutomationPatch::default() };
        print_saved(output, api.call_on(routes::EDIT_AUTOMATION, &find(api, rule)?.id, patch), COLUMNS)
    };
    match command {
        Command::List { trigger } => {
            let filter = Filter { trigger_type: trigger, ..Filter::default() };
            output.list(&api.list(routes::LIST_AUTOMATIONS, filter, NO_LIMIT)?, &COLUMNS[..6])
        }
        Command::Show { rule } => output.one(&find(api, &rule)?.item, COLUMNS),
        Command::Create(new) => print_saved(output, api.call(routes::CREATE_AUTOMATION, new.request(api)?), COLUMNS),
        Command::Edit { rule, file, unmatched } => {
            let mut changes = input::json_object(&file)?;
            changes.extend(unmatched.given().map(|allow| ("allow_unmatched".into(), allow.into())));
            print_saved(output, api.pass_on(routes::EDIT_AUTOMATION, Some(&find(api, &rule)?.id), changes), COLUMNS)
        }
        Command::Enable { rule } => switch(&rule, true),
        Command::Disable { rule } => switch(&rule, false),
        Command::Delete { rule, consent } => {
            let rule = find(api, &rule)?;
            consent.ask(&format!("Delete the rule {rule}?"))?;
            api.call_on(routes::DELETE_AUTOMATION, &rule.id, ())?;
            done(&format!("Deleted the rule {rule}."))
        }
    }
}

pub fn id_of(api: &Api, wanted: &str) -> Result<RecordId> {
    let rule = find(api, wanted)?.item;
    field!(rule.id).read()
}

fn find(api: &Api, wanted: &str) -> Result<Found<Automation>> {
    lookup::find(api.all(routes::LIST_AUTOMATIONS)?.items(), "rule", wanted, |it| (field!(it.id), field!(it.name)))
}

impl New {
    fn request(self, api: &Api) -> Result<NewAutomation> {
        let condition = |(subject, value): (String, Value)| {
            let (path, op) = checked("--when", subject.rsplit_once(':').unwrap_or((&subject, "equals")))?;
            Ok(Condition { path, op, value })
        };
        let channel = self.notify.map(|channel| channels::id_of(api, &channel)).transpose()?;
        Ok(NewAutomation {
            name: self.name,
            enabled: None,
            trigger_type: self.trigger,
            trigger_params: Some(Map::from_iter(self.trigger_param)).filter(|params| !params.is_empty()),
            conditions: self.when.into_iter().map(condition).collect::<Result<_>>()?,
            notify: channel.map(|channel| NewNotify { channel, message: self.message }),
            action: self.of_action.request()?,
            max_per_minute: checked("--max-per-minute", self.max_per_minute)?,
            allow_unmatched: self.unmatched.given(),
        })
    }
}

impl OfAction {
    fn request(self) -> Result<Option<NewAction>> {
        let Some(name) = self.action else { return Ok(None) };
        Ok(Some(NewAction {
            name,
            host: self.host,
            incarnation: None,
            tag: self.tag,
            alert_host: self.alert_host,
            customers: reach::given(self.customers, self.all_customers)?,
            parameters: Map::from_iter(self.param),
            parameters_from: checked("--param-from", Map::from_iter(self.param_from))?,
            keys: checked("--keys", self.keys)?,
        }))
    }
}

fn named_path(text: &str) -> Result<(String, Value), &'static str> {
    text.split_once('=').map(|(name, path)| (name.into(), path.into())).ok_or("expected NAME=PATH")
}

fn when(rule: &Reply<Automation>) -> String {
    let condition =
        |it: &Reply<Condition>| Some(format!("{}:{}={}", field!(it.path), field!(it.op), field!(it.value).json()));
    let params = assignments(field!(rule.trigger_params).json());
    text(spaced([params].into_iter().chain(field!(rule.conditions).map(condition))))
}

fn then(rule: &Reply<Automation>) -> String {
    let action = field!(rule.action?);
    if action.is_null() {
        return format!("notify {}", field!(rule.notify?.channel));
    }
    let place = spaced([field!(action.host).assignment(), field!(action.tag).assignment()]);
    let customers = field!(action.customers);
    let is_limited = field!(action.host).is_null() && !customers.is_null();
    let whose = if is_limited { format!(", only for the customers {customers}") } else { String::new() };
    format!("run {} on {}{whose}", field!(action.name), place.as_deref().unwrap_or("the alert's host"))
}
