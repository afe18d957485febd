//! What a store must be able to do, and how it can fail.

use async_trait::async_trait;

/// The most keys that one listing returns.
pub const MAX_PAGE: usize = 1000;

#[async_trait]
pub trait Store: Send + Sync {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>>;

    /// Fails with [`StoreError::Conflict`] if the key exists.
    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version>;

    /// Fails with [`StoreError::Conflict`] if the key is at another version, or is absent. Older releases of MinIO
    /// write an absent key anyway, so a record that must stay deleted is replaced by a tombstone.
    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version>;

    /// Keys that start with `prefix` and sort after `after`. Stores agree on the order only within one folder.
    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page>;

    /// The page after `earlier`. Use this, and not `after`, for a listing that spans folders: asked for the keys after
    /// one in `a/`, MinIO also counts those of `a-2/`, and may silently end the listing early.
    async fn list_on(&self, prefix: &str, earlier: &Page, limit: usize) -> StoreResult<Page> {
        self.list(prefix, earlier.entries.last().map(|entry| entry.key.as_str()), limit).await
    }

    /// Deletes with no condition, because MinIO ignores one. Where a race matters, write a tombstone instead.
    async fn delete(&self, key: &str) -> StoreResult<()>;
}

#[derive(Clone, Debug)]
pub struct Object {
    pub bytes: Vec<u8>,
    pub version: Version,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version(pub String);

#[derive(Clone, Debug, Default)]
pub struct Page {
    pub entries: Vec<Entry>,
    pub more: bool,
    /// S3's continuation token.
    pub continuation: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    /// Changes when the object does. Not a [`Version`]: a directory would have to read each file to give that.
    pub stamp: String,
}

pub type StoreResult<T> = Result<T, StoreError>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("another writer got there first")]
    Conflict,
    /// A write that ends this way may have landed, or may land later.
    #[error("the store is unreachable or busy: {0}")]
    Unavailable(String),
    /// The store asked for a retry later: another write to the key was in flight, or requests came too fast.
    #[error("the store is unreachable or busy: {said}")]
    Busy { said: String, may_have_landed: bool },
    #[error("the store refused access: {0}")]
    ClockSkew(String),
    #[error("the store refused access: {0}")]
    Denied(String),
    #[error("the store has no room left: {0}")]
    Full(String),
    #[error("{0} does not exist")]
    Missing(String),
    #[error("the store refused the request: {0}")]
    Refused(String),
    #[error("the object {key} is damaged: {cause}")]
    Corrupt { key: String, cause: String },
}

impl StoreError {
    pub fn corrupt(key: &str, cause: impl ToString) -> Self {
        Self::Corrupt { key: key.into(), cause: cause.to_string() }
    }

    /// Whether the same request may succeed in a moment.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Busy { .. })
    }

    /// Whether the store will go on failing until somebody does something.
    pub fn is_lasting(&self) -> bool {
        matches!(self, Self::Full(_) | Self::Denied(_) | Self::Missing(_) | Self::ClockSkew(_))
    }

    /// The error's text, if a write that failed this way may still have landed.
    pub(crate) fn left_unanswered(&self) -> Option<&str> {
        match self {
            Self::Unavailable(said) | Self::Busy { said, may_have_landed: true } => Some(said),
            _ => None,
        }
    }
}

/// Refuses a key that is unsafe as a path. Keys are built from validated names, so this is a second line of defence.
pub fn check_key(key: &str) -> StoreResult<()> {
    let is_plain = |segment: &str| {
        (1..=200).contains(&segment.len())
            && !segment.starts_with('.')
            && segment.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b"-_.~".contains(&b))
    };
    if key.split('/').all(is_plain) { Ok(()) } else { Err(StoreError::Refused(format!("{key:?} is not a valid key"))) }
}
