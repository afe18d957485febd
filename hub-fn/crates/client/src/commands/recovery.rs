//! `cairn recovery`.

use anyhow::Result;
use cairn_core::control::recovery::window;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{printable, text, time, time_or_never},
    failure::{Exit, invalid},
    input::Consent,
    output::{Column, Output, fields, items, remark, table},
    times::Length,
};

const FLEET: &[Column] = &[
    ("Host", |host| text(&host["host"])),
    ("Status", |host| text(&host["status"])),
    ("Recovery", |host| verdict(&host["recovery"])),
    ("Failing", |host| {
        let failing = items(&host["recovery"]["checks"]).iter().filter(|check| check["ok"] != true);
        text(&failing.map(|check| check["name"].clone()).collect())
    }),
];

const HOST: &[Column] = &[
    ("Host", |host| text(&host["host"])),
    ("Recovery", verdict),
    ("Reported", |host| time_or_never(&host["report_at"])),
    ("Restore window", |host| match host["window"]["state"].as_str() {
        Some("open") if host["window"]["token_only"] == false => {
            format!("open until {}, also to the customer's enrolment secrets", time(&host["window"]["expires_at"]))
        }
        Some("open") => format!("open until {}", time(&host["window"]["expires_at"])),
        _ => text(&host["window"]["state"]),
    }),
    ("Restored", |host| time_or_never(&host["restored_at"])),
    ("Escrows", |host| items(&host["escrows"]).len().to_string()),
];

const CHECKS: &[Column] = &[
    ("Check", |check| text(&check["name"])),
    ("Passes", |check| text(&check["ok"])),
    ("Finding", |check| text(&check["message"])),
];

const ESCROWS: &[Column] = &[
    ("Id", |escrow| text(&escrow["id"])),
    ("Key", |escrow| text(&escrow["key_fingerprint"])),
    ("Received", |escrow| time(&escrow["received_at"])),
    ("Of a deleted host", |escrow| text(&escrow["of_deleted_host"])),
    ("Custody", custodians),
    ("Repositories", |escrow| text(&escrow["repositories"])),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the hosts that report storage or data, and whether each could be recovered
    List {
        #[arg(long)]
        not_ready: bool,
        #[arg(long, value_name = "ID")]
        customer: Option<String>,
    },
    /// Show a host's checks and its restore window; exit 8 unless it is ready
    Show { host: String },
    /// Let one new machine take a host over, and print the token for that
    Open {
        host: String,
        /// How long the window stays open, up to 7d [default: 4h]
        #[arg(long, value_name = "LENGTH")]
        ttl: Option<Length>,
        /// Admit only the window's own token, which is the default
        #[arg(long)]
        token_only: bool,
        /// Also admit whoever has the customer's passphrase or one of its enrolment tokens
        #[arg(long, conflicts_with = "token_only")]
        allow_enrolment_secrets: bool,
    },
    /// Close a host's restore window
    Close { host: String },
    /// List a host's escrows, newest first, even if it has been deleted
    Escrows { host: String },
    /// Print an operator's copy of a backup key, to pipe into `age -d -i KEY`
    Custody {
        host: String,
        /// An escrow's id or a key's fingerprint, from `escrows` [default: the newest]
        #[arg(long, value_name = "ID")]
        escrow: Option<String>,
        /// Whose copy, where there are several
        #[arg(long, value_name = "SHA256:...")]
        operator_key: Option<String>,
    },
    /// Delete an escrow that is no longer needed
    DeleteEscrow {
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
}

impl Default for Command {
    fn default() -> Self {
        Self::List { not_ready: false, customer: None }
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List { not_ready, customer } => {
            let filter = json!({"only": not_ready.then_some("not_ready"), "customer": customer});
            output.list(&api.search("/storage", filter, None)?, FLEET)
        }
        Command::Show { host } => {
            let found = api.get(&path(&host, "recovery")?)?;
            output
                .either(&found, || format!("{}\n\n{}", fields(&found, HOST), table(items(&found["checks"]), CHECKS)))?;
            if found["ready"] == true { Ok(()) } else { Err(Exit::Unhealthy.because(format!("{host} is not ready"))) }
        }
        Command::Open { host, ttl, token_only, allow_enrolment_secrets } => {
            let token_only = token_only || !allow_enrolment_secrets;
            let terms = json!({"ttl_seconds": ttl.map(|ttl| ttl.seconds), "token_only": token_only});
            let opened = api.post(&path(&host, "restore")?, given(terms))?;
            remark("On the new machine, run one of these. It asks for the token, and then for the recovery code.");
            for verb in ["install", "enrol"] {
                remark(&format!("  {}", window::command(verb, Some(&api.url))));
            }
            output.secret(&opened, "token", &format!("The window is open until {}.", time(&opened["expires_at"])))
        }
        Command::Close { host } => {
            api.delete(&path(&host, "restore")?)?;
            remark(&format!("No restore window is open for {host} now."));
            Ok(())
        }
        Command::Escrows { host } => output.list(&api.get(&path(&host, "escrows")?)?, ESCROWS),
        Command::Custody { host, escrow, operator_key } => {
            let escrows = api.get(&path(&host, "escrows")?)?;
            let (escrow, copy) = choose(items(&escrows["items"]), escrow.as_deref(), operator_key.as_deref())?;
            remark(&format!("The key {}, for {}.", text(&escrow["key_fingerprint"]), text(&copy["operator_key"])));
            output.either(copy, || text(&copy["wrapped_key"]).lines().map(printable).collect::<Vec<_>>().join("\n"))
        }
        Command::DeleteEscrow { id, consent } => {
            consent.ask(&format!("Delete the escrow {id}? Its recovery code will then open nothing at the hub."))?;
            api.delete(&member("/escrows", &id)?)?;
            remark("Deleted.");
            Ok(())
        }
    }
}

fn path(host: &str, rest: &str) -> Result<String> {
    Ok(format!("{}/{rest}", member("/hosts", host)?))
}

/// Never another key's copy for want of one: it would open, and then open no recent backup.
fn choose<'a>(escrows: &'a [Value], wanted: Option<&str>, operator: Option<&str>) -> Result<(&'a Value, &'a Value)> {
    let is_named = |escrow: &&Value| wanted.is_none_or(|id| escrow["id"] == id || escrow["key_fingerprint"] == id);
    let named = escrows.iter().find(is_named).ok_or_else(|| Exit::NotFound.because("there is no such escrow"))?;
    let of_its_key = escrows.iter().filter(|escrow| escrow["key_fingerprint"] == named["key_fingerprint"]);
    for escrow in of_its_key.filter(is_named) {
        let is_theirs = |copy: &&Value| operator.is_none_or(|key| copy["operator_key"] == key);
        match items(&escrow["custody"]).iter().filter(is_theirs).collect::<Vec<_>>().as_slice() {
            [] => {}
            [copy] => return Ok((escrow, *copy)),
            _ => return Err(invalid(format!("choose a copy with --operator-key: {}", custodians(escrow)))),
        }
    }
    let whom = operator.unwrap_or("any operator");
    Err(Exit::NotFound.because(format!("the key {} has no custody copy for {whom}", text(&named["key_fingerprint"]))))
}

fn custodians(escrow: &Value) -> String {
    text(&items(&escrow["custody"]).iter().map(|copy| copy["operator_key"].clone()).collect())
}

fn verdict(readiness: &Value) -> String {
    match (readiness["restoring"] == true, readiness["ready"] == true) {
        _ if readiness["waiting_for_agent"] == true => "waiting for the agent",
        (true, _) => "restoring",
        (false, true) => "ready",
        (false, false) => "NOT READY",
    }
    .into()
}
