//! The local volumes, whether they have a letter or are mounted in a folder.

use std::{io, ptr::null_mut};

use windows_sys::Win32::{
    Foundation::{ERROR_NOT_READY, ERROR_UNRECOGNIZED_VOLUME, INVALID_HANDLE_VALUE},
    Storage::FileSystem::{
        FindFirstVolumeW, FindNextVolumeW, FindVolumeClose, GetDiskFreeSpaceExW, GetDriveTypeW, GetLogicalDrives,
        GetVolumeInformationW, GetVolumePathNamesForVolumeNameW,
    },
    System::{
        Diagnostics::Debug::{SEM_FAILCRITICALERRORS, SetThreadErrorMode},
        SystemServices::FILE_READ_ONLY_VOLUME,
        WindowsProgramming::{DRIVE_FIXED, DRIVE_RAMDISK, DRIVE_REMOVABLE},
    },
};

use super::{narrow, succeeded, wide};

const NAME_UNITS: usize = 261;
const PATHS_UNITS: usize = 4096;

pub struct Volume {
    pub label: Option<String>,
    pub filesystem: Option<String>,
    pub read_only: Option<bool>,
    pub total_bytes: u64,
    pub free_bytes: u64,
}

/// The root of each drive letter, such as `C:\`. Some drivers give a letter without registering a volume.
pub fn letters() -> Vec<String> {
    // SAFETY: it takes no pointer.
    let present = unsafe { GetLogicalDrives() };
    ('A'..='Z').zip(0..).filter(|(_, bit)| present >> bit & 1 == 1).map(|(letter, _)| format!("{letter}:\\")).collect()
}

/// For each volume, all the places where it is mounted. Boot and recovery partitions have none.
pub fn mount_points() -> Vec<Vec<String>> {
    let (mut name, mut volumes) = ([0; NAME_UNITS], Vec::new());
    // SAFETY: each length is its buffer's, `name` ends in a zero once it is filled, and the search is closed once.
    unsafe {
        let search = FindFirstVolumeW(name.as_mut_ptr(), NAME_UNITS as u32);
        if search == INVALID_HANDLE_VALUE {
            return volumes;
        }
        loop {
            let (mut paths, mut length) = (vec![0; PATHS_UNITS], 0);
            if GetVolumePathNamesForVolumeNameW(name.as_ptr(), paths.as_mut_ptr(), PATHS_UNITS as u32, &mut length) != 0
            {
                volumes.push(paths.split(|&unit| unit == 0).take_while(|path| !path.is_empty()).map(narrow).collect());
            }
            if FindNextVolumeW(search, name.as_mut_ptr(), NAME_UNITS as u32) == 0 {
                break;
            }
        }
        FindVolumeClose(search);
    }
    volumes
}

/// `None` for a share, an optical drive, an empty card reader and a volume that is not formatted.
pub fn measure(root: &str) -> io::Result<Option<Volume>> {
    let root = wide(root);
    let (mut total_bytes, mut free_bytes, mut flags) = (0, 0, 0);
    let (mut label, mut filesystem) = ([0; NAME_UNITS], [0; NAME_UNITS]);
    // SAFETY: `root` ends in a zero, each length is its buffer's, and the null pointers are for optional answers.
    let is_described = unsafe {
        // Or an empty drive would put up a dialog that asks for a disk.
        SetThreadErrorMode(SEM_FAILCRITICALERRORS, null_mut());
        if !matches!(GetDriveTypeW(root.as_ptr()), DRIVE_FIXED | DRIVE_REMOVABLE | DRIVE_RAMDISK) {
            return Ok(None);
        }
        // Under a quota, the total and this free figure are both the account's, so they fit together.
        if let Err(error) = succeeded(GetDiskFreeSpaceExW(root.as_ptr(), &mut free_bytes, &mut total_bytes, null_mut()))
        {
            let code = error.raw_os_error().map(i32::cast_unsigned);
            return if matches!(code, Some(ERROR_NOT_READY | ERROR_UNRECOGNIZED_VOLUME)) {
                Ok(None)
            } else {
                Err(error)
            };
        }
        let (label, filesystem, units) = (label.as_mut_ptr(), filesystem.as_mut_ptr(), NAME_UNITS as u32);
        GetVolumeInformationW(root.as_ptr(), label, units, null_mut(), null_mut(), &mut flags, filesystem, units) != 0
    };
    let known = |text: &[u16]| Some(narrow(text)).filter(|text| is_described && !text.is_empty());
    let read_only = is_described.then_some(flags & FILE_READ_ONLY_VOLUME != 0);
    let volume = Volume { label: known(&label), filesystem: known(&filesystem), read_only, total_bytes, free_bytes };
    Ok(Some(volume).filter(|_| total_bytes > 0))
}
