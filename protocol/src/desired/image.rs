//! Container image references, read as Docker reads them.

use std::{fmt, str::FromStr};

use crate::text;

const DEFAULT_REGISTRY: &str = "docker.io";

/// In full, so that every spelling of one repository is equal: `nginx` is `docker.io/library/nginx`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repository(String);

/// Two are equal when they name the same image, however they are spelled.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline, with = "String"))]
pub struct Image {
    written: String,
    repository: Repository,
    /// `:tag`, `@digest` or both.
    version: String,
}

impl Repository {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Repository {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_registry = |first: &str| first.contains(['.', ':']) || first == "localhost";
        let (registry, path) =
            text.split_once('/').filter(|(first, _)| is_registry(first)).unwrap_or((DEFAULT_REGISTRY, text));
        let (host, port) = registry.split_once(':').unwrap_or((registry, "1"));
        if !host.split('.').all(|label| is_word(label, b"-")) || port.parse::<u16>().is_err() || port.starts_with('+') {
            return Err("its registry is not a host name in lower case, with or without a port");
        }
        if !path.split('/').all(|part| is_word(part, b"._-")) || text.len() > 255 {
            return Err("a repository is lower-case letters, digits, '.', '_' and '-', in parts divided by '/'");
        }
        // An engine takes `sha256:...` for the id of any image that it has, from whichever repository.
        if text == "sha256" {
            return Err("an image's id will not do: name its repository");
        }
        let registry = if registry == "index.docker.io" { DEFAULT_REGISTRY } else { registry };
        let library = if registry == DEFAULT_REGISTRY && !path.contains('/') { "library/" } else { "" };
        Ok(Self(format!("{registry}/{library}{path}")))
    }
}

impl Image {
    pub fn repository(&self) -> &Repository {
        &self.repository
    }

    /// As it was written, and always with a tag or a digest: an engine would pull every tag of a bare name, or take it
    /// for the start of an id.
    pub fn explicit(&self) -> String {
        format!("{}{}", self.written.strip_suffix(&self.version).unwrap_or(&self.written), self.version)
    }
}

impl FromStr for Image {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fault = |why: &str| format!("`{:.120}` is not an image: {why}", text.escape_debug().to_string());
        let (tagged, digest) = text.split_once('@').map_or((text, None), |(tagged, digest)| (tagged, Some(digest)));
        let (name, tag) = match tagged.rsplit_once(':') {
            Some((name, tag)) if !tag.contains('/') => (name, Some(tag)),
            _ => (tagged, None),
        };
        let is_tag =
            |tag: &str| text::is_plain(tag, b"._-") && (1..=128).contains(&tag.len()) && !tag.starts_with(['.', '-']);
        if !tag.is_none_or(is_tag) {
            return Err(fault("a tag is 1 to 128 letters, digits, '.', '_' or '-'"));
        }
        if !digest.is_none_or(|digest| digest.strip_prefix("sha256:").is_some_and(crate::digest::is_sha256)) {
            return Err(fault("a digest is `sha256:` and 64 hexadecimal digits"));
        }
        let version = if name == text { ":latest" } else { &text[name.len()..] }.to_owned();
        Ok(Self { written: text.to_owned(), repository: name.parse().map_err(fault)?, version })
    }
}

text::serde_as_text!(Image);

impl PartialEq for Image {
    fn eq(&self, other: &Self) -> bool {
        (&self.repository, &self.version) == (&other.repository, &other.version)
    }
}

impl fmt::Display for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

fn is_word(text: &str, joiners: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let bytes = text.as_bytes();
    bytes.first().is_some_and(is_plain)
        && bytes.last().is_some_and(is_plain)
        && bytes.iter().all(|byte| is_plain(byte) || joiners.contains(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn image(text: &str) -> Image {
        text.parse().unwrap()
    }

    #[test]
    fn every_spelling_of_an_image_is_equal() {
        for same in ["nginx:latest", "library/nginx", "docker.io/nginx", "index.docker.io/library/nginx:latest"] {
            assert_eq!(image(same), image("nginx"), "{same}");
        }
        assert_ne!(image("nginx:1"), image("nginx"));
        assert_eq!(image("cafe").explicit(), "cafe:latest");
    }

    #[test]
    fn a_port_is_not_a_tag_and_a_lookalike_is_another_repository() {
        let digest = format!("sha256:{}", "a".repeat(64));
        let cases = [
            ("localhost:5000/app", "localhost:5000/app"),
            ("localhost:5000/app:5000", "localhost:5000/app"),
            (&format!("acme/app:1@{digest}"), "docker.io/acme/app"),
            ("docker.io.evil.example/library/nginx", "docker.io.evil.example/library/nginx"),
        ];
        for (text, repository) in cases {
            assert_eq!(image(text).repository().as_str(), repository);
        }
    }

    #[test]
    fn nothing_but_a_reference_passes() {
        let id = format!("sha256:{}", "a".repeat(64));
        for text in ["", "App", "a b", "a/../b", "a//b", "a:", "a:1&x=y", "a?b", "a@sha256:12", "-a", "a:1\n", &id] {
            assert!(text.parse::<Image>().is_err(), "{text}");
        }
    }
}
