//! The commands that call a hub's API, with a saved login or a token.

use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;

use crate::{
    api::Api,
    commands::{
        accounts, alerts, assets, audit, channels, containers, customers, desired, enrolment_tokens, events,
        executions, geo, guests, hosts, installers, keys, login, operator_keys, ops, recovery, releases, rules,
        settings, status, storage, tokens, triggers, updates, users,
    },
    failure::Exit,
    options::Options,
    output::{self, Output},
};

#[derive(Subcommand)]
pub enum Command {
    /// Log in to a hub, and save the login for the commands below
    Login(login::Login),
    /// End the saved login
    Logout(Options),
    /// Show which hub is called, as whom, and with what rights
    Whoami(Options),
    /// Change your own password
    Password(login::Password),
    /// The fleet at a glance, with the hosts that need attention first
    Status(status::Args),
    /// Hosts and their tokens
    Hosts(Subject<hosts::Command>),
    /// Start, stop or restart a container, or read its log
    Containers(containers::Args),
    /// Guests that report for themselves: their apps, issues and config
    Guests(Subject<guests::Command>),
    /// What a host should run: show, compare and publish it
    Desired(desired::Args),
    /// Destructive changes, which wait for a signature
    Ops(Subject<ops::Command>),
    /// Hosts' drives and repositories, and what each is for
    Storage(Subject<storage::Command>),
    /// Hosts' last backups and restore tests
    Backups(storage::Backups),
    /// Getting a lost host back: readiness, escrows and the restore window
    Recovery(Subject<recovery::Command>),
    /// Alerts, their history, silences and rules
    Alerts(Box<Subject<alerts::Command>>),
    /// The types of event
    Triggers(Subject<triggers::Command>),
    /// What to do when an event comes. For when to alert, see `alerts rules`
    Rules(Subject<rules::Command>),
    /// What sensors, webhooks and alerts have raised, and what the rules made of it
    Events(Subject<events::Command>),
    /// The actions that rules have run, or are waiting to
    Executions(Subject<executions::Command>),
    /// Named secrets for actions
    Keys(Subject<keys::Command>),
    /// Where notifications are sent
    Channels(Subject<channels::Command>),
    /// API tokens, for scripts
    Tokens(Subject<tokens::Command>),
    /// Service accounts, whose tokens always expire
    ServiceAccounts(Subject<accounts::Command>),
    /// The people who log in
    Users(Subject<users::Command>),
    /// The owners of hosts
    Customers(Subject<customers::Command>),
    /// Which countries can reach each customer's domain, through Cloudflare
    Geo(Subject<geo::Command>),
    /// Tokens with which new hosts enrol themselves
    #[command(alias = "enrollment-tokens")]
    EnrolmentTokens(Subject<enrolment_tokens::Command>),
    /// The public keys that new hosts pin
    OperatorKeys(Subject<operator_keys::Command>),
    /// Which agents are outdated, and which version each should run
    Updates(Subject<updates::Command>),
    /// The agent binaries that the hub hands to new hosts
    Installers(Subject<installers::Command>),
    /// Signed releases of the agent
    Releases(Subject<releases::Command>),
    /// The files that the hub hands out
    Assets(Subject<assets::Command>),
    /// The fleet's settings
    Settings(Subject<settings::Command>),
    /// Who did what, newest first
    Audit(audit::Args),
}

// The commands about one kind of record. Given none, it lists them.
#[derive(clap::Args)]
pub struct Subject<C: Subcommand> {
    #[command(subcommand)]
    command: Option<C>,
    #[command(flatten)]
    options: Options,
}

impl<C: Subcommand + Default> Subject<C> {
    fn run(self, run: fn(C, &Api, Output) -> Result<()>) -> Result<()> {
        run(self.command.unwrap_or_default(), &self.options.connect()?, self.options.output())
    }
}

pub fn run(command: Command) -> ExitCode {
    let Err(error) = dispatch(command) else { return ExitCode::SUCCESS };
    output::remark(&format!("cairn: {error:#}"));
    ExitCode::from(Exit::of(&error) as u8)
}

fn dispatch(command: Command) -> Result<()> {
    match command {
        Command::Login(args) => login::log_in(args),
        Command::Logout(options) => login::log_out(options),
        Command::Whoami(options) => login::whoami(&options.connect()?, options.output()),
        Command::Password(args) => login::change_password(&args.options.connect()?, &args),
        Command::Status(args) => status::run(args),
        Command::Hosts(subject) => subject.run(hosts::run),
        Command::Containers(args) => containers::run(args),
        Command::Guests(subject) => subject.run(guests::run),
        Command::Desired(args) => desired::run(args),
        Command::Ops(subject) => subject.run(ops::run),
        Command::Storage(subject) => subject.run(storage::run),
        Command::Backups(args) => storage::backups(args),
        Command::Recovery(subject) => subject.run(recovery::run),
        Command::Alerts(subject) => subject.run(alerts::run),
        Command::Triggers(subject) => subject.run(triggers::run),
        Command::Rules(subject) => subject.run(rules::run),
        Command::Events(subject) => subject.run(events::run),
        Command::Executions(subject) => subject.run(executions::run),
        Command::Keys(subject) => subject.run(keys::run),
        Command::Channels(subject) => subject.run(channels::run),
        Command::Tokens(subject) => subject.run(tokens::run),
        Command::ServiceAccounts(subject) => subject.run(accounts::run),
        Command::Users(subject) => subject.run(users::run),
        Command::Customers(subject) => subject.run(customers::run),
        Command::Geo(subject) => subject.run(geo::run),
        Command::EnrolmentTokens(subject) => subject.run(enrolment_tokens::run),
        Command::OperatorKeys(subject) => subject.run(operator_keys::run),
        Command::Updates(subject) => subject.run(updates::run),
        Command::Installers(subject) => subject.run(installers::run),
        Command::Releases(subject) => subject.run(releases::run),
        Command::Assets(subject) => subject.run(assets::run),
        Command::Settings(subject) => subject.run(settings::run),
        Command::Audit(args) => audit::run(args),
    }
}
