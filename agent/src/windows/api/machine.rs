//! The processors, the memory, and what the machine calls itself. None of it needs performance counters, which are
//! named in the user's language and can be damaged or switched off.

use std::{ffi::c_void, io, ptr::null_mut};

use windows_sys::{
    Win32::{
        Foundation::FILETIME,
        System::{
            ProcessStatus::{ENUM_PAGE_FILE_INFORMATION, K32EnumPageFilesW},
            Registry::{HKEY_LOCAL_MACHINE, RRF_RT_REG_DWORD, RRF_RT_REG_SZ, RegGetValueW},
            SystemInformation::{
                ComputerNamePhysicalDnsHostname, GetComputerNameExW, GetTickCount64, GlobalMemoryStatusEx,
                MEMORYSTATUSEX,
            },
            Threading::{ALL_PROCESSOR_GROUPS, GetActiveProcessorCount, GetSystemTimes},
        },
    },
    core::{BOOL, PCWSTR},
};

use super::{narrow, succeeded, wide};
use crate::windows::readings::CpuTimes;

/// On every processor that Windows runs on.
const PAGE_BYTES: u64 = 4096;

pub fn cpu_times() -> io::Result<CpuTimes> {
    let [mut idle, mut kernel, mut user] = [FILETIME::default(); 3];
    // SAFETY: each pointer is to a value of the type that the call writes.
    succeeded(unsafe { GetSystemTimes(&mut idle, &mut kernel, &mut user) })?;
    let ticks = |time: FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
    // The kernel's time includes the idle time.
    Ok(CpuTimes { idle: ticks(idle), total: ticks(kernel).saturating_add(ticks(user)) })
}

pub fn cores() -> Option<u32> {
    // SAFETY: it takes no pointer.
    Some(unsafe { GetActiveProcessorCount(ALL_PROCESSOR_GROUPS) }).filter(|&cores| cores > 0)
}

pub fn uptime_seconds() -> u64 {
    // SAFETY: it takes no pointer.
    unsafe { GetTickCount64() / 1000 }
}

/// Total and available bytes.
pub fn memory() -> io::Result<(u64, u64)> {
    let mut status = MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
    // SAFETY: the structure states its own size.
    succeeded(unsafe { GlobalMemoryStatusEx(&mut status) })?;
    Ok((status.ullTotalPhys, status.ullAvailPhys))
}

/// Total and used bytes, over all the page files.
pub fn page_files() -> Option<(u64, u64)> {
    unsafe extern "system" fn add(sums: *mut c_void, file: *mut ENUM_PAGE_FILE_INFORMATION, _: PCWSTR) -> BOOL {
        // SAFETY: `sums` is the pair below, and the system lends `file` for this call.
        let (sums, file) = unsafe { (&mut *sums.cast::<(u64, u64)>(), &*file) };
        *sums = (sums.0 + file.TotalSize as u64 * PAGE_BYTES, sums.1 + file.TotalInUse as u64 * PAGE_BYTES);
        1
    }
    let mut sums = (0u64, 0u64);
    // SAFETY: `add` is called only before this returns.
    succeeded(unsafe { K32EnumPageFilesW(Some(add), (&raw mut sums).cast()) }).ok().map(|()| sums)
}

/// Not the NetBIOS name, which is in capitals and cut to 15 characters.
pub fn host_name() -> Option<String> {
    let mut name = [0; 256];
    let mut length = name.len() as u32;
    // SAFETY: the length is the buffer's.
    succeeded(unsafe { GetComputerNameExW(ComputerNamePhysicalDnsHostname, name.as_mut_ptr(), &mut length) }).ok()?;
    Some(narrow(&name)).filter(|name| !name.is_empty())
}

pub fn registry_text(key: &str, name: &str) -> Option<String> {
    let mut text = [0u16; 256];
    read_registry(key, name, RRF_RT_REG_SZ, &mut text)?;
    Some(narrow(&text).trim().to_owned()).filter(|text| !text.is_empty())
}

pub fn registry_number(key: &str, name: &str) -> Option<u32> {
    let mut halves = [0u16; 2];
    read_registry(key, name, RRF_RT_REG_DWORD, &mut halves)?;
    Some(u32::from(halves[1]) << 16 | u32::from(halves[0]))
}

fn read_registry(key: &str, name: &str, kind: u32, buffer: &mut [u16]) -> Option<()> {
    let (key, name, mut bytes) = (wide(key), wide(name), size_of_val(buffer) as u32);
    let data = buffer.as_mut_ptr().cast();
    // SAFETY: the names end in a zero, and the size is the buffer's.
    let code =
        unsafe { RegGetValueW(HKEY_LOCAL_MACHINE, key.as_ptr(), name.as_ptr(), kind, null_mut(), data, &mut bytes) };
    (code == 0).then_some(())
}
