//! `cairn recovery`.

use cairn_core::{
    control::{
        recovery::{
            api::HostRecovery,
            escrows::api::EscrowView,
            window::{self, NewWindow},
        },
        storage::listing::{Choice, HostStorage, Only},
    },
    telemetry::readiness::{Check, Readiness},
};
use cairn_model::host::restore_window::{State, WindowView};
use cairn_protocol::escrow::Custody;

use crate::prelude::*;

const FLEET: Columns<HostStorage> = &[
    ("Host", |host| text(field!(host.host))),
    ("Status", |host| text(field!(host.status))),
    ("Recovery", |host| verdict(field!(host.recovery))),
    ("Failing", |host| {
        let failing = field!(host.recovery.checks).each().into_iter().filter(|check| !field!(check.ok).is(true));
        text(Vec::from_iter(failing.map(|check| field!(check.name))))
    }),
];

const HOST: Columns<HostRecovery> = &[
    ("Host", |host| text(field!(host.host))),
    ("Recovery", |host| verdict(host.flattened(|it| it.readiness))),
    ("Reported", |host| time_or_never(field!(host.report_at))),
    ("Restore window", |host| window_state(field!(host.window?))),
    ("Restored", |host| time_or_never(field!(host.restored_at))),
    ("Escrows", |host| field!(host.escrows).each().len().to_string()),
];

const CHECKS: Columns<Check> = &[
    ("Check", |check| text(field!(check.name))),
    ("Passes", |check| text(field!(check.ok))),
    ("Finding", |check| text(field!(check.message))),
];

const ESCROWS: Columns<EscrowView> = &[
    ("Id", |escrow| text(field!(escrow.id))),
    ("Key", |escrow| text(field!(escrow.escrow.key_fingerprint))),
    ("Received", |escrow| time(field!(escrow.received_at))),
    ("Of a deleted host", |escrow| text(field!(escrow.of_deleted_host))),
    ("Custody", custodians),
    ("Repositories", |escrow| text(field!(escrow.escrow.repositories))),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the hosts that report storage or data, and whether each could be recovered
    List {
        #[arg(long)]
        not_ready: bool,
        #[arg(long, value_name = "ID")]
        customer: Option<CustomerId>,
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
            let filter = Choice { only: not_ready.then_some(Only::NotReady), customer, ..Choice::default() };
            output.list(&api.list(routes::LIST_STORAGE, filter, NO_LIMIT)?, FLEET)
        }
        Command::Show { host } => {
            let found = api.call_on(routes::SHOW_RECOVERY, &host, ())?;
            let (checks, is_ready) = (field!(found.readiness.checks).each(), field!(found.readiness.ready).is(true));
            output.either(&found, || format!("{}\n\n{}", fields(&found, HOST), table(&checks, CHECKS)))?;
            if is_ready { Ok(()) } else { Err(Exit::Unhealthy.because(format!("{host} is not ready"))) }
        }
        Command::Open { host, ttl, token_only, allow_enrolment_secrets } => {
            let ttl_seconds = checked("--ttl, in seconds", ttl.map(|ttl| ttl.seconds))?;
            let terms = NewWindow { ttl_seconds, token_only: Some(token_only || !allow_enrolment_secrets) };
            let opened = api.call_on(routes::OPEN_RESTORE, &host, terms)?;
            remark("On the new machine, run one of these. It asks for the token, and then for the recovery code.");
            for verb in ["install", "enrol"] {
                remark(&format!("  {}", window::command(verb, Some(&api.url))));
            }
            let done = format!("The window is open until {}.", time(field!(opened.view.expires_at)));
            output.secret(&opened, field!(opened.token), &done)
        }
        Command::Close { host } => {
            api.call_on(routes::CLOSE_RESTORE, &host, ())?;
            done(&format!("No restore window is open for {host} now."))
        }
        Command::Escrows { host } => output.list(&api.call_on(routes::LIST_ESCROWS, &host, ())?, ESCROWS),
        Command::Custody { host, escrow, operator_key } => {
            let escrows = api.call_on(routes::LIST_ESCROWS, &host, ())?.items();
            let (key, copy) = choose(&escrows, escrow.as_deref(), operator_key.as_deref())?;
            remark(&format!("The key {key}, for {}.", field!(copy.operator_key)));
            output.either(&copy, || text(field!(copy.wrapped_key)).lines().map(escaped).collect::<Vec<_>>().join("\n"))
        }
        Command::DeleteEscrow { id, consent } => {
            consent.ask(&format!("Delete the escrow {id}? Its recovery code will then open nothing at the hub."))?;
            api.call_on(routes::DELETE_ESCROW, &id, ())?;
            done("Deleted.")
        }
    }
}

/// The backup key's fingerprint, and an operator's copy of it.
///
/// If that key has no copy, this fails. A copy of an older key would decrypt, but would open no recent backup.
fn choose(
    escrows: &[Reply<EscrowView>],
    wanted: Option<&str>,
    operator: Option<&str>,
) -> Result<(String, Reply<Custody>)> {
    let key_of = |escrow: &Reply<EscrowView>| text(field!(escrow.escrow.key_fingerprint));
    let is_named = |it: &&Reply<EscrowView>| wanted.is_none_or(|id| text(field!(it.id)) == id || key_of(it) == id);
    let key = key_of(escrows.iter().find(is_named).ok_or_else(|| Exit::NotFound.because("there is no such escrow"))?);
    for escrow in escrows.iter().filter(|escrow| key_of(escrow) == key).filter(is_named) {
        let mut copies = field!(escrow.escrow.custody).each();
        copies.retain(|copy| operator.is_none_or(|key| text(field!(copy.operator_key)) == key));
        match copies.as_slice() {
            [] => {}
            [copy] => return Ok((key_of(escrow), copy.clone())),
            _ => return Err(invalid(format!("choose a copy with --operator-key: {}", custodians(escrow)))),
        }
    }
    Err(Exit::NotFound.because(format!("the key {key} has no custody copy for {}", operator.unwrap_or("any operator"))))
}

fn custodians(escrow: &Reply<EscrowView>) -> String {
    text(field!(escrow.escrow.custody).map(|copy| field!(copy.operator_key)))
}

fn window_state(window: Reply<WindowView>) -> String {
    if !field!(window.state).is(State::Open) {
        return text(field!(window.state));
    }
    let also = if field!(window.token_only).is(false) { ", also to the customer's enrolment secrets" } else { "" };
    format!("open until {}{also}", time(field!(window.expires_at)))
}

fn verdict(readiness: Reply<Readiness>) -> String {
    match (field!(readiness.restoring).is(true), field!(readiness.ready).is(true)) {
        _ if field!(readiness.waiting_for_agent).is(true) => "waiting for the agent",
        (true, _) => "restoring",
        (false, true) => "ready",
        (false, false) => "NOT READY",
    }
    .into()
}
