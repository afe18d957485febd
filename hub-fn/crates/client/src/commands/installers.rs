//! `cairn installers`.

use std::fs;

use cairn_core::control::updates::installers::{Installers, NewInstaller};
use cairn_protocol::release::{File, binary_name, is_target};

use super::assets;
use crate::prelude::*;

const COLUMNS: Columns<File> = &[
    ("Target", |file| text(field!(file.target))),
    ("Size", |file| bytes(field!(file.size_bytes))),
    ("SHA-256", |file| text(field!(file.sha256))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List them, with their digests
    #[default]
    List,
    /// Hand out the agents in this folder from now on, to anyone who asks; needs no signing key
    Publish {
        /// It holds TARGET/cairn-agent[.exe], as scripts/dist.sh leaves it
        #[arg(default_value = "dist")]
        folder: PathBuf,
    },
    /// Hand out none
    Clear {
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_INSTALLERS)?, COLUMNS),
        Command::Publish { folder } => output.list(&api.call(routes::SET_INSTALLERS, upload(api, &folder)?)?, COLUMNS),
        Command::Clear { consent } => {
            consent.ask("Stop handing out agents, and delete those that no release lists?")?;
            api.call(routes::SET_INSTALLERS, Installers { items: Vec::new() })?;
            done("Cleared. Hosts that are installed already go on as they are.")
        }
    }
}

fn upload(api: &Api, folder: &Path) -> Result<Installers> {
    let entries = fs::read_dir(folder).map_err(|error| input::fault_in(folder, error))?;
    let mut targets: Vec<_> = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).collect();
    let path = |target: &str| folder.join(target).join(binary_name(target));
    targets.retain(|target| is_target(target) && path(target).exists());
    targets.sort();
    if targets.is_empty() {
        return Err(input::fault_in(
            folder,
            "it holds no TARGET/cairn-agent: give the folder that scripts/dist.sh makes",
        ));
    }
    // All are read first, so that a fault in one sends nothing.
    let binaries = targets.iter().map(|target| assets::read(&path(target))).collect::<Result<Vec<_>>>()?;
    let upload = |(target, binary): (&String, &Vec<u8>)| {
        let asset = assets::upload(api, &format!("cairn-agent {target}"), binary)?;
        Ok(NewInstaller { target: checked("target", target)?, sha256: field!(asset.sha256).read()? })
    };
    Ok(Installers { items: targets.iter().zip(&binaries).map(upload).collect::<Result<_>>()? })
}
