//! A release of the agent: a signed manifest that lists the binaries of one version.

use std::{cmp::Ordering, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{
    digest,
    signed::{KeySet, MAX_SIGNATURES, Namespace, SignatureFault, canonical, quorum, signer_of},
    text,
};

pub const MAX_MANIFEST_BYTES: usize = 16 << 10;
/// Of one binary.
pub const MAX_BINARY_BYTES: u64 = 256 << 20;
const MAX_NAME_BYTES: usize = 64;

/// `1.2.3` or `1.2.3-rc.1`, in the order of Semantic Versioning. Each has one spelling, so build metadata is refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline, with = "String"))]
pub struct Version {
    numbers: [u32; 3],
    pre_release: Vec<Identifier>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Identifier {
    Number(u32),
    Word(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub version: Version,
    pub files: Vec<File>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ReleaseFile"))]
pub struct File {
    /// As Rust names it: `x86_64-unknown-linux-musl`.
    pub target: String,
    pub sha256: String,
    pub size_bytes: u64,
}

/// What `release.json` holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "SignedRelease"))]
pub struct Release {
    /// The exact text that was signed.
    pub manifest: String,
    /// Armored, in the namespace `cairn-release-v1`.
    #[serde(default)]
    pub signatures: Vec<String>,
}

/// Only [`Release::verify`] makes one.
#[derive(Debug)]
pub struct Verified(Manifest);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the manifest is over the limit of {} KiB", MAX_MANIFEST_BYTES >> 10)]
    TooLarge,
    #[error("{0}")]
    Signature(SignatureFault),
    #[error("the manifest cannot be read: {0}")]
    Malformed(String),
}

impl Manifest {
    /// The exact text to sign.
    pub fn to_text(&self) -> Result<String, Refusal> {
        let text = canonical::write(self).map_err(Refusal::Malformed)?;
        Self::from_text(&text).map(|_| text)
    }

    /// Strict: see [`canonical::read`]. It says nothing of who wrote the text.
    pub fn from_text(text: &str) -> Result<Self, Refusal> {
        if text.len() > MAX_MANIFEST_BYTES {
            return Err(Refusal::TooLarge);
        }
        let manifest: Self = canonical::read(text).map_err(Refusal::Malformed)?;
        manifest.check().map_err(Refusal::Malformed).map(|()| manifest)
    }

    pub fn file_for(&self, target: &str) -> Option<&File> {
        self.files.iter().find(|file| file.target == target)
    }

    fn check(&self) -> Result<(), String> {
        if self.files.is_empty() {
            return Err("it lists no file".into());
        }
        for (at, File { target, sha256, size_bytes }) in self.files.iter().enumerate() {
            if !is_target(target) {
                return Err(format!("{:.80} is not a target triple", format!("{target:?}")));
            } else if self.files[..at].iter().any(|earlier| earlier.target == *target) {
                return Err(format!("it lists {target} twice"));
            } else if !digest::is_sha256(sha256) {
                return Err(format!("the digest for {target} is not a SHA-256 in lower-case hexadecimal"));
            } else if !(1..=MAX_BINARY_BYTES).contains(size_bytes) {
                return Err(format!("the binary for {target} is empty, or over {} MiB", MAX_BINARY_BYTES >> 20));
            }
        }
        Ok(())
    }
}

/// A target that passes this check is safe as the name of a folder.
pub fn is_target(text: &str) -> bool {
    text.len() <= MAX_NAME_BYTES
        && text.contains('-')
        && text.starts_with(|first: char| first.is_ascii_lowercase())
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.'))
}

/// A dist folder holds `<target>/<this>`.
pub fn binary_name(target: &str) -> &'static str {
    if target.contains("-windows") { "cairn-agent.exe" } else { "cairn-agent" }
}

impl Release {
    /// Nothing in the manifest is parsed until enough pinned keys are known to have signed it.
    ///
    /// One release serves hosts that pin different keys, so the signatures of other keys are passed over.
    pub fn verify(&self, keys: &KeySet) -> Result<Verified, Refusal> {
        if self.manifest.len() > MAX_MANIFEST_BYTES {
            return Err(Refusal::TooLarge);
        }
        let text = self.manifest.as_bytes();
        let is_foreign =
            |it: &String| signer_of(it, Namespace::Release, text).is_ok_and(|key| !keys.release.contains(&key));
        let mut signatures = self.signatures.clone();
        // If no signature is by a pinned key, all are kept, so that the error can name an unknown key.
        if signatures.len() <= MAX_SIGNATURES && !signatures.iter().all(is_foreign) {
            signatures.retain(|signature| !is_foreign(signature));
        }
        quorum(&signatures, Namespace::Release, text, &keys.release, keys.signatures_needed)
            .map_err(Refusal::Signature)?;
        Manifest::from_text(&self.manifest).map(Verified)
    }
}

impl Verified {
    pub fn manifest(&self) -> &Manifest {
        &self.0
    }
}

impl FromStr for Version {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse_version(text).ok_or("expected a version such as 1.2.3 or 1.2.3-rc.1")
    }
}

fn parse_version(text: &str) -> Option<Version> {
    let (numbers, pre_release) = text.split_once('-').map_or((text, None), |(numbers, rest)| (numbers, Some(rest)));
    let numbers: Vec<u32> = numbers.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let identifier = |word: &str| match word.bytes().all(|byte| byte.is_ascii_digit()) {
        true => word.parse().ok().map(Identifier::Number),
        false => text::is_plain(word, b"-").then(|| Identifier::Word(word.to_owned())),
    };
    let pre_release = pre_release.iter().flat_map(|words| words.split('.')).map(identifier).collect::<Option<_>>()?;
    let version = Version { numbers: numbers.try_into().ok()?, pre_release };
    // Printing the number and comparing refuses a sign or a leading zero.
    (text.len() <= MAX_NAME_BYTES && version.to_string() == text).then_some(version)
}

impl Ord for Version {
    fn cmp(&self, other: &Self) -> Ordering {
        let rank = |version: &Self| (version.numbers, version.pre_release.is_empty());
        rank(self).cmp(&rank(other)).then_with(|| self.pre_release.cmp(&other.pre_release))
    }
}

impl PartialOrd for Version {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [major, minor, patch] = self.numbers;
        write!(f, "{major}.{minor}.{patch}")?;
        self.pre_release.iter().enumerate().try_for_each(|(at, identifier)| {
            f.write_str(if at == 0 { "-" } else { "." })?;
            match identifier {
                Identifier::Number(number) => write!(f, "{number}"),
                Identifier::Word(word) => f.write_str(word),
            }
        })
    }
}

text::serde_as_text!(Version);

#[cfg(test)]
mod tests {
    use super::*;

    fn manifest(files: &[(&str, &str, u64)]) -> Manifest {
        let file = |&(target, sha256, size_bytes): &(&str, &str, u64)| File {
            target: target.into(),
            sha256: sha256.repeat(64),
            size_bytes,
        };
        Manifest { version: "1.2.3".parse().unwrap(), files: files.iter().map(file).collect() }
    }

    #[test]
    fn versions_are_ordered_by_number_and_a_pre_release_comes_first() {
        let rising = ["0.9.0", "0.10.0-2", "0.10.0-11", "0.10.0-a", "0.10.0-a.9", "0.10.0-a.10", "0.10.0", "1.0.0"];
        let versions = rising.map(|text| text.parse::<Version>().unwrap());
        assert!(versions.windows(2).all(|pair| pair[0] < pair[1]));
        assert_eq!(versions.map(|version| version.to_string()), rising);
    }

    #[test]
    fn a_version_has_one_spelling() {
        for text in ["", "1.2", "1.2.3.4", "v1.2.3", "01.2.3", "+1.2.3", "1.2.3-", "1.2.3-01", "1.2.3+x", "1.2.3-a/b"] {
            assert!(text.parse::<Version>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_manifest_lists_each_target_once_with_a_digest_and_a_size() {
        let good = manifest(&[("a-b", "0", 1)]);
        let digest = "0".repeat(64);
        let text = format!(r#"{{"files":[{{"sha256":"{digest}","size_bytes":1,"target":"a-b"}}],"version":"1.2.3"}}"#);
        assert_eq!((good.to_text(), Manifest::from_text(&text)), (Ok(text), Ok(good)));
        let twice = [("a-b", "0", 1), ("a-b", "1", 1)];
        for files in [&[][..], &twice, &[("../a-b", "0", 1)], &[("a-b", "A", 1)], &[("a-b", "0", 0)]] {
            assert!(manifest(files).to_text().is_err(), "{files:?}");
        }
    }

    #[test]
    fn no_signature_is_never_enough() {
        let release = Release { manifest: manifest(&[("a-b", "0", 1)]).to_text().unwrap(), signatures: vec![] };
        assert_eq!(release.verify(&KeySet::default()).unwrap_err().to_string(), "there is no signature");
    }
}
