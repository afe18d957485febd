//! The local API's static tokens and HMAC keys. A file has one on each line, with what it allows. It is read at every
//! request, so a change applies at once.

use std::path::Path;

use cairn_protocol::{
    command::Action,
    iter::IterExt,
    local_api::{FILES_SCOPE, HOST_SCOPE, MIN_SECRET_CHARS},
    text,
};

use crate::settings::token::shown;

const MAX_KEYS: usize = 64;

pub struct ApiKey {
    pub secret: String,
    pub line: usize,
    pub rights: Rights,
}

#[derive(Default)]
pub struct Rights {
    /// `None` for all of them.
    pub scopes: Option<Vec<String>>,
    /// The one guest that it is good for, by name or by number.
    pub guest: Option<String>,
    /// It works, and is about to be removed.
    pub is_retiring: bool,
}

pub fn read(path: &Path) -> Result<Vec<ApiKey>, String> {
    let parsed = text::decode(&super::read(path)?).and_then(|text| parse(&text));
    parsed.map_err(|fault| format!("{}: {fault}", shown(path)))
}

/// No error repeats a word, which could be a secret.
fn parse(text: &str) -> Result<Vec<ApiKey>, String> {
    let mut keys = Vec::<ApiKey>::new();
    for (content, line) in text.lines().zip(1..) {
        let mut words = text::trim(content).split_whitespace().take_while(|word| !word.starts_with('#'));
        let Some(secret) = words.next() else { continue };
        let fault = |fault: &str| format!("line {line}: {fault}");
        if secret.len() < MIN_SECRET_CHARS
            || !secret.bytes().all(|byte| byte.is_ascii_graphic())
            || secret.starts_with("scopes=")
            || secret.starts_with("guest=")
        {
            return Err(fault(
                "it must start with a secret of 32 or more ASCII characters: try `openssl rand -hex 32`",
            ));
        }
        if keys.len() == MAX_KEYS || keys.iter().any(|key| key.secret == secret) {
            return Err(fault("a file holds at most 64 secrets, and each once"));
        }
        let mut rights = Rights::default();
        for word in words {
            match word.split_once('=') {
                Some(("scopes", list)) if rights.scopes.is_none() && list.split(',').all(is_scope) => {
                    rights.scopes = Some(list.split(',').map(Into::into).collect_by_insert());
                }
                Some(("scopes", _)) => {
                    let commands = Vec::from_iter(Action::ALL.iter().map(|action| action.scope())).join(",");
                    return Err(fault(&format!("scopes is one list, from {HOST_SCOPE},{FILES_SCOPE},{commands}")));
                }
                Some(("guest", guest)) if rights.guest.is_none() && !guest.is_empty() => {
                    rights.guest = Some(guest.into())
                }
                None if word == "retiring" => rights.is_retiring = true,
                _ => return Err(fault("after the secret come only scopes=A,B, one guest=NAME, and retiring")),
            }
        }
        keys.push(ApiKey { secret: secret.into(), line, rights });
    }
    Ok(keys)
}

fn is_scope(name: &str) -> bool {
    name == HOST_SCOPE || name == FILES_SCOPE || Action::ALL.iter().any(|action| action.scope() == name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_never_widens_a_secret_and_never_shows_it() {
        let secret = "s".repeat(MIN_SECRET_CHARS);
        let slips =
            ["scope=files:read", "scopes=", "scopes=files:read, host:read", "guest=", "guest=a guest=b", &secret];
        let lines = slips.map(|slip| format!("{secret} {slip}"));
        let others = ["ssss".into(), format!("{secret}\n{secret}"), "scopes=files:read,container:restart".into()];
        for text in lines.into_iter().chain(others) {
            let fault = parse(&format!("# a comment\n\n{text}")).err().unwrap();
            assert!(fault.starts_with("line ") && !fault.contains("ssss"), "{text}: {fault}");
        }
    }
}
