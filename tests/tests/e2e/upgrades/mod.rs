//! What each release wrote and offered is kept in `tests/baselines`, and every later version must honour it.

mod contract;
mod help;
mod record;
pub mod stored;

use std::{
    fs,
    path::{Path, PathBuf},
};

use cairn_agent::spool::Bounds;
use cairn_tests::repository;
use serde_json::Value;

pub const SPOOL_BOUNDS: Bounds = Bounds { age_ms: 86_400_000, disk_bytes: 1 << 20, memory_bytes: 1 << 20 };

pub fn baselines() -> Vec<PathBuf> {
    let all = fs::read_dir(repository().join("tests/baselines")).unwrap();
    let all = Vec::from_iter(all.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()));
    assert!(!all.is_empty());
    all
}

pub fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

pub fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy_tree(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}
