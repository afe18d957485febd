//! `cairn export` and `cairn import`.

use std::{
    cell::Cell,
    fs,
    io::{IsTerminal, Write, stderr},
    mem::discriminant,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use cairn_client::output;
use cairn_core::{
    export::{Copied, Copy, Progress, Source},
    platform::keyring,
};
use cairn_model::{figures, keyring::HubSecret};
use cairn_store::{Location, Records, Store, ambient::System, format::MARKER};

use crate::start::{self, StoreArgs};

/// The second pause is over one second, since R2 lets a key be written only once a second.
const PAUSES: [Duration; 4] =
    [Duration::from_millis(200), Duration::from_millis(1200), Duration::from_secs(3), Duration::from_secs(10)];
const FAULTS_SHOWN: usize = 20;

#[derive(clap::Args)]
pub struct Export {
    /// An empty directory, or s3://bucket/prefix
    destination: Location,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct Import {
    /// An export, or another hub's store: a directory, or s3://bucket/prefix
    source: Location,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
struct Common {
    /// Replace an earlier copy of this hub, or a hub that has no hosts. Stop that hub first
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    store: StoreArgs,
}

pub async fn export(Export { destination, common }: Export) -> anyhow::Result<()> {
    copy(&common.store, &common.store.at(destination), common.overwrite, None).await
}

pub async fn import(Import { source, common }: Import) -> anyhow::Result<()> {
    let name = source.to_string();
    copy(&common.store.at(source), &common.store, common.overwrite, Some(name)).await
}

async fn copy(from: &StoreArgs, to: &StoreArgs, overwrite: bool, imported_from: Option<String>) -> anyhow::Result<()> {
    let route = format!("{} to {}", from.store, to.store);
    let attempt = async {
        let source = from.open_read_only().await?;
        if from.store.overlaps(&to.store) {
            bail!("one lies inside the other");
        }
        if let Location::Directory(path) = &to.store {
            refuse_foreign_files(path)?;
        }
        let destination = to.open().await?;
        let secret = find_secret(&source, [&from.store, &to.store]).await?;
        let meter = Meter::default();
        let copy = Copy {
            from: source,
            to: destination,
            secret: &secret,
            overwrite,
            imported_from,
            pauses: &PAUSES,
            clock: Arc::new(System),
            entropy: Arc::new(System),
            watch: &|progress| meter.show(progress),
        };
        let outcome = copy.run().await;
        meter.clear();
        if outcome.is_err() && meter.has_copied.get() {
            output::remark("The copy is unfinished. The same command goes on from here.");
        }
        outcome
    };
    let copied = attempt.await.with_context(|| format!("cannot copy {route}"))?;
    output::print(summary(&copied, &route).as_bytes())?;
    let faults = &copied.findings.faults;
    for (key, fault) in faults.iter().take(FAULTS_SHOWN) {
        output::remark(&format!("damaged: {key}: {fault}"));
    }
    match faults.len() {
        0 => Ok(()),
        count => bail!(
            "the copy is whole and a hub can start on it, but it has its source's damage, in {count} of its objects"
        ),
    }
}

/// Reads the folder itself, before it is opened as a store: a store lists only its own keys, and opening one adds to it.
fn refuse_foreign_files(path: &Path) -> anyhow::Result<()> {
    let names = fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let mut foreign = names.filter(|name| ![".work", "probe", "lost+found"].iter().any(|own| name == own));
    match foreign.next().filter(|_| !path.join(MARKER).exists()) {
        Some(name) => {
            bail!("the destination is not empty, and is no hub's: it has {name:?}; choose an empty directory")
        }
        None => Ok(()),
    }
}

/// `CAIRN_SECRET`, or else the secret file of either store. So a restore can use the file of the hub that was lost.
async fn find_secret(source: &Arc<dyn Store>, stores: [&Location; 2]) -> anyhow::Result<HubSecret> {
    let [own, other] = stores.map(start::resolve);
    match other {
        Ok(other) if own.is_err() => Ok(other),
        Ok(other) if keyring::open(&Records::new(source.clone(), Arc::new(System)), &other).await.is_ok() => Ok(other),
        _ => own,
    }
}

fn summary(copied: &Copied, route: &str) -> String {
    let Copied { objects, written, deleted, findings, .. } = copied;
    let moment = match copied.source {
        Source::Still => "The copy is exact.",
        Source::Running => "The hub is running, so its latest reports may be missing.",
        Source::Busy => "The hub was being changed throughout, so the latest changes may be missing.",
    };
    format!(
        "Copied {route}\n  objects  {objects} ({written} written, {}; {deleted} deleted)\n  \
         checked  hosts: {}, stored secrets: {}, assets: {}\n{moment}\n\
         A hub on the copy needs the same CAIRN_SECRET, which is not in it.\n",
        figures::bytes(copied.written_bytes),
        findings.hosts,
        findings.secrets,
        findings.assets,
    )
}

/// One line that is redrawn at a terminal, and elsewhere a line now and then.
#[derive(Default)]
struct Meter {
    shown: Cell<Option<(Instant, Progress)>>,
    has_copied: Cell<bool>,
}

impl Meter {
    fn show(&self, progress: Progress) {
        let is_terminal = stderr().is_terminal();
        let interval = Duration::from_millis(if is_terminal { 100 } else { 5000 });
        self.has_copied.set(self.has_copied.get() || matches!(progress, Progress::Copying { .. }));
        let is_recent =
            |(at, last): (Instant, Progress)| at.elapsed() < interval && discriminant(&last) == discriminant(&progress);
        if self.shown.get().is_some_and(is_recent) {
            return;
        }
        self.shown.set(Some((Instant::now(), progress)));
        let line = match progress {
            Progress::Listing { found } => format!("Listing: {found} objects"),
            Progress::Copying { done, total, written_bytes } => {
                format!("Copying: {done} of {total} objects, {} written", figures::bytes(written_bytes))
            }
            Progress::Verifying => "Verifying".into(),
        };
        // The copy goes on even if its progress cannot be written.
        let _ = if is_terminal { write!(stderr(), "\r\x1b[K{line}") } else { writeln!(stderr(), "{line}") };
    }

    fn clear(&self) {
        if stderr().is_terminal() {
            let _ = write!(stderr(), "\r\x1b[K");
        }
    }
}
