//! Validates an escrow. No error quotes a value, which could be a key sent by mistake.

use cairn_model::fields::is_word;
use cairn_protocol::{
    escrow::{Custody, Escrow, WRAPPED_KEY_PREFIX},
    limits::MAX_DEVICES,
};

const MAX_WRAPPED_BYTES: usize = 4096;
const MAX_REPOSITORY_BYTES: usize = 1024;
const MAX_CUSTODIANS: usize = 32;
const ARMOR: [&str; 2] = ["-----BEGIN AGE ENCRYPTED FILE-----", "-----END AGE ENCRYPTED FILE-----"];

pub fn check(escrow: &Escrow) -> Result<(), String> {
    let Escrow { key_fingerprint, wrapped_key, repositories, custody, .. } = escrow;
    let is_one_line =
        |text: &String| (1..=MAX_REPOSITORY_BYTES).contains(&text.len()) && !text.contains(char::is_control);
    let is_wrapped = wrapped_key.strip_prefix(WRAPPED_KEY_PREFIX).is_some_and(|rest| !rest.is_empty())
        && wrapped_key.len() <= MAX_WRAPPED_BYTES
        && wrapped_key.bytes().all(|byte| byte.is_ascii_graphic());
    Err(if key_fingerprint.len() != 32 || !key_fingerprint.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        "key_fingerprint is 32 hexadecimal digits".into()
    } else if !is_wrapped {
        format!(
            "wrapped_key is one word of up to {MAX_WRAPPED_BYTES} ASCII characters that starts {WRAPPED_KEY_PREFIX}"
        )
    } else if repositories.len() > MAX_DEVICES || !repositories.iter().all(is_one_line) {
        format!("repositories has up to {MAX_DEVICES} lines of 1 to {MAX_REPOSITORY_BYTES} bytes")
    } else if custody.len() > MAX_CUSTODIANS {
        format!("custody has up to {MAX_CUSTODIANS} copies")
    } else {
        return custody.iter().try_for_each(check_copy);
    })
}

fn check_copy(Custody { operator_key, wrapped_key }: &Custody) -> Result<(), String> {
    if !operator_key.strip_prefix("SHA256:").is_some_and(|digest| is_word(digest, 44, b"+/=")) {
        return Err("custody: operator_key is a fingerprint, as in SHA256:...".into());
    }
    // An operator prints this to a terminal, so it holds nothing but base64.
    let body = wrapped_key.trim_end_matches('\n').strip_prefix(ARMOR[0]).and_then(|rest| rest.strip_suffix(ARMOR[1]));
    if !body.is_some_and(|body| is_word(body, MAX_WRAPPED_BYTES, b"+/=\n")) || wrapped_key.len() > MAX_WRAPPED_BYTES {
        return Err(format!("custody: wrapped_key is an armored age file of up to {MAX_WRAPPED_BYTES} bytes"));
    }
    Ok(())
}
