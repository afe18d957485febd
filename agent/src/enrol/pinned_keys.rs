//! The public keys that this host has pinned, and their fingerprints.

use std::{fs, path::Path};

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD},
};
use cairn_protocol::{
    credentials::{Fingerprints, PinnedKeys},
    text,
};
use ring::digest::{SHA256, digest};

use crate::state::if_found;

const PREFIX: &str = "SHA256:";

/// Takes a fingerprint alone, or the whole line that `ssh-keygen -l` prints. An error does not repeat the text.
pub fn parse_fingerprint(typed: &str) -> Result<String, String> {
    let found = typed.split_whitespace().find_map(|word| text::trim(word).strip_prefix(PREFIX));
    let hash = found.map(|hash| hash.trim_end_matches('='));
    match hash.filter(|hash| BASE64_STANDARD_NO_PAD.decode(hash).is_ok_and(|bytes| bytes.len() == 32)) {
        Some(hash) => Ok(format!("{PREFIX}{hash}")),
        None => Err(format!("a fingerprint is {PREFIX} and 43 characters, as `ssh-keygen -l` prints it")),
    }
}

pub fn fingerprints(keys: &PinnedKeys) -> Result<Fingerprints, String> {
    let each = |lines: &[String]| lines.iter().map(|line| fingerprint(line)).collect::<Result<_, _>>();
    Ok(Fingerprints {
        operational: each(&keys.operational)?,
        recovery: each(&keys.recovery)?,
        command: Some(fingerprint(&keys.command)?),
    })
}

pub fn describe(keys: &Fingerprints) -> String {
    let roles =
        [("operational", &keys.operational[..]), ("recovery", &keys.recovery), ("command", keys.command.as_slice())];
    let mut text = String::new();
    for (role, fingerprints) in roles {
        for fingerprint in fingerprints.iter().map(String::as_str).chain(fingerprints.is_empty().then_some("none")) {
            text += &format!("{role:<11}  {fingerprint}\n");
        }
    }
    text
}

/// A damaged file is an error, never an absence: it must not open the way to other keys.
pub fn read(path: &Path) -> Result<Option<Fingerprints>, String> {
    let unreadable = |fault: String| format!("cannot read the pinned keys in {}: {fault}", path.display());
    let Some(bytes) = if_found(fs::read(path)).map_err(|error| unreadable(error.to_string()))? else { return Ok(None) };
    let keys = serde_json::from_slice(&bytes).map_err(|error| error.to_string());
    keys.and_then(|keys| fingerprints(&keys)).map(Some).map_err(unreadable)
}

/// The line must be one key and nothing more, so that the fingerprint vouches for all that is pinned.
fn fingerprint(line: &str) -> Result<String, String> {
    let blob = line.split_once(' ').and_then(|(algorithm, encoded)| {
        let blob = BASE64_STANDARD.decode(encoded).ok()?;
        let (length, rest) = blob.split_first_chunk()?;
        (rest.get(..u32::from_be_bytes(*length) as usize)? == algorithm.as_bytes()).then_some(blob)
    });
    let blob = blob.ok_or("a key is not in OpenSSH's form")?;
    Ok(format!("{PREFIX}{}", BASE64_STANDARD_NO_PAD.encode(digest(&SHA256, &blob))))
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIGh4ZXhhbXBsZWV4YW1wbGVleGFtcGxlZXhhbXBs";

    #[test]
    fn a_fingerprint_is_read_as_people_paste_it() {
        let clean = fingerprint(KEY).unwrap();
        for typed in [clean.clone(), format!("\u{feff}{clean}=\r\n"), format!("256 {clean} me@laptop (ED25519)")] {
            assert_eq!(parse_fingerprint(&typed).as_ref(), Ok(&clean));
        }
        for typed in ["", "MD5:0a:1b", &clean[..40], KEY] {
            assert!(parse_fingerprint(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn nothing_can_ride_along_with_a_key() {
        for line in [format!("{KEY}\n{KEY}"), format!("{KEY} comment"), KEY.replace("ed25519", "rsa"), String::new()] {
            assert!(fingerprint(&line).is_err(), "{line}");
        }
    }
}
