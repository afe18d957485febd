//! Encryption under the machine's own key. A user's key would not do: an administrator writes what the service reads.

use std::{
    io,
    ptr::{null, null_mut},
};

use windows_sys::Win32::Security::Cryptography::{
    CRYPT_INTEGER_BLOB, CRYPTPROTECT_LOCAL_MACHINE, CRYPTPROTECT_UI_FORBIDDEN, CryptProtectData, CryptUnprotectData,
};

use super::{Local, succeeded};

pub fn protect(plain: &[u8]) -> io::Result<Vec<u8>> {
    let (mut output, flags) = (CRYPT_INTEGER_BLOB::default(), CRYPTPROTECT_LOCAL_MACHINE | CRYPTPROTECT_UI_FORBIDDEN);
    // SAFETY: the input is only read, and outlives the call. The output is taken only after a success.
    unsafe {
        succeeded(CryptProtectData(&blob(plain)?, null(), null(), null(), null(), flags, &mut output))?;
        Ok(take(output))
    }
}

pub fn unprotect(sealed: &[u8]) -> io::Result<Vec<u8>> {
    let (mut output, flags) = (CRYPT_INTEGER_BLOB::default(), CRYPTPROTECT_UI_FORBIDDEN);
    // SAFETY: as in `protect`.
    unsafe {
        succeeded(CryptUnprotectData(&blob(sealed)?, null_mut(), null(), null(), null(), flags, &mut output))?;
        Ok(take(output))
    }
}

fn blob(bytes: &[u8]) -> io::Result<CRYPT_INTEGER_BLOB> {
    Ok(CRYPT_INTEGER_BLOB {
        cbData: bytes.len().try_into().map_err(io::Error::other)?,
        pbData: bytes.as_ptr().cast_mut(),
    })
}

/// # Safety
/// A call that succeeded must have filled `output` in.
unsafe fn take(output: CRYPT_INTEGER_BLOB) -> Vec<u8> {
    let bytes = Local(output.pbData);
    if bytes.0.is_null() {
        return Vec::new();
    }
    // SAFETY: the system allocated that many bytes there.
    unsafe { std::slice::from_raw_parts(bytes.0, output.cbData as usize) }.to_vec()
}
