//! `cairn doctor`: checks a store step by step, and says in plain words what is wrong and what to do.

use std::{
    io::{Write, stdout},
    process::ExitCode,
    sync::Arc,
};

use cairn_core::platform::{heartbeat, keyring};
use cairn_model::{Prefix, keyring::KeyringError};
use cairn_store::{
    Location, Records, Store, StoreError,
    ambient::{Clock, System},
    format::{self, FormatError},
    probe::{ProbeError, prove_conditions},
    scan::scan,
};

use crate::start::{self, StoreArgs};

#[derive(clap::Args)]
pub struct Doctor {
    #[command(flatten)]
    store: StoreArgs,
    /// Do not read every record, which takes a while in a large store
    #[arg(long)]
    quick: bool,
}

pub async fn run(Doctor { store: args, quick }: &Doctor) -> ExitCode {
    // The exit code gives the verdict even if nothing reads the findings.
    let say = |line: &str| drop(writeln!(stdout(), "{line}"));
    say(&format!("Checking {}", args.store));
    let ok = |finding: &str| say(&format!("  ok    {finding}"));
    let damaged = async {
        let store = examine(args, ok).await?;
        // If the heartbeat is damaged, the scan below names it.
        let sweeps = heartbeat::status(&Records::new(store.clone(), Arc::new(System)), System.now()).await;
        if let Some(jump) = sweeps.unwrap_or_default().clock_doubt {
            say(&format!("  warn  {jump}"));
        }
        if *quick {
            return Ok(0);
        }
        let report_damage = |key: &str, cause: &str| {
            let holds = Prefix::of(key).map(|prefix| format!("\n        What it holds: {}.", prefix.holds()));
            say(&format!("  FAIL  {key} is damaged: {cause}{}", holds.unwrap_or_default()));
        };
        let found = scan(&*store, report_damage).await?;
        if found.damaged == 0 {
            ok(&format!("every record can be read ({} in all)", found.records));
        }
        Ok(found.damaged)
    };
    match damaged.await {
        Ok(0) => {
            say("The store is fit for a hub.");
            ExitCode::SUCCESS
        }
        Ok(_) => {
            say(
                "Restore what is damaged from a backup. \"A damaged object\" in the manual says what deleting it costs.",
            );
            ExitCode::FAILURE
        }
        Err(error) => {
            say(&format!("  FAIL  {}", diagnose(&error, &args.store)));
            ExitCode::FAILURE
        }
    }
}

async fn examine(args: &StoreArgs, ok: impl Fn(&str)) -> anyhow::Result<Arc<dyn Store>> {
    let store = args.open_existing().await?;
    store.list(cairn_store::probe::PREFIX, None, 1).await?;
    ok("it can be reached and listed");
    match format::read(&*store).await? {
        Some(format) => ok(&format!("it is in format {format}")),
        None => ok("no hub has started on it yet"),
    }
    let quirks = prove_conditions(&*store, &System).await?;
    ok("it honours conditional writes, also in a race");
    if quirks.writes_absent_keys {
        ok("it lets If-Match create an absent object, as older releases of MinIO do; the hub allows for that");
    }
    if keyring::exists(&*store).await? {
        match start::from_environment("CAIRN_SECRET")?.or_else(|| start::resolve(&args.store).ok()) {
            Some(secret) => {
                keyring::open(&Records::new(store.clone(), Arc::new(System)), &secret).await?;
                ok("the secret opens its keys");
            }
            None => ok("it has keys; set CAIRN_SECRET to check that it opens them"),
        }
    }
    Ok(store)
}

fn diagnose(error: &anyhow::Error, location: &Location) -> String {
    let store_error = match (error.downcast_ref(), error.downcast_ref(), error.downcast_ref()) {
        (_, Some(ProbeError::Unsafe(seen)), _) => {
            return format!(
                "The store ignores or mishandles conditions: {seen}.\n        Two hubs could overwrite each other on it, so Cairn \
                 will not use it. AWS S3, R2, MinIO and SeaweedFS can do this; Garage and Backblaze B2 cannot."
            );
        }
        (Some(FormatError::Store(cause)), ..) | (_, Some(ProbeError::Store(cause)), _) => Some(cause),
        (.., Some(KeyringError::Store(cause))) => Some(cause),
        _ => error.downcast_ref(),
    };
    let is_bucket = matches!(location, Location::S3 { .. });
    let (finding, remedy) = match store_error {
        Some(StoreError::Unavailable(cause) | StoreError::Busy { said: cause, .. }) if is_bucket => (
            format!("The store is unreachable: {cause}"),
            "Check AWS_ENDPOINT_URL and that the server is up. For a private CA, set AWS_CA_BUNDLE.",
        ),
        Some(StoreError::ClockSkew(cause)) => {
            (format!("This machine's clock is too far from the store's: {cause}"), "Set the clock.")
        }
        Some(StoreError::Denied(cause)) if is_bucket => (
            format!("The access keys are wrong, or not allowed to do this: {cause}"),
            "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. They need ListBucket, GetObject, PutObject and DeleteObject.",
        ),
        Some(StoreError::Denied(cause)) => {
            (format!("The directory is not writable: {cause}"), "Check its owner and its mount.")
        }
        Some(StoreError::Missing(what)) => (
            format!("The store is missing: {what} does not exist"),
            if is_bucket {
                "Create the bucket, or check its name."
            } else {
                "Check the path. `cairn serve` makes a new one."
            },
        ),
        Some(StoreError::Refused(cause)) if is_bucket => (
            format!("The store refused a request: {cause}"),
            "Check AWS_REGION, CAIRN_S3_PATH_STYLE, and that AWS_ENDPOINT_URL is the S3 port and not a console.",
        ),
        _ => return format!("{error:#}"),
    };
    format!("{}.\n        {remedy}", finding.trim_end_matches('.'))
}
