//! `cairn guests`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Map, Value, json};

use crate::{
    api::{Api, given, member},
    cells::{assignments, bytes, percent, printable_json, text, text_or, time, time_or_never},
    input,
    output::{Column, Output, fields, items, remark, table},
};

const DEFAULTS: &str = "/guest-defaults";

const GUESTS: &[Column] = &[
    ("Id", |guest| text(&guest["id"])),
    ("Status", |guest| text(&guest["status"])),
    ("Last seen", |guest| time_or_never(&guest["last_seen_at"])),
    ("Controller", |guest| text(&guest["controller_version"])),
    ("CPU", |guest| percent(&guest["cpu"]["used_pct"])),
    ("Memory", |guest| bytes(&guest["memory"]["used_bytes"])),
    ("Apps", |guest| text(&guest["app_count"])),
    ("Issues", |guest| text(&guest["issue_count"])),
    ("Countries", |guest| match &guest["allowed_countries"] {
        Value::Array(codes) if codes.is_empty() => "all".into(),
        codes => text(codes),
    }),
];

const APP: [Column; 5] = [
    ("App", |app| text(&app["name"])),
    ("State", |app| text(&app["state"])),
    ("Version", |app| text(&app["version"])),
    ("CPU", |app| percent(&app["cpu_pct"])),
    ("Memory", |app| bytes(&app["memory_bytes"])),
];
const METRICS: Column = ("Metrics", |app| assignments(&app["metrics"], |_| true).unwrap_or_else(|| text(&Value::Null)));
const ISSUE_COUNT: Column = ("Issues", |app| text(&app["issue_count"]));
const GUEST: Column = ("Guest", |item| text(&item["guest"]));

const ISSUE: [Column; 5] = [
    ("Last seen", |issue| time(&issue["last_seen_at"])),
    ("App", |issue| text_or(&issue["app"], "(the guest)")),
    ("Level", |issue| text(&issue["level"])),
    ("Count", |issue| text(&issue["count"])),
    ("Message", |issue| text(&issue["message"])),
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
    customer: Option<String>,
    /// A name, or customer~name
    #[arg(long)]
    host: Option<String>,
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
    let search = |path, Filter { customer, host, app }| {
        api.search(path, given(json!({"customer": customer, "host": host, "app": app})), None)
    };
    match command {
        Command::List(filter) => output.list(&search("/guests", filter)?, GUESTS),
        Command::Apps(filter) => output.list(&search("/apps", filter)?, &[&[GUEST], &APP[..], &[ISSUE_COUNT]].concat()),
        Command::Issues(filter) => output.list(&search("/issues", filter)?, &[&[GUEST], &ISSUE[..]].concat()),
        Command::Show { guest } => {
            let guest = api.get(&member("/guests", &guest)?)?;
            output.either(&guest, || describe(&guest))
        }
        Command::Config { customer } => {
            let of_customer = |id: String| member("/customers", &id).map(|path| format!("{path}/guest-config"));
            let reply = api.get(&customer.map(of_customer).transpose()?.unwrap_or(DEFAULTS.into()))?;
            output.either(&reply, || printable_json(&reply["config"]))
        }
        Command::SetConfig { file, whose } => {
            let config = serde_json::from_str::<Map<String, Value>>(&input::text(&file)?);
            let body = json!({"config": config.map_err(|error| input::fault_in(&file, error))?});
            match whose.customer {
                Some(id) => api.patch(&member("/customers", &id)?, body)?,
                None => api.put(DEFAULTS, body)?,
            };
            remark("Saved. A guest whose config has changed is made anew; one that has data waits in `cairn ops`.");
            Ok(())
        }
    }
}

fn describe(guest: &Value) -> String {
    let lists = [("apps", [&APP[..], &[METRICS]].concat()), ("issues", ISSUE.into())];
    let lists = lists.iter().map(|(name, columns)| (items(&guest[name]), columns)).filter(|(all, _)| !all.is_empty());
    let tables = lists.map(|(all, columns)| table(all, columns));
    [fields(guest, GUESTS)].into_iter().chain(tables).collect::<Vec<_>>().join("\n\n")
}
