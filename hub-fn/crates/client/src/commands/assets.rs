//! `cairn assets`.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_core::control::updates::{
    assets::AssetView,
    uploads::{NewUpload, UploadPart},
};
use cairn_model::figures;
use cairn_protocol::{digest, release::MAX_BINARY_BYTES};

use crate::prelude::*;

/// How often each part of an upload is tried.
const ATTEMPTS: usize = 3;

const COLUMNS: Columns<AssetView> = &[
    ("Name", |asset| text(field!(asset.name))),
    ("Size", |asset| bytes(field!(asset.size_bytes))),
    ("SHA-256", |asset| text(field!(asset.sha256))),
    ("Releases", |asset| text(field!(asset.releases))),
    ("Uploaded", |asset| time(field!(asset.created_at))),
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
        Command::List => output.list(&api.all(routes::LIST_ASSETS)?, COLUMNS),
        Command::Upload { file, name } => {
            let name = name.unwrap_or_else(|| file.file_name().unwrap_or_default().to_string_lossy().into());
            output.one(&upload(api, &name, &read(&file)?)?, COLUMNS)
        }
        Command::Delete { sha256, consent } => {
            consent.ask(&format!("Delete the asset {sha256}?"))?;
            api.call_on(routes::DELETE_ASSET, &sha256.to_ascii_lowercase(), ())?;
            done("Deleted.")
        }
    }
}

pub fn read(file: &Path) -> Result<Vec<u8>> {
    let bytes = input::bytes_up_to(file, MAX_BINARY_BYTES >> 20)?;
    if bytes.is_empty() { Err(input::fault_in(file, "it is empty")) } else { Ok(bytes) }
}

/// Answers with the asset, and sends nothing if the hub has it already.
pub fn upload(api: &Api, name: &str, bytes: &[u8]) -> Result<Reply<AssetView>> {
    let sha256 = digest::sha256(bytes);
    let mut assets = api.all(routes::LIST_ASSETS)?.items().into_iter();
    if let Some(held) = assets.find(|asset| text(field!(asset.sha256)) == sha256) {
        remark(&format!("The hub has {name} already."));
        return Ok(held);
    }
    remark(&format!("Uploading {name}, {}.", figures::bytes(bytes.len() as u64)));
    let (name, sha256, size_bytes) =
        (checked("name", name)?, checked("sha256", sha256)?, checked("size", bytes.len())?);
    let upload = api.call(routes::BEGIN_UPLOAD, NewUpload { name, sha256, size_bytes })?;
    let part_bytes =
        field!(upload.part_bytes).get().filter(|size| *size > 0).context("the hub gave no size of part")?;
    let id = text(field!(upload.id));
    for (part, offset) in bytes.chunks(part_bytes as usize).zip((0..).step_by(part_bytes as usize)) {
        retry(|| api.call_on(routes::UPLOAD_PART, &id, UploadPart { offset, data: BASE64_STANDARD.encode(part) }))?;
    }
    retry(|| api.call_on(routes::FINISH_UPLOAD, &id, ()))
}

fn retry<T>(request: impl Fn() -> Result<T>) -> Result<T> {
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
