//! Where a store is, as the operator writes it.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    Directory(PathBuf),
    /// `prefix` is empty or ends with a slash.
    S3 {
        bucket: String,
        prefix: String,
    },
}

impl Location {
    /// Whether the two locations are the same, or one lies inside the other.
    pub fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Directory(one), Self::Directory(other)) => {
                let (one, other) = (resolved(one), resolved(other));
                one.starts_with(&other) || other.starts_with(&one)
            }
            (Self::S3 { bucket, prefix }, Self::S3 { bucket: other_bucket, prefix: other }) => {
                bucket == other_bucket && (prefix.starts_with(other) || other.starts_with(prefix))
            }
            _ => false,
        }
    }
}

/// The absolute path, with links resolved in the part of it that exists.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let through = |part: &Path| Some(part.canonicalize().ok()?.join(path.strip_prefix(part).ok()?));
    path.ancestors().find_map(through).unwrap_or_else(|| path.clone())
}

impl FromStr for Location {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = cairn_protocol::text::trim(text);
        let Some((scheme, rest)) = text.split_once("://") else {
            return match text {
                "" => Err("the store is a directory or s3://bucket/prefix"),
                _ if text.starts_with("s3:") => Err("a bucket is written s3://bucket/prefix, with two slashes"),
                _ => Ok(Self::Directory(text.into())),
            };
        };
        if !scheme.eq_ignore_ascii_case("s3") {
            return Err("the store is a directory or s3://bucket/prefix; a server's address goes in AWS_ENDPOINT_URL");
        }
        let mut segments = rest.split('/').filter(|segment| !segment.is_empty());
        let is_name = |name: &&str| name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b));
        let bucket = segments.next().filter(|name| (3..=63).contains(&name.len())).filter(is_name);
        let bucket = bucket.ok_or("a bucket's name is 3 to 63 letters, digits, dots or hyphens")?.to_owned();
        if segments.clone().any(|segment| matches!(segment, "." | "..")) {
            return Err("the prefix must not have . or .. in it");
        }
        Ok(Self::S3 { bucket, prefix: segments.map(|segment| format!("{segment}/")).collect() })
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Directory(path) => path.display().fmt(f),
            Self::S3 { bucket, prefix } => write!(f, "s3://{bucket}/{prefix}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_means_the_same_however_its_slashes_fall() {
        for text in ["s3://fleet/a/b", "s3://fleet/a/b/", " S3://fleet//a/b\n"] {
            assert_eq!(text.parse(), Ok(Location::S3 { bucket: "fleet".into(), prefix: "a/b/".into() }));
        }
    }

    #[test]
    fn a_mistyped_bucket_never_becomes_a_directory() {
        for text in ["s3:/fleet", "s3://", "https://minio.example/fleet", "s3://minio:9000/fleet", ""] {
            assert!(text.parse::<Location>().is_err(), "{text}");
        }
    }
}
