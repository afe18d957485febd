//! The commands that work on the store itself, and so need no login.

use std::{
    io::{Read, Write, stdin, stdout},
    process::ExitCode,
};

use anyhow::{Context, anyhow};
use cairn_client::{environment, output};
use cairn_core::{
    platform::{access::users, hub::HubOptions, keyring, password::NewPassword},
    routes::openapi,
    sweep,
};
use cairn_model::access::user::UserName;
use clap::Subcommand;
use tracing::level_filters::LevelFilter;

use super::{doctor, export, serve};
use crate::{
    logging,
    start::{self, HubArgs, StoreArgs},
};

#[derive(Subcommand)]
pub enum Command {
    /// Run the hub
    Serve(serve::Args),
    /// Run the sweep once
    Sweep {
        #[command(flatten)]
        store: StoreArgs,
        #[command(flatten)]
        options: HubArgs,
        /// Take only this share of the shards, beside other sweeps that take the rest
        #[arg(long, default_value = "1/1", value_name = "N/M")]
        part: sweep::Part,
    },
    /// Say whether a store is fit for a hub, name any object that is damaged, and repair it if asked
    Doctor(doctor::Doctor),
    /// Copy the whole hub to a directory or a bucket, and verify the copy
    Export(export::Export),
    /// Fill the store from an export or from another store, and verify it
    Import(export::Import),
    /// Give a user a new password and end their logins
    ResetPassword {
        #[arg(default_value = "admin")]
        user: UserName,
        /// Read the password from standard input instead of making one up
        #[arg(long)]
        password_stdin: bool,
        #[command(flatten)]
        store: StoreArgs,
    },
    /// Replace CAIRN_SECRET
    #[command(subcommand)]
    Secret(SecretCommand),
    /// Print the OpenAPI file
    Openapi,
}

#[derive(Subcommand)]
pub enum SecretCommand {
    /// Let CAIRN_NEW_SECRET open the store's keys, beside CAIRN_SECRET
    Add(StoreArgs),
    /// Let only CAIRN_SECRET open them
    Retire {
        /// Also drop secrets that were added after this one, which undoes a rotation
        #[arg(long)]
        abandon_newer: bool,
        #[command(flatten)]
        store: StoreArgs,
    },
}

#[tokio::main]
pub async fn run(command: Command) -> anyhow::Result<ExitCode> {
    let usual_level = if matches!(command, Command::Serve(_)) { LevelFilter::INFO } else { LevelFilter::WARN };
    logging::init(
        environment::variable("CAIRN_LOG")?.map_or(Ok(usual_level), |level| level.parse()).context("CAIRN_LOG")?,
    );
    let said = match command {
        Command::Serve(args) => return serve::run(args).await.map(|()| ExitCode::SUCCESS),
        Command::Doctor(args) => return Ok(doctor::run(&args).await),
        Command::Export(args) => return export::export(args).await.map(|()| ExitCode::SUCCESS),
        Command::Import(args) => return export::import(args).await.map(|()| ExitCode::SUCCESS),
        Command::Sweep { store, options, part } => {
            sweep::sweep(&start::open_existing(&store, options.options()?).await?, part).await?.to_string()
        }
        Command::ResetPassword { user, password_stdin, store } => reset_password(&store, &user, password_stdin).await?,
        Command::Secret(SecretCommand::Add(store)) => {
            let new =
                start::from_environment("CAIRN_NEW_SECRET")?.context("set CAIRN_NEW_SECRET to the secret to add")?;
            let count = keyring::add_secret(&*start::open_existing(&store, HubOptions::default()).await?, &new).await?;
            format!(
                "{count} secrets open the store. Move every hub to the new one, then run `cairn secret retire` with it."
            )
        }
        Command::Secret(SecretCommand::Retire { abandon_newer, store }) => {
            let hub = start::open_existing(&store, HubOptions::default()).await?;
            keyring::retire_other_secrets(&hub, &start::resolve(&store.store)?, abandon_newer).await?;
            "Only this CAIRN_SECRET opens the store now.".into()
        }
        Command::Openapi => {
            return output::print(format!("{:#}\n", openapi::document()).as_bytes()).map(|()| ExitCode::SUCCESS);
        }
    };
    writeln!(stdout(), "{said}")?;
    Ok(ExitCode::SUCCESS)
}

async fn reset_password(store: &StoreArgs, user: &UserName, from_stdin: bool) -> anyhow::Result<String> {
    let hub = start::open_existing(store, HubOptions::default()).await?;
    let password = if from_stdin {
        let mut bytes = Vec::new();
        stdin().take(1 << 16).read_to_end(&mut bytes)?;
        let text = cairn_protocol::text::decode(&bytes).map_err(|fault| anyhow!(fault))?;
        NewPassword::try_from(text.trim_end_matches('\n').to_owned()).map_err(|fault| anyhow!(fault))?
    } else {
        NewPassword::random(&*hub.entropy)
    };
    users::reset_password(&hub, user, &password).await?;
    Ok(if from_stdin {
        format!("The password of {user} is set.")
    } else {
        format!("Password for {user}: {}", password.secret().expose())
    })
}
