//! The numbers of the guests that the agent had when it last looked. Without them, one that it can no longer see would
//! seem to be gone, and be made again.

use std::{fs, path::Path};

use crate::{log, state};

pub fn recall(ledger: &Path) -> Vec<u64> {
    fs::read_to_string(ledger).unwrap_or_default().split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

pub fn note(ledger: &Path, vmid: u64, is_there: bool) {
    let mut numbers = recall(ledger);
    numbers.retain(|known| *known != vmid);
    numbers.extend(is_there.then_some(vmid));
    remember(ledger, &numbers);
}

/// Writes only if they differ from those on the disk.
pub fn remember(ledger: &Path, numbers: &[u64]) {
    let known = recall(ledger);
    if known.len() == numbers.len() && numbers.iter().all(|vmid| known.contains(vmid)) {
        return;
    }
    let lines: String = numbers.iter().map(|vmid| format!("{vmid}\n")).collect();
    if let Err(error) = state::write_atomically(ledger, lines.as_bytes()) {
        log::warn(&format!("cannot write {}: {error}", ledger.display()));
    }
}
