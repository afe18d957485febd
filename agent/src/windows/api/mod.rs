//! Safe wrappers of the Windows calls that the standard library lacks. The agent has no other `unsafe`.
#![allow(unsafe_code, reason = "these are calls into the system, which take and return raw pointers")]

pub mod dpapi;
pub mod interfaces;
pub mod machine;
pub mod processes;
pub mod security;
pub mod volumes;

use std::{ffi::OsStr, io, os::windows::ffi::OsStrExt};

use windows_sys::{Win32::Foundation::LocalFree, core::BOOL};

/// With the closing zero.
fn wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

/// Up to the first zero.
fn narrow(buffer: &[u16]) -> String {
    String::from_utf16_lossy(buffer.split(|&unit| unit == 0).next().unwrap_or_default())
}

fn succeeded(answer: BOOL) -> io::Result<()> {
    if answer == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn without_error(code: u32) -> io::Result<()> {
    if code == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(code.cast_signed())) }
}

/// Memory that a call allocated for its answer.
struct Local<T>(*mut T);

impl<T> Local<T> {
    fn empty() -> Self {
        Self(std::ptr::null_mut())
    }
}

impl<T> Drop for Local<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer is null, or came from a call whose caller is to free it this way.
        unsafe { LocalFree(self.0.cast()) };
    }
}
