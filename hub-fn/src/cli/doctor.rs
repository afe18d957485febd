//! `cairn doctor`: checks a store step by step, and says in plain words what is wrong and what to do.

use std::{
    io::{Write, stdout},
    process::ExitCode,
    sync::Arc,
};

use cairn_core::{
    control::updates,
    platform::{Hub, heartbeat, hub::HubOptions, keyring},
    repair::{self, Outcome},
};
use cairn_model::{Prefix, keyring::KeyringError};
use cairn_protocol::text::one_line;
use cairn_store::{
    Finding, Location, Records, Store, StoreError,
    ambient::{Clock, System},
    damaged::unless_damaged,
    format::{self, FormatError},
    is_newer,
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
    /// Set each damaged object aside, with its bytes kept, and say what is lost. It needs the hub's secret
    #[arg(long, conflicts_with = "quick")]
    repair: bool,
    /// Also set aside what seems to be from a newer hub
    #[arg(long, requires = "repair")]
    even_if_newer: bool,
}

/// The exit code gives the verdict even if nothing reads the findings.
fn say(line: &str) {
    drop(writeln!(stdout(), "{line}"));
}

fn ok(finding: &str) {
    say(&format!("  ok    {finding}"));
}

pub async fn run(doctor: &Doctor) -> ExitCode {
    say(&format!("Checking {}", doctor.store.store));
    match doctor.count_damage().await {
        Ok(0) => {
            say("The store is fit for a hub.");
            return ExitCode::SUCCESS;
        }
        Ok(_) if doctor.repair => say("Some damage is left."),
        Ok(_) => say("Restore what is damaged from a backup, or run `cairn doctor --repair` to go on without it."),
        Err(error) => say(&format!("  FAIL  {}", diagnose(&error, &doctor.store.store))),
    }
    ExitCode::FAILURE
}

impl Doctor {
    /// How many objects are still damaged at the end.
    async fn count_damage(&self) -> anyhow::Result<usize> {
        let store = self.store.open_existing().await?;
        if self.repair
            && let Err(FormatError::Store(StoreError::Corrupt { .. })) = format::read(&*store).await
            && let Some(kept_as) = repair::marker(&*store).await?
        {
            say(&format!("  fixed {} was written again. Its old bytes are in {kept_as}", format::MARKER));
        }
        examine(&self.store, &store).await?;
        let records = Records::new(store.clone(), Arc::new(System));
        // If the heartbeat is damaged, the scan below names it.
        if let Some(jump) = heartbeat::status(&records, System.now()).await.unwrap_or_default().clock_doubt {
            say(&format!("  warn  {jump}"));
        }
        if self.quick {
            return Ok(0);
        }
        let set_aside = repair::set_aside_by_hub(&records).await?;
        for Finding { key, cause, kept_as, .. } in &set_aside {
            let (cause, kept_as) = (one_line(cause), kept_as.as_deref().unwrap_or_default());
            say(&format!("  warn  {key} was damaged: {cause}. The hub set it aside as {kept_as}{}", lost("Lost", key)));
        }
        let mut damaged = Vec::new();
        let report = |key: &str, cause: &str| {
            let mut line = format!("{key} is damaged: {:.300}", one_line(cause));
            if is_newer(cause) {
                line += "\n        It may be sound, and from a newer version of Cairn.";
            }
            if self.repair {
                say(&format!("  found {line}"));
            } else {
                say(&format!("  FAIL  {line}{}", lost("A repair would lose", key)));
            }
            damaged.push(key.to_owned());
        };
        let found = scan(&*store, repair::fault, report).await?;
        if found.damaged == 0 {
            ok(&format!("every record can be read ({} in all)", found.records));
        }
        let broken_assets = check_assets(&self.store, &records).await?;
        if !self.repair || (damaged.is_empty() && set_aside.is_empty()) {
            return Ok(damaged.len() + broken_assets);
        }
        let hub = start::open_existing(&self.store, HubOptions::default()).await?;
        let mut left = broken_assets;
        for key in &damaged {
            match repair::object(&hub, key, self.even_if_newer).await? {
                Outcome::SetAside { kept_as, dropped } => {
                    say(&format!("  fixed {key} was set aside as {kept_as}{}", lost("Lost", key)));
                    if !dropped.is_empty() {
                        say(&format!("        Only these could not be read: {}.", one_line(&dropped.join(", "))));
                    }
                }
                Outcome::Sound => ok(&format!("{key} has been mended meanwhile")),
                Outcome::Left(reason) => {
                    left += 1;
                    say(&format!("  FAIL  {key} was left as it is: {reason}"));
                }
            }
        }
        repair::settle(&hub, &set_aside).await?;
        Ok(left)
    }
}

/// A further line, which says what is lost with the object.
fn lost(lead: &str, key: &str) -> String {
    Prefix::of(key).map(|prefix| format!("\n        {lead}: {}.", repair::loss(prefix))).unwrap_or_default()
}

/// Names each uploaded file that no longer has its digest, and counts them. Without the secret it checks none.
async fn check_assets(args: &StoreArgs, records: &Records) -> anyhow::Result<usize> {
    let Ok(secret) = start::resolve(&args.store) else { return Ok(0) };
    let Some(keys) = keyring::open(records, &secret).await? else { return Ok(0) };
    let hub = Hub::new(records.clone(), keys, HubOptions::default(), Arc::new(System), Arc::new(System));
    let outcomes = unless_damaged(updates::check_assets(&hub).await)?;
    let faults: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    for fault in &faults {
        say(&format!("  FAIL  {}{}", one_line(&fault.to_string()), lost("Lost", Prefix::Assets.as_str())));
    }
    Ok(faults.len())
}

async fn examine(args: &StoreArgs, store: &Arc<dyn Store>) -> anyhow::Result<()> {
    store.list(cairn_store::probe::PREFIX, None, 1).await?;
    ok("it can be reached and listed");
    match format::read(&**store).await? {
        Some(format) => ok(&format!("it is in format {format}")),
        None => ok("no hub has started on it yet"),
    }
    let quirks = prove_conditions(&**store, &System).await?;
    ok("it honours conditional writes, also in a race");
    if quirks.writes_absent_keys {
        ok("it lets If-Match create an absent object, as older releases of MinIO do; the hub allows for that");
    }
    if keyring::exists(&**store).await? {
        match start::from_environment("CAIRN_SECRET")?.or_else(|| start::resolve(&args.store).ok()) {
            Some(secret) => {
                keyring::open(&Records::new(store.clone(), Arc::new(System)), &secret).await?;
                ok("the secret opens its keys");
            }
            None => ok("it has keys; set CAIRN_SECRET to check that it opens them"),
        }
    }
    Ok(())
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
        Some(StoreError::Full(cause)) => {
            (format!("The store is full: {cause}"), "Make room, or move it with `cairn export`.")
        }
        Some(StoreError::Corrupt { key, cause }) => {
            let is_marker = key == format::MARKER;
            let remedy = if is_marker {
                "\n        `cairn doctor --repair` writes it again.".into()
            } else {
                lost("At stake", key)
            };
            return format!("{key} is damaged: {}{remedy}", one_line(cause));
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
