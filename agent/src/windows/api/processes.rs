//! Every process, from one call. Opening each would need rights that the service does not have.

use std::io;

use windows_sys::{
    Wdk::System::SystemInformation::{NtQuerySystemInformation, SystemProcessInformation},
    Win32::{Foundation::STATUS_INFO_LENGTH_MISMATCH, System::WindowsProgramming::SYSTEM_PROCESS_INFORMATION},
};

const FIRST_BYTES: u32 = 256 << 10;
/// Processes may start between asking for the size and asking for the list.
const SPARE_BYTES: u32 = 64 << 10;
const TRIES: usize = 5;

pub struct Entry {
    pub pid: u32,
    pub name: String,
    /// Tells it from an earlier process with the same id.
    pub started: u64,
    /// In units of 100 ns.
    pub cpu_ticks: u64,
    pub working_set_bytes: u64,
}

pub fn list() -> io::Result<Vec<Entry>> {
    let snapshot = snapshot()?;
    let (mut entries, mut offset) = (Vec::new(), 0);
    while offset + size_of::<SYSTEM_PROCESS_INFORMATION>() <= size_of_val(&snapshot[..]) {
        // SAFETY: the record lies within the buffer, and any bytes are a valid one.
        let record =
            unsafe { snapshot.as_ptr().byte_add(offset).cast::<SYSTEM_PROCESS_INFORMATION>().read_unaligned() };
        // Only the idle process has no name.
        if !record.ImageName.Buffer.is_null() {
            // SAFETY: the system put the name in the same buffer.
            let name = unsafe {
                std::slice::from_raw_parts(record.ImageName.Buffer, usize::from(record.ImageName.Length / 2))
            };
            // The headers call these reserved. They have been the times of creation, in user mode and in the kernel
            // since Windows NT.
            let time = |index: usize| u64::from_le_bytes(record.Reserved1.as_chunks().0[index]);
            entries.push(Entry {
                pid: record.UniqueProcessId.addr() as u32,
                name: String::from_utf16_lossy(name),
                started: time(3),
                cpu_ticks: time(4).saturating_add(time(5)),
                working_set_bytes: record.WorkingSetSize as u64,
            });
        }
        match record.NextEntryOffset {
            0 => break,
            step => offset += step as usize,
        }
    }
    Ok(entries)
}

/// In words, for their alignment.
fn snapshot() -> io::Result<Vec<u64>> {
    let mut bytes = FIRST_BYTES;
    for _ in 0..TRIES {
        let (mut buffer, mut needed) = (vec![0u64; bytes.div_ceil(8) as usize], 0);
        // SAFETY: the buffer has at least that many bytes.
        match unsafe {
            NtQuerySystemInformation(SystemProcessInformation, buffer.as_mut_ptr().cast(), bytes, &mut needed)
        } {
            0.. => return Ok(buffer),
            STATUS_INFO_LENGTH_MISMATCH => bytes = needed.max(bytes).saturating_add(SPARE_BYTES),
            status => return Err(io::Error::other(format!("status {status:#x}"))),
        }
    }
    Err(io::Error::other("the list keeps growing"))
}
