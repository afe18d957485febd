//! The spool's directory: one numbered file for each block.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::PathBuf,
};

use cairn_protocol::{iter::IterExt, limits::MAX_DECOMPRESSED_BYTES};

use crate::state::{create_private_dir, write_atomically};

const SUFFIX: &str = ".json.gz";
const DRAFT_SUFFIX: &str = ".json.gz.tmp";

pub struct Directory(pub PathBuf);

impl Directory {
    /// The numbers of the blocks, oldest first. Clears away the drafts that a crash left, and touches nothing else.
    pub fn recover(&self) -> Vec<u64> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            let name = entry.file_name();
            let number = |suffix| name.to_str()?.strip_suffix(suffix)?.parse::<u64>().ok();
            if number(DRAFT_SUFFIX).is_some() {
                let _ = fs::remove_file(entry.path());
            }
            numbers.extend(number(SUFFIX).filter(|&number| number < u64::MAX / 2));
        }
        let mut numbers = Vec::from_iter(numbers.into_iter().sorted_by(Ord::cmp));
        numbers.dedup();
        numbers
    }

    pub fn read(&self, number: u64) -> io::Result<Vec<u8>> {
        let mut packed = Vec::new();
        File::open(self.path(number))?.take(MAX_DECOMPRESSED_BYTES as u64).read_to_end(&mut packed)?;
        Ok(packed)
    }

    pub fn write(&self, number: u64, packed: &[u8]) -> io::Result<()> {
        create_private_dir(&self.0)?;
        write_atomically(&self.path(number), packed)
    }

    /// A file that cannot be removed is sent again by the next run, and the hub stores its samples once.
    pub fn remove(&self, number: u64) {
        let _ = fs::remove_file(self.path(number));
    }

    pub fn path(&self, number: u64) -> PathBuf {
        self.0.join(format!("{number:010}{SUFFIX}"))
    }
}
