//! Reads a request body within the limits on size, time and nesting.

use std::{io::Read, time::Duration};

use axum::{
    body::{Body, HttpBody},
    http::StatusCode,
};
use cairn_model::{ApiError, ApiResult, spelling};
use cairn_protocol::limits::{MAX_BODY_BYTES, MAX_DECOMPRESSED_BYTES, MAX_JSON_DEPTH, MAX_JSON_OBJECTS};
use flate2::read::MultiGzDecoder;
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, timeout, timeout_at};

use super::strict::Strict;
use crate::platform::body_budget::{BodyBudget, Reservation, SMALL_BYTES, UploadSlot, Weight};

const READ_TIMEOUT: Duration = Duration::from_secs(30);
const RESERVE_TIMEOUT: Duration = Duration::from_secs(15);
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_DISCARD_BYTES: usize = 32 << 20;

/// Reads and decompresses a body. Keep the reservation for as long as anything parsed from the bytes is in memory.
pub async fn read(
    mut body: Body,
    content_encoding: Option<&str>,
    budget: &BodyBudget,
) -> ApiResult<(Vec<u8>, Reservation)> {
    let (bytes, _slot) = match receive(&mut body, budget).await {
        Ok(received) => received,
        Err(refusal) => {
            discard(body).await;
            return Err(refusal);
        }
    };
    let reservation =
        async |weight| timeout(RESERVE_TIMEOUT, budget.reserve(weight)).await.map_err(|_| ApiError::busy());
    match content_encoding.map(str::to_ascii_lowercase).as_deref() {
        None | Some("identity") => reservation(Weight::of(&bytes)).await.map(|held| (bytes, held)),
        Some("gzip") => {
            let unpacked = gunzip(&bytes)?;
            let weight = Weight::of(&unpacked);
            if let Some(held) = budget.try_reserve(weight) {
                return Ok((unpacked, held));
            }
            // Wait with only the compressed body in memory, which may be a thousand times smaller.
            drop(unpacked);
            let held = reservation(weight).await?;
            Ok((gunzip(&bytes)?, held))
        }
        Some(_) => {
            Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_encoding", "only gzip is understood"))
        }
    }
}

async fn receive(body: &mut Body, budget: &BodyBudget) -> ApiResult<(Vec<u8>, Option<UploadSlot>)> {
    let (deadline, mut bytes, mut upload_slot) = (Instant::now() + READ_TIMEOUT, Vec::new(), None);
    let too_slow = |_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the request body took over 30 s");
    loop {
        let expected = body.size_hint().lower().saturating_add(bytes.len() as u64);
        if expected > MAX_BODY_BYTES as u64 {
            return Err(ApiError::too_large("the request body is over the limit of 1 MiB"));
        }
        if expected > SMALL_BYTES as u64 && upload_slot.is_none() {
            upload_slot = Some(timeout_at(deadline, budget.upload_slot()).await.map_err(|_| ApiError::busy())?);
        }
        let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(too_slow)? else {
            return Ok((bytes, upload_slot));
        };
        let frame = frame.map_err(|_| ApiError::invalid("the request body was cut short"))?;
        bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
    }
}

/// Reads and drops a refused body. Closing while the client still sends would reset the connection and hide the error.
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

/// Parses a JSON object in UTF-8, with or without a byte-order mark. No body at all counts as `{}`.
pub fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> ApiResult<T> {
    let malformed =
        |cause| ApiError::new(StatusCode::BAD_REQUEST, "invalid_json", format!("the body is not JSON: {cause}"));
    let text = str::from_utf8(bytes).map_err(|error| malformed(format!("{error}: send it as UTF-8")))?;
    let text = text.trim_start_matches('\u{feff}');
    let text = if text.trim().is_empty() { "{}" } else { text };
    let Shape { depth, objects } = shape(text);
    if depth > MAX_JSON_DEPTH {
        return Err(ApiError::invalid(format!("the JSON is nested deeper than the limit of {MAX_JSON_DEPTH}")));
    }
    if objects > MAX_JSON_OBJECTS {
        return Err(ApiError::too_large(format!(
            "the JSON has {objects} objects, and the limit is {MAX_JSON_OBJECTS}"
        )));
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
            Some(traced) => ApiError::invalid(spelling::with_hint(traced.to_string())),
            None => malformed(error.to_string()),
        }
    })
}

#[derive(Debug, PartialEq)]
struct Shape {
    depth: usize,
    objects: usize,
}

fn shape(json: &str) -> Shape {
    let mut objects = 0;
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
        objects += usize::from(byte == b'{' && !in_string);
    }
    Shape { depth: deepest, objects }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_in_strings_are_not_nesting() {
        assert_eq!(shape(r#"{"a": "[[{\"[{", "b": [{}], "c": "\\", "d": []}"#), Shape { depth: 3, objects: 2 });
    }
}
