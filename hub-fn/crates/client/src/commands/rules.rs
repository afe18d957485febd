//! `cairn rules`, the rules for events. Those for alerts are `cairn alerts rules`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Map, Value, json};

use crate::{
    api::{Api, given},
    cells::{assignments, text},
    input::{self, Consent},
    output::{Column, Output, items, remark},
};

const RULES: &str = "/rules";

const COLUMNS: &[Column] = &[
    ("Id", |rule| text(&rule["id"])),
    ("Name", |rule| text(&rule["name"])),
    ("Enabled", |rule| text(&rule["enabled"])),
    ("Trigger", |rule| text(&rule["trigger_type"])),
    ("When", when),
    ("Then", then),
    ("Parameters", |rule| text(&rule["action"]["parameters"])),
    ("From payload", |rule| text(&rule["action"]["parameters_from"])),
    ("Keys", |rule| text(&rule["action"]["keys"])),
    ("Message", |rule| text(&rule["notify"]["message"])),
    ("Most a minute", |rule| text(&rule["max_per_minute"])),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the rules
    List {
        #[arg(long, value_name = "REF")]
        trigger: Option<String>,
    },
    /// Show a rule, by its id or name
    Show { rule: String },
    /// Create a rule
    Create(Box<New>),
    /// Replace the fields that a JSON file gives, as PATCH /rules/{id} takes them; - is standard input
    Edit { rule: String, file: PathBuf },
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
    name: String,
    #[arg(long, value_name = "REF")]
    trigger: String,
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
    message: Option<String>,
    #[command(flatten)]
    of_action: OfAction,
    /// [default: 60]
    #[arg(long, value_name = "N")]
    max_per_minute: Option<u32>,
}

#[derive(clap::Args)]
struct OfAction {
    /// The action to run, as the agent's config names it
    #[arg(long, value_name = "NAME")]
    action: Option<String>,
    /// Run it on this host
    #[arg(long)]
    host: Option<String>,
    /// Run it on the hosts with this tag
    #[arg(long)]
    tag: Option<String>,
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
    let find = |rule: &str| api.find(RULES, "rule", rule);
    let change = |rule: &str, changes: Value| output.one(&api.patch(&find(rule)?.path, changes)?, COLUMNS);
    match command {
        Command::List { trigger } => {
            output.list(&api.search(RULES, json!({"trigger_type": trigger}), None)?, &COLUMNS[..6])
        }
        Command::Show { rule } => output.one(&find(&rule)?.item, COLUMNS),
        Command::Create(new) => output.one(&api.post(RULES, new.body(api)?)?, COLUMNS),
        Command::Edit { rule, file } => change(&rule, input::json_object(&file)?.into()),
        Command::Enable { rule } => change(&rule, json!({"enabled": true})),
        Command::Disable { rule } => change(&rule, json!({"enabled": false})),
        Command::Delete { rule, consent } => {
            let rule = find(&rule)?;
            consent.ask(&format!("Delete the rule {}?", rule.label()))?;
            api.delete(&rule.path)?;
            remark(&format!("Deleted the rule {}.", rule.label()));
            Ok(())
        }
    }
}

impl New {
    fn body(self, api: &Api) -> Result<Value> {
        let condition = |(subject, value): &(String, Value)| {
            let (path, op) = subject.rsplit_once(':').unwrap_or((subject, "equals"));
            json!({"path": path, "op": op, "value": value})
        };
        let channel = self.notify.map(|channel| api.find("/channels", "channel", &channel)).transpose()?;
        Ok(given(json!({
            "name": self.name,
            "trigger_type": self.trigger,
            "trigger_params": Some(Map::from_iter(self.trigger_param)).filter(|params| !params.is_empty()),
            "conditions": self.when.iter().map(condition).collect::<Value>(),
            "notify": channel.map(|channel| json!({"channel": channel.item["id"], "message": self.message})),
            "action": self.of_action.body(),
            "max_per_minute": self.max_per_minute,
        })))
    }
}

impl OfAction {
    fn body(self) -> Option<Value> {
        let mut action = given(json!({
            "name": self.action?, "host": self.host, "tag": self.tag, "alert_host": self.alert_host,
            "customers": self.customers, "parameters": Map::from_iter(self.param),
            "parameters_from": Map::from_iter(self.param_from), "keys": self.keys,
        }));
        if self.all_customers {
            action["customers"] = Value::Null;
        }
        Some(action)
    }
}

fn named_path(text: &str) -> Result<(String, Value), &'static str> {
    text.split_once('=').map(|(name, path)| (name.into(), path.into())).ok_or("expected NAME=PATH")
}

fn when(rule: &Value) -> String {
    let condition = |it: &Value| format!("{}:{}={}", text(&it["path"]), text(&it["op"]), it["value"]);
    let params = assignments(&rule["trigger_params"], |_| true);
    let parts: Vec<String> = params.into_iter().chain(items(&rule["conditions"]).iter().map(condition)).collect();
    text(&parts.join(" ").into())
}

fn then(rule: &Value) -> String {
    let action = &rule["action"];
    if action.is_null() {
        return format!("notify {}", text(&rule["notify"]["channel"]));
    }
    let place = assignments(action, |field| matches!(field, "host" | "tag"));
    format!("run {} on {}", text(&action["name"]), place.as_deref().unwrap_or("the alert's host"))
}
