//! `cairn assets`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_model::figures;
use cairn_protocol::{digest, release::MAX_BINARY_BYTES};
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, member},
    cells::{bytes, text, time},
    failure::Exit,
    input::{self, Consent},
    output::{Column, Output, items, remark},
};

const ASSETS: &str = "/assets";
/// For each part.
const ATTEMPTS: usize = 3;

const COLUMNS: &[Column] = &[
    ("Name", |asset| text(&asset["name"])),
    ("Size", |asset| bytes(&asset["size_bytes"])),
    ("SHA-256", |asset| text(&asset["sha256"])),
    ("Releases", |asset| text(&asset["releases"])),
    ("Uploaded", |asset| time(&asset["created_at"])),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List the files, with their digests
    #[default]
    List,
    /// Upload a file
    Upload {
        file: PathBuf,
        /// By default, the file's
        #[arg(long)]
        name: Option<String>,
    },
    /// Delete a file that no release lists
    Delete {
        sha256: String,
        #[command(flatten)]
        consent: Consent,
    },
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(ASSETS)?, COLUMNS),
        Command::Upload { file, name } => {
            let name = name.unwrap_or_else(|| file.file_name().unwrap_or_default().to_string_lossy().into());
            output.one(&upload(api, &name, &read(&file)?)?, COLUMNS)
        }
        Command::Delete { sha256, consent } => {
            consent.ask(&format!("Delete the asset {sha256}?"))?;
            api.delete(&member(ASSETS, &sha256.to_ascii_lowercase())?)?;
            remark("Deleted.");
            Ok(())
        }
    }
}

pub fn read(file: &Path) -> Result<Vec<u8>> {
    let bytes = input::bytes_up_to(file, MAX_BINARY_BYTES >> 20)?;
    if bytes.is_empty() { Err(input::fault_in(file, "it is empty")) } else { Ok(bytes) }
}

/// Answers with the asset, and sends nothing if the hub has it already.
pub fn upload(api: &Api, name: &str, bytes: &[u8]) -> Result<Value> {
    let sha256 = digest::sha256(bytes);
    if let Some(held) = items(&api.list(ASSETS)?["items"]).iter().find(|asset| asset["sha256"] == *sha256) {
        remark(&format!("The hub has {name} already."));
        return Ok(held.clone());
    }
    remark(&format!("Uploading {name}, {}.", figures::bytes(bytes.len() as u64)));
    let upload = api.post("/uploads", json!({"name": name, "sha256": sha256, "size_bytes": bytes.len()}))?;
    let part_bytes = upload["part_bytes"].as_u64().filter(|size| *size > 0).context("the hub gave no size of part")?;
    let path = member("/uploads", &text(&upload["id"]))?;
    for (part, offset) in bytes.chunks(part_bytes as usize).zip((0..).step_by(part_bytes as usize)) {
        let body = json!({"offset": offset as u64, "data": BASE64_STANDARD.encode(part)});
        persist(|| api.put(&format!("{path}/parts"), body.clone()))?;
    }
    persist(|| api.post(&format!("{path}/finish"), json!({})))
}

fn persist(request: impl Fn() -> Result<Value>) -> Result<Value> {
    for _ in 1..ATTEMPTS {
        match request() {
            Err(error) if Exit::of(&error) == Exit::Unavailable => {
                std::thread::sleep(std::time::Duration::from_secs(1))
            }
            outcome => return outcome,
        }
    }
    request()
}
