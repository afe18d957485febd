//! Gzips pages and other large answers.

use std::io::Write;

use axum::{
    body::{Body, HttpBody, to_bytes},
    extract::Request,
    http::{HeaderValue, Method, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use cairn_model::ApiError;
use flate2::{Compression, write::GzEncoder};

const LEAST_BYTES: u64 = 1024;

/// Compresses only answers to GET, and never an agent's desired state: a compressed length can reveal a secret.
pub async fn compress(request: Request, next: Next) -> Response {
    let offers = request.headers().get(header::ACCEPT_ENCODING).and_then(|value| value.to_str().ok());
    let has_secrets = request.uri().path().ends_with("/api/v1/desired");
    let is_wanted = request.method() == Method::GET && !has_secrets && offers.is_some_and(accepts_gzip);
    let (mut parts, body) = next.run(request).await.into_parts();
    if body.size_hint().lower() < LEAST_BYTES {
        return Response::from_parts(parts, body);
    }
    parts.headers.insert(header::VARY, HeaderValue::from_static("accept-encoding"));
    if !is_wanted {
        return Response::from_parts(parts, body);
    }
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(4));
    let plain = to_bytes(body, usize::MAX).await.map_err(std::io::Error::other);
    match plain.and_then(|plain| encoder.write_all(&plain)).and_then(|()| encoder.finish()) {
        Ok(packed) => {
            parts.headers.remove(header::CONTENT_LENGTH);
            parts.headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
            Response::from_parts(parts, Body::from(packed))
        }
        Err(error) => ApiError::internal(error).into_response(),
    }
}

fn accepts_gzip(offers: &str) -> bool {
    offers.split(',').any(|offer| {
        let (name, weight) = offer.split_once(';').unwrap_or((offer, ""));
        name.trim().eq_ignore_ascii_case("gzip") && weight.trim().trim_start_matches("q=").parse() != Ok(0.0)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_weight_of_zero_is_a_refusal() {
        assert_eq!(
            ["br, GZIP", "gzip;q=0.5", "gzip; q=0", "identity"].map(super::accepts_gzip),
            [true, true, false, false]
        );
    }
}
