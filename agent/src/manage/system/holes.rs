//! Gives the zeros in restored files back to the filesystem, for a restic that cannot write a sparse file.

use std::{
    fs::{self, File, FileTimes},
    io,
    os::unix::fs::FileExt,
    path::Path,
};

use rustix::fs::{FallocateFlags, fallocate, fgetxattr};

/// A shorter run of zeros is not worth a hole.
const BLOCK: u64 = 64 << 10;

/// Nothing else may be writing below `folder`. Contents and times stay as they are, and no link is followed.
pub fn make_sparse(folder: &Path) -> io::Result<()> {
    let mut folders = vec![folder.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let found = entry.metadata()?;
            if found.is_dir() {
                folders.push(entry.path());
            } else if found.is_file() && found.len() >= BLOCK {
                punch_holes(&File::options().read(true).write(true).open(entry.path())?)?;
            }
        }
    }
    Ok(())
}

fn punch_holes(file: &File) -> io::Result<()> {
    // Leave a file with capabilities alone, since the kernel removes them at any change to it.
    if fgetxattr(file, "security.capability", &mut [0u8; 64]).is_ok() {
        return Ok(());
    }
    let found = file.metadata()?;
    let times = FileTimes::new().set_accessed(found.accessed()?).set_modified(found.modified()?);
    let (mut block, zeros) = (vec![0; BLOCK as usize], vec![0; BLOCK as usize]);
    let punched = (0..found.len() / BLOCK).try_for_each(|number| {
        file.read_exact_at(&mut block, number * BLOCK)?;
        if block == zeros {
            fallocate(file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, number * BLOCK, BLOCK)?;
        }
        Ok(())
    });
    file.set_times(times).and(punched)
}
