//! What each release wrote and offered is kept in `tests/baselines`, and every later version must honour it.

mod contract;
mod help;
mod in_use;
mod record;
pub mod stored;

use std::{
    fs,
    path::{Path, PathBuf},
};

use cairn_agent::spool::Bounds;
use cairn_model::Prefix;
use cairn_store::{DirectoryStore, MAX_PAGE, Store, format::MARKER};
use cairn_tests::{Client, block_on, repository, text};
use serde_json::{Value, json};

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

/// Later versions may add fields and items, but nothing else.
fn is_kept(then: &Value, now: &Value) -> bool {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => {
            then.iter().all(|(name, old)| now.get(name).is_some_and(|new| is_kept(old, new)))
        }
        (Value::Array(then), Value::Array(now)) => {
            let mut rest = now.iter();
            then.iter().all(|old| rest.any(|new| is_kept(old, new)))
        }
        _ => then == now,
    }
}

/// Each GET in the folder's `answers.json` shows every value that it showed then.
fn assert_shows_all(reader: &Client, folder: &Path) {
    let mut answers = read_json(folder.join("answers.json"));
    // These were defaults, which nobody stored. The down time is now twice the stale time that was set.
    if let Some(settings) = answers.get_mut("/settings").filter(|it| it["down_after_seconds"] == 3600) {
        settings["down_after_seconds"] = json!(settings["stale_after_seconds"].as_u64().map(|stale| 2 * stale));
    }
    let rules = answers.pointer_mut("/~1alert-rules/items").and_then(Value::as_array_mut);
    for rule in rules.into_iter().flatten().filter(|rule| text(&rule["id"]).starts_with("default-container-")) {
        rule["for_seconds"] = 15.into();
    }
    let changed = answers.as_object().unwrap().iter().filter_map(|(path, then)| {
        let now = reader.get(path).expect(200);
        (!is_kept(then, &now)).then(|| format!("{path} was\n{then}\nand is\n{now}\n"))
    });
    let changed = String::from_iter(changed);
    assert!(changed.is_empty(), "{changed}");
}

#[test]
fn every_object_that_a_release_stored_has_a_row_in_the_layout() {
    for store in baselines().iter().flat_map(|baseline| ["store", "in-use/store"].map(|it| baseline.join(it))) {
        let listed = block_on(DirectoryStore::open_read_only(&store).unwrap().list("", None, MAX_PAGE)).unwrap();
        let keys = listed.entries.iter().map(|entry| entry.key.as_str());
        assert_eq!(Vec::from_iter(keys.filter(|key| Prefix::of(key).is_none())), [MARKER], "{}", store.display());
    }
}
