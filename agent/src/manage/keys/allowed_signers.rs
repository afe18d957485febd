//! OpenSSH's `allowed_signers` file. A line of a `.pub` file will do as well.

use std::path::Path;

use cairn_protocol::{
    signed::{Namespace, PublicKey},
    text,
};

use crate::settings::read_text;

pub struct Signer {
    key: PublicKey,
    /// The namespaces that the key may sign in. `None` for all.
    namespaces: Option<Vec<String>>,
}

pub fn read(path: &Path) -> Result<Vec<Signer>, String> {
    let signers = read_text(path).and_then(|text| parse(&text));
    signers.map_err(|fault| format!("cannot use the keys in {}: {fault}", path.display()))
}

pub fn keys_for(signers: &[Signer], namespace: Namespace) -> Vec<PublicKey> {
    let covers = |pattern: &String| text::fits(pattern, namespace.name());
    let mut keys = Vec::new();
    for signer in signers.iter().filter(|signer| signer.namespaces.as_ref().is_none_or(|list| list.iter().any(covers)))
    {
        if !keys.contains(&signer.key) {
            keys.push(signer.key.clone());
        }
    }
    keys
}

fn parse(text: &str) -> Result<Vec<Signer>, String> {
    if text.contains("PRIVATE KEY") {
        return Err("it holds a private key, which must not be on this host: give the line in the .pub file".into());
    }
    let lines = text.lines().map(text::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    let signer = |(line, number)| parse_line(line).map_err(|fault| format!("line {number}: {fault}"));
    let signers: Vec<_> = lines.map(signer).collect::<Result<_, _>>()?;
    if signers.is_empty() { Err("it holds no key".into()) } else { Ok(signers) }
}

fn parse_line(line: &str) -> Result<Signer, String> {
    let words = split_outside_quotes(line, char::is_whitespace);
    // The key starts at the first, second or third word. Anything that looks like a key further on is a comment.
    let key_at = |at: usize| Some((at, format!("{} {}", words.get(at)?, words.get(at + 1)?).parse().ok()?));
    let (at, key) = (0..3).find_map(key_at).ok_or("expected a name, then an ssh-ed25519 or sk-ssh-ed25519 key")?;
    let is_option = |word: &str| word.contains('=') || word.eq_ignore_ascii_case("cert-authority");
    let options = words[..at].iter().enumerate().filter(|(index, word)| *index == 1 || is_option(word));
    let mut namespaces = None;
    for option in options.flat_map(|(_, word)| split_outside_quotes(word, |c| c == ',')) {
        // An unknown option is an error, since ignoring a restriction would trust the key further than its owner meant.
        let list = match option.split_once('=') {
            Some((name, list)) if name.eq_ignore_ascii_case("namespaces") && namespaces.is_none() => list,
            _ => return Err(format!("`{option:.40}` is not supported: the one option is namespaces=\"...\"")),
        };
        let list: Vec<String> = list.trim_matches('"').split(',').map(|name| name.trim().to_owned()).collect();
        if list.iter().any(|name| name.trim_end_matches('*').contains(['*', '?', '!', '“', '”'])) {
            return Err("list the namespaces by name, in straight quotes; a * can only end one".into());
        }
        namespaces = Some(list);
    }
    Ok(Signer { key, namespaces })
}

fn split_outside_quotes(text: &str, is_divider: impl Fn(char) -> bool) -> Vec<&str> {
    let mut is_quoted = false;
    let divides = |c: char| {
        is_quoted ^= c == '"';
        !is_quoted && is_divider(c)
    };
    text.split(divides).filter(|word| !word.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA1bEHGShmygqFeLmJ5vw3jKDQPg9F7BX7MZVB+aykmf";

    fn uses(line: &str) -> Result<[usize; 2], String> {
        let signers = parse(&format!("# operators\n\n{}\n", line.replace("KEY", KEY)))?;
        Ok([Namespace::Op, Namespace::Release].map(|namespace| keys_for(&signers, namespace).len()))
    }

    #[test]
    fn a_key_counts_in_the_namespaces_that_its_line_allows() {
        let cases = [
            ("me@example.com KEY", [1, 1]),
            ("KEY me@laptop", [1, 1]),
            ("\"The Operator\"\tKEY a comment\na KEY", [1, 1]),
            ("a namespaces=\"git,cairn-op-v1\" KEY", [1, 0]),
            ("namespaces=\"cairn-release-v1\" KEY", [0, 1]),
            ("a NAMESPACES=\"cairn-*\" KEY", [1, 1]),
            ("a namespaces=\"git\" KEY", [0, 0]),
        ];
        for (line, expected) in cases {
            assert_eq!(uses(line), Ok(expected), "{line}");
        }
    }

    #[test]
    fn what_is_not_understood_is_refused_by_line() {
        let lines = [
            "a cert-authority KEY",
            "cert-authority KEY",
            "a valid-before=\"20200101\" KEY",
            "a namespaces=\"*,!cairn-op-v1\" KEY",
            "a ssh-rsa AAAAB3NzaC1yc2E KEY",
        ];
        for line in lines {
            assert!(uses(line).unwrap_err().starts_with("line 3: "), "{line}");
        }
        assert_eq!(uses("").unwrap_err(), "it holds no key");
    }
}
