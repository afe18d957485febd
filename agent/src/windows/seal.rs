//! The token as a file holds it: encrypted by DPAPI, so that a copy is of no use on another machine.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::api::dpapi;

pub fn seal(token: &str) -> Result<String, String> {
    let sealed = dpapi::protect(token.as_bytes()).map_err(|error| format!("DPAPI cannot encrypt it: {error}"))?;
    Ok(BASE64_STANDARD.encode(sealed))
}

pub fn open(sealed: &str) -> Result<String, String> {
    let opened = BASE64_STANDARD.decode(sealed).map_err(|_| "it is not base64".to_owned()).and_then(|bytes| {
        String::from_utf8(dpapi::unprotect(&bytes).map_err(|error| error.to_string())?)
            .map_err(|_| "it is not text".into())
    });
    opened.map_err(|cause| {
        format!(
            "DPAPI cannot decrypt it ({cause}). It is damaged, or from another machine: install again with a new token"
        )
    })
}
