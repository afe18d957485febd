//! `cairn alerts rules`.

use cairn_model::alerts::rule::AlertRule;
use serde_json::Value;

use crate::{input::assignment, prelude::*};

const COLUMNS: Columns<AlertRule> = &[
    ("Id", |rule| text(field!(rule.id))),
    ("Kind", |rule| text(field!(rule.kind))),
    ("For", |rule| {
        let target = [
            field!(rule.customer).assignment(),
            field!(rule.host).assignment(),
            field!(rule.subject).assignment(),
            field!(rule.tag).assignment(),
        ];
        text_or(spaced(target), "fleet")
    }),
    ("Enabled", |rule| text(field!(rule.terms.enabled))),
    ("Terms", terms),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the rules, with the built-in ones
    #[default]
    List,
    /// Set a rule, in place of any for the same kind and target. Terms that are left out are the built-in ones
    Set {
        /// Such as cpu or disk_space
        kind: String,
        /// Such as warning=80, critical=null, for_seconds=5m or enabled=false
        #[arg(required = true, value_name = "TERM=VALUE", value_parser = assignment)]
        terms: Vec<(String, Value)>,
        /// For one host, and not the fleet
        #[arg(long, conflicts_with = "tag")]
        host: Option<String>,
        /// For the hosts with this tag
        #[arg(long)]
        tag: Option<String>,
        /// For this customer's hosts, or with --tag for those of them that have it
        #[arg(long, value_name = "ID")]
        customer: Option<String>,
        /// For a disk, unit, container or the like; * stands for anything
        #[arg(long, value_name = "PATTERN")]
        subject: Option<String>,
        #[command(flatten)]
        unmatched: Unmatched,
    },
    /// Delete a rule of your own
    Delete {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_ALERT_RULES)?, COLUMNS),
        Command::Set { kind, terms, host, tag, customer, subject, unmatched } => {
            let target =
                [("kind", Some(kind)), ("host", host), ("tag", tag), ("customer", customer), ("subject", subject)];
            let target = target.into_iter().filter_map(|(name, value)| Some((name.into(), value?.into())));
            let allowance = unmatched.given().map(|allow| ("allow_unmatched".into(), allow.into()));
            let rule = target.chain(allowance).chain(terms).collect();
            print_saved(output, api.pass_on(routes::SET_ALERT_RULE, None, rule), COLUMNS)
        }
        Command::Delete { id, consent } => {
            consent.ask(&format!("Delete the rule {id}?"))?;
            api.call_on(routes::DELETE_ALERT_RULE, &id, ())?;
            done(&format!("Deleted the rule {id}."))
        }
    }
}

/// Every field that has no column of its own, so that a newer hub's terms show too.
fn terms(rule: &Reply<AlertRule>) -> String {
    let terms = rule.clone().without(&field!(rule.id)).without(&field!(rule.kind)).without(&field!(rule.terms.enabled));
    let terms = terms.without(&field!(rule.host)).without(&field!(rule.tag)).without(&field!(rule.subject));
    let terms = terms.without(&field!(rule.customer));
    text(assignments(terms.json()))
}
