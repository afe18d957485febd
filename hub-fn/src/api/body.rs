//! Reads a request body within the limits on size, time and nesting.

use std::{io::Read, time::Duration};

use axum::{body::Body, http::StatusCode};
use cairn_protocol::limits::{MAX_BODY_BYTES, MAX_DECOMPRESSED_BYTES, MAX_JSON_DEPTH};
use flate2::read::MultiGzDecoder;
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::{ApiError, ApiResult, strict::Strict};

const READ_TIMEOUT: Duration = Duration::from_secs(30);
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_DISCARD_BYTES: usize = 32 << 20;

pub async fn read(mut body: Body, content_encoding: Option<&str>) -> ApiResult<Vec<u8>> {
    let mut bytes = Vec::new();
    let reading = async {
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| ApiError::invalid("the request body was cut short"))?;
            bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            if bytes.len() > MAX_BODY_BYTES {
                return Err(ApiError::too_large("the request body is over the limit of 1 MiB"));
            }
        }
        Ok(())
    };
    let too_slow = |_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the request body took over 30 s");
    if let Err(refusal) = timeout(READ_TIMEOUT, reading).await.map_err(too_slow)? {
        discard(body).await;
        return Err(refusal);
    }
    match content_encoding.map(str::to_ascii_lowercase).as_deref() {
        None | Some("identity") => Ok(bytes),
        Some("gzip") => gunzip(&bytes),
        Some(_) => {
            Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_encoding", "only gzip is understood"))
        }
    }
}

/// Closing on a client that is still sending resets the connection, and it never sees why it was refused.
pub async fn discard(mut body: Body) {
    let mut total = 0;
    let _ = timeout(DISCARD_TIMEOUT, async {
        while let Some(Ok(frame)) = body.frame().await {
            total += frame.data_ref().map_or(0, |data| data.len());
            if total > MAX_DISCARD_BYTES {
                break;
            }
        }
    })
    .await;
}

fn gunzip(packed: &[u8]) -> ApiResult<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = MultiGzDecoder::new(packed).take(MAX_DECOMPRESSED_BYTES as u64 + 1).read_to_end(&mut bytes);
    read.map_err(|error| ApiError::invalid(format!("the body is marked as gzip, but is not: {error}")))?;
    if bytes.len() > MAX_DECOMPRESSED_BYTES {
        return Err(ApiError::too_large("the request body is over the limit of 4 MiB once decompressed"));
    }
    Ok(bytes)
}

/// Parses a JSON object, however the file that it came from was saved. No body at all counts as `{}`.
pub fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> ApiResult<T> {
    let malformed =
        |cause| ApiError::new(StatusCode::BAD_REQUEST, "invalid_json", format!("the body is not JSON: {cause}"));
    let text = cairn_protocol::text::decode(bytes).map_err(malformed)?;
    let text = if text.trim().is_empty() { "{}" } else { &text };
    if depth(text) > MAX_JSON_DEPTH {
        return Err(ApiError::invalid(format!("the JSON is nested deeper than the limit of {MAX_JSON_DEPTH}")));
    }
    if !text.trim_start().starts_with('{') {
        return Err(malformed("expected an object, starting with {".into()));
    }
    // Tracking the path costs time, so it is done only to explain a failure.
    let mut json = serde_json::Deserializer::from_str(text);
    T::deserialize(Strict(&mut json)).and_then(|value| json.end().map(|()| value)).map_err(|error| {
        let mut json = serde_json::Deserializer::from_str(text);
        let traced = serde_path_to_error::deserialize::<_, T>(Strict(&mut json)).err();
        match traced.filter(|_| error.is_data()) {
            Some(traced) => ApiError::invalid(traced.to_string()),
            None => malformed(error.to_string()),
        }
    })
}

fn depth(json: &str) -> usize {
    let (mut depth, mut deepest, mut in_string, mut escaped) = (0_usize, 0, false, false);
    for byte in json.bytes() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_in_strings_are_not_nesting() {
        assert_eq!(depth(r#"{"a": "[[[\"[[", "b": [{}], "c": "\\", "d": []}"#), 3);
    }
}
