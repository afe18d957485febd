//! A store in an S3 bucket, with conditional PUTs.

use std::{error::Error, time::Duration};

use async_trait::async_trait;
use aws_sdk_s3::{
    Client,
    config::retry::RetryConfig,
    error::{ProvideErrorMetadata, SdkError},
};

use crate::{
    objects::{Entry, MAX_PAGE, Object, Page, Store, StoreError, StoreResult, Version, check_key},
    s3_client::{self, S3Options},
};

/// The limit for reading a body. The SDK's own time-outs cover only the response headers.
const BODY_TIMEOUT: Duration = Duration::from_secs(8);

pub struct S3Store {
    client: Client,
    /// The client for writes. It never retries, since a hidden retry would turn "landed, reply lost" into a conflict.
    /// The compare-and-swap loop retries instead, and can tell the two apart.
    writer: Client,
    bucket: String,
    prefix: String,
    unquoted_etags: bool,
}

impl S3Store {
    /// Builds the clients without making a request.
    pub async fn open(bucket: &str, prefix: &str, options: &S3Options) -> StoreResult<Self> {
        let client = s3_client::connect(options).await?;
        let writer = Client::from_conf(client.config().to_builder().retry_config(RetryConfig::disabled()).build());
        Ok(Self {
            client,
            writer,
            bucket: bucket.into(),
            prefix: prefix.into(),
            unquoted_etags: options.unquoted_etags,
        })
    }

    fn full_key(&self, key: &str) -> StoreResult<String> {
        check_key(key).map(|()| format!("{}{key}", self.prefix))
    }

    fn version(&self, etag: Option<&str>) -> StoreResult<Version> {
        let etag = etag.ok_or_else(|| StoreError::Refused("its answer has no ETag; is this an S3 server?".into()))?;
        Ok(Version(if self.unquoted_etags { etag.trim_matches('"') } else { etag }.to_owned()))
    }

    async fn put(&self, key: &str, bytes: Vec<u8>, expected: Option<&Version>) -> StoreResult<Version> {
        let request = self.writer.put_object().bucket(&self.bucket).key(self.full_key(key)?).body(bytes.into());
        let request = match expected {
            Some(version) => request.if_match(&version.0),
            None => request.if_none_match("*"),
        };
        match request.send().await {
            Ok(reply) => self.version(reply.e_tag()),
            // AWS and MinIO answer If-Match on an absent key with NoSuchKey; others with 412.
            Err(error) if status_of(&error) == Some(412) || error.code() == Some("NoSuchKey") => {
                Err(StoreError::Conflict)
            }
            Err(error) => Err(self.failure(&error)),
        }
    }

    async fn page(
        &self,
        prefix: &str,
        after: Option<&str>,
        continuation: Option<String>,
        limit: usize,
    ) -> StoreResult<Page> {
        check_key(&format!("{prefix}x"))?;
        let request = self
            .client
            .list_objects_v2()
            .bucket(&self.bucket)
            .prefix(format!("{}{prefix}", self.prefix))
            .set_start_after(after.filter(|after| *after > prefix).map(|after| format!("{}{after}", self.prefix)))
            .max_keys(limit.clamp(1, MAX_PAGE) as i32);
        let mut page = Page { continuation, ..Page::default() };
        // S3 may return an empty page before the end. Callers resume from a page's last key, so skip such pages.
        loop {
            let reply = request.clone().set_continuation_token(page.continuation.take()).send().await;
            let reply = reply.map_err(|error| self.failure(&error))?;
            page.entries.extend(reply.contents().iter().filter_map(|object| {
                let key = object.key()?.strip_prefix(&self.prefix).filter(|key| check_key(key).is_ok())?;
                Some(Entry { key: key.to_owned(), stamp: object.e_tag()?.trim_matches('"').to_owned() })
            }));
            page.continuation = reply.next_continuation_token.filter(|_| reply.is_truncated == Some(true));
            page.more = page.continuation.is_some();
            if !page.more || !page.entries.is_empty() {
                return Ok(page);
            }
        }
    }

    fn failure<E: Error + ProvideErrorMetadata + 'static>(&self, error: &SdkError<E>) -> StoreError {
        let Some(status) = status_of(error) else {
            let causes = std::iter::successors(Some(error as &dyn Error), |cause| (*cause).source());
            return StoreError::Unavailable(causes.last().map(ToString::to_string).unwrap_or_default());
        };
        let said = match error.code() {
            Some(code) => format!("{status} {code}: {}", error.message().unwrap_or_default()),
            None => format!("HTTP {status}, which is not an S3 answer"),
        };
        match (status, error.code()) {
            (_, Some("NoSuchBucket")) => StoreError::Missing(format!("the bucket {}", self.bucket)),
            (_, Some("RequestTimeTooSkewed")) => StoreError::ClockSkew(said),
            // MinIO answers 507 when its drives are full, and Ceph 403 with this code.
            (507, _) | (_, Some("QuotaExceeded")) => StoreError::Full(said),
            (401 | 403, _) | (_, Some("ExpiredToken" | "InvalidToken")) => StoreError::Denied(said),
            (501, _) => StoreError::Refused(said),
            // With these the write was not made. 409 means that another request was in flight, not that the key exists.
            (409 | 429, _) => StoreError::Busy { said, may_have_landed: false },
            (503, _) => StoreError::Busy { said, may_have_landed: true },
            (408 | 500.., _) | (_, Some("RequestTimeout")) => StoreError::Unavailable(said),
            _ => StoreError::Refused(said),
        }
    }
}

#[async_trait]
impl Store for S3Store {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        let reply = match self.client.get_object().bucket(&self.bucket).key(self.full_key(key)?).send().await {
            Ok(reply) => reply,
            // Only NoSuchKey means absent. A 403, or a bare 404 from a proxy, does not.
            Err(error) if error.code() == Some("NoSuchKey") => return Ok(None),
            Err(error) => return Err(self.failure(&error)),
        };
        let version = self.version(reply.e_tag())?;
        match tokio::time::timeout(BODY_TIMEOUT, reply.body.collect()).await {
            Ok(Ok(body)) => Ok(Some(Object { bytes: body.to_vec(), version })),
            Ok(Err(error)) => Err(StoreError::Unavailable(error.to_string())),
            Err(_) => Err(StoreError::Unavailable("a download timed out".into())),
        }
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        self.put(key, bytes, None).await
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        self.put(key, bytes, Some(expected)).await
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        self.page(prefix, after, None, limit).await
    }

    async fn list_on(&self, prefix: &str, earlier: &Page, limit: usize) -> StoreResult<Page> {
        self.page(prefix, None, earlier.continuation.clone(), limit).await
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        match self.client.delete_object().bucket(&self.bucket).key(self.full_key(key)?).send().await {
            Err(error) if error.code() != Some("NoSuchKey") => Err(self.failure(&error)),
            _ => Ok(()),
        }
    }
}

fn status_of<E>(error: &SdkError<E>) -> Option<u16> {
    error.raw_response().map(|response| response.status().as_u16())
}
