//! `cairn releases`.

use cairn_core::control::updates::releases::ReleaseView;
use cairn_protocol::{
    digest,
    release::{Manifest, Release},
};

use super::assets;
use crate::prelude::*;

const COLUMNS: Columns<ReleaseView> = &[
    ("Version", |release| text(field!(release.version))),
    ("Binaries for", |release| text(field!(release.files).map(|file| field!(file.target)))),
    ("Signed by", |release| text(field!(release.signers))),
    ("Published", |release| time(field!(release.created_at))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the releases, highest first
    #[default]
    List,
    /// Upload a release and its binaries; given again, add its new signatures
    Publish {
        /// The release.json from `cairn-sign release`
        release: PathBuf,
        /// Those that the hub does not have yet, in any order
        binaries: Vec<PathBuf>,
    },
    /// Delete a release and its binaries
    Delete {
        #[arg(id = "release", value_name = "VERSION")]
        version: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_RELEASES)?, COLUMNS),
        Command::Publish { release, binaries } => output.one(&publish(api, &release, &binaries)?, COLUMNS),
        Command::Delete { version, consent } => {
            consent.ask(&format!("Delete release {version} and its binaries?"))?;
            api.call_on(routes::DELETE_RELEASE, &version, ())?;
            done(&format!("Deleted release {version}."))
        }
    }
}

fn publish(api: &Api, path: &Path, binaries: &[PathBuf]) -> Result<Reply<ReleaseView>> {
    let release: Release = serde_json::from_str(&input::text(path)?)
        .map_err(|_| input::fault_in(path, "expected the release.json that `cairn-sign release` writes"))?;
    let manifest = Manifest::from_text(&release.manifest).map_err(|refusal| input::fault_in(path, refusal))?;
    let listed = |binary: &PathBuf| {
        let bytes = assets::read(binary)?;
        let sha256 = digest::sha256(&bytes);
        match manifest.files.iter().find(|file| file.sha256 == sha256) {
            Some(file) => Ok((format!("{} {}", manifest.version, file.target), bytes)),
            None => Err(input::fault_in(binary, "the release lists no file with its digest; nothing was sent")),
        }
    };
    for (name, bytes) in binaries.iter().map(listed).collect::<Result<Vec<_>>>()? {
        assets::upload(api, &format!("cairn-agent {name:.88}"), &bytes)?;
    }
    api.call(routes::PUBLISH_RELEASE, release)
}
