//! Cairn's own programs. Cargo builds only a package's own programs for its tests, so the harness asks for these.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use crate::repository;

/// Cargo sets these for a test. Build scripts watch them, so to pass them on would rebuild the dependencies.
const SET_BY_CARGO: [&str; 5] = ["CARGO_PKG_", "CARGO_MANIFEST_", "CARGO_BIN_EXE_", "CARGO_CRATE_NAME", "OUT_DIR"];

static FOLDER: LazyLock<Result<PathBuf, String>> = LazyLock::new(build);

/// The folder that holds the programs. The first call in a process brings them up to date.
pub fn built_programs() -> &'static Path {
    FOLDER.as_deref().unwrap_or_else(|errors| panic!("the programs did not build:\n{errors}"))
}

pub fn built_agent() -> PathBuf {
    built_programs().join("cairn-agent")
}

fn build() -> Result<PathBuf, String> {
    // This program is TARGET/PROFILE/deps/NAME.
    let own = env::current_exe().unwrap();
    let folder = own.ancestors().nth(2).unwrap();
    let profile = if folder.ends_with("debug") { "dev".as_ref() } else { folder.file_name().unwrap() };
    let mut cargo = Command::new(env!("CARGO"));
    // With `--examples`, cargo chooses features as it does for tests, so that both builds share every library.
    cargo.args(["build", "--quiet", "--workspace", "--bins", "--examples", "--profile"]).arg(profile);
    cargo.arg("--target-dir").arg(folder.parent().unwrap()).current_dir(repository());
    for (name, _) in env::vars_os() {
        if SET_BY_CARGO.iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes())) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.output().unwrap();
    if output.status.success() { Ok(folder.into()) } else { Err(String::from_utf8_lossy(&output.stderr).into()) }
}
