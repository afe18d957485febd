//! `cairn geo`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{text, time},
    failure::{Exit, invalid},
    input::{self, Consent},
    output::{Column, Output, items, remark, table},
};

const RULES: &[Column] = &[
    ("Domain", |rule| text(&rule["domain"])),
    ("Customer", |rule| text(&rule["customer"])),
    ("Status", |rule| text(&rule["status"])),
    ("Let in", |rule| countries(&rule["applied_countries"])),
    ("Guests allow", |rule| countries(&rule["allowed_countries"])),
    ("Checked", |rule| time(&rule["checked_at"])),
    ("Error", |rule| text(&rule["error"])),
];

const GUESTS: &[Column] = &[("Guest", |wish| text(&wish["guest"])), ("Allows", |wish| countries(&wish["countries"]))];

const CONNECTION: &[Column] =
    &[("Token given", |geo| time(&geo["connected_at"])), ("API", |geo| text(&geo["base_url"]))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List each domain's rule
    #[default]
    List,
    /// Show a customer's rule and what each of its guests allows, or with no customer the connection
    Show { customer: Option<String> },
    /// Give the hub a Cloudflare API token, or replace it
    Connect {
        /// Read the token from a file; - is standard input [default: ask]
        #[arg(long, value_name = "FILE")]
        secret_file: Option<PathBuf>,
        /// In place of Cloudflare's own API
        #[arg(long, value_name = "URL")]
        base_url: Option<String>,
    },
    /// Make the hub forget the token
    Disconnect {
        /// Even though rules are in place. They go on blocking
        #[arg(long)]
        leave_rules: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Turn a customer's rule on, or move it to another domain
    Enable {
        customer: String,
        /// [default: the customer's domain]
        #[arg(long)]
        domain: Option<String>,
    },
    /// Turn a customer's rule off
    Disable {
        customer: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// End a lock-out: remove the rules now, and make none until the hold is lifted
    RemoveAll {
        #[command(flatten)]
        whose: Whose,
        #[command(flatten)]
        consent: Consent,
    },
    /// Lift that hold, so that the next sweep puts the rules back
    Lift {
        #[command(flatten)]
        whose: Whose,
    },
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Whose {
    customer: Option<String>,
    /// The hold on every customer
    #[arg(long)]
    fleet: bool,
}

impl Whose {
    fn hold(&self) -> Result<String> {
        Ok(self.customer.as_deref().map_or(Ok("/geo".into()), path_of)? + "/hold")
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list("/geo/rules")?, RULES),
        Command::Show { customer: Some(customer) } => show(&api.get(&path_of(&customer)?)?, output),
        Command::Show { customer: None } => {
            let geo = api.get("/geo")?;
            remark_on_hold(&geo["hold"]);
            output.one(&geo, CONNECTION)
        }
        Command::Connect { secret_file, base_url } => {
            let token = match secret_file {
                // The likeliest mistake is to give the token itself, which no error may repeat.
                Some(path) if path.as_os_str() != "-" && !path.exists() => {
                    return Err(invalid("there is no such file: --secret-file takes a file, not the token"));
                }
                Some(path) => input::secret(&path)?,
                None => input::typed("The Cloudflare API token", "--secret-file FILE")?,
            };
            let body = given(json!({"token": token.expose(), "base_url": base_url}));
            output.one(&api.put("/geo/cloudflare", body)?, CONNECTION)
        }
        Command::Disconnect { leave_rules, consent } => {
            consent.ask("Forget the Cloudflare token? The hub can then neither change nor remove a rule.")?;
            api.delete(&format!("/geo/cloudflare?leave_rules={leave_rules}"))?;
            remark("The hub has forgotten the token. Revoke it at Cloudflare too.");
            Ok(())
        }
        Command::Enable { customer, domain } => {
            show(&api.put(&path_of(&customer)?, given(json!({"domain": domain})))?, output)
        }
        Command::Disable { customer, consent } => {
            consent.ask(&format!("Turn off the geo rule of {customer}? Every country will get in."))?;
            api.delete(&path_of(&customer)?)?;
            remark("Turned off. The next sweep removes the rule.");
            Ok(())
        }
        Command::RemoveAll { whose, consent } => {
            let name = whose.customer.as_deref().unwrap_or("every customer");
            consent.ask(&format!("Remove the geo rules of {name}? Every country will get in."))?;
            let removal = api.post(&whose.hold()?, json!({}))?;
            let remaining = items(&removal["remaining"]);
            output.either(&removal, || if remaining.is_empty() { String::new() } else { table(remaining, RULES) })?;
            if !remaining.is_empty() {
                return Err(Exit::Failed.because("the hold is set, but these rules may still be in place"));
            }
            remark("Removed. No rule is made until `cairn geo lift`.");
            Ok(())
        }
        Command::Lift { whose } => {
            api.delete(&whose.hold()?)?;
            remark("Lifted. The next sweep puts back each rule that no other hold keeps away.");
            Ok(())
        }
    }
}

fn path_of(customer: &str) -> Result<String> {
    Ok(member("/customers", customer)? + "/geo")
}

fn show(geo: &Value, output: Output) -> Result<()> {
    let rules = items(&geo["rules"]);
    let guests: Vec<Value> = rules.iter().flat_map(|rule| items(&rule["guests"])).cloned().collect();
    remark_on_hold(&geo["hold"]);
    output.either(geo, || match (rules, guests.as_slice()) {
        ([], _) => "Its geo rule is off.".into(),
        (_, []) => table(rules, RULES),
        _ => format!("{}\n\n{}", table(rules, RULES), table(&guests, GUESTS)),
    })
}

fn remark_on_hold(hold: &Value) {
    if !hold.is_null() {
        let whose = if hold["is_fleet_wide"] == true { ", for every customer," } else { "" };
        remark(&format!("{} removed all{whose} at {}, and that holds.", text(&hold["by"]), time(&hold["at"])));
    }
}

fn countries(list: &Value) -> String {
    if list.as_array().is_some_and(Vec::is_empty) { "everyone".into() } else { text(list) }
}
